"""Estimate the offset between two clocks at an instant, from the exchanges around it."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.sync.stretches import Point
from nls_ros.estimators.sync.wander import Wander, bend
from nls_ros.maths.arrays import Floats
from nls_ros.radio.lp import Line, fit_clock
from nls_ros.radio.ticks import TICK, signed
from nls_ros.swarm.samples import SECOND

_REACH = 1.0  # s; the most that a window takes in on each side, beyond the nearest exchange
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # Of exchanges on each side
_HOST_SAMPLES = 4  # On each side, whose median ties a counter to the host's time

# Takes a window's times in seconds, and its offsets and times of flight in ticks
LineFit = Callable[[Floats, Floats, Floats], Line]


class Hop(NamedTuple):
    """The far clock at an instant."""

    ticks: float
    log_rate: float  # Of its rate over the near one's
    noise: float  # The variance from the link's own stamps
    wander: float  # The variance from the clocks' wander, which their other links share
    departure: float  # `ticks` less the least-squares estimate, to which the variances apply


def bounding_line(seconds: Floats, offsets: Floats, flights: Floats) -> Line:
    """Fit a line by linear programs, taking each exchange as one packet each way."""
    return fit_clock(seconds, offsets - flights, seconds, offsets + flights)


class _Stretch:
    """An unbroken run of comparisons, with times and offsets as each end sees them."""

    def __init__(self, points: Sequence[Point]) -> None:
        seconds, offsets, self.variances = np.array([point[:3] for point in points]).T
        start = points[0].reading
        self.start_ns, self.end_ns = start.time_ns, points[-1].reading.time_ns
        self.origins = (start.first, start.second)
        self.seconds = (seconds, seconds + offsets * TICK)
        self.offsets = (offsets, -offsets)
        self.flights = np.array([point.reading.flight for point in points])
        self._host = np.array([(p.reading.time_ns - start.time_ns) / SECOND for p in points])

    def roughly(self, end: int, time_ns: int) -> float:
        """Convert a host time to one end's seconds, as well as host times allow."""
        host = (time_ns - self.start_ns) / SECOND
        middle = int(self._host.searchsorted(host))
        near = slice(max(middle - _HOST_SAMPLES, 0), middle + _HOST_SAMPLES)
        lags = sorted((self.seconds[end][near] - self._host[near]).tolist())
        return host + float(lags[len(lags) // 2])


class ClockLink:
    """The relation of two clocks. It interpolates within a stretch, never across a reboot."""

    def __init__(
        self,
        clocks: tuple[str, str],
        stretches: Sequence[Sequence[Point]],
        wander: Wander,
        adapt: bool,
        modulus: int,
    ) -> None:
        self.clocks = clocks
        self._modulus = modulus
        self._stretches = [_Stretch(points) for points in stretches]
        self._starts_ns = [stretch.start_ns for stretch in self._stretches]
        gaps = np.concatenate([np.diff(stretch.seconds[0]) for stretch in self._stretches])
        self._interval = float(gaps.mean())
        self._wander = wander.fitted(self._bends()) if adapt else wander
        self._reach = self._best_reach()

    def reading(self, clock: str, time_ns: int) -> int | None:
        """A clock's counter at a host time, as closely as the host knows it."""
        if (stretch := self._stretch_at(time_ns)) is None:
            return None
        end = self.clocks.index(clock)
        return round(stretch.origins[end] + stretch.roughly(end, time_ns) / TICK) % self._modulus

    def hop(self, near: str, ticks: float, time_ns: int, fit: LineFit | None) -> Hop | None:
        """The far clock when `near` read `ticks`, at about `time_ns`.

        The line is fitted by `fit`, or by least squares if that is None.
        """
        if (stretch := self._stretch_at(time_ns)) is None:
            return None
        end = self.clocks.index(near)
        now = stretch.roughly(end, time_ns)
        now += signed(ticks - stretch.origins[end] - now / TICK, self._modulus) * TICK
        times = stretch.seconds[end]
        start, middle, stop = times.searchsorted([now - self._reach, now, now + self._reach])
        if not 0 < middle < len(times):
            return None
        window = slice(min(start, middle - 1), max(stop, middle + 1))
        seconds, variances = times[window] - now, stretch.variances[window]
        base = float(stretch.offsets[end][middle])
        offsets = stretch.offsets[end][window] - base

        weights, slope_weights = _line_weights(seconds, variances)
        best = Line(float(weights @ offsets), float(slope_weights @ offsets))
        line = best if fit is None else fit(seconds, offsets, stretch.flights[window])
        noise, wander = self._wander.errors(seconds, weights, variances)
        far = ticks + (stretch.origins[1 - end] - stretch.origins[end]) + base + line.offset
        log_rate = math.log1p(line.slope * TICK)
        return Hop(far % self._modulus, log_rate, noise, wander, line.offset - best.offset)

    def _stretch_at(self, time_ns: int) -> _Stretch | None:
        stretch = self._stretches[max(bisect_right(self._starts_ns, time_ns) - 1, 0)]
        return stretch if stretch.start_ns <= time_ns <= stretch.end_ns else None

    def _bends(self) -> Iterator[tuple[Floats, list[Floats]]]:
        for stretch in self._stretches:
            rows = np.array([stretch.seconds[0], stretch.offsets[0], stretch.variances])
            lag = 1
            while 2 * lag < rows.shape[1] and (lag <= 2 or lag * self._interval < 2 * _REACH):
                first, middle, last = rows[:, : -2 * lag], rows[:, lag:-lag], rows[:, 2 * lag :]
                yield bend(list(first), list(middle), list(last))
                lag *= 2

    def _best_reach(self) -> float:
        """The window's half-width that best trades stamp noise against clock wander."""
        usual = np.median(np.concatenate([stretch.variances for stretch in self._stretches]))

        def variance(count: int) -> float:
            seconds, ones = (np.arange(-count, count) + 0.5) * self._interval, np.ones(2 * count)
            return sum(self._wander.errors(seconds, ones / ones.sum(), usual * ones))

        counts = [count for count in _COUNTS if count == 1 or count * self._interval <= _REACH]
        return min(min(counts, key=variance) * self._interval, _REACH)


def _line_weights(seconds: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The weights that give a least-squares line's value at time zero, and its slope."""
    shares = 1.0 / variances
    shares /= shares.sum()
    mean = shares @ seconds
    slope = shares * (seconds - mean) / (shares @ (seconds - mean) ** 2)
    return shares - mean * slope, slope
