"""Sort one pair's clock comparisons into unbroken stretches, and drop those that fit none."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from statistics import median
from typing import NamedTuple

from nls_ros.estimators.sync.wander import Wander
from nls_ros.radio.ticks import TICK, elapsed_ticks, signed
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import SECOND

_LONGEST_GAP_NS = 10 * SECOND
_SHORTEST_GAP = 1e-6 / TICK  # No two exchanges are so close.
_GATE = 6.0  # Deviations
_MOST_WIDENING = 10.0  # Of the gate, for a pair that is noisier than the swarm file says
_USUAL_SURPRISE = 0.6745  # The median size of a standard normal number

_STRAY = drops.unusable("clock comparison is out of line with its pair's others")
_REPEATED = drops.unusable("clock comparison is repeated")
_ALONE = drops.unusable(
    "clock comparison is not one of three of its pair, each within 10 s of the last"
)


class Reading(NamedTuple):
    """Two counters at one instant, in ticks."""

    time_ns: int
    first: float
    second: float
    variance: float
    flight: float  # The time of flight


class Point(NamedTuple):
    """A reading with its wraps counted, from the start of its stretch."""

    seconds: float  # By the first counter
    offset: float  # What the second has gained on it, in ticks
    variance: float
    reading: Reading


def find_stretches(
    readings: Sequence[Reading], wander: Wander, adapt: bool, modulus: int, dropped: Counter[Drop]
) -> list[list[Point]]:
    """Split readings into stretches. Three in line begin one; a reboot or a long gap ends it."""
    once = [next(same) for _, same in groupby(readings, lambda r: (r.first, r.second))]
    dropped.update([_REPEATED] * (len(readings) - len(once)))
    gate = _GATE * (_widening(once, wander, modulus) if adapt else 1.0)
    stretches: list[list[Point]] = []
    waiting: list[Reading] = []
    for reading in once:
        if waiting and reading.time_ns - waiting[-1].time_ns > _LONGEST_GAP_NS:
            dropped[_ALONE] += len(waiting)
            waiting = []
        point = _follow(stretches[-1][-1], reading, modulus) if stretches else None
        if point and wander.surprise(*stretches[-1][-2:], point) < gate:
            stretches[-1].append(point)
            dropped.update([_STRAY] * len(waiting))
            waiting = []
            continue
        waiting.append(reading)
        if len(waiting) == 3:
            if (three := _in_order(waiting, modulus)) and wander.surprise(*three) < gate:
                stretches.append(three)
                waiting = []
            else:
                dropped[_STRAY] += 1
                del waiting[0]
    dropped.update([_ALONE] * len(waiting))
    return stretches


def _widening(readings: Sequence[Reading], wander: Wander, modulus: int) -> float:
    """The factor by which a pair is noisier than stated, which widens its outlier gate."""
    threes = (_in_order(readings[start : start + 3], modulus) for start in range(len(readings) - 2))
    surprises = [wander.surprise(*three) for three in threes if three]
    return min(max(median(surprises or [0.0]) / _USUAL_SURPRISE, 1.0), _MOST_WIDENING)


def _in_order(readings: Sequence[Reading], modulus: int) -> list[Point] | None:
    points = [Point(0.0, 0.0, readings[0].variance, readings[0])]
    for reading in readings[1:]:
        point = _follow(points[-1], reading, modulus)
        if point is None:
            return None
        points.append(point)
    return points


def _follow(last: Point, reading: Reading, modulus: int) -> Point | None:
    """The point that continues a stretch from `last`, or None if it is too near or too far."""
    waited_ns = reading.time_ns - last.reading.time_ns
    elapsed = elapsed_ticks(reading.first - last.reading.first, waited_ns, modulus)
    if waited_ns > _LONGEST_GAP_NS or elapsed < _SHORTEST_GAP:
        return None
    gain = signed(reading.second - last.reading.second - elapsed, modulus)
    return Point(last.seconds + elapsed * TICK, last.offset + gain, reading.variance, reading)
