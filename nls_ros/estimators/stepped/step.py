"""One step of the filter over several robots."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.base import Innovation
from nls_ros.estimators.stepped.state import JointState
from nls_ros.maths.arrays import Floats
from nls_ros.models.anchors import ANCHOR_PREFIX, admit_anchor, anchor_prior
from nls_ros.models.joint_ranges import fuse_ranges
from nls_ros.models.own_measurements import FUSE, OwnMeasurement
from nls_ros.models.range_errors import PAIR_PREFIX, admit_pair, pair_name, pair_prior
from nls_ros.models.ranges import link_end
from nls_ros.models.transport import SHIFTED, transport
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose, Range

# Ranges are fused in batches, with each radio carried to its range's time at its velocity. A batch
# is kept so short that what this misses, at the given acceleration, is a small share of the noise.
_ACCELERATION = 2.0  # m/s²
_STRAY_SHARE = 0.2  # Of the variance
_LARGEST_BATCH = 256
_REPEATS = 100  # How often the errors of a pair with no place in the state are taken to recur
_LINK_MEMORY_NS = SECOND  # For how long a range is taken to pin its link's length
_SILENT_NS = 10 * SECOND  # After this, an anchor or a pair gives up its place to a new one


class Link(NamedTuple):
    """A range. Links sort by time, and then in a way that does not depend on their arrival."""

    time_ns: int
    from_id: str
    to_id: str
    distance: float
    sigma: float
    near: str  # The robot that measured it
    far: str  # A robot's name, or an anchor's name in a stack

    @classmethod
    def of(
        cls, roster: Roster, time_ns: int, from_id: str, to_id: str, distance: float, sigma: float
    ) -> "Link":
        near, far = roster.mounts[from_id].robot, roster.mounts[to_id].robot
        assert near is not None
        return cls(time_ns, from_id, to_id, distance, sigma, near, far or ANCHOR_PREFIX + to_id)


@dataclass(slots=True)
class Step:
    """All that happened in one interval. It may be run many times."""

    changes: list[Callable[[JointState], None]] = field(default_factory=list)  # At its start
    readings: list[tuple[str, OwnMeasurement]] = field(default_factory=list)  # With their robots
    links: list[Link] = field(default_factory=list)
    unrested: set[tuple[str, int]] = field(default_factory=set)  # Rests that were taken back
    # The outcome of the last run
    reading_fits: list[tuple[str, Innovation]] = field(default_factory=list)
    link_fits: list[tuple[Link, float]] = field(default_factory=list)
    unplaced: list[Link] = field(default_factory=list)  # For want of one of their robots

    def innovations(self, robot: str) -> list[Innovation]:
        return [fit for name, fit in self.reading_fits if name == robot] + [
            Innovation(Range(*link[:5]), sigmas)
            for link, sigmas in self.link_fits
            if link.near == robot
        ]


class _Batch(NamedTuple):
    links: list[Link]
    strays: list[float]  # The variance that carrying the radios adds to each


def _order(event: tuple[int, str, OwnMeasurement | _Batch]) -> tuple[int, int, str]:
    """At one time: readings, then ranges, then a pose, which is to replace what those have made."""
    time_ns, name, content = event
    return time_ns, isinstance(content, _Batch) + 2 * isinstance(content, InitialPose), name


class Stepper:
    """Runs steps. It holds settings only, never an estimate."""

    def __init__(self, roster: Roster, most_anchors: int, most_pairs: int) -> None:
        self._roster = roster
        self._ranging = roster.swarm.ranging
        self._pair_variance = self._ranging.pair_variance
        self._pair_prior = pair_prior(self._ranging)
        self._limits = {ANCHOR_PREFIX: most_anchors, PAIR_PREFIX: most_pairs}

    def run(self, state: JointState, step: Step, end_ns: int) -> None:
        """Take a state from the start of a step to its end.

        A robot whose motion is not yet known stays behind, and its measurements are left out.
        """
        for change in step.changes:
            change(state)
        since_ns = {name: m.since_ns for name, m in state.members.items() if m.known_ns >= end_ns}
        links = self._usable_links(state, step, since_ns, end_ns)
        events: list[tuple[int, str, OwnMeasurement | _Batch]] = [
            (reading.time_ns, name, reading) for name, reading in step.readings if name in since_ns
        ]
        events += ((t, "", batch) for t, batch in self._batches(state, links, end_ns))
        events.sort(key=_order)

        stack, step.reading_fits, step.link_fits = state.stack, [], []
        shifts = np.zeros((len(stack.rows), SHIFTED))
        for time_ns, name, event in events:
            if isinstance(event, _Batch):
                table = self._table(state, event, time_ns)
                shifts -= stack.rows[:, :SHIFTED]
                step.link_fits += zip(event.links, fuse_ranges(stack, table).tolist(), strict=True)
            else:
                state.move(name, time_ns)
                shifts -= stack.rows[:, :SHIFTED]
                sigmas = FUSE[type(event)](stack, state.members[name].model, event)
                if sigmas is not None:
                    step.reading_fits.append((name, Innovation(event, sigmas)))
            shifts += stack.rows[:, :SHIFTED]
            if isinstance(event, InitialPose):
                shifts[stack.bodies[name]] = 0.0
        for name in since_ns:
            state.move(name, end_ns)

        oldest_ns = end_ns - _LINK_MEMORY_NS
        state.linked_ns = {ends: t for ends, t in state.linked_ns.items() if t > oldest_ns}
        if events and state.linked_ns:
            ends = [stack.bodies[name] for pair in state.linked_ns for name in pair]
            transport(stack, np.array(ends, np.int64).reshape(-1, 2), shifts)

    def _usable_links(
        self, state: JointState, step: Step, since_ns: dict[str, int], end_ns: int
    ) -> list[Link]:
        """The step's links whose ends are in the state, which anchors and pairs join as needed."""
        roster, links, step.unplaced = self._roster, [], []
        before, state.last_ranges = state.last_ranges, set()
        step.links.sort()
        for link in step.links:
            time_ns, from_id, to_id, distance, _, near, far = link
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
            else:
                if far not in state.priors:
                    if not self._make_room(state, ANCHOR_PREFIX, time_ns):
                        continue
                    state.priors[far] = anchor_prior(roster.swarm, anchor)
                admit_anchor(state.stack, roster.swarm, anchor, time_ns)
            if self._pair_variance:
                pair = pair_name(from_id, to_id)
                if pair in state.priors or self._make_room(state, PAIR_PREFIX, time_ns):
                    state.priors[pair] = self._pair_prior
                    admit_pair(state.stack, self._ranging, pair, time_ns)
            state.linked_ns[(near, far) if near < far else (far, near)] = time_ns
            links.append(link)
        return links

    def _make_room(self, state: JointState, prefix: str, time_ns: int) -> bool:
        """One that leaves and returns has its prior counted anew, so none leaves while in use."""
        stack = state.stack
        used_ns = {n: stack.times_ns[i] for n, i in stack.bodies.items() if n.startswith(prefix)}
        if len(used_ns) < self._limits[prefix]:
            return True
        stalest = min(used_ns, key=used_ns.__getitem__, default=None)
        if stalest is None or time_ns - used_ns[stalest] <= _SILENT_NS:
            return False
        state.remove(stalest)
        return True

    def _batches(
        self, state: JointState, links: list[Link], end_ns: int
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
        mounts, bodies = self._roster.mounts, state.stack.bodies
        cells: list[float] = []
        ends = {link.near for link in batch.links} | {link.far for link in batch.links}
        for name in state.members:
            if name in ends:
                state.move(name, time_ns)
        for link, stray in zip(*batch, strict=True):
            lead, variance, pair = (link.time_ns - time_ns) / SECOND, link.sigma**2 + stray, -1
            if self._pair_variance:
                pair = bodies.get(pair_name(link.from_id, link.to_id), -1)
                variance += _REPEATS * self._pair_variance if pair < 0 else 0.0
            cells += link_end(bodies[link.near], mounts[link.from_id], lead)
            cells += link_end(bodies[link.far], mounts[link.to_id], lead)
            cells += (link.distance, variance, pair)
        return np.array(cells, np.float64).reshape(len(batch.links), -1)
