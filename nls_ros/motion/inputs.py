"""The recent readings of the sensor that drives a motion model."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf

NEVER = -(2**62)
FOREVER = 2**62
_WIDEST_BEND_NS = 250_000_000


class Inputs:
    """Readings in order of time, each time once.

    If `stepwise`, each is the mean since the one before it, or NaN if the sensor was silent then.
    """

    def __init__(self, width: int, stepwise: bool = False) -> None:
        self.stepwise = stepwise
        self.times_ns: Integers = np.empty(0, np.int64)
        self.values: Floats = np.empty((0, width))
        self.latest_ns = NEVER

    @property
    def signal(self) -> tuple[Integers, Floats, bool]:
        """The readings, as a kernel takes them."""
        return self.times_ns, self.values, self.stepwise

    def add(self, times_ns: Integers, values: Floats) -> tuple[int, int]:
        """Merge readings in. Returns the time after which the signal changed, and the repeats."""
        before = len(self.times_ns)
        merged = _merge(self.times_ns, self.values, times_ns, values)
        self.times_ns, self.values, changed_ns = merged
        if len(self.times_ns):
            self.latest_ns = int(self.times_ns[-1])
        return int(changed_ns), before + len(times_ns) - len(self.times_ns)

    def forget(self, before_ns: int) -> None:
        """Drop what is not needed to know the signal from `before_ns` on."""
        if len(self.times_ns) > 1 and self.times_ns.item(1) <= before_ns:
            first = int(self.times_ns.searchsorted(before_ns, "right")) - 1
            self.times_ns, self.values = self.times_ns[first:], self.values[first:]

    def clear(self) -> None:
        """Drop all readings, as if none had come."""
        self.times_ns, self.values, self.latest_ns = self.times_ns[:0], self.values[:0], NEVER

    def moments(self, after_ns: int, until_ns: int) -> tuple[int, Floats, Floats]:
        """The count, mean and standard deviation of the readings in an interval."""
        return _moments(self.times_ns, self.values, after_ns, until_ns)

    def roughness(self, after_ns: int, until_ns: int) -> tuple[int, Floats]:
        """How many readings an interval has, and the squared density of their white noise."""
        return _roughness(self.times_ns, self.values, after_ns, until_ns)

    def coarse_roughness(self, after_ns: int, until_ns: int, block_ns: int) -> Floats:
        """The same from the means of blocks, which show noise that a low-pass has smoothed."""
        first, end = self.times_ns.searchsorted([after_ns, until_ns], "right").tolist()
        size = max(round((end - first) * block_ns / (until_ns - after_ns)), 1)
        if (blocks := (end - first) // size) < 3:
            return np.zeros(self.values.shape[1])
        means = self.values[end - blocks * size : end].reshape(blocks, size, -1).mean(axis=1)
        return np.asarray((np.diff(means, 2, axis=0) ** 2).mean(axis=0) * block_ns * 1e-9 / 6.0)


@leaf
def first_after(times_ns: Integers, time_ns: int) -> int:
    low, high = 0, len(times_ns)
    while low < high:
        middle = (low + high) // 2
        if times_ns[middle] > time_ns:
            high = middle
        else:
            low = middle + 1
    return low


@leaf
def next_piece(
    times_ns: Integers,
    values: Floats,
    stepwise: bool,
    start_ns: int,
    end_ns: int,
    max_gap_ns: int,
    out: Floats,
) -> tuple[int, bool]:
    """Find the stretch from `start_ns` on over which the signal is one line.

    Returns the stretch's end, and whether the signal is known there; if so, its mean is in `out`.
    Readings are joined by lines. The first and last are held, and no gap is bridged, for longer
    than `max_gap_ns`.
    """
    after = first_after(times_ns, start_ns)
    before = after - 1
    if after < len(times_ns):
        end_ns = min(end_ns, times_ns[after])
        if stepwise and before >= 0 and times_ns[after] - times_ns[before] > max_gap_ns:
            return end_ns, False
        if stepwise:
            for i in range(len(out)):
                out[i] = values[after, i]
            return end_ns, not math.isnan(out[0])
    if before >= 0 and after < len(times_ns) and times_ns[after] - times_ns[before] <= max_gap_ns:
        middle = (start_ns - times_ns[before]) + 0.5 * (end_ns - start_ns)
        share = middle / (times_ns[after] - times_ns[before])
        for i in range(len(out)):
            out[i] = values[before, i] + share * (values[after, i] - values[before, i])
        return end_ns, True
    if before >= 0 and start_ns - times_ns[before] < max_gap_ns:
        for i in range(len(out)):
            out[i] = values[before, i]
        return min(end_ns, times_ns[before] + max_gap_ns), not math.isnan(out[0])
    if before < 0 and after < len(times_ns):
        if times_ns[after] - start_ns > max_gap_ns:
            return min(end_ns, times_ns[after] - max_gap_ns), False
        for i in range(len(out)):
            out[i] = values[after, i]
        return end_ns, True
    return end_ns, False


@kernel("integers matrix integers matrix")
def _merge(
    times_ns: Integers, values: Floats, new_times_ns: Integers, new_values: Floats
) -> tuple[Integers, Floats, int]:
    count, width = values.shape
    merged_ns = np.empty(count + len(new_times_ns), np.int64)
    merged = np.empty((len(merged_ns), width))
    for i in range(count):
        merged_ns[i] = times_ns[i]
        for j in range(width):
            merged[i, j] = values[i, j]
    changed_ns = FOREVER
    for k in range(len(new_times_ns)):
        place = first_after(merged_ns[:count], new_times_ns[k])
        previous_ns = merged_ns[place - 1] if place else NEVER
        if previous_ns == new_times_ns[k]:
            continue
        changed_ns = min(changed_ns, previous_ns)
        for i in range(count, place, -1):
            merged_ns[i] = merged_ns[i - 1]
            for j in range(width):
                merged[i, j] = merged[i - 1, j]
        merged_ns[place] = new_times_ns[k]
        for j in range(width):
            merged[place, j] = new_values[k, j]
        count += 1
    return merged_ns[:count], merged[:count], changed_ns


@kernel("integers matrix int int")
def _moments(
    times_ns: Integers, values: Floats, after_ns: int, until_ns: int
) -> tuple[int, Floats, Floats]:
    first, end = first_after(times_ns, after_ns), first_after(times_ns, until_ns)
    count, width = end - first, values.shape[1]
    mean, deviation = np.zeros(width), np.zeros(width)
    for j in range(width):
        for i in range(first, end):
            mean[j] += values[i, j] / count
        for i in range(first, end):
            deviation[j] += (values[i, j] - mean[j]) ** 2 / max(count - 1, 1)
        deviation[j] **= 0.5
    return count, mean, deviation


@kernel("integers matrix int int")
def _roughness(
    times_ns: Integers, values: Floats, after_ns: int, until_ns: int
) -> tuple[int, Floats]:
    """From second differences, which smooth motion hardly has."""
    first, end = max(first_after(times_ns, after_ns), 2), first_after(times_ns, until_ns)
    count, total = 0, np.zeros(values.shape[1])
    for i in range(first, end):
        if times_ns[i] - times_ns[i - 2] <= _WIDEST_BEND_NS:
            count += 1
            seconds = 0.5e-9 * (times_ns[i] - times_ns[i - 2])
            for j in range(len(total)):
                bend = values[i, j] - 2.0 * values[i - 1, j] + values[i - 2, j]
                total[j] += bend * bend * seconds / 6.0
    return count, total / max(count, 1)


@kernel("integers matrix vector int int")
def keep_sane(
    times_ns: Integers, values: Floats, limits: Floats, earliest_ns: int, latest_ns: int
) -> tuple[int, int, int, int]:
    """Move the readings that are within the limits and the times to the front of their arrays.

    Returns how many those are, and then how many were absurd, late and early.
    """
    count, insane, late, early = 0, 0, 0, 0
    for i in range(len(times_ns)):
        sane = True
        for j in range(len(limits)):
            values[count, j] = values[i, j]
            sane = sane and abs(values[i, j]) <= limits[j]
        times_ns[count] = times_ns[i]
        if not sane:
            insane += 1
        elif times_ns[i] < earliest_ns:
            late += 1
        elif times_ns[i] > latest_ns:
            early += 1
        else:
            count += 1
    return count, insane, late, early
