"""Turn the localizer's sensor topics into the agent's samples."""

import math
from collections import Counter
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from sensor_msgs.msg import Range as Rangefinder

from nls_ros import msg
from nls_ros.maths.arrays import Floats, Integers, Quaternion, Vector
from nls_ros.maths.rotations import IDENTITY, quaternion_at, rotate, to_matrix, yaw_of
from nls_ros.ros import topics
from nls_ros.ros.conversions import xyz, xyzw
from nls_ros.ros.inputs.inbox import SensorInbox
from nls_ros.ros.inputs.stamps import STAMP_TYPES, read_stamps
from nls_ros.ros.nodes.parameters import Parameters
from nls_ros.swarm.config import Robot
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import (
    SECOND,
    Fix,
    Height,
    ImuBatch,
    InitialPose,
    OdometryBatch,
    Range,
    Sample,
)
from nls_ros.swarm.stamps import Stamped

_STEEPEST_COSINE = 0.7  # Tilted more than 45°, a rangefinder is as likely to see a wall.


class Sensors:
    def __init__(
        self, node: Any, parameters: Parameters, robot: Robot, dropped: Counter[str]
    ) -> None:
        self._parameters = parameters
        self._dropped = dropped
        self._mounting = ImuMounting(
            parameters.imu_position, parameters.imu_rpy, robot.imu.correction
        )
        self.odometry_pose: Any = None  # The latest, of the node that owns the odom frame

        def inbox(kind: Any, topic: str, latency_s: float = 0.0) -> SensorInbox:
            return SensorInbox(node, kind, topic, dropped, latency_s)

        self.inboxes = {
            topics.RANGE: inbox(msg.Range, topics.RANGE, parameters.range_latency),
            topics.HEIGHT: inbox(Rangefinder, topics.HEIGHT, parameters.height_latency),
            topics.FIX: inbox(PoseWithCovarianceStamped, topics.FIX, parameters.fix_latency),
            topics.INITIAL_POSE: inbox(PoseWithCovarianceStamped, topics.INITIAL_POSE),
        }
        for topic, kind in STAMP_TYPES.items():
            self.inboxes[topic] = inbox(kind, topic, parameters.range_latency)
        if robot.motion == "imu":
            self.inboxes[topics.IMU] = inbox(Imu, topics.IMU, parameters.imu_latency)
        if robot.motion == "odometry" or parameters.tf == "odom":
            self.inboxes[topics.ODOMETRY_IN] = inbox(
                Odometry, topics.ODOMETRY_IN, parameters.odom_latency
            )

    def take(self, last_tick_ns: int, now_ns: int, estimate: Estimate | None) -> list[Sample]:
        """All that has arrived. `estimate` gives the tilt of the rangefinder."""
        samples: list[Sample] = []
        stamps: list[Stamped] = []
        for topic, inbox in self.inboxes.items():
            if not (timed := inbox.take_timed(last_tick_ns, now_ns)):
                continue
            if topic == topics.RANGE:
                samples += [Range(t, m.from_id, m.to_id, m.range, m.sigma) for t, m in timed]
            elif topic in STAMP_TYPES:
                stamps += (read_stamps(t, m) for t, m in timed)
            elif topic == topics.IMU:
                samples += self._imu(timed)
            elif topic == topics.ODOMETRY_IN:
                samples.append(self._odometry(timed))
            elif topic == topics.HEIGHT:
                attitude = IDENTITY if estimate is None else quaternion_at(estimate.orientation, 0)
                samples += filter(None, (self._height(t, m, attitude) for t, m in timed))
            else:
                samples += filter(None, (self._pose(t, m, topic, now_ns) for t, m in timed))
        # One counter may be read on several topics, and is best followed in order.
        samples += sorted(stamps, key=lambda sample: sample.time_ns)
        return samples

    def _imu(self, timed: list[tuple[int, Any]]) -> list[ImuBatch]:
        times_ns, rows = [], []
        for time_ns, message in timed:
            if (
                message.linear_acceleration_covariance[0] == -1
                or message.angular_velocity_covariance[0] == -1
            ):
                self._dropped["IMU message lacks acceleration or angular velocity"] += 1
            else:
                times_ns.append(time_ns)
                rows.append(xyz(message.linear_acceleration) + xyz(message.angular_velocity))
        if not rows:
            return []
        times = np.array(times_ns, np.int64)
        return [ImuBatch(times, self._mounting.to_body(times, np.array(rows)))]

    def _odometry(self, timed: list[tuple[int, Any]]) -> OdometryBatch:
        self.odometry_pose = timed[-1][1].pose.pose
        rows = [(*xyz(m.twist.twist.linear), m.twist.twist.angular.z) for _, m in timed]
        return OdometryBatch(np.array([t for t, _ in timed], np.int64), np.array(rows))

    def _height(self, time_ns: int, message: Any, attitude: Quaternion) -> Height | None:
        parameters = self._parameters
        if message.max_range > 0 and not message.min_range <= message.range <= message.max_range:
            self._dropped["height is outside the rangefinder's limits"] += 1
            return None
        cosine = rotate(attitude, (0.0, 0.0, 1.0))[2] if parameters.height_tilts else 1.0
        if cosine < _STEEPEST_COSINE:
            self._dropped["height was read at a tilt of over 45°"] += 1
            return None
        z = (
            parameters.floor_z
            + message.range * cosine
            - rotate(attitude, parameters.height_position)[2]
        )
        return Height(time_ns, z, _sigma(getattr(message, "variance", 0.0)))  # Humble has none.

    def _pose(
        self, time_ns: int, message: Any, topic: str, now_ns: int
    ) -> Fix | InitialPose | None:
        if message.header.frame_id not in ("", self._parameters.map_frame):
            self._dropped[f"{topic} is not in the map frame"] += 1
            return None
        pose, covariance = message.pose.pose, message.pose.covariance.reshape(6, 6)
        if topic == topics.FIX:
            return Fix(time_ns, xyz(pose.position), covariance[:3, :3])
        orientation = xyzw(pose.orientation)
        yaw = yaw_of(orientation) if any(orientation) else None
        # A person's click holds from when it arrives, whatever the clock of their computer says.
        return InitialPose(
            now_ns, xyz(pose.position), covariance[:3, :3], yaw, _sigma(covariance[5, 5])
        )


class ImuMounting:
    """Moves an IMU's readings to the body's origin and axes.

    The agent will multiply them by `correction`, so they are given back in their own convention.
    """

    def __init__(
        self, position_body: Vector, rpy: Vector, correction: tuple[float, ...] | None = None
    ) -> None:
        self._correction = np.array(correction or 1.0)
        self._position = np.array(position_body) if any(position_body) else None
        self._rotation = np.array(to_matrix(_from_rpy(rpy))) if any(rpy) else None
        self._last: tuple[Integers, Floats] | None = None

    def to_body(self, times_ns: Integers, readings: Floats) -> Floats:
        if self._rotation is None and self._position is None:
            return readings
        with np.errstate(all="ignore"):  # The agent counts what is not finite.
            readings = readings * self._correction
            if self._rotation is not None:
                readings = (readings.reshape(-1, 3) @ self._rotation.T).reshape(-1, 6)
            if self._position is not None:
                rates = readings[:, 3:]
                readings[:, :3] -= np.cross(rates, np.cross(rates, self._position))
                readings[:, :3] -= np.cross(
                    self._angular_acceleration(times_ns, rates), self._position
                )
            return readings / self._correction

    def _angular_acceleration(self, times_ns: Integers, rates: Floats) -> Floats:
        """Noisy, but the noise of differences cancels when the filter integrates them."""
        last_ns, last_rate = self._last or (times_ns[:1], rates[:1])
        self._last = (times_ns[-1:], rates[-1:])
        seconds = np.diff(times_ns, prepend=last_ns)[:, None] / SECOND
        change = np.diff(rates, axis=0, prepend=last_rate) / seconds
        return np.where((seconds > 0) & np.isfinite(change), change, 0.0)


def _from_rpy(rpy: Vector) -> Quaternion:
    try:
        from tf_transformations import quaternion_from_euler

        x, y, z, w = quaternion_from_euler(*rpy)
    except ImportError:  # It has no wheel, but the library that it wraps has.
        from transforms3d.euler import euler2quat

        w, x, y, z = euler2quat(*rpy)
    return x, y, z, w


def _sigma(variance: float) -> float:
    """NaN if the variance is invalid, for the agent to count."""
    return math.sqrt(variance) if variance >= 0.0 else math.nan
