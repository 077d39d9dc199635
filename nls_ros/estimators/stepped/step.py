"""One step of the filter over several robots."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.resets import Reset, apply_own
from nls_ros.estimators.stepped.iterated import fuse_iterated, turning_freely
from nls_ros.estimators.stepped.state import JointState
from nls_ros.estimators.stepped.transport import SHIFTED, transport
from nls_ros.maths.arrays import Floats
from nls_ros.motion.inputs import FOREVER
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.between import Between
from nls_ros.sensors.range.pairs import PAIR_DRIFT, pair_name, pair_prior, renew
from nls_ros.sensors.range.sensor import BodyRange, RangeSensor, link_table, range_innovation
from nls_ros.sensors.range.update import fuse_ranges
from nls_ros.sensors.rest import Rest
from nls_ros.sensors.tdoa.round import Round
from nls_ros.sensors.tdoa.sensor import links_of
from nls_ros.sensors.timing.bodies import ClockBodies
from nls_ros.sensors.timing.fusion import ClockFusion
from nls_ros.sensors.timing.sensor import dropped_timing, fuse_timing
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor, anchor_prior
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.config import Anchor
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose, Measurement

# Ranges are fused in batches, with each radio carried to its range's time at its velocity. A batch
# is kept so short that what this misses, at the given acceleration, is a small share of the noise.
_ACCELERATION = 2.0  # m/s²
_STRAY_SHARE = 0.2  # Of the variance
_LARGEST_BATCH = 256
_LINK_MEMORY_NS = SECOND  # For how long a range is taken to pin its link's length
_OUTSIDE = drops.expected("overheard stamps are of a robot that is not in the neighbourhood")
_NO_PLACE = drops.expected("is of a robot or an anchor that is not in the neighbourhood")
_CROWDED = drops.expected("range to an anchor that there is no room for")


@dataclass(slots=True)
class Step:
    """All that happened in one interval. It may be run many times."""

    changes: list[Callable[[JointState], None]] = field(default_factory=list)  # At its start
    readings: list[tuple[str, Measurement | Reset]] = field(default_factory=list)  # With robots
    links: list[BodyRange] = field(default_factory=list)
    timings: list[tuple[str, Timing]] = field(default_factory=list)  # With their robots
    unrested: set[tuple[str, int]] = field(default_factory=set)  # Rests that were taken back
    # The outcome of the last run
    reading_fits: list[tuple[str, Innovation]] = field(default_factory=list)
    link_fits: list[tuple[BodyRange, list[float]]] = field(default_factory=list)
    unplaced: list[BodyRange] = field(default_factory=list)  # For want of one of their robots
    crowded_out: list[BodyRange] = field(default_factory=list)  # For want of room for their anchors

    def onboard(self, robot: str) -> list[Measurement | Reset]:
        """Those of one robot's readings that concern no other body."""
        own = (reading for name, reading in self.readings if name == robot)
        return [reading for reading in own if not isinstance(reading, Between)]

    def innovations(self, robot: str) -> list[Innovation]:
        """How one robot's measurements, and the ranges to it, fared in the last run."""
        crowded_ns = [link.time_ns for link in self.crowded_out if link.near == robot]
        return [
            *(fit for name, fit in self.reading_fits if name == robot),
            *(range_innovation(link, fit) for link, fit in self.link_fits if link.near == robot),
            *(_by_peer(link, fit[0]) for link, fit in self.link_fits if link.far == robot),
            *(Innovation.dropped(time_ns, RangeSensor.name, _CROWDED) for time_ns in crowded_ns),
        ]


def _by_peer(link: BodyRange, sigmas: float) -> Innovation:
    name = RangeSensor.name
    return Innovation(link.time_ns, name, link.from_id, sigmas, sigmas * sigmas, 1, by_peer=True)


class _Batch(NamedTuple):
    links: list[BodyRange]
    strays: list[float]  # The variance that carrying the radios adds to each


_Event = tuple[int, str, Measurement | Reset | _Batch]


def _order(event: _Event) -> tuple[int, int, str]:
    """At one time: readings, then ranges, then a pose, which is to replace what those have made."""
    time_ns, name, content = event
    return time_ns, isinstance(content, _Batch) + 2 * isinstance(content, InitialPose), name


def _rearranged(shifts: Floats, bodies: dict[str, int], stack: Stack) -> Floats:
    """The shifts, which had a row for each of `bodies`, for those that the stack has now."""
    if bodies is stack.bodies:
        return shifts
    padded = np.vstack([shifts, np.zeros(SHIFTED)])
    return padded[[bodies.get(name, -1) for name in stack.bodies]]


class Stepper:
    """Runs steps. It holds settings only, never an estimate."""

    def __init__(
        self, roster: Roster, most_anchors: int, most_pairs: int, most_clocks: int
    ) -> None:
        self._roster = roster
        self._has_pair_biases = bool(roster.swarm.ranging.pair_bias_sigma)
        self._clocks = ClockFusion(ClockBodies(roster, most_clocks))
        self._most_anchors, self._most_pairs = most_anchors, most_pairs

    def run(self, state: JointState, step: Step, end_ns: int) -> None:
        """Take a state from the start of a step to its end.

        A robot whose motion is not yet known stays behind, and its measurements are left out.
        """
        for change in step.changes:
            change(state)
        since_ns = {name: m.since_ns for name, m in state.members.items() if m.known_ns >= end_ns}
        links = self._usable_links(state, step, since_ns, end_ns)
        events: list[_Event] = [
            (reading.time_ns, name, reading) for name, reading in step.readings if name in since_ns
        ]
        events += ((t, "", batch) for t, batch in self._batches(state, links, end_ns))
        events += self._new_timings(state, step, since_ns)
        events.sort(key=_order)

        stack, step.reading_fits, step.link_fits = state.stack, [], []
        shifts = np.zeros((len(stack.rows), SHIFTED))
        for time_ns, name, event in events:
            if isinstance(event, _Batch):
                table = self._table(state, event, time_ns)
                if turning := turning_freely(state, event.links):
                    # It is linearized where it ends, so there is no shift to carry it along by.
                    fits = fuse_iterated(stack, table, turning, self._roster.swarm)
                    step.link_fits += zip(event.links, fits.tolist(), strict=True)
                    continue
                shifts -= stack.rows[:, :SHIFTED]
                fits = fuse_ranges(stack, table, self._roster.swarm)
                step.link_fits += zip(event.links, fits.tolist(), strict=True)
            elif isinstance(event, Timing):
                innovations, shifts = self._fuse_timing(state, event, since_ns, shifts)
                step.reading_fits += ((name, fit) for fit in innovations)
                continue
            elif isinstance(event, Between):
                innovations, shifts = self._fuse_between(state, name, event, since_ns, shifts)
                step.reading_fits += ((name, fit) for fit in innovations)
                continue
            else:
                state.move(name, time_ns)
                if not isinstance(event, Rest):
                    shifts -= stack.rows[:, :SHIFTED]
                for fit in apply_own(stack, state.members[name].model, event):
                    step.reading_fits.append((name, fit))
                if isinstance(event, Rest):  # It undoes the prediction, so no link has turned.
                    continue
            shifts += stack.rows[:, :SHIFTED]
            if isinstance(event, InitialPose):
                shifts[stack.bodies[name]] = 0.0
                self._renew_pairs(state, name)
        for name in since_ns:
            state.move(name, end_ns)

        oldest_ns = end_ns - _LINK_MEMORY_NS
        state.linked_ns = {ends: t for ends, t in state.linked_ns.items() if t > oldest_ns}
        if events and state.linked_ns:
            ends = [stack.bodies[name] for pair in state.linked_ns for name in pair]
            transport(stack, np.array(ends, np.int64).reshape(-1, 2), shifts)

    def _usable_links(
        self, state: JointState, step: Step, since_ns: dict[str, int], end_ns: int
    ) -> list[BodyRange]:
        """The step's links whose ends are in the state, which anchors and pairs join as needed."""
        roster, links, step.unplaced, step.crowded_out = self._roster, [], [], []
        before, state.last_ranges = state.last_ranges, set()
        step.links.sort()
        for link in step.links:
            time_ns, from_id, to_id, distance, _, _, near, far = link
            anchor = roster.anchors.get(to_id)
            if since_ns.get(near, end_ns + 1) > time_ns or (
                anchor is None and since_ns.get(far, end_ns + 1) > time_ns
            ):
                step.unplaced.append(link)
                continue
            if anchor is None:
                # Some drivers give the result of one exchange to both of its robots.
                mirrored = (to_id, from_id, distance)
                if mirrored in state.last_ranges or mirrored in before:
                    continue
                state.last_ranges.add((from_id, to_id, distance))
            elif not self._admit_anchor(state, anchor, time_ns):
                step.crowded_out.append(link)
                continue
            self._admit_pair(state, link)
            state.linked_ns[(near, far) if near < far else (far, near)] = time_ns
            links.append(link)
        return links

    def _admit_anchor(self, state: JointState, anchor: Anchor, time_ns: int) -> bool:
        swarm, name, limit = self._roster.swarm, ANCHOR_PREFIX + anchor.id, self._most_anchors
        if admit_anchor(state.stack, swarm, anchor, time_ns, limit, state.remove) is None:
            return False
        if name not in state.priors:
            state.priors[name] = anchor_prior(swarm, anchor)
        return True

    def _admit_pair(self, state: JointState, link: BodyRange) -> None:
        """Give a pair of radios its states, if it needs them and there is room."""
        name = pair_name(link.from_id, link.to_id)
        if name in state.stack.bodies or not (link.slow_sigma or self._has_pair_biases):
            return
        stack, pairs = state.stack, state.pairs.copy()
        if len(pairs) >= self._most_pairs:
            if (stalest := stack.stalest(list(pairs), link.time_ns)) is None:
                return
            stack.remove(stalest)
            del pairs[stalest]
        prior = pair_prior(self._roster.swarm.ranging, link.slow_sigma)
        stack.add_constant(name, prior, link.time_ns)
        state.pairs = pairs | {name: (link.near, link.far)}

    def _renew_pairs(self, state: JointState, robot: str) -> None:
        """A robot has been put elsewhere. Its links' slow errors were of the old or wrong place."""
        stack = state.stack
        for pair in (stack.bodies[name] for name, ends in state.pairs.items() if robot in ends):
            if (place := stack.index[pair, PAIR_DRIFT]) >= 0:
                renew(stack.rows[pair], stack.covariance, place, math.inf)

    def _new_timings(
        self, state: JointState, step: Step, since_ns: dict[str, int]
    ) -> Iterator[_Event]:
        """The step's timings, with each comparison once, though all who heard it report it."""
        before, state.last_comparisons = state.last_comparisons, set()
        step.timings.sort(key=lambda pair: (pair[1].time_ns, pair[0], pair[1].radios, len(pair[1])))
        for name, timing in step.timings:
            if since_ns.get(name, FOREVER) > timing.time_ns:
                continue
            if isinstance(timing, Comparison):
                if timing.identity in before or timing.identity in state.last_comparisons:
                    continue
                state.last_comparisons.add(timing.identity)
            yield timing.time_ns, name, timing

    def _fuse_timing(
        self, state: JointState, timing: Timing, since_ns: dict[str, int], shifts: Floats
    ) -> tuple[list[Innovation], Floats]:
        """Fuse a timing. The shifts come back with a row for each body left in the stack."""
        stack, bodies = state.stack, state.stack.bodies
        if not (isinstance(timing, Comparison) or self._place(state, timing, since_ns)):
            return [dropped_timing(timing, _OUTSIDE)], _rearranged(shifts, bodies, stack)
        shifts, bodies = _rearranged(shifts, bodies, stack) - stack.rows[:, :SHIFTED], stack.bodies
        innovations = fuse_timing(self._clocks, stack, timing)
        return innovations, _rearranged(shifts, bodies, stack) + stack.rows[:, :SHIFTED]

    def _fuse_between(
        self,
        state: JointState,
        name: str,
        sample: Between,
        since_ns: dict[str, int],
        shifts: Floats,
    ) -> tuple[list[Innovation], Floats]:
        """Likewise for a radio sample."""
        stack, bodies = state.stack, state.stack.bodies
        sensor = state.members[name].model.sensors.of(sample)
        if not self._place(state, sample, since_ns):
            dropped = Innovation.dropped(sample.time_ns, sensor.name, _NO_PLACE.of(sensor.name))
            count = len(sample.terms) if isinstance(sample, Round) else 1
            return [dropped] * count, _rearranged(shifts, bodies, stack)
        for link in links_of(self._roster, sample) if isinstance(sample, Round) else ():
            self._admit_pair(state, link)
        shifts = _rearranged(shifts, bodies, stack) - stack.rows[:, :SHIFTED]
        innovations = sensor.fuse(stack, [sample])
        return innovations, shifts + stack.rows[:, :SHIFTED]

    def _place(self, state: JointState, sample: Timing | Between, since_ns: dict[str, int]) -> bool:
        """Bring a sample's robots to its time, and its anchors into the stack, if all can be."""
        roster, time_ns = self._roster, sample.time_ns
        for radio in sample.radios:
            if (robot := roster.mounts[radio].robot) is None:
                if not self._admit_anchor(state, roster.anchors[radio], time_ns):
                    return False
            elif since_ns.get(robot, FOREVER) <= time_ns:
                state.move(robot, time_ns)
            else:
                return False
        return True

    def _batches(
        self, state: JointState, links: list[BodyRange], end_ns: int
    ) -> Iterator[tuple[int, _Batch]]:
        """Each batch with its time, from the last to the first."""
        batch, time_ns, members = _Batch([], []), end_ns, state.members
        for link in reversed(links):
            seconds = (time_ns - link.time_ns) / SECOND
            stray = members[link.near].model.wander(seconds)
            if link.far in members:
                stray += members[link.far].model.wander(seconds)
            missed = stray + (0.5 * _ACCELERATION * seconds**2) ** 2
            if missed > _STRAY_SHARE * link.sigma**2 or len(batch.links) >= _LARGEST_BATCH:
                if batch.links:
                    yield time_ns, batch
                batch, time_ns, stray = _Batch([], []), link.time_ns, 0.0
            batch.links.append(link)
            batch.strays.append(stray)
        if batch.links:
            yield time_ns, batch

    def _table(self, state: JointState, batch: _Batch, time_ns: int) -> Floats:
        """Move a batch's robots to its time, and lay its links out for the kernel."""
        ends = {link.near for link in batch.links} | {link.far for link in batch.links}
        for name in state.members:
            if name in ends:
                state.move(name, time_ns)
        return link_table(self._roster, state.stack, zip(*batch, strict=True), time_ns)
