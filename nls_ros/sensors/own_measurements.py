"""Measurements of a robot's own state, and the changes that an agent makes to its belief."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import with_yaw
from nls_ros.motion.base import MotionModel
from nls_ros.state.layout import (
    GYRO_BIAS,
    HEIGHT_BIAS,
    POSITION,
    STATES,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    YAW,
    axes,
    orientation,
    set_orientation,
)
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.samples import Fix, Height, InitialPose

REST_VELOCITY_SIGMA = 0.02  # m/s
SPEED_MEMORY = 1.0  # s, the integral of a velocity's autocorrelation, to both sides

_PICK = np.eye(STATES)
_HEIGHT = _PICK[[POSITION + 2]] + _PICK[[HEIGHT_BIAS]]
_REST = _PICK[axes(VELOCITY) + axes(GYRO_BIAS)]
_ZEROS, _IDENTITY = np.zeros(3), np.eye(3)


@dataclass(frozen=True, slots=True, eq=False)
class Rest:
    """The robot stood still for the last `seconds`, while its gyroscope read `mean_rate`."""

    time_ns: int
    seconds: float
    mean_rate: Floats


@dataclass(frozen=True, slots=True)
class SpeedPrior:
    """The robot's velocity was of the size of its `typical_speed` for the last `seconds`."""

    time_ns: int
    seconds: float


@dataclass(frozen=True, slots=True)
class Doubt:
    """The belief is too narrow: add these deviations to it, by state."""

    time_ns: int
    sigmas: dict[int, float]


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Replacement(InitialPose):
    """A pose that comes with a whole belief: velocity, tilt and the IMU's biases as well."""

    belief: Body


OwnMeasurement = Height | Fix | InitialPose | Rest | SpeedPrior | Doubt


def _fuse_height(stack: Stack, model: MotionModel, height: Height) -> float:
    noise = np.array([[height.sigma**2]])
    return stack.observe(model.robot.name, _HEIGHT, np.array([height.z], float), noise)


def _fuse_fix(stack: Stack, model: MotionModel, fix: Fix) -> float:
    free = model.dimensions
    position, noise = np.array(fix.position[:free], float), fix.covariance[:free, :free].copy()
    return stack.observe(model.robot.name, _PICK[POSITION : POSITION + free], position, noise)


def _fuse_rest(stack: Stack, model: MotionModel, rest: Rest) -> None:
    rate_variance = model.robot.imu.gyro_noise**2 / rest.seconds + 1e-12
    noise = np.diag([REST_VELOCITY_SIGMA**2] * 3 + [rate_variance] * 3)
    stack.observe(model.robot.name, _REST, np.concatenate([_ZEROS, rest.mean_rate]), noise)


def _fuse_speed_prior(stack: Stack, model: MotionModel, prior: SpeedPrior) -> None:
    # A velocity that lasts is one piece of knowledge, however often it is applied. So it enters as
    # white noise with the same low-frequency power, which makes the rate of application moot.
    variance = model.speed**2 * SPEED_MEMORY / prior.seconds
    stack.observe(model.robot.name, _PICK[VELOCITY : VELOCITY + 3], _ZEROS, variance * _IDENTITY)


def _widen(stack: Stack, model: MotionModel, doubt: Doubt) -> None:
    for state, sigma in doubt.sigmas.items():
        place = stack.places(model.robot.name, [state])
        stack.covariance[place, place] += sigma**2


def _relocate(stack: Stack, model: MotionModel, pose: InitialPose) -> None:
    name, free = model.robot.name, model.dimensions
    row = stack.rows[stack.bodies[name]]

    def restart(states: list[int], covariance: Floats) -> None:
        places = stack.places(name, states)
        stack.covariance[places] = stack.covariance[:, places] = 0.0
        stack.covariance[np.ix_(places, places)] = covariance[: len(places), : len(places)]

    row[axes(POSITION, free)] = pose.position[:free]
    restart(axes(POSITION), pose.covariance)
    # Whatever took the position astray has misled the velocity too.
    row[axes(VELOCITY)] = 0.0
    restart(axes(VELOCITY), (model.speed**2 + 1e-12) * _IDENTITY)
    if pose.yaw is not None:
        set_orientation(row, with_yaw(orientation(row), pose.yaw))
        restart([YAW], min(pose.yaw_sigma, UNKNOWN_YAW_SIGMA) ** 2 * _IDENTITY)


def _replace(stack: Stack, model: MotionModel, pose: Replacement) -> None:
    name, states = model.robot.name, [state for state in model.states if state < HEIGHT_BIAS]
    row, places = stack.rows[stack.bodies[name]], stack.places(name, states)
    row[states], row[STATES:] = pose.belief.row[states], pose.belief.row[STATES:]
    stack.covariance[places] = stack.covariance[:, places] = 0.0
    stack.covariance[np.ix_(places, places)] = pose.belief.covariance[np.ix_(states, states)]


# Each returns its residual in sigmas, if it is a reading whose fit says something of health.
FUSE: dict[type, Callable[[Stack, MotionModel, Any], float | None]] = {
    Height: _fuse_height,
    Fix: _fuse_fix,
    InitialPose: _relocate,
    Replacement: _replace,
    Rest: _fuse_rest,
    SpeedPrior: _fuse_speed_prior,
    Doubt: _widen,
}
