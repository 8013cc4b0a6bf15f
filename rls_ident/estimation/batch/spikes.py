"""Find the spikes in a record: first with no model, then from a model's errors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rls_ident.arrays import Array
from rls_ident.estimation.guards import LONGEST_SPIKE, SPIKE_SIGMAS, TOLERANCE

# A gross spike stands this many ordinary moves, and half the signal's range, off its neighbours.
GROSS_MOVES = 8.0
# Noise varies with speed, so it is also judged from this many samples on each side.
NEARBY = 10


def _running_median(values: Array, reach: int) -> Array:
    windows = sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)
    return np.asarray(np.sort(windows, axis=1)[:, reach])


def gross(y: Array, present: Array) -> Array:
    """Return the samples that are far from the median of their neighbours."""
    values, result = y[present], np.zeros(len(y), bool)
    if len(values) > 2 * LONGEST_SPIKE:
        smooth = _running_median(values, LONGEST_SPIKE)
        ordinary = np.quantile(np.abs(np.diff(values)), 0.75)
        result[present] = np.abs(values - smooth) > GROSS_MOVES * ordinary + np.ptp(smooth) / 2
    return result


def judge(error: Array, present: Array, prediction: Array, floor: float) -> tuple[Array, Array]:
    """Return the spikes, and a discount for the large errors that last too long to be spikes.

    `floor` is the variance of what the commands do to the prediction.
    """
    size = np.abs(error) * present
    moves = np.abs(np.diff(prediction, prepend=prediction[0], append=prediction[-1]))
    slack = np.maximum(moves[1:], moves[:-1])  # a sample's worth of timing error is no spike
    variance = np.quantile(size[present], 0.9) ** 2
    # The median difference of neighbouring Gaussian errors is about their standard deviation.
    local = np.zeros(len(error))
    local[present] = _running_median(np.abs(np.diff(error[present], prepend=0.0)), NEARBY) ** 2
    for _ in range(4):
        limit = SPIKE_SIGMAS * np.sqrt(np.maximum(variance, local) + TOLERANCE**2 * floor) + slack
        variance = np.mean(size[present & (size <= limit)] ** 2)
    large = size > limit
    edges = np.flatnonzero(np.diff(large, prepend=False, append=False)).reshape(-1, 2)
    spikes, discount = np.zeros(len(size), bool), np.ones(len(size))
    for first, end in edges:
        before = error[first - 1] if first and present[first - 1] else 0.0
        sudden = abs(error[first] - before) > limit[first] / 2
        spikes[first:end] = sudden and end - first <= LONGEST_SPIKE
    lasting = large & ~spikes
    discount[lasting] = (limit[lasting] / size[lasting]) ** 2
    return spikes, discount
