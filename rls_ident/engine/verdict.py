"""Gather the estimate's uncertainty, its readouts, and the reasons not to trust it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rls_ident.arrays import Array
from rls_ident.engine.estimator import Estimator
from rls_ident.estimation import solver
from rls_ident.model import trust
from rls_ident.model.readouts import Plant

if TYPE_CHECKING:
    from rls_ident.engine.supervisor import Supervisor


class Verdict(NamedTuple):
    """The estimate as it stands."""

    std: Array  # of the public parameters
    plants: list[tuple[Plant, int]]  # per output: its plant, and its row in it
    reasons: list[str]


def judge(supervisor: "Supervisor") -> Verdict:
    """Judge the present estimate by the latest audits."""
    estimator = supervisor.estimator
    covariance = _covariance(estimator) + supervisor.doubt
    std = np.sqrt(covariance.diagonal())[estimator.layout.public]
    plants = [] if estimator.layout.grey else _plants(estimator, covariance)
    reasons = list(dict.fromkeys(_reasons(estimator, supervisor.audits, plants, std)))
    if reasons and supervisor.recovering:
        reasons = [trust.RECOVERING, *(reason for reason in reasons if reason != trust.NO_DATA)]
    return Verdict(std, plants, reasons)


def _covariance(estimator: Estimator) -> Array:
    """Return θ's covariance: P, scaled by the noise unless the weights already were."""
    state, core, guards = estimator.state, estimator.core, estimator.tracker.guards
    if not state["calibrated"] or not core.state["ready"][0] or core.state["projection"][0]:
        return np.full((estimator.layout.size,) * 2, np.nan)
    if state["noise_weights"]:
        return solver.covariance(core)
    weights = np.sum(estimator.tracker.weight_root**2, axis=0) * state["usual_weight"]
    scale = np.zeros(estimator.layout.size)
    for block, variance in zip(
        estimator.layout.blocks, weights * guards["noise"] * guards["inflation"], strict=True
    ):
        scale[block] = np.maximum(scale[block], np.sqrt(variance))
    return np.asarray(solver.covariance(core) * np.outer(scale, scale))


def _plants(estimator: Estimator, covariance: Array) -> list[tuple[Plant, int]]:
    layout, theta = estimator.layout, estimator.core.theta
    samples = float(estimator.core.state["samples"][0])
    if layout.shapes[0].others:
        plant = Plant(layout.shapes, theta, covariance, samples)
        return [(plant, row) for row in range(len(layout.outputs))]
    return [
        (Plant([shape], theta[block], covariance[block, block], samples), 0)
        for shape, block in zip(layout.shapes, layout.blocks, strict=True)
    ]


def _reasons(
    estimator: Estimator, audits: list[trust.Audit], plants: list[tuple[Plant, int]], std: Array
) -> Iterator[str]:
    layout, state = estimator.layout, estimator.state
    if estimator.core.state["projection"][0]:
        yield trust.PROJECTION
        return
    if not audits or estimator.tracker.guards["count"].min() < trust.FEWEST_SAMPLES:
        idle = state["still"] > trust.FEWEST_SAMPLES and not state["moved"]
        yield from [trust.unmoved(name, 0) for name in layout.inputs] if idle else [trust.NO_DATA]
        return
    limit = trust.PRECISION * (trust.LATITUDE if state["trusted"] else 1.0)
    for i, (output, audit) in enumerate(zip(layout.outputs, audits, strict=True)):
        # Each stage speaks only if the one before is content: its advice would mislead otherwise.
        reasons = list(trust.data_reasons(output, layout.inputs, audit))
        reasons = reasons or list(trust.fit_reasons(output, audit))
        if reasons:
            yield from reasons
        elif layout.grey or not layout.inputs:
            yield from _loose_parameters(estimator, audits, i, std, limit)
        else:
            yield from trust.precision_reasons(output, layout.inputs, *plants[i], audit, limit)


def _loose_parameters(
    estimator: Estimator, audits: list[trust.Audit], index: int, std: Array, limit: float
) -> Iterator[str]:
    layout = estimator.layout
    theta = estimator.core.theta[layout.public]
    if layout.grey:
        sizes = np.max([audit.spreads for audit in audits], axis=0)
        return trust.parameter_reasons(layout.names, theta, std, sizes, limit)
    # An output's own lags have its size, so their coefficients have an absolute scale.
    own = np.searchsorted(layout.public, layout.blocks[index].start) + np.arange(
        layout.shapes[index].na
    )
    sizes = np.full(len(own), trust.NEGLIGIBLE / (3 * limit))
    return trust.parameter_reasons(
        [layout.names[k] for k in own], theta[own], std[own], sizes, limit
    )
