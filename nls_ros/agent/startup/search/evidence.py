"""Lay out what a group has measured in a window, as links of readings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nls_ros.agent.startup.search.archive import SLOT_NS
from nls_ros.agent.startup.search.tracks import Track
from nls_ros.agent.startup.search.window_fit import NO_AXIS
from nls_ros.maths.arrays import Floats, Vector
from nls_ros.sensors.base import PositionEvidence
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Fix

_MEDIAN_LOSS = 1.4  # The variance of a median of three or more, over their mean's
_ORIGIN = (0.0, 0.0, 0.0)
_ESTIMATE_WANDER = 2.0  # An estimate's error is taken as a constant, plus so much of its variance.
_DRIFTING_SIGMA = 0.3  # m; with no anchors, the rest of an estimate's error is the whole swarm's


class Series(NamedTuple):
    """Readings of one quantity: the range between two radios, or a coordinate of a robot."""

    near: str
    far: str  # Empty for a coordinate
    axis: int
    common_variance: float
    readings: Floats  # A row each: the time in knots, the value and its variance
    arm: Vector = _ORIGIN  # The point of the body whose coordinate it is


@dataclass(eq=False)
class Evidence:
    ranges: list[Series] = field(default_factory=list)
    coordinates: list[Series] = field(default_factory=list)
    # Of the estimates that have entered. Robots share such errors, so averaging does not cut them.
    borrowed: list[Floats] = field(default_factory=list)


def gather(roster: Roster, tracks: Sequence[Track], start: int) -> Evidence:
    evidence = Evidence(list(_ranges(roster, tracks, start)))
    for track in tracks:
        _add_coordinates(evidence, roster, track, start)
    return evidence


def _ranges(roster: Roster, tracks: Sequence[Track], start: int) -> Iterator[Series]:
    """A pair of radios gets one reading a slot, the median of its ranges."""
    spans = {track.name: (track.first, track.last) for track in tracks}
    pairs: defaultdict[tuple[str, str], dict[tuple[int, float], tuple[float, float]]]
    pairs = defaultdict(dict)
    for track in tracks:
        for slot in track.history.slots.values():
            for time_ns, near, far, distance, sigma, _, _, other in slot.links:
                when = (time_ns - start * SLOT_NS) / SLOT_NS
                first, last = spans[track.name]
                if far not in roster.anchors:
                    since, until = spans.get(other, (1, 0))
                    first, last = max(first, since), min(last, until)
                    near, far = min(near, far), max(near, far)
                if first <= when < last:  # Both robots may report one range, with the same value.
                    pairs[near, far][int(when), distance] = when, sigma
    ranging = roster.swarm.ranging
    for (near, far), found in pairs.items():
        knots, distances, times, sigmas = np.array([(*k, *v) for k, v in sorted(found.items())]).T
        _, firsts, counts = np.unique(knots, return_index=True, return_counts=True)
        middles = np.array([firsts + (counts - 1) // 2, firsts + counts // 2])
        variances = np.add.reduceat(sigmas**2, firsts) / counts**2
        variances *= np.where(counts > 2, _MEDIAN_LOSS, 1.0)
        variances += ranging.drift_sigma**2 * _repeats(ranging.drift_time, len(counts))
        columns = np.sort(times)[middles].mean(axis=0), distances[middles].mean(axis=0), variances
        yield Series(near, far, NO_AXIS, ranging.pair_bias_sigma**2, np.column_stack(columns))


def _add_coordinates(evidence: Evidence, roster: Roster, track: Track, start: int) -> None:
    """Add a series for each axis that each of a robot's sensors reads."""
    model = track.history.model
    # By whether they are the robot's estimates, which it sends as fixes, and by sensor
    found: defaultdict[tuple[bool, int], list[tuple[float, PositionEvidence]]] = defaultdict(list)
    antenna = _ORIGIN
    for slot in track.history.slots.values():
        for reading in slot.readings:
            if isinstance(reading, Fix) and any(reading.arm) and model.batch is not None:
                antenna, reading = reading.arm, replace(reading, arm=_ORIGIN)
            when = (reading.time_ns - start * SLOT_NS) / SLOT_NS
            if track.first <= when <= track.last and (told := model.sensors.evidence(reading)):
                is_estimate = not slot.need and isinstance(reading, Fix)
                found[is_estimate, model.sensors.of(reading).wire_kind].append((when, told))
    for (is_estimate, _), series in sorted(found.items()):
        _, latest = max(series, key=lambda pair: pair[0])
        for i, axis in enumerate(latest.axes):
            readings = np.array([(t, own.values[i], own.covariance[i, i]) for t, own in series])
            readings[:, 2] += latest.bias_sigma**2 * _repeats(latest.bias_time, len(series))
            common = 0.0
            if is_estimate:
                if not roster.anchors:
                    readings[:, 2] = readings[:, 2].clip(max=_DRIFTING_SIGMA**2)
                common = float(np.median(readings[:, 2]))
                readings[:, 2] *= _ESTIMATE_WANDER
            if axis < model.dimensions:
                arm = antenna if len(latest.axes) == 3 and not is_estimate else _ORIGIN
                evidence.coordinates.append(Series(track.name, "", axis, common, readings, arm))
        if is_estimate:
            evidence.borrowed.append(latest.covariance)


def _repeats(seconds: float, readings: int) -> float:
    """How many of a series' readings share an error that lasts so long."""
    return min(1.0 + seconds * SECOND / SLOT_NS, readings)
