"""Turn a belief into the estimate, and the neighbours' poses, that a driver publishes."""

import math

import numpy as np

from nls_ros.agent.health.protection import protection_level
from nls_ros.estimators.base import Neighbourhood
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, inverse, quaternion_at, to_matrix, vector_at, yaw_of
from nls_ros.motion.base import MotionModel
from nls_ros.state.attitude import body_orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ATTITUDE,
    KINEMATIC,
    MOUNTING,
    ORIENTATION,
    RANGE_DELAY,
    STATES,
    VELOCITY,
    YAW,
    YAW_RATE_GAIN,
    axes,
    kinematics,
)
from nls_ros.swarm.estimate import Estimate, Neighbour
from nls_ros.swarm.samples import InitialPose, OdometryBatch

_HELD_VARIANCE = 1e-6
_UNSENSED_TILT_SIGMA, _TOLD_TILT_SIGMA = 0.2, 0.015  # rad; the second is by visual odometry
_SKID_SIGMA = 0.15  # Of a turn, by which wheels that skid overstate it. The filter assumes less.
_UNIFORM_ANGLE_VARIANCE = math.pi**2 / 3.0


def _unestimated_variances(model: MotionModel) -> Floats:
    """The variances to publish for the kinematic states that a model does not estimate."""
    variances = np.full(KINEMATIC, _HELD_VARIANCE)
    variances[axes(VELOCITY, model.dimensions)] += model.unestimated_velocity_variance
    if model.dimensions == 3:
        variances[axes(ATTITUDE, 2)] = (
            _TOLD_TILT_SIGMA if model.robot.motion == "pose" else _UNSENSED_TILT_SIGMA
        ) ** 2
    variances[YAW] = _UNIFORM_ANGLE_VARIANCE
    variances[[state for state in model.states if state < KINEMATIC]] = 0.0
    return variances


class Output:
    def __init__(self, model: MotionModel) -> None:
        self.unestimated = np.diag(_unestimated_variances(model))
        self._model = model
        skids = model.learns and model.batch is OdometryBatch
        self._gain_variance = skids * model.constants.covariance[YAW_RATE_GAIN, YAW_RATE_GAIN]

    def estimate(
        self, belief: Body, separation: float = 0.0, fault_radius: float = 0.0
    ) -> Estimate:
        """The pose, with a bound that allows for two more distances, in m.

        `separation` is how far off the latest ranges show the belief to be, and `fault_radius` how
        far off a faulty anchor may have put it.
        """
        covariance = belief.covariance[:KINEMATIC, :KINEMATIC] + self.unestimated
        row = belief.row.copy()
        if row[MOUNTING] or row[MOUNTING + 1]:
            set_orientation(row, body_orientation(row))
        if row[RANGE_DELAY] < 0.0:  # No stamp is early, so it is the motion sensor's that are late.
            row[:VELOCITY] -= row[RANGE_DELAY] * row[VELOCITY:ATTITUDE]
            jacobian = np.eye(KINEMATIC, STATES)
            jacobian[:3, VELOCITY:ATTITUDE] = -row[RANGE_DELAY] * np.eye(3)
            covariance = jacobian @ belief.covariance @ jacobian.T + self.unestimated
        if belief.covariance[YAW, YAW]:  # Bearings give a heading to a model that has none.
            covariance[YAW, YAW] = belief.covariance[YAW, YAW]
        if self._gain_variance:
            # As far as the gain is still a guess, the heading is as wide as skidding would make it.
            shared = belief.covariance[YAW, YAW_RATE_GAIN] / self._gain_variance
            covariance[YAW, YAW] += (_SKID_SIGMA * shared) ** 2
        bound = max(float(protection_level(covariance[:3, :3])), fault_radius) + separation
        if self._model.batch is OdometryBatch:  # What passes for late ranges may be early commands.
            bound += max(float(row[RANGE_DELAY]), 0.0) * math.hypot(*row[VELOCITY:ATTITUDE])
        return Estimate(belief.time_ns, *kinematics(row), covariance, bound)

    def as_initial(self, estimate: Estimate, time_ns: int) -> InitialPose:
        """A pose to start again from, after a break of about a second's motion."""
        covariance = estimate.covariance[:3, :3] + self._model.speed**2 * np.eye(3)
        yaw = yaw_of(quaternion_at(estimate.orientation, 0))
        yaw_sigma = math.hypot(math.sqrt(estimate.covariance[YAW, YAW]), 0.1)
        return InitialPose(time_ns, vector_at(estimate.position, 0), covariance, yaw, yaw_sigma)


def relative_poses(together: Neighbourhood) -> list[Neighbour]:
    """The neighbours' poses in a joint belief, relative to its first robot."""
    stack, models, ages_s = together
    count, rows = len(models) - 1, stack.rows.copy()
    for row, model in zip(rows, models, strict=True):
        if model.robot.motion == "pose":
            set_orientation(row, body_orientation(row))
    # The covariance of each neighbour's kinematic states followed by this robot's
    index = stack.index[:, :KINEMATIC]
    places = np.hstack([index[1:], index[:1].repeat(count, axis=0)])
    pairs = stack.covariance[places[:, :, None], places[:, None]]
    pairs *= (places >= 0)[:, :, None] & (places >= 0)[:, None]
    missing = np.array([_unestimated_variances(model) for model in models])
    missing[index >= 0] = 0.0
    diagonal = np.arange(2 * KINEMATIC)
    pairs[:, diagonal, diagonal] += np.hstack([missing[1:], missing[:1].repeat(count, axis=0)])

    apart = rows[1:, :ATTITUDE] - rows[0, :ATTITUDE]
    difference = np.hstack([np.eye(KINEMATIC), -np.eye(KINEMATIC)])
    in_world = difference[:ATTITUDE] @ pairs @ difference[:ATTITUDE].T

    # An error in this robot's attitude turns all that it sees the other way.
    world_from_body = quaternion_at(rows[0], ORIENTATION)
    to_body = np.array(to_matrix(world_from_body)).T
    jacobians = np.stack([difference[:3], difference[ATTITUDE:]])[None].repeat(count, axis=0)
    jacobians[:, 0, :, KINEMATIC + ATTITUDE :] = np.cross(np.eye(3), apart[:, None, :3])
    jacobians = (to_body @ jacobians).reshape(count, 6, 2 * KINEMATIC)
    in_body = jacobians @ pairs @ jacobians.transpose(0, 2, 1)
    bounds = protection_level(in_body[:, :3, :3]).tolist()
    body_from_world = inverse(world_from_body)
    return [
        Neighbour(
            models[i + 1].robot.name,
            ages_s[i + 1],
            to_body @ apart[i, :3],
            np.array(compose(body_from_world, tuple(rows[i + 1, ORIENTATION:][:4].tolist()))),
            (in_body[i] + in_body[i].T) / 2.0,
            apart[i, :3],
            apart[i, 3:],
            (in_world[i] + in_world[i].T) / 2.0,
            bounds[i],
        )
        for i in range(count)
    ]
