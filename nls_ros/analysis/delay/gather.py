"""Gather each robot's ranges to anchors, in one pass over a log and in bounded memory."""

from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from nls_ros.analysis.delay.window import Ranges
from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, SECOND, Range

_LEAST_GAP_S = 0.09  # Between the ranges that are kept of one link


def gather(log: Log, spans: Mapping[str, Floats]) -> dict[str, Ranges]:
    """The ranges of some robots, within their spans: rows of a start and an end, both in order."""
    roster, rows = Roster(log.swarm), {name: array("d") for name in spans}
    links: dict[tuple[str, str], int] = {}
    kept_s: dict[tuple[str, str], float] = {}
    for sample in chain(log.ranges, _from_stamps(log, roster)):
        near, far = sample.from_id, sample.to_id
        near, far = pair = (far, near) if near in roster.anchors else (near, far)
        mount, anchor = roster.mounts.get(near), roster.anchors.get(far)
        if mount is None or mount.robot is None or mount.robot not in spans:
            continue
        if anchor is None or anchor.position is None:
            continue
        time_s = sample.time_ns / SECOND
        if abs(time_s - kept_s.get(pair, -np.inf)) < _LEAST_GAP_S:
            continue
        own = spans[mount.robot]
        span = own[:, 0].searchsorted(time_s, "right") - 1
        if span >= 0 and time_s < own[span, 1] and 0 < sample.distance < MAX_RANGE:
            kept_s[pair], link = time_s, links.setdefault(pair, len(links))
            distance = sample.distance - anchor.bias - roster.radios[near].bias
            rows[mount.robot].extend((time_s, distance, link, *anchor.position, *mount.offset_body))
    return {name: _as_ranges(np.reshape(own, (-1, 9))) for name, own in rows.items()}


def _from_stamps(log: Log, roster: Roster) -> Iterator[Range]:
    reader = StampReader(roster, Counter())
    parts = (part for stamped in log.stamps for part in reader.read(stamped))
    return (part for part in parts if isinstance(part, Range))


def _as_ranges(rows: Floats) -> Ranges:
    rows = rows[rows[:, 0].argsort(kind="stable")]
    return Ranges(rows[:, 0], rows[:, 1], rows[:, 2].astype(np.int64), rows[:, 3:6], rows[:, 6:])
