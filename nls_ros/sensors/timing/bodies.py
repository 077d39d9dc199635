"""How clocks enter a stack, move in it and leave it.

A clock enters from one that it is compared with, at the offset just measured. That is the coarse
synchronization, and it spreads outward with the exchanges. The filter thus never meets an offset of
seconds beside a noise of nanoseconds, which no covariance in floats survives.
"""

import math

import numpy as np

from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, TICK, signed
from nls_ros.radio.wraps import HOST_GAIN
from nls_ros.sensors.timing import rows
from nls_ros.sensors.timing.models import ClockModel, clock_model
from nls_ros.sensors.timing.rows import COUNT, ISLAND, LATENESS, NOISE, OFFSET, RAMP, SKEW, TICKS
from nls_ros.state.body import Body
from nls_ros.state.layout import STATES, blank_row
from nls_ros.state.stack import Stack
from nls_ros.swarm.limits import MAX_RADIOS
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_PREFIX = "clock:"  # Of a clock's name in a stack
_ESTIMATED = [OFFSET, SKEW, RAMP]
_COARSE_SIGMA = 100.0  # m
_LEAST_VARIANCE = 1e-12
_INSTANT = 1e-5  # s; readings so close are one measurement phase, in which a clock holds still.
_STEADY = 2.0  # s; a clock that has been quieter than its model is trusted to stay so this long.
_WIDEST_REFERENCE = 1e3  # m
_RECENT_NS = 2 * SECOND
_ADAPTATION, _LARGEST_SQUARE = 0.05, 16.0
_QUIETEST, _LOUDEST = -4.0, 8.0  # Natural logarithms of the factor on a clock's noise


def noise_scale(logarithm: float, seconds: float) -> float:
    if abs(seconds) < _INSTANT:
        return 0.0
    return math.exp(logarithm if abs(seconds) < _STEADY else max(logarithm, 0.0))


def reference_seconds(stack: Stack, body: int) -> float:
    """The island's reference at a clock's last reading."""
    return float(stack.rows[body, COUNT] - stack.rows[body, OFFSET] / LIGHT)


def usual_time_ns(stack: Stack, body: int) -> int:
    """The host time of a clock's last reading, with the jitter smoothed out."""
    return stack.times_ns[body] - round(float(stack.rows[body, LATENESS]) * SECOND)


def most_own_clocks(roster: Roster) -> int:
    """How many clocks one robot's filter needs for the radios that it hears."""
    agent = roster.swarm.agent
    return MAX_RADIOS + agent.max_anchors + 2 * agent.max_peers


class ClockBodies:
    """Adds, moves and removes a stack's clocks, which `name` names. It holds settings only."""

    def __init__(self, roster: Roster, limit: int) -> None:
        self.roster = roster
        self.modulus: int = 2**roster.swarm.ranging.counter_bits
        # The least jump of a counter, in s, that the host's time alone is trusted to show
        self.unchecked_jump = min(0.05, self.modulus * TICK / 8)
        self._limit = limit
        self._models: dict[str, ClockModel] = {}
        self._masters = [self.name(master) for master in roster.masters]

    def name(self, radio: str) -> str:
        return _PREFIX + self.roster.clock_of(radio)

    def model(self, name: str) -> ClockModel:
        if name not in self._models:
            self._models[name] = clock_model(self.roster.clock(name.removeprefix(_PREFIX)))
        return self._models[name]

    def make_room(self, stack: Stack, names: tuple[str, str], time_ns: int) -> bool:
        """Whether the stack can hold these two clocks. A master always has room."""
        wanted = [n for n in names if n not in stack.bodies and n not in self._masters]
        others = [n for n in stack.named(_PREFIX) if n not in self._masters]
        for _ in range(len(others) + len(wanted) - self._limit):
            leaving = stack.stalest([n for n in others if n not in names], time_ns)
            if leaving is None:
                return False
            stack.remove(leaving)
            others.remove(leaving)
        return True

    def found_island(self, stack: Stack, name: str, ticks: float, time_ns: int) -> None:
        """Add a clock that is its own reference."""
        taken = [stack.rows[stack.bodies[other], ISLAND] for other in stack.named(_PREFIX)]
        body = self._add(stack, name, ticks, time_ns, 0.0, 0.0)
        stack.rows[body, ISLAND] = max(taken, default=0.0) + 1.0

    def enter(
        self, stack: Stack, name: str, source: str, ticks: float, ahead: float, time_ns: int
    ) -> None:
        """Add a clock that read `ticks` when light had gone `ahead` metres past the source's."""
        sigmas = [self.model(clock).settings.skew_sigma for clock in (name, source)]
        skew_sigma = 1e-6 * LIGHT * math.hypot(*sigmas)
        body = self._add(stack, name, ticks, time_ns, _COARSE_SIGMA, skew_sigma)
        origin = stack.bodies[source]
        row, other = stack.rows[body], stack.rows[origin]
        apart = signed(ticks - other[TICKS] + other[OFFSET] / METRES_PER_TICK, self.modulus)
        row[OFFSET] = apart * METRES_PER_TICK - ahead
        row[SKEW], row[ISLAND] = other[SKEW], other[ISLAND]
        row[COUNT] = reference_seconds(stack, origin) + (row[OFFSET] + ahead) / LIGHT
        new, old = stack.index[body, OFFSET], stack.index[origin, OFFSET]
        stack.covariance[new : new + 2] += stack.covariance[old : old + 2]
        stack.covariance[:, new : new + 2] += stack.covariance[:, old : old + 2]

    def move(self, stack: Stack, name: str, elapsed: float, time_ns: int) -> None:
        """Take a clock on by so many of its ticks, to a reading with this host time."""
        body, seconds = stack.bodies[name], elapsed * TICK
        row = stack.rows[body]
        scale = noise_scale(row[NOISE], seconds)
        state = (0.0, float(row[SKEW]) / LIGHT, float(row[RAMP]) / LIGHT)
        parts = self.model(name).predict(state, seconds)
        mean, jacobian, noise = (np.ascontiguousarray(part, float) for part in parts)
        rows.propagate(*stack.arrays, body, mean, jacobian, noise, scale)
        late = (time_ns - usual_time_ns(stack, body)) / SECOND - seconds
        row[LATENESS] = (1.0 - HOST_GAIN) * late
        row[TICKS] = (row[TICKS] + elapsed) % self.modulus
        row[COUNT] += seconds
        stack.times_ns[body] = time_ns

    def adapt(self, stack: Stack, radio: str, body: int, sigmas: float) -> None:
        """Scale a clock's noise, so that its innovations become as large as predicted."""
        if self.roster.clock(radio).adapt:
            noise = stack.rows[body, NOISE] + _ADAPTATION * (min(sigmas**2, _LARGEST_SQUARE) - 1.0)
            stack.rows[body, NOISE] = min(max(noise, _QUIETEST), _LOUDEST)

    def give_up_island(self, stack: Stack, one: str, other: str) -> None:
        """Two islands have met. The one with no master, or else the smaller, is to enter anew."""
        island = {n: stack.rows[stack.bodies[n], ISLAND] for n in stack.named(_PREFIX)}
        groups = [[n for n in island if island[n] == island[end]] for end in (one, other)]
        stack.remove(*min(groups, key=lambda g: (*(m in g for m in self._masters), len(g))))

    def hold_reference(self, stack: Stack, name: str) -> None:
        """Keep an island's common error, which nothing observes, from swamping the differences.

        The errors are taken anew from those of one clock. No difference changes by that.
        """
        body = stack.bodies[name]
        place = stack.index[body, OFFSET]
        if stack.covariance[place, place] < _WIDEST_REFERENCE**2:
            return
        bodies = [stack.bodies[other] for other in stack.named(_PREFIX)]
        bodies = [b for b in bodies if stack.rows[b, ISLAND] == stack.rows[body, ISLAND]]
        variances = stack.covariance.diagonal()[stack.index[:, OFFSET]]
        recent = (b for b in bodies if stack.times_ns[body] - stack.times_ns[b] < _RECENT_NS)
        chosen = min(recent, key=variances.__getitem__)
        if variances[chosen] < _WIDEST_REFERENCE**2:
            return
        places, first = stack.index[bodies, OFFSET], stack.index[chosen, OFFSET]
        leads = [reference_seconds(stack, b) - reference_seconds(stack, chosen) for b in bodies]
        for view in (stack.covariance, stack.covariance.T):
            offset, skew = view[first].copy(), view[first + 1].copy()
            view[places] -= offset + np.outer(leads, skew)
            view[places + 1] -= skew
        stack.covariance[:] = (stack.covariance + stack.covariance.T) / 2.0
        stack.covariance[[first, first + 1], [first, first + 1]] = _LEAST_VARIANCE

    def _add(
        self, stack: Stack, name: str, ticks: float, time_ns: int, sigma: float, skew_sigma: float
    ) -> int:
        row, variances = blank_row(), np.zeros(STATES)
        row[TICKS], row[rows.BORN_US] = ticks, time_ns // 1000
        ramp_sigma = 1e-6 * LIGHT * self.model(name).settings.ramp_sigma
        variances[_ESTIMATED] = np.square([sigma, skew_sigma, ramp_sigma]) + _LEAST_VARIANCE
        stack.add(name, Body(time_ns, row, np.diag(variances)), _ESTIMATED)
        return stack.bodies[name]
