"""The IMU step beside GTSAM's combined preintegration."""

import gtsam
import numpy as np

from nls_ros.bench.timing import Comparison, race
from nls_ros.maths.arrays import Floats
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import GRAVITY, Radio, Robot, Swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose

_RATE = 200  # Hz


class Problem:
    """A second of readings, taken `batch` at a time. Both sides propagate a 15-state covariance."""

    def __init__(self, batch: int) -> None:
        robot = Robot(name="robot", radios=(Radio(id="r", bias_sigma=0.0),), motion="imu")
        self._model = motion_model(Roster(Swarm(format=1, learn=False)), robot)
        self._stack = Stack.empty()
        prior = self._model.prior(InitialPose(0, (0.0, 0.0, 0.0), np.eye(3), 0.0))
        self._stack.add(robot.name, prior, self._model.states)
        times_ns = np.arange(_RATE + 1) * (SECOND // _RATE)
        waves = np.sin(np.outer(times_ns / SECOND, [2.0, 3.0, 4.0, 1.0, 2.5, 1.5]))
        readings = waves * [1.0, 1.0, 1.0, 0.3, 0.3, 0.5] + [0.0, 0.0, GRAVITY, 0.0, 0.0, 0.0]
        self._inputs = Inputs(6)
        self._inputs.add(times_ns, readings)
        self._ends_ns = times_ns[batch::batch].tolist()
        means = (readings[1:] + readings[:-1]) / 2.0
        self._pairs = [(mean[:3].copy(), mean[3:].copy()) for mean in means]
        self._bias = gtsam.imuBias.ConstantBias()
        parameters = gtsam.PreintegrationCombinedParams.MakeSharedU(GRAVITY)
        self._preintegration = gtsam.PreintegratedCombinedMeasurements(parameters, self._bias)

    def ours(self) -> Floats:
        stack = self._stack.copy()
        predict, inputs = self._model.predict, self._inputs
        for end_ns in self._ends_ns:
            predict(stack, 0, inputs, end_ns)
        return stack.rows[0, :3]

    def theirs(self) -> Floats:
        preintegration = self._preintegration
        preintegration.resetIntegration()
        for force, rate in self._pairs:
            preintegration.integrateMeasurement(force, rate, 1.0 / _RATE)
        return np.asarray(preintegration.predict(gtsam.NavState(), self._bias).position())


def compare_imu(batch: int) -> Comparison:
    """Seconds per reading, and how far apart the two positions end."""
    problem = Problem(batch)
    ours_s, theirs_s = race(problem.ours, problem.theirs)
    apart = float(np.abs(problem.ours() - problem.theirs()).max())
    return Comparison(ours_s / _RATE, theirs_s / _RATE, apart)
