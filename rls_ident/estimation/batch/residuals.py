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
# From this many samples on, a trend in θ can be taken out without hiding the noise.
DRIFT_SHOWS = 1000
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


def inflation(gradient: Array, errors: Array, root: Array) -> float:
    """Return how many times larger θ's variance is than white, even errors would make it.

    One estimate takes the errors as first-order autoregressive; the other compares the scores of
    neighbouring blocks, which needs no model. `root` is the square root of each row's weight.
    """
    gradient, errors, share = gradient * root, errors * root, np.cumsum(root**4)
    count = float(np.sum(root**2) ** 2 / share[-1])
    if count > DRIFT_SHOWS:
        # Drift is not noise: counted as such, it would blind the guard that has to follow it.
        both = np.vstack([gradient, gradient * (share / share[-1] - 0.5)])
        errors = errors - solve_normal(both @ both.T, both @ errors[:, None])[:, 0] @ both
    correlation, size = max(autocorrelation(errors), 0.0), float(errors @ errors)
    found = max(min((1 + correlation) / (1 - correlation + 1e-12), count / 4), 1.0)
    if count >= 4 * BLOCKS and size > 0.0:
        edges = np.searchsorted(share, np.arange(BLOCKS) * share[-1] / BLOCKS)
        jumps = np.diff(np.add.reduceat(gradient * errors, edges, axis=1), axis=1)
        white = (gradient * root**2) @ gradient.T * (size / np.sum(root**2))
        blocks = np.sum(jumps * solve_normal(white, jumps)) * BLOCKS / (2 * BLOCKS - 2)
        if blocks > CHANCE_INFLATION * len(gradient):
            found = max(found, float(blocks / len(gradient)))
    return found * (1 + UNKNOWN_COLOUR / count)


def inflation_of(fit: Fit) -> float:
    """Return the inflation of a fit."""
    return inflation(fit.gradient, fit.error, fit.record.root)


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
