"""Publish readings as the messages that the localizer takes."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from sensor_msgs.msg import Range as Rangefinder

from nls_ros import msg
from nls_ros.logs.mapping.mapper import Reading
from nls_ros.ros.conversions import set_time, set_xyz
from nls_ros.ros.inputs.stamps import fill_stamps
from nls_ros.ros.topics import RELIABLE
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.stamps import Exchange

_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_LATEST_NS = 2**31 * SECOND  # A header holds no later stamp.


def _range(message: Any, reading: Reading) -> None:
    message.from_id, message.to_id = reading.from_id, reading.to_id
    message.range, message.sigma = reading.values


def _exchange(message: Any, reading: Reading) -> None:
    fill_stamps(message, Exchange(0, reading.from_id, reading.to_id, *reading.values))


def _imu(message: Any, reading: Reading) -> None:
    set_xyz(message.linear_acceleration, reading.values[:3])
    set_xyz(message.angular_velocity, reading.values[3:])
    message.orientation_covariance[0] = -1.0


def _odometry(message: Any, reading: Reading) -> None:
    set_xyz(message.twist.twist.linear, reading.values[:3])
    message.twist.twist.angular.z = reading.values[3]
    message.pose.pose.orientation.w = 0.0  # So that nothing takes it for a pose


def _height(message: Any, reading: Reading) -> None:
    (height,) = reading.values
    message.range = height if abs(height) < _LARGEST_SINGLE else np.nan


def _fix(message: Any, reading: Reading) -> None:
    set_xyz(message.pose.pose.position, reading.values[:3])
    sigma, covariance = reading.values[3], reading.covariance
    message.pose.covariance.reshape(6, 6)[:3, :3] = (
        np.diag([sigma * abs(sigma)] * 3) if covariance is None else covariance
    )


_KINDS = {
    "range": (msg.Range, _range),
    "exchange": (msg.Exchange, _exchange),
    "imu": (Imu, _imu),
    "odometry": (Odometry, _odometry),
    "height": (Rangefinder, _height),
    "fix": (PoseWithCovarianceStamped, _fix),
}


class Outputs:
    """Keeps one message of each kind and refills it, since making them costs more than sending."""

    def __init__(self, node: Any, topics: dict[str, str]) -> None:
        self._messages = {kind: _KINDS[kind][0]() for kind in topics}
        self._publishers = {
            kind: node.create_publisher(_KINDS[kind][0], topic, RELIABLE)
            for kind, topic in topics.items()
        }
        self.sent = dict.fromkeys(topics, 0)
        self.types = {
            own.topic_name: type(self._messages[kind]) for kind, own in self._publishers.items()
        }

    def publish(self, reading: Reading) -> None:
        message, stamp_ns = self._messages[reading.kind], reading.stamp_ns or 0
        set_time(message.header.stamp, stamp_ns if 0 < stamp_ns < _LATEST_NS else 0)
        _KINDS[reading.kind][1](message, reading)
        self._publishers[reading.kind].publish(message)
        self.sent[reading.kind] += 1
