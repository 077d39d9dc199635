"""Count the wraps of each radio's counter over a whole log, and split it where it jumps."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.radio.ticks import HOST_ERROR, TICK, signed
from nls_ros.radio.timings import Arrival, Comparison
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_JITTERS, _LEAST_JUMP = 12.0, 0.005  # Times the host's usual jitter, and s, that count as a jump
_HOST_SKEW = 1e-4
_FEWEST_READINGS, _MOST_LIVES = 4, 4  # Of one life, and of one counter


class Life(NamedTuple):
    """A counter from one jump to the next. Its own seconds are set to be about the host's."""

    clock: str
    ticks: float  # A reading
    seconds: float  # Its own seconds at that
    span: tuple[float, float]  # Those of its first reading and its last


class Counted(NamedTuple):
    lives: list[Life]
    # By timing, for its near reading and its far one
    numbers: Integers  # Of the life, or -1 if the reading fits none
    seconds: Floats


def counted(roster: Roster, timings: Sequence[Comparison | Arrival]) -> Counted:
    by_clock = defaultdict(list)
    for row, own in enumerate(timings):
        for end, (radio, ticks) in enumerate(
            ((own.near, own.near_ticks), (own.far, own.far_ticks))
        ):
            by_clock[roster.clock_of(radio)].append((own.time_ns / SECOND, ticks, 2 * row + end))
    lives, modulus = list[Life](), 2**roster.swarm.ranging.counter_bits
    numbers, seconds = np.full(2 * len(timings), -1), np.zeros(2 * len(timings))
    for clock, readings in by_clock.items():
        hosts, ticks, places = np.array(sorted(readings)).T
        runs = sorted(_runs(hosts, ticks, modulus), key=len, reverse=True)[:_MOST_LIVES]
        for rows in (np.array(own) for own in runs if len(own) >= _FEWEST_READINGS):
            waits = np.diff(hosts[rows]) / TICK
            wraps = np.rint((waits - np.diff(ticks[rows])) / modulus).cumsum()
            own = (ticks[rows] - ticks[rows[0]] + modulus * np.r_[0.0, wraps]) * TICK
            own += np.median(hosts[rows] - own)
            at = places[rows].astype(np.int64)
            numbers[at], seconds[at] = len(lives), own
            lives.append(Life(clock, ticks[rows[0]], own[0], (own[0], own[-1])))
    return Counted(lives, numbers.reshape(-1, 2), seconds.reshape(-1, 2))


def _runs(hosts: Floats, ticks: Floats, modulus: int) -> list[list[int]]:
    """The readings that follow on from each other, by the host's time. A stray one is alone."""
    misses = (np.diff(ticks) - np.diff(hosts) / TICK + modulus / 2) % modulus - modulus / 2
    usual = _JITTERS * TICK * float(np.median(abs(misses))) if len(misses) else 0.0
    jump = min(max(usual, _LEAST_JUMP), HOST_ERROR, modulus * TICK / 3.0)
    runs, times, counts = list[list[int]](), hosts.tolist(), ticks.tolist()
    for row, (host, count) in enumerate(zip(times, counts, strict=True)):
        for place in range(len(runs) - 1, max(len(runs) - 1 - _MOST_LIVES, -1), -1):
            waited = host - times[last := runs[place][-1]]
            miss = signed(count - counts[last] - waited / TICK, modulus) * TICK
            if abs(miss) < jump + _HOST_SKEW * waited < modulus * TICK / 2.0:
                runs.append(runs.pop(place))
                runs[-1].append(row)
                break
        else:
            runs.append([row])
    return runs
