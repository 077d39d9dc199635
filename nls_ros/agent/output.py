"""Turn a belief into the estimate that a driver publishes."""

import math

import numpy as np

from nls_ros.estimators.base import Estimator
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import quaternion_at, yaw_of
from nls_ros.motion.base import MotionModel
from nls_ros.motion.rows import MARK_COVARIANCE
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    KINEMATIC,
    ORIENTATION,
    POSITION,
    VELOCITY,
    YAW,
    axes,
)
from nls_ros.state.stack import Body
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import InitialPose

_HELD_VARIANCE = 1e-6
_UNSENSED_TILT_SIGMA = 0.2  # rad
_UNIFORM_ANGLE_VARIANCE = math.pi**2 / 3.0


def unestimated_variances(model: MotionModel) -> Floats:
    """A kinematic state that the filter does not have is not thereby known. These stand in."""
    variances = np.full(KINEMATIC, _HELD_VARIANCE)
    variances[axes(VELOCITY, model.dimensions)] += model.unestimated_velocity_variance
    if model.dimensions == 3:
        variances[axes(ATTITUDE, 2)] = _UNSENSED_TILT_SIGMA**2
    variances[YAW] = _UNIFORM_ANGLE_VARIANCE
    variances[[state for state in model.states if state < KINEMATIC]] = 0.0
    return variances


def as_mark(estimate: Estimate) -> Floats:
    parts = (estimate.position, estimate.velocity, estimate.orientation)
    return np.concatenate([*parts, estimate.covariance[:3, :3].ravel()])


class Output:
    def __init__(self, model: MotionModel) -> None:
        self._unestimated = np.diag(unestimated_variances(model))
        self._model = model

    def estimate(self, belief: Body) -> Estimate:
        row = belief.row.copy()
        return Estimate(
            belief.time_ns,
            position=row[POSITION : POSITION + 3],
            velocity=row[VELOCITY : VELOCITY + 3],
            orientation=row[ORIENTATION : ORIENTATION + 4],
            angular_velocity=row[ANGULAR_VELOCITY : ANGULAR_VELOCITY + 3],
            covariance=belief.covariance[:KINEMATIC, :KINEMATIC] + self._unestimated,
        )

    def trail(self, estimator: Estimator, times_ns: Integers) -> Floats:
        """A mark of the estimate at each of some times."""
        marks = estimator.trace(times_ns)
        if marks is None:
            return np.array(
                [as_mark(self.estimate(estimator.belief(t))) for t in times_ns.tolist()]
            )
        if self._model.dimensions == 2:
            marks[:, MARK_COVARIANCE:] += self._unestimated[:3, :3].ravel()
        return marks

    def as_initial(self, estimate: Estimate, time_ns: int) -> InitialPose:
        """A pose to start again from, after a break of about a second's motion."""
        x, y, z = estimate.position.tolist()
        covariance = estimate.covariance[:3, :3] + self._model.speed**2 * np.eye(3)
        yaw = yaw_of(quaternion_at(estimate.orientation, 0))
        yaw_sigma = math.hypot(math.sqrt(estimate.covariance[YAW, YAW]), 0.1)
        return InitialPose(time_ns, (x, y, z), covariance, yaw, yaw_sigma)
