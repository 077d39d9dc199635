"""Check samples, and count those that must be dropped. Estimators see only what passes."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from nls_ros.agent.corrections import Corrections
from nls_ros.agent.health.statistics import UWB, Pulse, Sources
from nls_ros.estimators.base import BETWEEN_ROBOTS, Context
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.imu import Inertial
from nls_ros.motion.inputs import FOREVER, keep_sane
from nls_ros.motion.odometry import BodyOdometry
from nls_ros.motion.poses import PoseSteps
from nls_ros.radio.reader import StampReader
from nls_ros.radio.ticks import METRES_PER_TICK
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.sensors.base import chosen_sigma
from nls_ros.sensors.between import RadioSensor
from nls_ros.sensors.fix import validate_position
from nls_ros.sensors.onboard import DEVICES
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.sensors.stride.tilt import Tilt
from nls_ros.sensors.tdoa.round import Round
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, Remedy, valid
from nls_ros.swarm.errors import suggest
from nls_ros.swarm.estimate import Source
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.radio_samples import KIND_OF, Bearing, RadioSample, Tdoa
from nls_ros.swarm.samples import SECOND, Batch, InitialPose, Measurement, Range
from nls_ros.swarm.schema import MAX_COORDINATE
from nls_ros.swarm.stamps import Stamped, TwoWay, radios_of

FUTURE_NS = SECOND  # How far ahead of the agent's time a stamp may be
_MAX_IN_WINDOW = 10_000  # Identities, of which a range has two and an exchange three
_MOST_STRANGERS, _LONGEST_ID = 8, 64
_DEFAULT_YAW_SIGMA = 0.1  # rad
_WRONG_SHAPE = drops.invalid("motion readings of the wrong shape")
_ABSURD = drops.invalid("is not finite, or absurd")
_UPSIDE_DOWN = -0.5  # Of az, in m/s² or in g
_NOT_UPRIGHT = drops.unusable("has z down", "Set imu.axes: frd, or give imu.mounting.").of("imu")
_STEEPEST = 2.0  # rad of tilt
_LIMITS = {
    "imu": np.array(Inertial.input_limits),
    "odometry": np.array(BodyOdometry.input_limits),
    "pose": np.array([MAX_COORDINATE] * 7),
}
_NOT_OURS = drops.invalid("is not of a radio of this robot")
_NO_POSITION = drops.invalid("is of an anchor with no position", Remedy.SURVEY)


def _to_turn(tilt: Tilt) -> Floats:
    """The column that takes a tilted body's three rates to that of its heading."""
    angle = math.hypot(tilt.x, tilt.y)
    factor = math.tan(0.5 * min(angle, _STEEPEST)) / angle if angle else 0.0
    return np.array([[-factor * tilt.y], [factor * tilt.x], [1.0]])


class Intake:
    """Checks what all samples share: their time, and that each comes once. Sensors check the rest.

    Attributes:
        pulses: When each input has given something, by its name.
        poses: Follows visual odometry, from its first pose on.
    """

    def __init__(
        self, context: Context, sources: Sources, relates_robots: bool, stated: Corrections
    ) -> None:
        """`relates_robots` is that of the estimator."""
        self._roster, self._model, self._dropped = context.roster, context.model, context.dropped
        self._sources = sources
        self._alone, self._relates_robots = context.alone, relates_robots
        self._window_ns = context.roster.late_ns
        self.poses: PoseSteps | None = None
        self._seen: dict[tuple[object, ...], int] = {}  # Times, in order of arrival
        self._reader = StampReader(context.roster, context.dropped)
        self._ranges = context.model.sensors.by_name[RangeSensor.name]
        self._strangers: dict[str, int] = {}  # When each unknown id last came
        self._stepped_ns = self._oldest_ns = FOREVER
        self.stated = stated
        self.pulses: dict[str, Pulse] = {}

    def advance(self, now_ns: int) -> None:
        """Begin a step. However long ago the last one was, what is newer than it is not late."""
        self._oldest_ns = min(now_ns - self._window_ns, self._stepped_ns - self._window_ns // 2)
        self._stepped_ns = now_ns

    def faults(self, since_ns: int) -> list[Fault]:
        """The unknown radios that samples have named since a time, and poses that are frozen."""
        self._strangers = {name: t for name, t in self._strangers.items() if t > since_ns}
        found = []
        for name in self._strangers:
            text = f"the swarm file has no radio '{name}'; {suggest(name, self._roster.mounts)}"
            found.append(fault("unknown radio", name, text))
        first_ns, last_ns = self.poses.frozen_ns if self.poses else (since_ns, since_ns)
        if last_ns > max(since_ns, first_ns + SECOND):
            text = "pose repeats an old reading with new stamps; it is set aside"
            found.append(fault("frozen", "pose", text))
        return found

    def readings(self, name: str, batch: Batch, now_ns: int) -> tuple[Integers, Floats] | None:
        """The usable rows of a motion sensor's batch.

        Poses come out as odometry would. An IMU that does not drive gives only its rate of turn.
        """
        robot, limits = self._roster.robots[self._model.robot.name], _LIMITS[name]
        times_ns = np.array(batch.times_ns, np.int64)
        values = np.array(batch.values, np.float64, order="C")
        if times_ns.ndim != 1 or values.shape != (len(times_ns), len(limits)):
            self._dropped[_WRONG_SHAPE] += 1
            return None
        if not len(times_ns):
            return None
        if name != robot.motion and not self._model.sensors.by_name[name].is_used:
            cause = f"is not used, as the robot's motion is {robot.motion}"
            self._dropped[drops.expected(cause).of(name)] += len(times_ns)
            return None
        source = self._arrived(name, name, now_ns, len(times_ns))
        times_ns, values = self.stated.readings(name, times_ns, values)
        span_ns = self._oldest_ns, now_ns + FUTURE_NS
        kept, *unfit = keep_sane(times_ns, values, limits, *span_ns)
        if kept < len(times_ns):
            subject = drops.MOTION if name == robot.motion else name
            causes = (own.of(subject) for own in (_ABSURD, drops.LATE, drops.EARLY))
            source.rejected += sum(unfit)
            self._dropped += Counter(dict(zip(causes, unfit, strict=True)))
            times_ns, values = times_ns[:kept], values[:kept]
        if name == "pose":
            level = robot.motion != "imu"
            self.poses = self.poses or PoseSteps(robot.pose.mounting, self._dropped, level=level)
            return self.poses.readings(times_ns, values)
        if name == "imu" != robot.motion:
            if kept and values[:, 2].mean() < _UPSIDE_DOWN:
                self._dropped[_NOT_UPRIGHT] += kept
                source.rejected += kept
                return None
            values = values[:, 3:] @ _to_turn(self.poses.tilt()) if self.poses else values[:, 5:]
        return times_ns, values

    def items(self, sample: Measurement, now_ns: int) -> Sequence[Measurement]:
        """What the estimator gets of a sample, a pose or raw stamps, with defaults filled in."""
        take: Callable[[Any], Sequence[Measurement]]
        if isinstance(sample, Range):
            kind, take = RangeSensor.name, self._range
            source = self._arrived(self._range_source(sample.from_id, sample.to_id), UWB, now_ns)
        elif isinstance(sample, Stamped):
            kind, two_way = drops.STAMPS[type(sample)], isinstance(sample, TwoWay)
            name = self._range_source(*radios_of(sample)) if two_way else kind
            source = self._arrived(name, UWB, now_ns)
            take = partial(self._stamps, source=source)
        elif isinstance(sample, RadioSample):
            kind, take = KIND_OF[type(sample)].name, self._radio_sample
            source = self._arrived(kind, kind if isinstance(sample, Bearing) else UWB, now_ns)
        elif isinstance(sample, InitialPose):
            kind, take, source = "initialpose", self._pose, Source()
        elif (kind := self._model.sensors.of(sample).name) in DEVICES:
            take, source = self._reading, self._arrived(kind, kind, now_ns)
        else:
            raise TypeError(f"only the agent itself makes samples of type {type(sample).__name__}")
        if self.stated.delays_ns:
            sample = self.stated.on_time(kind, sample)
        try:
            if not self._oldest_ns <= sample.time_ns <= now_ns + FUTURE_NS:
                raise Dropped(drops.LATE if sample.time_ns < self._oldest_ns else drops.EARLY)
            return take(cast(Any, sample))
        except Dropped as cause:
            self._dropped[cause.drop.of(kind)] += 1
            source.rejected += 1
            return ()

    def _arrived(self, name: str, input_name: str, now_ns: int, count: int = 1) -> Source:
        if pulse := self.pulses.get(input_name):
            pulse.beat(now_ns)
        else:
            self.pulses[input_name] = Pulse(now_ns)
        source = self._sources.of(name)
        source.received += count
        return source

    def _range_source(self, one: str, other: str) -> str:
        """A range is counted under its end that is no robot's, if it has one."""
        return self._ranges.source(other if self._roster.robot_of(one) else one)

    def _reading(self, sample: Measurement) -> list[Measurement]:
        sensor = self._model.sensors.of(sample)
        checked: Measurement = valid(sensor.validate(sample))
        self._once((sample.time_ns, sensor.name, *sensor.encode(checked)), sample.time_ns)
        return [valid(self.stated.of_body(checked))] if sensor.is_used else []

    def _pose(self, pose: InitialPose) -> list[Measurement]:
        pose = valid(validate_position(pose))
        if not abs(pose.yaw or 0.0) < MAX_COORDINATE:
            raise Dropped(drops.NOT_FINITE)
        if (yaw_sigma := chosen_sigma(pose.yaw_sigma, _DEFAULT_YAW_SIGMA)) is None:
            raise Dropped(drops.INVALID_SIGMA)
        self._once((pose.time_ns, InitialPose, *pose.position), pose.time_ns)
        return [replace(pose, yaw_sigma=yaw_sigma)]

    def _range(self, sample: Range, origin: str = "range") -> list[Measurement]:
        """Check a range. Its `origin` is "stamps" if it has been worked out from raw stamps."""
        self._check_radios((sample.from_id, sample.to_id))
        if self._is_ignored((sample.from_id, sample.to_id)):
            return []
        sample = valid(self._ranges.validate(sample))
        time_ns, near, far = sample.time_ns, sample.from_id, sample.to_id
        # A driver may give one exchange both as a range and as stamps. The first to come serves.
        if (time_ns, near, far, "range" if origin == "stamps" else "stamps") in self._seen:
            return []
        self._once((time_ns, near, far, sample.distance), time_ns)
        self._seen[time_ns, near, far, origin] = time_ns
        distance = self.stated.distance(sample)
        if distance != sample.distance:
            sample = replace(sample, distance=distance)
        return [sample]

    def _radio_sample(self, sample: RadioSample) -> list[Measurement]:
        kind = KIND_OF[type(sample)]
        sensor = cast(RadioSensor[Any], self._model.sensors.by_name[kind.name])
        self._check_radios(sample.radios)
        if self._is_ignored(sample.radios):
            return []
        if drop := sensor.check_radios(sample.radios):
            raise Dropped(drop)
        if not self._relates_robots and any(map(self._roster.robot_of, sample.radios[1:])):
            cause = f"is of another robot, which {self._roster.swarm.estimator} cannot use"
            raise Dropped(drops.invalid(cause, BETWEEN_ROBOTS))
        own = Round.of(sample) if isinstance(sample, Tdoa) else self.stated.bearing(sample)
        checked = valid(sensor.validate(own))
        self._once(
            (sample.time_ns, kind.name, *kind.row(sample)[: len(kind.ids) + 1]), sample.time_ns
        )
        return [checked]

    def _stamps(self, sample: Stamped, source: Source) -> list[Measurement]:
        """The ranges and timings that raw stamps give."""
        roster, radios, usable = self._roster, radios_of(sample), list[Measurement]()
        self._check_radios(radios)
        robots = [roster.robot_of(radio) for radio in radios]
        if self._model.robot.name not in robots[: 2 if isinstance(sample, TwoWay) else 1]:
            raise Dropped(_NOT_OURS)
        if self._is_ignored(radios):
            return []
        # A driver may publish its last result again, with a new time.
        self._once((repr(replace(sample, time_ns=0)),), sample.time_ns)
        parts = self._reader.read(sample)
        source.rejected += not parts
        for part in parts:
            try:
                if isinstance(part, Range):
                    if robots[0] != robots[1]:  # A robot's own radios only compare their clocks.
                        usable += self._range(part, "stamps")
                elif isinstance(part, Comparison) or all(map(roster.has_place, part.radios)):
                    usable.append(self._without_pair_bias(part))
                else:
                    raise Dropped(_NO_POSITION)
            except Dropped as cause:
                self._dropped[cause.drop.of(drops.STAMPS[type(sample)])] += 1
        return usable

    def _check_radios(self, radios: Sequence[str]) -> None:
        """Raise for an unknown radio, and remember it for `faults`."""
        if unknown := {radio[:_LONGEST_ID] for radio in radios if radio not in self._roster.mounts}:
            for name in unknown:
                if name in self._strangers or len(self._strangers) < _MOST_STRANGERS:
                    self._strangers[name] = self._stepped_ns
            raise Dropped(drops.UNKNOWN_RADIO)

    def _is_ignored(self, radios: Sequence[str]) -> bool:
        """Whether one of some radios is on a robot that an agent that is alone must not use."""
        if not self._alone:
            return False
        others = set(map(self._roster.robot_of, radios)) - {self._model.robot.name, None}
        return not others <= self._roster.mobile_anchors

    def _without_pair_bias(self, timing: Timing) -> Timing:
        """Take a pair's known bias out. It delays both ways alike, so a comparison has none."""
        bias = self._roster.pair_bias(timing.near, timing.far)
        if isinstance(timing, Difference):
            bias -= self._roster.pair_bias(timing.near, timing.other)
            return timing._replace(metres=timing.metres - bias)
        if isinstance(timing, Arrival) and bias:
            modulus = 2**self._roster.swarm.ranging.counter_bits
            ticks = (timing.near_ticks - bias / METRES_PER_TICK) % modulus
            return timing._replace(near_ticks=ticks)
        return timing

    def _once(self, identity: tuple[object, ...], time_ns: int) -> None:
        """Raise if a sample with this identity has come within the late window."""
        seen = self._seen
        while seen and seen[first := next(iter(seen))] < self._oldest_ns:
            del seen[first]
        if identity in seen:
            raise Dropped(drops.REPEAT)
        if len(seen) >= _MAX_IN_WINDOW:
            raise Dropped(drops.FLOOD)
        seen[identity] = time_ns
