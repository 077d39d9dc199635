"""Take the mountings, delays and errors that the swarm file states out of the samples.

The filter learns what is left.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import from_rotation_vector, to_matrix, with_yaw
from nls_ros.sensors.heading import Heading
from nls_ros.sensors.pressure import SCALE_HEIGHT, Pressure
from nls_ros.state.attitude import body_orientation
from nls_ros.state.body import Body
from nls_ros.swarm import drops
from nls_ros.swarm.config import MOTION_SENSORS, Robot
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.mountings import MOUNTED, delay_of, from_rpy, section_of
from nls_ros.swarm.radio_samples import RADIO_KINDS, Bearing
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MIN_SIGMA, SECOND, Fix, Height, Measurement, Range, nanoseconds

_NONE = (0.0, 0.0, 0.0)
_KINDS = (*MOUNTED, "range", *drops.STAMPS.values(), *RADIO_KINDS)
_STEEPEST_COSINE = 0.7  # Tilted more than 45°, a rangefinder is as likely to see a wall.
_LEAST_LEVEL = 0.3  # The cosine of the elevation of a compass's x axis
_TILTED = drops.unusable("was read at a tilt of over 45°")
_UPRIGHT = drops.unusable("is of an x axis that is all but upright", "Give the body's attitude.")


def _linear_map(robot: Robot, sensor: str) -> tuple[Floats, Floats]:
    """A row of motion readings, times the matrix and less the vector, is the corrected one."""
    imu, odometry = robot.imu, robot.odometry
    if sensor == "pose":
        return np.diag([1.0 / robot.pose.scale] * 3 + [1.0] * 4), np.zeros(7)
    if sensor == "odometry":
        gains = 1.0 / np.array([odometry.scale] * 3 + [odometry.yaw_rate_scale])
        mounted, turn = np.zeros((4, 4)), from_rpy(odometry.mounting.rpy)
        mounted[:3, :3], mounted[3, 3] = turn.T, turn[2, 2]
        mounted[3, :3] = np.cross(odometry.mounting.position, turn[:, 2])
        return np.diag(gains) @ mounted, gains * (*_NONE, odometry.yaw_rate_bias) @ mounted
    to_body = np.kron(np.eye(2), np.transpose(to_matrix(from_rotation_vector((*imu.tilt, 0.0)))))
    biases = np.array([*(imu.accel_bias or _NONE), *(imu.gyro_bias or _NONE)])
    turned = np.kron(np.eye(2), from_rpy(imu.mounting.rpy).T)
    return np.diag(imu.correction or np.ones(6)) @ turned @ to_body, biases @ to_body


class ImuArm:
    """Moves an IMU's readings, in the body's axes, to the body's origin."""

    def __init__(self, position: Floats) -> None:
        self._position = position
        self._last: tuple[Integers, Floats] | None = None

    def to_origin(self, times_ns: Integers, readings: Floats) -> Floats:
        """The noise of the rates' differences cancels when the filter integrates."""
        rates = readings[:, 3:]
        last_ns, last_rate = self._last or (times_ns[:1], rates[:1])
        self._last = (times_ns[-1:], rates[-1:])
        seconds = np.diff(times_ns, prepend=last_ns)[:, None] / SECOND
        change = np.diff(rates, axis=0, prepend=last_rate) / seconds
        change = np.where((seconds > 0) & np.isfinite(change), change, 0.0)
        felt = np.cross(rates, np.cross(rates, self._position)) + np.cross(change, self._position)
        return np.hstack([readings[:, :3] - felt, rates])


class Corrections:
    """One robot's. `belief` gives the latest, whose tilt some of them need.

    Attributes:
        delays_ns: By kind of sample, for those that have one.
    """

    def __init__(self, roster: Roster, robot: Robot, belief: Callable[[], Body | None]) -> None:
        self._roster, self._robot, self._belief = roster, robot, belief
        maps = ((name, *_linear_map(robot, name)) for name in MOTION_SENSORS)
        self._maps = {k: (a, b) for k, a, b in maps if b.any() or (a - np.eye(len(b))).any()}
        self.delays_ns = {k: ns for k in _KINDS if (ns := nanoseconds(delay_of(robot, k)))}
        mountings = {name: section_of(robot, name).mounting for name in MOUNTED}
        self._places = {
            k: np.array(own.position) for k, own in mountings.items() if any(own.position)
        }
        self._turns = {name: from_rpy(own.rpy) for name, own in mountings.items() if any(own.rpy)}
        is_off = robot.motion == "imu" and "imu" in self._places
        self._arm = ImuArm(self._places["imu"]) if is_off else None

    def readings(self, name: str, times_ns: Integers, values: Floats) -> tuple[Integers, Floats]:
        linear, arm = self._maps.get(name), self._arm if name == "imu" else None
        if linear or arm:
            with np.errstate(all="ignore"):  # The intake counts what is not finite.
                values = values @ linear[0] - linear[1] if linear else values
                values = arm.to_origin(times_ns, values) if arm else values
        delay_ns = self.delays_ns.get(name)
        return times_ns - delay_ns if delay_ns else times_ns, values

    def on_time(self, kind: str, sample: Any) -> Any:
        delay_ns = self.delays_ns.get(kind)
        return replace(sample, time_ns=sample.time_ns - delay_ns) if delay_ns else sample

    def distance(self, sample: Range) -> float:
        ranging = self._roster.swarm.ranging
        offset = ranging.offset + self._roster.pair_bias(sample.from_id, sample.to_id)
        return max((sample.distance - offset) / ranging.scale, MIN_SIGMA)

    def of_body(self, sample: Measurement) -> Measurement | Drop:
        """A device's valid sample, as if it had been taken at the body's origin and in its axes.

        A fix only gets its lever arm, since the filter can learn the heading from that.
        """
        if isinstance(sample, Height):
            return self._height(sample)
        if isinstance(sample, Fix) and "fix" in self._places:
            return replace(sample, arm=self._robot.fix.mounting.position)
        if isinstance(sample, Pressure) and "pressure" in self._places:
            above = min(max(self._tilt()[2] @ self._places["pressure"], -1e3), 1e3)
            return replace(sample, pressure=sample.pressure * math.exp(above / SCALE_HEIGHT))
        if isinstance(sample, Heading) and "heading" in self._turns:
            x, y, _ = self._tilt() @ self._turns["heading"][:, 0]
            is_level = math.hypot(x, y) > _LEAST_LEVEL
            return replace(sample, yaw=sample.yaw - math.atan2(y, x)) if is_level else _UPRIGHT
        return sample

    def bearing(self, sample: Bearing) -> Bearing:
        """In the body's axes. An elevation that was not measured stays so, and wild angles too."""
        azimuth, elevation = sample.azimuth, np.nan_to_num(sample.elevation, nan=0.0)
        if "bearing" not in self._turns or not (abs(azimuth) < 6.3 and abs(elevation) < 1.6):
            return sample
        level = math.cos(elevation)
        sight = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
        x, y, z = self._turns["bearing"] @ sight
        elevation = math.atan2(z, math.hypot(x, y)) if elevation else 0.0
        return replace(sample, azimuth=math.atan2(y, x), elevation=elevation)

    def _height(self, sample: Height) -> Height | Drop:
        stated = self._robot.height
        if not (stated.slant or stated.floor_z or "height" in self._places):
            return sample
        up, cosine = self._tilt()[2], 1.0
        if stated.slant:
            cosine = up @ self._turns["height"][:, 2] if "height" in self._turns else up[2]
        if cosine < _STEEPEST_COSINE:
            return _TILTED
        z = stated.floor_z + sample.z * cosine - up @ stated.mounting.position
        return Height(sample.time_ns, float(z), sample.sigma)

    def _tilt(self) -> Floats:
        """The world from the body, were that to head along x."""
        if (belief := self._belief()) is None:
            return np.eye(3)
        return np.array(to_matrix(with_yaw(body_orientation(belief.row), 0.0)))
