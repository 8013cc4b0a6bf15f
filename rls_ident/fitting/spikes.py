"""Find the spikes in a dataset, first with no model and then from a model's errors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rls_ident.arrays import Array

# Gaussian noise passes this once in two million samples.
SPIKE_SIGMAS = 5.0
# Large errors that go on for longer than this are the plant, not the sensor.
LONGEST_SPIKE = 5
# Errors below this share of the drive's spread are never an event, however clean the sensor.
TOLERANCE = 0.02
# The commands rest while the drive's spread is below the noise and this share of the usual one.
# The errors may then be as large as that, since stiction and thermal drift are no fault.
REST_SHARE = 0.15
# Lasting errors beyond this many standard deviations count less. That costs Gaussian noise 0.04 %
# of its information, and withstands pushes during a tenth of the samples (Huber, 1964).
HUBER = 3.0


def _running_median(values: Array, reach: int) -> Array:
    windows = sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)
    return np.asarray(np.sort(windows, axis=1)[:, reach])


def gross(y: Array) -> Array:
    """Return the samples that are far from the median of their neighbours (Hampel, 1974)."""
    present = np.isfinite(y)
    values, result = y[present], np.zeros(len(y), bool)
    if len(values) > 2 * LONGEST_SPIKE:
        smooth = _running_median(values, LONGEST_SPIKE)
        ordinary = np.quantile(np.abs(np.diff(values)), 0.75)
        result[present] = np.abs(values - smooth) > SPIKE_SIGMAS * ordinary + np.ptp(smooth) / 2
    return result


def judge(error: Array, present: Array, prediction: Array, usual: float) -> tuple[Array, float]:
    """Return the spikes, and the limit beyond which other errors should count less.

    `usual` is the variance of what the commands do to the prediction.
    """
    size, least = np.abs(error) * present, TOLERANCE**2 * usual
    # A sensor that repeats its last value is predicted exactly, and its news would all be spikes.
    news = present & (np.abs(np.diff(prediction + error, prepend=np.inf)) > 1e-9 * np.sqrt(usual))
    news = news if news.sum() > 2 * LONGEST_SPIKE else present
    variance = np.quantile(size[news], 0.9) ** 2
    for _ in range(6):
        variance = np.mean(np.minimum(size[news] ** 2, HUBER**2 * variance))
    moves = np.abs(np.diff(prediction, prepend=prediction[0], append=prediction[-1]))
    slack = np.maximum(moves[1:], moves[:-1])  # a sample's worth of timing error is no spike
    spikes, local = np.zeros(len(size), bool), np.zeros(len(size))
    if (size > SPIKE_SIGMAS * np.sqrt(variance + least) + slack).any():
        # Noise varies with speed. The median difference of neighbours is about its local size.
        steps = np.abs(np.diff(error[present], prepend=0.0))
        local[present] = _running_median(steps, 2 * LONGEST_SPIKE) ** 2
        limit = SPIKE_SIGMAS * np.sqrt(np.maximum(variance, local) + least) + slack
        edges = np.flatnonzero(np.diff(size > limit, prepend=False, append=False)).reshape(-1, 2)
        for first, end in edges[np.diff(edges)[:, 0] <= LONGEST_SPIKE].tolist():
            before = error[first - 1] if first and present[first - 1] else 0.0
            spikes[first:end] = abs(error[first] - before) > limit[first] / 2
    variance = np.mean(np.minimum(size[news & ~spikes] ** 2, HUBER**2 * variance))
    return spikes, float(HUBER * np.sqrt(variance + least)) or np.inf
