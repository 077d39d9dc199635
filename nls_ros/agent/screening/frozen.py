"""Tell a driver that repeats an old reading from a sensor whose reading stays the same.

Equal values prove nothing: scales are coarse, commands are steady, and robots stand still. An input
is frozen if its noise has vanished, or if the robot has gone where it would have to read otherwise.
"""

import math
from collections import defaultdict
from collections.abc import Hashable

from nls_ros.agent.health.statistics import UWB
from nls_ros.agent.screening.reckoning import Reckoning
from nls_ros.agent.screening.repeats import Channel, Habits, Links, Run
from nls_ros.agent.tracker import Tracker
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import yaw_of
from nls_ros.sensors.base import Aids
from nls_ros.sensors.bearing import BearingSensor
from nls_ros.sensors.tdoa.round import Round
from nls_ros.sensors.tdoa.sensor import TdoaSensor
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import YAW
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import SECOND, ImuBatch, Measurement, Range

_READINGS = {UWB: "ranges", BearingSensor.name: "bearings", TdoaSensor.name: "differences"}
_HEARD_NS = 3 * SECOND
_NAMED_NS = SECOND  # A shorter run is set aside, but is no fault.
_LEAST_CHANGE, _CHANGE_SIGMAS, _CHANGE_QUANTA = 0.3, 3.0, 3.0  # The first in m
_STIRRED_NS, _CREEP = SECOND, 0.05  # The second in m/s, at which a stirring robot crosses a quantum
_FEWEST_RADIOS = 3  # A robot can keep its distance from fewer.
_PASCALS_PER_METRE = 12.0
_LEAST_TURN, _KNOWN_YAW = 0.15, 0.3  # rad


class Frozen:
    """Follows the runs of each link, of all links of a kind together, and of each other input."""

    def __init__(self, tracker: Tracker, reckoning: Reckoning) -> None:
        self.tracker, self._reckoning = tracker, reckoning
        self._roster, self._model = tracker.context.roster, tracker.context.model
        self._links: dict[str, Links] = defaultdict(Links)
        self._inputs: dict[str, Channel] = defaultdict(lambda: Channel(Habits()))
        self._resets = 0

    def holds_range(self, sample: Range) -> bool:
        """Take a range. Returns whether it is to be set aside."""
        radios, metres = (sample.from_id, sample.to_id), sample.distance
        return self._links[UWB].holds(radios, sample.time_ns, metres, metres)

    def holds_bearing(self, sample: Bearing) -> bool:
        angles, links = (sample.azimuth, sample.elevation), self._links[BearingSensor.name]
        return links.holds(sample.radios, sample.time_ns, angles, sample.azimuth)

    def holds_round(self, sample: Round) -> bool:
        """A round has one difference here, since rounds are joined after the screen."""
        (term,), links = sample.terms, self._links[TdoaSensor.name]
        return links.holds(sample.radios, sample.time_ns, term.metres, term.metres)

    def holds_sample(self, name: str, sample: Measurement) -> bool:
        """Likewise for a height, a fix, a pressure or a heading."""
        sensor = self._model.sensors.by_name[name]
        values = sensor.encode(sample)[: 3 if sensor.aids is Aids.POSITION else 1]
        return self._holds(name, sample.time_ns, values, values[0])

    def holds_motion(self, times_ns: Integers, values: Floats) -> bool:
        """Likewise for motion readings, of which a batch's last is enough."""
        row = tuple(values[-1].tolist())
        return self._holds(self._model.robot.motion, times_ns.item(-1), row, row[0])

    def review(self, now_ns: int, period_ns: int, belief: Body | None) -> dict[str, float]:
        """Judge the runs. Returns the inputs that have just frozen, and for how many seconds."""
        runs: list[tuple[str, str, Run]] = []
        for name, links in self._links.items():
            runs.append((name, "", links.together))
            runs += [(name, key[-1], own) for key, own in links.channels.items() if own.repeats > 1]
        runs += [(name, "", channel) for name, channel in self._inputs.items()]
        runs = [
            (name, far, run)
            for name, far, run in runs
            if run.repeats > 1 and not run.frozen and now_ns - run.last_ns < _HEARD_NS
        ]
        has_jumped, self._resets = self.tracker.resets != self._resets, self.tracker.resets
        found: dict[str, float] = {}
        if not runs:
            return found
        stirs = self._reckoning.stirs(now_ns)
        still = self._is_still(stirs)
        for name, far, run in runs:
            if still or has_jumped or run.origin is None:
                run.origin = belief
            if still:
                run.excused, run.stirred_ns = True, 0
                continue
            run.stirred_ns += period_ns * bool(stirs)
            # The step to equal ranges can itself end a rest, so the motion sensor must confirm it.
            if run.excused and not run.stirred_ns and name != self._model.robot.motion:
                continue
            if self._is_frozen(name, far, run, belief):
                run.frozen = True
                found[name] = max(found.get(name, 0.0), (now_ns - run.began_ns) / SECOND)
        for links in self._links.values():
            links.spread_verdict()
        return found

    def faults(self, now_ns: int) -> list[Fault]:
        found = [
            fault("frozen", name, f"{name} repeats an old reading with new stamps; it is set aside")
            for name, channel in self._inputs.items()
            if _is_named(channel, now_ns)
        ]
        for name, links in self._links.items():
            channels, readings = links.channels.items(), _READINGS[name]
            radios = sorted({key[-1] for key, link in channels if _is_named(link, now_ns)})
            if radios or _is_named(links.together, now_ns):
                some = f"the {readings} to {', '.join(radios)}"
                which = f"all {readings}" if links.together.frozen else some
                text = f"{which} repeat old values with new stamps; they are set aside"
                found.append(fault("frozen", name, text))
        return found

    def _holds(self, name: str, time_ns: int, value: Hashable, level: float) -> bool:
        channel = self._inputs[name]
        return channel.note(time_ns, value, level) and channel.frozen

    def _is_still(self, stirs: bool | None) -> bool:
        if self._model.batch is ImuBatch:
            return self.tracker.rest.resting
        return stirs is False or not self._model.speed

    def _is_frozen(self, name: str, far: str, run: Run, belief: Body | None) -> bool:
        if name == self._model.robot.motion and run.habits.repeats_often:
            return False  # These are commands, which may zigzag and then be held for long.
        links = self._links.get(name)
        radios = links.radios_in_run() if links and run is links.together else set()
        if run.has_lost_its_noise(borrowed=links is not None and len(radios) < _FEWEST_RADIOS):
            return True
        if links and name != UWB:
            return False  # A robot that climbs can keep all its azimuths and differences.
        if name == self._model.robot.motion or not run.is_lasting:
            return False
        quantum = run.habits.quantum if math.isfinite(run.habits.quantum) else 0.0
        aids = Aids.RELATIVE if name == UWB else self._model.sensors.by_name[name].aids
        # These hold the estimate in place, so that only the motion sensor can contradict them.
        pins = aids is Aids.POSITION or len(radios & self._roster.anchors.keys()) >= _FEWEST_RADIOS
        if pins and run.stirred_ns >= max(_STIRRED_NS, quantum / _CREEP * SECOND):
            return True
        if belief is None or run.origin is None:
            return False
        if aids is Aids.HEADING:
            if not 0.0 < run.origin.covariance[YAW, YAW] < _KNOWN_YAW**2:
                run.origin = belief  # Finding the heading is no turn.
            turn = yaw_of(orientation(belief.row)) - yaw_of(orientation(run.origin.row))
            return abs(math.remainder(turn, math.tau)) > max(_LEAST_TURN, _CHANGE_QUANTA * quantum)
        before, now = run.origin.row[:3].tolist(), belief.row[:3].tolist()
        if aids is Aids.POSITION:
            change = math.dist(before, now)
        elif aids is not Aids.RELATIVE:
            change = abs(now[2] - before[2])
            quantum /= _PASCALS_PER_METRE if aids is Aids.CLIMB else 1.0
        elif (anchor := self._roster.anchors.get(far)) and anchor.position:
            change = abs(math.dist(now, anchor.position) - math.dist(before, anchor.position))
        else:
            return False
        sigma = math.sqrt(belief.widest_variance + run.origin.widest_variance)
        return change > max(_LEAST_CHANGE, _CHANGE_QUANTA * quantum, _CHANGE_SIGMAS * sigma)


def _is_named(run: Run, now_ns: int) -> bool:
    is_heard = now_ns - run.last_ns < _HEARD_NS
    return run.frozen and is_heard and run.last_ns - run.began_ns >= _NAMED_NS
