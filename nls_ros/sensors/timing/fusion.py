"""Fuse timings into a stack."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.radio.ticks import HOST_ERROR, LIGHT, METRES_PER_TICK, TICK, elapsed_ticks, signed
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.sensors.range.geometry import linearize_range, link_end
from nls_ros.sensors.range.update import PAIR
from nls_ros.sensors.timing.bodies import ClockBodies, reference_seconds, usual_time_ns
from nls_ros.sensors.timing.rows import ISLAND, OFFSET, SKEW, STRIKES, TICKS, UNHEARD, fuse_sum
from nls_ros.state.anchors import body_of
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_NO_LINKS, _NO_TERMS = np.empty((0, PAIR + 1)), np.empty((0, 3))
_HOST_SKEW = 1e-4  # The most by which a host's clock and a radio's are taken to differ in rate
_WIDEST = 1e5  # m; two clocks that know each other no better start afresh.
# A reading so far off is no outlier but a jump, as from a reboot. A one-way packet's range may be
# wrong by much more than a clock's offset.
_JUMP_SIGMAS, _JUMP, _ONE_WAY_JUMP = 8.0, 3.0, 100.0  # m
_MOST_STRIKES = 2


class Outcome(NamedTuple):
    """What became of a timing."""

    sigmas: float | None = None  # Its residual, if that says something of a position
    drop: Drop | None = None  # Why it was not used


_USED = Outcome()
_JUMPED = Outcome(drop=drops.unusable("stamps do not fit their radios' clocks, as after a reboot"))
_NO_ROOM = Outcome(drop=drops.expected("stamps are of a radio whose clock there is no room for"))


class _Meeting(NamedTuple):
    """Two clocks, each moved to its reading."""

    near: int
    far: int
    apart: float  # m: near's reading less far's, with the wraps that suit their offsets
    entered: bool  # One of them has just come in, so that the reading proves nothing.


class ClockFusion:
    """Brings clocks to their readings, notices those that have jumped, and updates the rest."""

    def __init__(self, bodies: ClockBodies) -> None:
        self.bodies = bodies

    def fuse(self, stack: Stack, timing: Timing) -> Outcome:
        """Update a stack that holds the timing's robots and anchors, unless it is a comparison."""
        if isinstance(timing, Comparison):
            return self.compare(stack, timing)
        links = timing_links(self.bodies.roster, stack, timing)
        if isinstance(timing, Difference):
            metres = timing.metres - self._stated(stack, links)
            sigmas = fuse_sum(*stack.arrays, _NO_TERMS, links, metres, timing.sigma**2)
            return Outcome(sigmas)
        return self._arrive(stack, timing, links)

    def compare(
        self, stack: Stack, reading: Comparison, slope: float = 0.0, adapt: bool = True
    ) -> Outcome:
        """Fuse a comparison. Its offset's error follows from its skew's by `slope` seconds."""
        meeting = self._meet(stack, reading, 0.0, _JUMP)
        if isinstance(meeting, Outcome):
            return meeting
        near, far, apart, entered = meeting
        rate, skew = 1.0 + reading.skew, LIGHT * reading.skew
        terms = [(near, OFFSET, 1.0), (far, OFFSET, -1.0)]
        if slope:
            terms += [(far, SKEW, slope * rate), (near, SKEW, -slope)]
        offset = apart + slope * skew
        sigmas = fuse_sum(*stack.arrays, np.array(terms), _NO_LINKS, offset, reading.sigma**2)
        if reading.skew_sigma < math.inf:
            rates = np.array([(far, SKEW, rate), (near, SKEW, -1.0)])
            fuse_sum(*stack.arrays, rates, _NO_LINKS, skew, (LIGHT * reading.skew_sigma) ** 2)
        if adapt and not entered:
            self.bodies.adapt(stack, reading.near, near, sigmas)
            self.bodies.adapt(stack, reading.far, far, sigmas)
        self.bodies.hold_reference(stack, self.bodies.name(reading.near))
        return _USED

    def _arrive(self, stack: Stack, arrival: Arrival, links: Floats) -> Outcome:
        before, flight = stack.bodies, linearize_range(stack.rows, links[0])[0]
        meeting = self._meet(stack, arrival, flight, _ONE_WAY_JUMP)
        if isinstance(meeting, Outcome):
            return meeting
        if stack.bodies is not before:  # A clock's leaving renumbers the bodies.
            links = timing_links(self.bodies.roster, stack, arrival)
        terms = np.array([(meeting.near, OFFSET, 1.0), (meeting.far, OFFSET, -1.0)])
        apart = meeting.apart - self._stated(stack, links)
        sigmas = fuse_sum(*stack.arrays, terms, links, apart, arrival.sigma**2)
        self.bodies.hold_reference(stack, self.bodies.name(arrival.near))
        return _USED if meeting.entered else Outcome(sigmas)

    def _stated(self, stack: Stack, links: Floats) -> float:
        """What the swarm file's offset and scale add to the first link, less the second."""
        ranging = self.bodies.roster.swarm.ranging
        if ranging.scale == 1.0:
            return ranging.offset * (len(links) == 1)
        first, *second = (
            ranging.offset + (ranging.scale - 1.0) * linearize_range(stack.rows, link)[0]
            for link in links
        )
        return first - sum(second)

    def _meet(
        self, stack: Stack, timing: Comparison | Arrival, flight: float, jump: float
    ) -> _Meeting | Outcome:
        """Bring two clocks to their readings, which are `flight` metres of light apart.

        The host's time counts the wraps of the clock that was read last, and that clock counts the
        other's, however long ago it was read.
        """
        bodies, time_ns = self.bodies, timing.time_ns
        near, far = names = bodies.name(timing.near), bodies.name(timing.far)
        if near == far:
            return _USED
        ticks = {near: timing.near_ticks, far: timing.far_ticks}
        if near not in stack.bodies or far not in stack.bodies:
            if not bodies.make_room(stack, names, time_ns):
                return _NO_ROOM
        elif stack.rows[stack.bodies[near], ISLAND] != stack.rows[stack.bodies[far], ISLAND]:
            bodies.give_up_island(stack, near, far)

        present = [name for name in names if name in stack.bodies]
        leader = max(present, key=lambda name: stack.times_ns[stack.bodies[name]], default=far)
        follower = near if leader == far else far
        if present and not self._countable(stack, leader, time_ns):
            stack.remove(*present)
        # A newcomer cannot tell whether the leader's counter has jumped, so only the host can.
        tolerance = HOST_ERROR if follower in stack.bodies else bodies.unchecked_jump
        if leader not in stack.bodies:
            bodies.found_island(stack, leader, ticks[leader], time_ns)
        elif not self._lead(stack, leader, ticks[leader], time_ns, tolerance):
            return _strike(stack, leader)
        if follower in stack.bodies:
            if not self._follow(stack, follower, leader, ticks[follower], time_ns):
                return _strike(stack, *names)
            if _variance_between(stack, near, far) > _WIDEST**2:
                stack.remove(follower)
        entered = follower not in stack.bodies
        if entered:
            ahead = flight if follower == near else -flight
            bodies.enter(stack, follower, leader, ticks[follower], ahead, time_ns)

        one, other = stack.bodies[near], stack.bodies[far]
        expected = float(stack.rows[one, OFFSET] - stack.rows[other, OFFSET]) + flight
        residual = ticks[near] - ticks[far] - expected / METRES_PER_TICK
        residual = signed(residual, bodies.modulus) * METRES_PER_TICK
        if abs(residual) > jump:
            variance = _variance_between(stack, near, far) + timing.sigma**2
            if residual**2 > _JUMP_SIGMAS**2 * variance:
                return _strike(stack, *names)
        for body in (one, other):
            stack.rows[body, STRIKES] = stack.rows[body, UNHEARD] = 0.0
        return _Meeting(one, other, expected + residual, entered)

    def _countable(self, stack: Stack, name: str, time_ns: int) -> bool:
        waited = abs(time_ns - stack.times_ns[stack.bodies[name]]) / SECOND
        return waited * _HOST_SKEW < self.bodies.modulus * TICK / 4

    def _lead(self, stack: Stack, name: str, ticks: float, time_ns: int, tolerance: float) -> bool:
        body = stack.bodies[name]
        waited_ns = time_ns - usual_time_ns(stack, body)
        difference = ticks - float(stack.rows[body, TICKS])
        elapsed = elapsed_ticks(difference, waited_ns, self.bodies.modulus)
        waited = waited_ns / SECOND
        if abs(elapsed * TICK - waited) > tolerance + _HOST_SKEW * abs(waited):
            return False
        self.bodies.move(stack, name, elapsed, time_ns)
        return True

    def _follow(self, stack: Stack, name: str, leader: str, ticks: float, time_ns: int) -> bool:
        body = stack.bodies[name]
        waited = reference_seconds(stack, stack.bodies[leader]) - reference_seconds(stack, body)
        expected = waited / (1.0 - float(stack.rows[body, SKEW]) / LIGHT) / TICK
        error = signed(ticks - float(stack.rows[body, TICKS]) - expected, self.bodies.modulus)
        if abs(error) * TICK > 1e-3 * (1.0 + abs(waited)):  # Beyond any skew
            return False
        self.bodies.move(stack, name, expected + error, time_ns)
        stack.rows[body, TICKS] = ticks  # Without the rounding of a long gap
        return True


def timing_links(roster: Roster, stack: Stack, timing: Arrival | Difference) -> Floats:
    """The ranges from the listener to each sender, with every body carried to the timing's time."""
    ends = []
    for radio in timing.radios:
        body = stack.bodies[body_of(roster, radio)]
        lead = (timing.time_ns - stack.times_ns[body]) / SECOND
        ends.append(link_end(body, roster.mounts[radio], lead))
    return np.array([(*ends[0], *far, 0, 0, -1) for far in ends[1:]])


def _variance_between(stack: Stack, one: str, other: str) -> float:
    i, j = (stack.index[stack.bodies[name], OFFSET] for name in (one, other))
    return float(stack.covariance[i, i] + stack.covariance[j, j] - 2.0 * stack.covariance[i, j])


def _strike(stack: Stack, *names: str) -> Outcome:
    """Count a misfit against clocks that may have jumped. One that next fits a radio is cleared.

    One that misfits again leaves, which is safe even if it was not at fault: it enters anew.
    """
    for name in names:
        stack.rows[stack.bodies[name], STRIKES] += 1.0
        if stack.rows[stack.bodies[name], STRIKES] >= _MOST_STRIKES:
            stack.remove(name)
    return _JUMPED
