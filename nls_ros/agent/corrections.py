"""Take the errors that the swarm file states out of the samples. The filter learns what is left."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import from_rotation_vector, to_matrix
from nls_ros.motion.poses import from_rpy
from nls_ros.swarm.config import MOTION_SENSORS, Robot
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MIN_SIGMA, Range, nanoseconds

_NONE = (0.0, 0.0, 0.0)


def _linear_map(robot: Robot, sensor: str) -> tuple[Floats, Floats]:
    """A row of motion readings, times the matrix and less the vector, is the corrected one."""
    imu, odometry = robot.imu, robot.odometry
    if sensor == "pose":
        return np.diag([1.0 / robot.pose.scale] * 3 + [1.0] * 4), np.zeros(7)
    if sensor == "odometry":
        gains = 1.0 / np.array([odometry.scale] * 3 + [odometry.yaw_rate_scale])
        mounted, turn = np.zeros((4, 4)), np.array(to_matrix(from_rpy(odometry.mounting.rpy)))
        mounted[:3, :3], mounted[3, 3] = turn.T, turn[2, 2]
        mounted[3, :3] = np.cross(odometry.mounting.position, turn[:, 2])
        return np.diag(gains) @ mounted, gains * (*_NONE, odometry.yaw_rate_bias) @ mounted
    to_body = np.kron(np.eye(2), np.transpose(to_matrix(from_rotation_vector((*imu.tilt, 0.0)))))
    biases = np.array([*(imu.accel_bias or _NONE), *(imu.gyro_bias or _NONE)])
    return np.diag(imu.correction or np.ones(6)) @ to_body, biases @ to_body


class Corrections:
    def __init__(self, roster: Roster, robot: Robot) -> None:
        self._roster = roster
        maps = {name: _linear_map(robot, name) for name in MOTION_SENSORS}
        self._maps = {
            k: (a, b) for k, (a, b) in maps.items() if b.any() or (a - np.eye(len(b))).any()
        }
        self._delays_ns = {name: nanoseconds(getattr(robot, name).delay) for name in maps}
        self.range_delay_ns = nanoseconds(robot.range_delay)

    def readings(self, name: str, times_ns: Integers, values: Floats) -> tuple[Integers, Floats]:
        if own := self._maps.get(name):
            with np.errstate(over="ignore", invalid="ignore"):
                values = values @ own[0] - own[1]
        delay_ns = self._delays_ns[name]
        return times_ns - delay_ns if delay_ns else times_ns, values

    def distance(self, sample: Range) -> float:
        ranging = self._roster.swarm.ranging
        offset = ranging.offset + self._roster.pair_bias(sample.from_id, sample.to_id)
        return max((sample.distance - offset) / ranging.scale, MIN_SIGMA)
