"""The changes that an agent makes to its belief, beside fusing measurements."""

from dataclasses import dataclass

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import with_yaw
from nls_ros.motion.base import MotionModel
from nls_ros.sensors.base import Innovation
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    POSITION,
    RANGE_OFFSET,
    STATES,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    YAW,
    axes,
)
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import InitialPose, Measurement


@dataclass(frozen=True, slots=True)
class Doubt:
    """The belief is too narrow: add these deviations to it, by state."""

    time_ns: int
    sigmas: dict[int, float]


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Replacement(InitialPose):
    """A pose that comes with a whole belief: velocity, tilt and the IMU's biases as well."""

    belief: Body


Reset = InitialPose | Doubt


def apply_own(stack: Stack, model: MotionModel, item: Measurement | Reset) -> list[Innovation]:
    """Apply a reset or a measurement of one robot alone, which stands at the item's time."""
    if isinstance(item, Doubt):
        model.layout.activate(stack, stack.bodies[model.robot.name], item.sigmas)
        for state, sigma in item.sigmas.items():
            place = stack.places(model.robot.name, [state])
            stack.covariance[place, place] += sigma**2
        if RANGE_OFFSET in item.sigmas:  # What is left of them may never be observed again.
            stack.hold_within(model.robot.name, model.constants, RANGE_OFFSET)
    elif isinstance(item, InitialPose):
        if isinstance(item, Replacement):
            _replace(stack, model, item.belief)
        else:
            _relocate(stack, model, item)
        model.layout.forget(stack, stack.bodies[model.robot.name])
    else:
        return model.sensors.of(item).fuse(stack, (item,))
    return []


def _relocate(stack: Stack, model: MotionModel, pose: InitialPose) -> None:
    name, free = model.robot.name, model.dimensions
    row = stack.rows[stack.bodies[name]]
    row[axes(POSITION, free)] = pose.position[:free]
    _restart(stack, name, axes(POSITION), pose.covariance)
    # Whatever took the position astray has misled the velocity too.
    row[axes(VELOCITY)] = 0.0
    _restart(stack, name, axes(VELOCITY), (model.speed**2 + 1e-12) * np.eye(3))
    if pose.yaw is not None:
        set_orientation(row, with_yaw(orientation(row), pose.yaw))
        _restart(stack, name, [YAW], min(pose.yaw_sigma, UNKNOWN_YAW_SIGMA) ** 2 * np.eye(1))


def _replace(stack: Stack, model: MotionModel, belief: Body) -> None:
    name, states = model.robot.name, model.navigation_states
    row = stack.rows[stack.bodies[name]]
    row[states], row[STATES:] = belief.row[states], belief.row[STATES:]
    _restart(stack, name, states, belief.covariance[np.ix_(states, states)])


def _restart(stack: Stack, name: str, states: list[int], covariance: Floats) -> None:
    """Give some states a new covariance, and no correlation with the rest."""
    places = stack.places(name, states)
    stack.covariance[places] = stack.covariance[:, places] = 0.0
    stack.covariance[np.ix_(places, places)] = covariance[: len(places), : len(places)]
