"""What a fit's errors say about it."""

import numpy as np

from rls_ident.arrays import Array
from rls_ident.estimation.batch.fit import Fit, filtered, lagged, solve_normal

# Enough blocks to estimate a variance, and few enough that each outlasts the errors' memory.
BLOCKS = 16
# With that many blocks, white errors seldom show a larger ratio by chance.
CHANCE_INFLATION = 2.0
# A record of this many samples cannot yet show colour that would double the variance.
UNKNOWN_COLOUR = 80
# Time constants, in samples, of the views of the input that errors are tested against.
PROBES = (2.0, 8.0, 32.0, 128.0)
# A command that answers the sensor's noise this closely comes from a feedback loop.
FEEDBACK_CORRELATION = 0.3


def chance_limit(terms: int) -> float:
    """Return a value that χ² with so many terms passes about once in a thousand times."""
    return float(terms + 4.4 * np.sqrt(terms) + 5.5)


def autocorrelation(errors: Array) -> float:
    """Return the correlation of neighbouring errors."""
    return float(errors[1:] @ errors[:-1] / (errors @ errors or 1.0))


def inflation(gradient: Array, errors: Array) -> float:
    """Return how many times larger θ's variance is than white, even errors would make it.

    Both arguments are weighted. One estimate takes the errors as first-order autoregressive; the
    other compares the scores of neighbouring blocks, which needs no model and ignores slow drift.
    """
    return _measured_inflation(gradient, errors) * (1 + UNKNOWN_COLOUR / len(errors))


def _measured_inflation(gradient: Array, errors: Array) -> float:
    correlation, size = max(autocorrelation(errors), 0.0), float(errors @ errors)
    coloured = min((1 + correlation) / (1 - correlation + 1e-12), len(errors) / 4)
    if len(errors) < 4 * BLOCKS or size == 0.0:
        return max(coloured, 1.0)
    edges = np.linspace(0, len(errors), BLOCKS, endpoint=False).astype(int)
    jumps = np.diff(np.add.reduceat(gradient * errors, edges, axis=1), axis=1)
    seen = np.sum(jumps * solve_normal(gradient @ gradient.T, jumps)) * BLOCKS / (2 * BLOCKS - 2)
    blocks = float(seen / len(gradient) / (size / np.count_nonzero(errors)))
    return max(coloured, blocks if blocks > CHANCE_INFLATION else 1.0)


def inflation_of(fit: Fit) -> float:
    """Return the inflation of a fit."""
    return inflation(fit.gradient * fit.record.root, fit.error * fit.record.root)


def covariance(fit: Fit) -> Array:
    """Return the covariance of a fit's θ, from its record alone."""
    weighted = fit.gradient * fit.record.root
    inverse = solve_normal(weighted @ weighted.T, np.eye(fit.shape.size))
    return np.asarray(inverse * fit.variance * inflation_of(fit))


def is_adequate(fit: Fit) -> bool:
    """Say whether the errors are free of anything that earlier commands could explain."""
    record, views = fit.record, []
    for index, (nk, nb) in enumerate(zip(fit.shape.nk, fit.shape.nb, strict=True)):
        command = record.command(index, 1)[None]
        views += [record.command(index, lag)[None] for lag in (max(nk - 1, 1), nk + nb)]
        views += [filtered(-np.exp([-1 / tau]), command) for tau in PROBES]
    probes = fit.respond(np.vstack(views))
    columns = np.vstack([fit.gradient, probes]) * record.root
    slope = columns @ (fit.error * record.root)
    explained = slope @ solve_normal(columns @ columns.T, slope[:, None])[:, 0]
    return bool(explained < chance_limit(len(probes)) * fit.variance)


def has_feedback(fit: Fit) -> bool:
    """Say whether the unforeseen part of a command follows the prediction errors."""
    record = fit.record
    errors = np.sign(fit.error) * record.measured
    for index in range(len(fit.shape.nk)):
        moves = np.diff(record.command(index, 1), prepend=record.command(index, 1)[0])
        moves = np.clip(moves, *np.quantile(moves, [0.1, 0.9]))  # set-point steps would swamp it
        past = lagged(moves, 4)
        news = np.sign(moves - solve_normal(past @ past.T, past @ moves[:, None])[:, 0] @ past)
        limit = max(FEEDBACK_CORRELATION * len(news), 4 * np.sqrt(len(news)))
        if any(abs(errors[:-lead] @ news[lead:]) > limit for lead in (1, 2, 3)):
            return True
    return False
