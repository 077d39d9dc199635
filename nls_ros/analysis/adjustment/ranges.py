"""A log's ranges as columns, whether it has them as distances or as raw stamps."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Flags, Floats, Integers
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA, SECOND, Range
from nls_ros.swarm.stamps import Burst, Exchange

_LONGEST_GAP = 600.0  # s; a path has unknowns for all the time that its ranges span.


class Ranges(NamedTuple):
    times: Floats  # s
    ends: Integers  # Two to a row, the lesser first, as in `Roster.radio_numbers`
    distances: Floats  # m
    sigmas: Floats  # m

    def only(self, rows: Integers | Flags) -> "Ranges":
        return Ranges(self.times[rows], self.ends[rows], self.distances[rows], self.sigmas[rows])

    def pairs(self) -> tuple[Integers, Integers]:
        """The distinct pairs of radios, and each range's place among them."""
        pairs, places = np.unique(self.ends, axis=0, return_inverse=True)
        return pairs, places.ravel()


def usable_ranges(log: Log, roster: Roster, notes: list[str]) -> Ranges:
    """The log's valid ranges, each once, less the stated offset, scale and delays.

    A logged range replaces its own raw exchange.
    """
    dropped = Counter[str]()
    given = {(sample.time_ns, *sorted((sample.from_id, sample.to_id))) for sample in log.ranges}
    reader, samples = StampReader(roster, Counter()), list(log.ranges)
    for stamps in log.stamps:
        if not isinstance(stamps, Exchange | Burst):
            continue
        if (stamps.time_ns, *sorted((stamps.from_id, stamps.to_id))) not in given:
            found = [part for part in reader.read(stamps) if isinstance(part, Range)]
            dropped["exchanges gave no range"] += not found
            samples += found
    rows, numbers, ranging = {}, roster.radio_numbers, roster.swarm.ranging
    delays = {name: robot.range_delay for name, robot in roster.robots.items()}
    for sample in samples:
        if not (0.0 < sample.distance < MAX_RANGE and 0.0 <= sample.sigma < MAX_SIGMA):
            dropped["ranges have no valid distance or sigma"] += 1
        elif sample.from_id != sample.to_id and {sample.from_id, sample.to_id} <= numbers.keys():
            ends = sorted((numbers[sample.from_id], numbers[sample.to_id]))
            sigma = max(sample.sigma or ranging.sigma, MIN_SIGMA)
            time = sample.time_ns / SECOND
            delay = delays.get(roster.receiver_of(sample.from_id, sample.to_id) or "", 0.0)
            distance = (sample.distance - ranging.offset) / ranging.scale
            rows[(time, *ends, distance)] = (time - delay, *ends, distance, sigma)
    table = np.array(sorted(rows.values())).reshape(-1, 5)
    table = max(np.split(table, 1 + np.flatnonzero(np.diff(table[:, 0]) > _LONGEST_GAP)), key=len)
    dropped["ranges are over 10 min from the rest, and are not used"] = len(rows) - len(table)
    notes += (f"{count} {cause}" for cause, count in dropped.items() if count)
    return Ranges(table[:, 0], table[:, 1:3].astype(np.int64), table[:, 3], table[:, 4])


def check_any(ranges: Ranges, source: str, notes: list[str]) -> None:
    if not len(ranges.times):
        cause = "; ".join(notes) or "it has no range or exchange between radios of the swarm file"
        raise InputError(f"{source}: no usable ranges: {cause}")


def medians(groups: Integers, values: Floats) -> Integers:
    """The row with the middle value in each group. `groups` has a column for each label."""
    order = np.lexsort((values, *groups.T))
    firsts = np.flatnonzero(np.r_[True, np.diff(groups[order], axis=0).any(axis=1)])
    return np.sort(order[(firsts + np.r_[firsts[1:], len(order)]) // 2])
