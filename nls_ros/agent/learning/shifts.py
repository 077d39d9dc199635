"""Notice that an IMU's bias has shifted, as it does when the motors start or the sensor warms."""

from collections import deque

import numpy as np

from nls_ros.estimators.resets import Doubt
from nls_ros.maths.arrays import Floats
from nls_ros.state.body import Body
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, YAW, axes
from nls_ros.swarm.config import Imu
from nls_ros.swarm.samples import SECOND

# A shift of the gyroscope's x or y shows first in the accelerometer's.
_BIASES = [*axes(ACCEL_BIAS), GYRO_BIAS + 2]
_MEMORY = 25  # Reviews
# Only ranges from above or below show the upward bias, so it does the most harm before it is seen.
_SHIFTED = np.array([4.0, 4.0, 3.5, 5.0])  # Sigmas
_TURNED = 2.0  # Sigmas, from which the bias about z is reopened with the level ones
_SLACK = 0.1  # Of a bias's variance, by which linearization alone may move it
_ACCEL, _GYRO = 0.3, 0.03  # m/s² and rad/s, of a shift
_UNSEEN, _UNSEEN_TURN = 2.0, 8.0  # s, for which a shift goes unnoticed, and one about z


def _moved_along(*free: int) -> dict[int, float]:
    velocity = {VELOCITY + axis: _ACCEL * _UNSEEN for axis in free}
    return velocity | {POSITION + axis: _ACCEL * _UNSEEN**2 / 2.0 for axis in free}


# The deviations to add to the biases, and to what they lead astray. One level bias passes for
# another at first, so they are reopened together.
_UPWARD = {ACCEL_BIAS + 2: _ACCEL} | _moved_along(2)
_LEVEL = (
    dict.fromkeys(axes(ACCEL_BIAS, 2), _ACCEL)
    | dict.fromkeys(axes(GYRO_BIAS, 2), _GYRO)
    | dict.fromkeys(axes(ATTITUDE, 2), _GYRO * _UNSEEN)
    | _moved_along(0, 1)
)
_TURNING = {GYRO_BIAS + 2: _GYRO, YAW: _GYRO * _UNSEEN_TURN}


class BiasShifts:
    """A filter that is sure of a bias takes minutes to follow a shift, and goes astray meanwhile.

    But it starts to follow at once. An honest filter moves an estimate by only as much as it has
    narrowed its variance, so one that moves farther has been wrong.
    """

    def __init__(self, imu: Imu) -> None:
        self._walks = np.repeat([imu.accel_bias_walk, imu.gyro_bias_walk], [3, 1]) ** 2
        self._past: deque[Floats] = deque(maxlen=_MEMORY)

    def restart(self) -> None:
        self._past.clear()

    def review(self, belief: Body) -> Doubt | None:
        """What to doubt if a bias has shifted: that bias, and what it has led astray."""
        means, variances = belief.row[_BIASES], belief.covariance.diagonal()[_BIASES]
        # Less the random walk, this only falls, unless the belief has been widened.
        now = np.array([means, variances - self._walks * belief.time_ns / SECOND])
        self._past.append(now)
        moved, narrowed = (np.array(self._past) - now).transpose(1, 0, 2)
        squares = (moved**2 / (abs(narrowed) + _SLACK * variances + 1e-12)).max(axis=0)
        if not (shifted := squares > _SHIFTED**2).any():
            return None
        self.restart()
        sigmas = _UPWARD if shifted[2] else {}
        if shifted.sum() > shifted[2]:
            sigmas = sigmas | _LEVEL | (_TURNING if squares[3] > _TURNED**2 else {})
        return Doubt(belief.time_ns, sigmas)
