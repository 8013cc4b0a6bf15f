"""One output's model, linearised over the window: what the recursion and its guards start from."""

from typing import NamedTuple

import numpy as np

from rls_ident.arrays import Array
from rls_ident.estimation.batch import residuals
from rls_ident.estimation.batch.fit import Fit, filtered
from rls_ident.estimation.batch.shape import radius

# The vague prior lets each term move the prediction by this many times the output's spread ...
VAGUENESS = 10.0
# ... and by far more where the regressor has not moved, since its scale is then a guess.
UNSEEN_VAGUENESS = 1e7


class Evidence(NamedTuple):
    """Everything is for the signals as measured, and over this output's block of θ."""

    theta: Array  # (k,) where it was linearised
    gradient: Array  # (k, N)
    error: Array  # (N,); 0 where the output was not measured or was rejected
    prediction: Array
    measured: Array  # (N,) bool
    root: Array  # (N,) square root of each row's weight
    variance: float
    inflation: float
    drive: Array  # (N,)
    drive_weights: Array  # (k+1,)
    drive_filter: Array
    usual: float  # the drive's variance
    vague: Array  # (k, k) root of the information of a prior that hardly matters
    memory: float  # the slowest time constant of plant and predictor, in samples


def vague_root(sizes: Array, centres: Array, scale: float) -> Array:
    """Return the vague prior for regressors of the given sizes, and errors of the given scale."""
    guess = np.where(centres != 0, np.abs(centres), 1.0) / UNSEEN_VAGUENESS
    return np.diag(np.where(sizes > 1e-80, sizes / VAGUENESS, guess) / scale)


def drive_of(fit: Fit) -> tuple[Array, Array]:
    """Return what the commands add to a fit's prediction, and its weights on [φ, 1]."""
    record, shape = fit.record, fit.shape
    weights = np.zeros(shape.size + 1)
    # With no command, the output's own past is all that drives the prediction.
    part = shape.inputs if shape.nb else slice(shape.na)
    weights[part] = fit.theta[part]
    exogenous = weights[shape.na : shape.c.start] @ record.exogenous(shape)
    push = exogenous if shape.nb else fit.prediction
    mean = record.root**2 @ push / record.count
    weights[-1] = -mean - weights[:-1] @ record.centres(shape)
    return filtered(shape.noise_polynomial(fit.theta), (push - mean)[None])[0], weights


def evidence_of(fit: Fit) -> Evidence:
    """Describe a black-box fit."""
    record, shape = fit.record, fit.shape
    drive, weights = drive_of(fit)
    usual, to_raw = record.spread(drive), np.linalg.inv(record.raw_slope(shape))
    sizes = np.sqrt(np.sum((fit.gradient * record.root) ** 2, axis=1) / record.count)
    vague = vague_root(sizes, record.centres(shape), np.sqrt(usual + fit.variance))
    a, c = fit.theta[: shape.na], shape.noise_polynomial(fit.theta)
    slowest = max(radius(a), radius(c))
    return Evidence(
        theta=record.raw(shape, fit.theta),
        gradient=to_raw.T @ fit.gradient,
        error=fit.error * record.measured,
        prediction=fit.prediction + record.y_centre,
        measured=record.measured,
        root=record.root,
        variance=fit.variance,
        inflation=residuals.inflation_of(fit),
        drive=drive,
        drive_weights=weights,
        drive_filter=c,
        usual=usual,
        vague=vague @ to_raw,
        memory=1 / max(abs(1 - slowest), 1e-9),
    )
