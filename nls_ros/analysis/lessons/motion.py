"""The figures of a robot's own sensors, and of how it moves."""

import math
from collections.abc import Iterator
from operator import attrgetter

from nls_ros.analysis.lessons.caution import Settled, cautious, rounded
from nls_ros.analysis.lessons.history import History
from nls_ros.swarm.config import Robot
from nls_ros.swarm.figures import Figure

# The least and the most that is written of each size. A robot learns within a factor of what is
# stated, so without the first, each calibration could go lower than the last.
_SIZES = {
    "imu.accel_noise": (0.004, 1e2),
    "imu.gyro_noise": (0.0004, 1e1),
    "odometry.velocity_noise": (0.006, 1e2),
    "odometry.yaw_rate_noise": (0.006, 1e1),
    "acceleration_noise": (0.1, 1e3),
    "diffusion": (0.2, 1e3),
    "typical_speed": (0.3, 1e3),
    "height.sigma": (0.06, 1e3),
}
# These come from a few trials of dead reckoning, and the others straight from readings or speeds.
_TRIED = ("odometry.velocity_noise", "odometry.yaw_rate_noise", "acceleration_noise", "diffusion")
_TRIED_SIGMA = 0.5  # Of such a size's logarithm
_LIVELIER = 1.4  # By how much the next run may be; too small a size does more harm than too large
_FASTER = 1.7  # A stated speed holds a robot back between ranges too, which a learnt one does not.
_ODOMETRY = {"scale": (0.2, 5.0), "yaw_rate_scale": (0.2, 5.0), "yaw_rate_bias": (-1.0, 1.0)}
# By how much a cheap IMU's biases may differ at its next power-up, in m/s² and rad/s
_TURN_ON = {"accel_bias": 0.1, "gyro_bias": 0.01}


def motion_figures(robot: Robot, history: History) -> Iterator[Figure]:
    for key, value in (*_sizes(robot, history), *_imu(robot, history), *_odometry(history)):
        yield Figure(key, value, robot.name)


def _sizes(robot: Robot, history: History) -> Iterator[tuple[str, float]]:
    for key, (least, most) in _SIZES.items():
        if (size := history.size(key)) is not None:
            stated = attrgetter(key)(robot)
            if key == "typical_speed":
                size *= _FASTER
            elif key in _TRIED and stated and size:
                size = max(size, min(_LIVELIER * size, stated))
                factor = cautious(Settled(math.log(size / stated), _TRIED_SIGMA), 0.0)
                size = stated * math.exp(factor.value)
            yield key, rounded(min(max(size, min(least, stated or least)), most))


def _imu(robot: Robot, history: History) -> Iterator[tuple[str, float | tuple[float, ...]]]:
    for key, turn_on in _TURN_ON.items():
        names = [f"imu.{key}.{axis}" for axis in "xyz"]
        if bias := _vector(history, names, getattr(robot.imu, key) or (0.0, 0.0, 0.0)):
            doubt = max(own.sigma for own in map(history.error, names) if own)
            # A bias may be wholly that of this power-up, so its size counts as doubt too.
            size = math.hypot(*bias) / math.sqrt(3.0)
            sigma = max(math.hypot(doubt, turn_on), size, getattr(robot.imu, f"{key}_sigma"))
            yield f"imu.{key}", bias
            yield f"imu.{key}_sigma", rounded(sigma)
    if tilt := _vector(history, ["imu.tilt.roll", "imu.tilt.pitch"], robot.imu.tilt):
        yield "imu.tilt", tilt


def _vector(history: History, names: list[str], stated: tuple[float, ...]) -> tuple[float, ...]:
    """The stated vector with the parts that were observed, or nothing if none was."""
    found = list(map(history.observed, names))
    parts = (rounded(own.value) if own else old for own, old in zip(found, stated, strict=True))
    return tuple(parts) if any(found) else ()


def _odometry(history: History) -> Iterator[tuple[str, float]]:
    for key, (least, most) in _ODOMETRY.items():
        if found := history.observed(f"odometry.{key}"):
            yield f"odometry.{key}", rounded(min(max(found.value, least), most))
