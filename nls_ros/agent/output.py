"""Turn a belief into the estimate that a driver publishes."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import quaternion_at, yaw_of
from nls_ros.motion.base import MotionModel
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, KINEMATIC, VELOCITY, YAW, axes, kinematics
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import InitialPose

_HELD_VARIANCE = 1e-6
_UNSENSED_TILT_SIGMA = 0.2  # rad
_UNIFORM_ANGLE_VARIANCE = math.pi**2 / 3.0


def unestimated_variances(model: MotionModel) -> Floats:
    """The variances to publish for the kinematic states that a model does not estimate."""
    variances = np.full(KINEMATIC, _HELD_VARIANCE)
    variances[axes(VELOCITY, model.dimensions)] += model.unestimated_velocity_variance
    if model.dimensions == 3:
        variances[axes(ATTITUDE, 2)] = _UNSENSED_TILT_SIGMA**2
    variances[YAW] = _UNIFORM_ANGLE_VARIANCE
    variances[[state for state in model.states if state < KINEMATIC]] = 0.0
    return variances


class Output:
    def __init__(self, model: MotionModel) -> None:
        self.unestimated = np.diag(unestimated_variances(model))
        self._model = model

    def estimate(self, belief: Body) -> Estimate:
        covariance = belief.covariance[:KINEMATIC, :KINEMATIC] + self.unestimated
        return Estimate(belief.time_ns, *kinematics(belief.row.copy()), covariance)

    def as_initial(self, estimate: Estimate, time_ns: int) -> InitialPose:
        """A pose to start again from, after a break of about a second's motion."""
        x, y, z = estimate.position.tolist()
        covariance = estimate.covariance[:3, :3] + self._model.speed**2 * np.eye(3)
        yaw = yaw_of(quaternion_at(estimate.orientation, 0))
        yaw_sigma = math.hypot(math.sqrt(estimate.covariance[YAW, YAW]), 0.1)
        return InitialPose(time_ns, (x, y, z), covariance, yaw, yaw_sigma)
