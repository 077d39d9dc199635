"""Keep a filter honest while its robot's heading is not known, or only stated."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.resets import Doubt
from nls_ros.maths.rotations import rotate, vector_at, yaw_of
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    MANOEUVRE,
    POSITION,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    YAW,
    axes,
)
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND, ImuBatch

_MEMORY = 2.0  # s, for which motion keeps its direction
_LEAST_MOTION = 0.05  # m/s² for an IMU, m/s for odometry
_PATIENCE_NS = 60 * SECOND  # Of motion, after which the filter is left to find the heading itself
_FIRST_MOTION, _TRIAL_MOTION = 0.15, 6.0  # m/s gained by an IMU, m gone by odometry
_MISS, _MOST_MISSES = 16.0, 2  # Squared sigmas; beliefs in a row
_WRONG = 0.5  # rad
_SWERVE_TIME, _UNLEARNING_TIME = 1.4, 10.0  # s
_NAMED_NS = 10 * SECOND
_REFUTED_SIGMAS = 3.0
_UNPROVED_METRES, _UNSEEN_TIME = 2.0, 1.0  # By odometry; s, for which ranges may not show a miss


def without_heading(belief: Body, sigma: float = UNKNOWN_YAW_SIGMA) -> Body:
    covariance = belief.covariance.copy()
    covariance[YAW, YAW] = max(covariance[YAW, YAW], sigma**2)
    return Body(belief.time_ns, belief.row, covariance)


def agrees(found: Body, belief: Body) -> bool | None:
    """Whether a heading that a search has found bears out a belief's. None if it is too wide."""
    rate = rotate(orientation(belief.row), vector_at(belief.row, ANGULAR_VELOCITY))[2]
    yaw = yaw_of(orientation(belief.row)) + rate * (found.time_ns - belief.time_ns) / SECOND
    apart = abs(math.remainder(yaw - yaw_of(orientation(found.row)), math.tau))
    sigma = math.sqrt(found.covariance[YAW, YAW])
    if apart > max(_WRONG, _REFUTED_SIGMAS * math.sqrt(sigma**2 + belief.covariance[YAW, YAW])):
        return False
    return True if apart + 2.0 * sigma < _WRONG else None


class StatedHeading:
    """A heading that the robot was told. It is on trial until enough motion has gone well.

    Attributes:
        unseen_metres: How far astray odometry's first moves may have gone, before ranges show it.
        swerve_metres: Likewise for an IMU's latest acceleration, if that went the other way.
    """

    def __init__(self, model: MotionModel, yaw: float) -> None:
        self._inertial = model.batch is ImuBatch
        self._yaw, self._noted_ns = yaw, NEVER  # Carried on by the rate of turn alone
        self._motion, self._misses = 0.0, 0
        self.unseen_metres = self.swerve_metres = 0.0

    @property
    def is_on_trial(self) -> bool:
        return self._motion < _TRIAL_MOTION

    @property
    def has_failed(self) -> bool:
        return self._misses >= _MOST_MISSES

    def note(self, belief: Body, squares: float) -> None:
        """`squares` is how far the ranges put the robot from the belief, in squared sigmas."""
        seconds = min((belief.time_ns - self._noted_ns) / SECOND, 1.0) * (self._noted_ns != NEVER)
        self._noted_ns = belief.time_ns
        rate = rotate(orientation(belief.row), vector_at(belief.row, ANGULAR_VELOCITY))
        self._yaw += seconds * rate[2]
        # Smoothed, since the noise of single readings would pass for motion
        sensed = max(math.hypot(*belief.row[axes(MANOEUVRE, 2)]) - _LEAST_MOTION, 0.0)
        is_unproved = not self._inertial and self._motion < _UNPROVED_METRES
        self.unseen_metres = 2.0 * sensed * _UNSEEN_TIME * is_unproved  # It may go the other way.
        self.swerve_metres = sensed * _SWERVE_TIME**2 * self._inertial
        if not self.has_failed:
            self._motion += seconds * sensed
            has_missed = self._motion > _FIRST_MOTION and squares > _MISS
            self._misses = self._misses + 1 if has_missed else 0

    def fail(self) -> None:
        if self._motion > _FIRST_MOTION:
            self._misses = _MOST_MISSES

    def compare(self, found: Body, now_ns: int) -> "WrongHeading | None":
        """The fault, if a search has found another heading."""
        apart = math.remainder(self._yaw - yaw_of(orientation(found.row)), math.tau)
        sigma = math.sqrt(found.covariance[YAW, YAW])
        return WrongHeading(now_ns, apart, sigma) if abs(apart) > _WRONG + 2.0 * sigma else None


class WrongHeading(NamedTuple):
    """A stated heading that a search has replaced."""

    found_ns: int
    angle: float  # rad
    sigma: float  # rad, of the heading that was found

    def widen(self, belief: Body) -> Body:
        """What was learnt under the wrong one makes the new one narrow faster than its error."""
        seconds = max(belief.time_ns - self.found_ns, 0) / SECOND
        sigma = self.sigma * math.exp(-seconds / _UNLEARNING_TIME)
        is_narrower = belief.covariance[YAW, YAW] < sigma**2
        return without_heading(belief, sigma) if is_narrower else belief

    def faults(self, now_ns: int) -> list[Fault]:
        degrees = abs(math.degrees(self.angle))
        text = f"its motion shows the stated heading to be {degrees:.0f}° off"
        return [fault("heading", "", text)] if now_ns - self.found_ns <= _NAMED_NS else []


class UnknownHeading:
    """A filter follows one guess of the heading, and would soon be sure of it.

    So all horizontal motion that the sensor reports is also added as noise, since it may have been
    in any direction; and the heading's deviation is kept wide.
    """

    def __init__(self, model: MotionModel) -> None:
        inertial = model.batch is ImuBatch
        self._sensed, self._driven = (MANOEUVRE, VELOCITY) if inertial else (VELOCITY, POSITION)
        self._moved_ns = 0
        arm = np.mean([radio.offset[:2] for radio in model.robot.radios], axis=0)
        self._arm_variance = float(arm @ arm)

    @property
    def given_up(self) -> bool:
        return self._moved_ns > _PATIENCE_NS

    def widen(self, belief: Body) -> Body:
        """Widen a position by the lever arm: the centre lies on a circle about the radios."""
        covariance = belief.covariance.copy()
        covariance[axes(POSITION, 2), axes(POSITION, 2)] += self._arm_variance
        return Body(belief.time_ns, belief.row, covariance)

    def doubt(self, belief: Body, now_ns: int, period_ns: int) -> Doubt | None:
        motion = math.hypot(*belief.row[axes(self._sensed, 2)])
        if motion < _LEAST_MOTION:
            return None
        self._moved_ns += period_ns
        sigma = motion * math.sqrt(_MEMORY * period_ns / SECOND)
        lost = max(UNKNOWN_YAW_SIGMA**2 - belief.covariance[YAW, YAW], 0.0)
        # Only a part, since the belief may not show the last doubt yet.
        return Doubt(now_ns, dict.fromkeys(axes(self._driven, 2), sigma) | {YAW: 0.5 * lost**0.5})
