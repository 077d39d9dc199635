"""The motion sensors that do not drive a robot's prediction, as measurements.

Each gives strides: its mean velocity and rate of turn over about one step. A stride stands for
itself, so a lost one or a jump of the sensor's own frame harms no other.

A model that has a velocity is updated by it. One that reckons its path from another sensor has
none. There the two sensors' difference tells of their gains and biases, and then the pose is moved
by the share of that difference that this sensor is trusted with.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from nls_ros.maths.arrays import Integers
from nls_ros.maths.rotations import from_yaw
from nls_ros.sensors.base import Aids, Innovation, Sensor
from nls_ros.sensors.stride.model import linearize_stride, steer
from nls_ros.sensors.stride.shift import ShiftSensor
from nls_ros.sensors.stride.tilt import TiltSensor
from nls_ros.state.attitude import set_orientation
from nls_ros.state.body import Linearization
from nls_ros.state.layout import UNKNOWN_YAW_SIGMA, VELOCITY, YAW, axes
from nls_ros.state.parameters import Parameter
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA

UNUSED = 1e3  # The sigma of a part that is to tell nothing
WIDEST_HEADING = 0.5  # rad; a velocity in the body frame is of no use with a wider one
UNPLACED = drops.expected("waits for a position and a heading")
_LONGEST, _LARGEST = 10.0, 1e4  # s; m/s or rad/s
_WALK_TIME = 1800.0  # s, in which each error may change by its deviation


class Part(NamedTuple):
    """The velocity of a stride, along the body's axes, or its rate of turn."""

    sensed: tuple[float, ...] = ()
    driven: tuple[float, ...] = ()  # The same by the sensor that drives, or its specific force
    sigma: float = UNUSED  # Of each residual
    share: float = 0.0  # Of the residual, by which the pose is moved


@dataclass(frozen=True, slots=True)
class Stride:
    """What a motion sensor has read in an interval, of which `time_ns` is the middle."""

    time_ns: int
    seconds: float
    velocity: Part
    turn: Part

    @property
    def parts(self) -> tuple[Part, Part]:
        return self.velocity, self.turn


class WheelStride(Stride):
    __slots__ = ()


class PoseStride(Stride):
    __slots__ = ()


class GyroStride(Stride):
    __slots__ = ()


S = TypeVar("S", bound=Stride)


class StrideSensor(Sensor[S]):
    """It reads the true motion times one plus a scale error, and its rate has a bias."""

    aids = Aids.VELOCITY
    # The names and the prior deviations of its two scale errors, its bias and its delay
    errors: ClassVar[tuple[tuple[str, float], ...]]
    reads_velocity: ClassVar[bool] = True

    @cached_property
    def reckons(self) -> bool:
        """Whether the robot's model has no velocity, but adds up another sensor's."""
        return self.robot.motion in ("odometry", "pose")

    @cached_property
    def free(self) -> int:
        """Along how many axes its velocity is used."""
        return self.roster.swarm.dimensions * self.reads_velocity

    @property
    def is_used(self) -> bool:
        """Any other model has no velocity for it to correct, or no heading."""
        if self.robot.motion == "constant_velocity":
            return self.reads_velocity
        return self.robot.senses_motion and self.robot.motion != self.name

    @cached_property
    def columns(self) -> dict[str, int]:
        """Those of its errors, by name."""
        return {own.name: self.layout.columns(own.name).start for own in self.parameters()}

    def parameters(self) -> Sequence[Parameter]:
        """Only an IMU shows the change of velocity, and so a delay."""
        learn, errors = self.roster.swarm.learn, self.errors[: 3 + (self.robot.motion == "imu")]
        return [
            Parameter(name, sigma=(sigma * learn,), walk=sigma / _WALK_TIME**0.5, on_demand=True)
            for name, sigma in errors
            if name and self.is_used
        ]

    def activate(self, stack: Stack) -> None:
        self.layout.activate(stack, stack.bodies[self.robot.name], self.columns.values())

    def linearize(self, stack: Stack, sample: S) -> Linearization:
        return Linearization(*linearize_stride(*self._arguments(stack, sample)))

    def fuse(self, stack: Stack, samples: Sequence[S]) -> list[Innovation]:
        self.activate(stack)
        return [self._fuse(stack, sample) for sample in samples]

    def steer(self, stack: Stack, sample: S) -> None:
        """Move the pose by the sample's shares of what it has read beyond the driving sensor."""
        if sample.velocity.share or sample.turn.share:
            steer(stack.covariance, *self._arguments(stack, sample))

    def encode(self, sample: S) -> tuple[float, ...]:
        parts = (part for part in sample.parts if part.sensed)
        return (sample.seconds, *(x for own in parts for x in (*own.sensed, *own.driven, *own[2:])))

    def decode(self, time_ns: int, values: Sequence[float]) -> S | Drop:
        free, driven = self.free, self.free * self.robot.senses_motion
        if not self.is_used or len(values) != 5 + (free + driven + 2) * bool(free):
            return drops.INVALID_READING
        seconds, *of_velocity = values[:-4]
        velocity, turn = _part(of_velocity, free) if free else Part(), _part(values[-4:], 1)
        if not (0.0 < seconds < _LONGEST and _is_sane(velocity) and _is_sane(turn)):
            return drops.INVALID_READING
        sample: S = self.sample_type(time_ns, seconds, velocity, turn)
        return sample

    def _fuse(self, stack: Stack, sample: S) -> Innovation:
        if not (self.robot.senses_motion or self._finds_heading(stack, sample)):
            return Innovation.dropped(sample.time_ns, self.name, UNPLACED.of(self.name))
        fit = stack.update(self.linearize(stack, sample))
        self.steer(stack, sample)
        return Innovation(sample.time_ns, self.name, "", *fit, self.free + 1)

    def _finds_heading(self, stack: Stack, sample: S) -> bool:
        """Whether a robot that no sensor drives has a heading, if need be a new one.

        That is the stated one if it is first found standing, and else the one that fits its course.
        """
        body, initial = stack.bodies[self.robot.name], self.robot.initial
        row, place = stack.rows[body], stack.index[body, YAW]
        if place >= 0 and stack.covariance[place, place] < WIDEST_HEADING**2:
            return True
        sensed, course = complex(*sample.velocity.sensed[:2]), complex(*row[axes(VELOCITY, 2)])
        doubt = stack.covariance.diagonal()[stack.index[body, axes(VELOCITY, 2)]].max() ** 0.5
        if place < 0 and initial.yaw is not None and abs(sensed) < 4.0 * sample.velocity.sigma:
            sigma = min(max(initial.yaw_sigma, MIN_SIGMA), UNKNOWN_YAW_SIGMA)
        elif doubt < 0.8 * WIDEST_HEADING * min(abs(sensed), abs(course)):
            sigma = doubt / abs(sensed)
            set_orientation(row, from_yaw(cmath.phase(course / sensed)))
        else:
            return False
        if place < 0:
            stack.add_state(body, YAW)
        stack.fade(body, YAW, 0.0, decay=0.0, noise=sigma**2)
        return True

    def _arguments(self, stack: Stack, sample: S) -> tuple[Any, ...]:
        """What the kernels take."""
        body, (sensed, driven, *weights) = stack.bodies[self.robot.name], sample.velocity
        (own_rate,), (rate,), *of_turn = sample.turn
        velocities = (*sensed, 0.0, 0.0, 0.0)[:3] + (*driven, 0.0, 0.0, 0.0)[:3]
        numbers = np.array(
            [
                sample.seconds,
                *velocities,
                *weights,
                own_rate,
                rate,
                *of_turn,
                self.roster.swarm.gravity,
            ]
        )
        return stack.rows[body], stack.index[body], self._own, numbers, self.free, self.reckons

    @cached_property
    def _own(self) -> Integers:
        return np.array([self.columns.get(name, -1) for name, _ in self.errors], np.int64)


class Wheels(StrideSensor[WheelStride]):
    name = "odometry"
    wire_kind = 14
    errors = (
        ("odometry.scale", 0.1),
        ("odometry.yaw_rate_scale", 0.15),
        ("odometry.yaw_rate_bias", 0.01),
        ("odometry.delay", 0.03),
    )


class Poses(StrideSensor[PoseStride]):
    name = "pose"
    wire_kind = 15
    errors = ("pose.scale", 0.03), ("", 0.0), ("pose.yaw_rate_bias", 0.001), ("pose.delay", 0.03)


class Gyroscope(StrideSensor[GyroStride]):
    """An IMU that does not drive. Only a model with a velocity could use its accelerometer."""

    name = "imu"
    wire_kind = 16
    errors = ("", 0.0), ("", 0.0), ("imu.gyro_bias.z", 0.02), ("", 0.0)
    reads_velocity = False


STRIDES: tuple[type[Sensor[Any]], ...] = (Wheels, Poses, Gyroscope, ShiftSensor, TiltSensor)


def _part(values: Sequence[float], size: int) -> Part:
    return Part(tuple(values[:size]), tuple(values[size:-2]), values[-2], values[-1])


def _is_sane(part: Part) -> bool:
    is_sized = MIN_SIGMA <= part.sigma < MAX_SIGMA and 0.0 <= part.share <= 1.0
    return is_sized and math.hypot(*part.sensed, *part.driven) < _LARGEST
