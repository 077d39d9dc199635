"""Between the agent's plain types and ROS messages."""

import array
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from nls_ros import msg
from nls_ros.swarm import messages
from nls_ros.swarm.samples import SECOND

# Each public dataclass of `messages` has a ROS type with the same name and fields.
ROS_TYPES: dict[type, Any] = {
    plain: getattr(msg, name)
    for name, plain in vars(messages).items()
    if isinstance(plain, type) and is_dataclass(plain) and not name.startswith("_")
}
_PLAIN_TYPES = {ros: plain for plain, ros in ROS_TYPES.items()}
_FIELDS = {plain: [field.name for field in fields(plain)] for plain in ROS_TYPES}
_GETTERS = {ROS_TYPES[plain]: attrgetter(*names) for plain, names in _FIELDS.items()}


def to_ros(message: Any) -> Any:
    values = {name: getattr(message, name) for name in _FIELDS[type(message)]}
    for name, value in values.items():
        if type(value) in ROS_TYPES:
            values[name] = to_ros(value)
        elif type(value) is tuple:
            nested = value and type(value[0]) in ROS_TYPES
            values[name] = list(map(to_ros, value) if nested else value)
    return ROS_TYPES[type(message)](**values)


def from_ros(message: Any) -> Any:
    values = list(_GETTERS[type(message)](message))
    for place, value in enumerate(values):
        kind = type(value)
        if kind is array.array or kind is np.ndarray:
            values[place] = tuple(value.tolist())
        elif kind is list:
            nested = value and type(value[0]) in _PLAIN_TYPES
            values[place] = tuple(map(from_ros, value) if nested else value)
        elif kind in _PLAIN_TYPES:
            values[place] = from_ros(value)
    return _PLAIN_TYPES[type(message)](*values)


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * SECOND + stamp.nanosec)


def set_time(stamp: Any, time_ns: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time_ns, SECOND)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def pose_row(pose: Any) -> tuple[float, ...]:
    """A pose's x, y, z, qx, qy, qz and qw."""
    return xyz(pose.position) + xyzw(pose.orientation)


def set_xyz(vector: Any, values: Any) -> None:
    vector.x, vector.y, vector.z = values


def set_xyzw(quaternion: Any, values: Any) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values


def set_pose(pose: Any, position: Any, orientation: Any) -> None:
    set_xyz(pose.position, position)
    set_xyzw(pose.orientation, orientation)


def fill_imu(message: Any, row: Sequence[float]) -> None:
    message.orientation_covariance[0] = -1.0
    set_xyz(message.linear_acceleration, row[:3])
    set_xyz(message.angular_velocity, row[3:])
