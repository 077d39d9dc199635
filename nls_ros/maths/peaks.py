"""A belief as a few weighted Gaussians, and the fit of such peaks to particles.

A peak is a row: its weight, then the mean and covariance of x, y, z and a clock offset, all in
metres. What is not estimated has no variance. In a table of peaks, a weight of zero ends the list.
"""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf

SIZE, OFFSET = 4, 3
WEIGHT, MEAN, COVARIANCE = 0, 1, 1 + SIZE
PEAK = COVARIANCE + SIZE * SIZE

_LIGHTEST = 1e-4  # The least weight that is worth a peak
_REGROUPINGS = 2


def make_peak(mean: Floats, covariance: Floats, weight: float = 1.0) -> Floats:
    """A peak with the moments of the first two, three or four states."""
    peak, size = np.zeros(PEAK), len(covariance)
    peak[WEIGHT], peak[MEAN : MEAN + len(mean)] = weight, mean
    peak[COVARIANCE:].reshape(SIZE, SIZE)[:size, :size] = covariance
    return peak


def moments(peaks: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of a whole belief."""
    weights, means = peaks[:, WEIGHT], peaks[:, MEAN:COVARIANCE]
    mean = weights @ means
    within = (weights @ peaks[:, COVARIANCE:]).reshape(SIZE, SIZE)
    return mean, within + (means - mean).T * weights @ (means - mean)


@leaf
def entry(peak: Floats, i: int, j: int) -> float:
    return float(peak[COVARIANCE + SIZE * i + j])


@leaf
def total_variance(peak: Floats) -> float:
    """The position's variance, summed over the axes."""
    return entry(peak, 0, 0) + entry(peak, 1, 1) + entry(peak, 2, 2)


@leaf
def _measure(points: Floats, weights: Floats, groups: Integers, peaks: Floats) -> None:
    """Make each peak the moments of its group of particles."""
    for k in range(len(peaks)):
        for i in range(PEAK):
            peaks[k, i] = 0.0
    for p in range(len(points)):
        peaks[groups[p], WEIGHT] += weights[p]
    for p in range(len(points)):
        if weights[p] > 0.0:
            for i in range(3):
                peaks[groups[p], MEAN + i] += weights[p] / peaks[groups[p], WEIGHT] * points[p, i]
    for p in range(len(points)):
        if weights[p] > 0.0:
            peak = peaks[groups[p]]
            share = weights[p] / peak[WEIGHT]
            for i in range(3):
                lever = share * (points[p, i] - peak[MEAN + i])
                for j in range(3):
                    peak[COVARIANCE + SIZE * i + j] += lever * (points[p, j] - peak[MEAN + j])


@leaf
def _squared_gap(point: Floats, peak: Floats) -> float:
    x, y, z = point[0] - peak[MEAN], point[1] - peak[MEAN + 1], point[2] - peak[MEAN + 2]
    return float(x * x + y * y + z * z)


@leaf
def _halve(points: Floats, groups: Integers, peak: Floats, old: int, new: int) -> None:
    """Cut a group through its mean, across its longest axis, which power iteration finds."""
    widest = 0
    for i in range(3):
        if entry(peak, i, i) > entry(peak, widest, widest):
            widest = i
    x, y, z = entry(peak, widest, 0), entry(peak, widest, 1), entry(peak, widest, 2)
    scale = total_variance(peak)
    for _ in range(4):
        x, y, z = (
            (entry(peak, 0, 0) * x + entry(peak, 0, 1) * y + entry(peak, 0, 2) * z) / scale,
            (entry(peak, 1, 0) * x + entry(peak, 1, 1) * y + entry(peak, 1, 2) * z) / scale,
            (entry(peak, 2, 0) * x + entry(peak, 2, 1) * y + entry(peak, 2, 2) * z) / scale,
        )
    middle = x * peak[MEAN] + y * peak[MEAN + 1] + z * peak[MEAN + 2]
    for p in range(len(points)):
        if groups[p] == old and x * points[p, 0] + y * points[p, 1] + z * points[p, 2] > middle:
            groups[p] = new


@kernel("matrix vector int float")
def fit_peaks(points: Floats, weights: Floats, most: int, fine: float) -> Floats:
    """Peaks with the particles' mean and covariance. One whose variance is below `fine` is not cut.

    A ring becomes a chain of arcs, and rival positions a peak each.
    """
    peaks, groups = np.zeros((most, PEAK)), np.zeros(len(points), np.int64)
    _measure(points, weights, groups, peaks)
    count = 1
    while count < most:
        coarsest, worst = -1, 0.0
        for k in range(count):
            weight, width = peaks[k, WEIGHT], total_variance(peaks[k])
            if weight > _LIGHTEST and width > fine and weight * width > worst:
                coarsest, worst = k, weight * width
        if coarsest < 0:
            break
        _halve(points, groups, peaks[coarsest], coarsest, count)
        count += 1
        _measure(points, weights, groups, peaks)
    for _ in range(_REGROUPINGS if count > 1 else 0):
        for p in range(len(points)):
            least = _squared_gap(points[p], peaks[groups[p]])
            for k in range(count):
                gap = _squared_gap(points[p], peaks[k])
                if gap < least and peaks[k, WEIGHT] > 0.0:
                    groups[p], least = k, gap
        _measure(points, weights, groups, peaks)
    kept = 0
    for k in range(count):
        if peaks[k, WEIGHT] > 1e-12:
            for i in range(PEAK):
                peaks[kept, i] = peaks[k, i]
            kept += 1
    return peaks[:kept]
