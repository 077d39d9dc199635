"""Take the errors that the swarm file states out of the samples. The filter learns what is left."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import from_rotation_vector, to_matrix
from nls_ros.swarm.config import Robot
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MIN_SIGMA, Range, nanoseconds

_NONE = (0.0, 0.0, 0.0)


def _linear_map(robot: Robot) -> tuple[Floats, Floats]:
    """A row of motion readings, times the matrix and less the vector, is the corrected one."""
    imu, odometry = robot.imu, robot.odometry
    if robot.motion != "imu":
        gains = 1.0 / np.array([odometry.scale] * 3 + [odometry.yaw_rate_scale])
        return np.diag(gains), gains * (*_NONE, odometry.yaw_rate_bias)
    to_body = np.kron(np.eye(2), np.transpose(to_matrix(from_rotation_vector((*imu.tilt, 0.0)))))
    biases = np.array([*(imu.accel_bias or _NONE), *(imu.gyro_bias or _NONE)])
    return np.diag(imu.correction or np.ones(6)) @ to_body, biases @ to_body


class Corrections:
    def __init__(self, roster: Roster, robot: Robot) -> None:
        self._roster = roster
        matrix, shift = _linear_map(robot)
        self._map = (matrix, shift) if shift.any() or (matrix - np.eye(len(shift))).any() else None
        self._motion_delay_ns = nanoseconds(robot.motion_delay)
        self.range_delay_ns = nanoseconds(robot.range_delay)

    def readings(self, times_ns: Integers, values: Floats) -> tuple[Integers, Floats]:
        if self._map is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                values = values @ self._map[0] - self._map[1]
        return times_ns - self._motion_delay_ns if self._motion_delay_ns else times_ns, values

    def distance(self, sample: Range) -> float:
        ranging = self._roster.swarm.ranging
        offset = ranging.offset + self._roster.pair_bias(sample.from_id, sample.to_id)
        return max((sample.distance - offset) / ranging.scale, MIN_SIGMA)
