"""Between the agent's plain types and ROS messages."""

import array
from dataclasses import fields
from typing import Any

import numpy as np

from nls_ros import msg
from nls_ros.swarm.messages import Beacon, Envelope, PeerMessage, SpbpBelief
from nls_ros.swarm.samples import SECOND

# A peer message and its ROS type have the same fields, so one row here is all that a new one needs.
ROS_TYPES: dict[type, Any] = {
    Envelope: msg.Envelope,
    Beacon: msg.Beacon,
    SpbpBelief: msg.SpbpBelief,
}
_PLAIN_TYPES = {ros: plain for plain, ros in ROS_TYPES.items()}
_FIELDS = {plain: [field.name for field in fields(plain)] for plain in ROS_TYPES}


def to_ros(message: PeerMessage | Envelope) -> Any:
    values = {name: getattr(message, name) for name in _FIELDS[type(message)]}
    for name, value in values.items():
        if type(value) in ROS_TYPES:
            values[name] = to_ros(value)
        elif isinstance(value, tuple):
            values[name] = list(value)
    return ROS_TYPES[type(message)](**values)


def from_ros(message: Any) -> Any:
    plain = _PLAIN_TYPES[type(message)]
    values = [getattr(message, name) for name in _FIELDS[plain]]
    for place, value in enumerate(values):
        if isinstance(value, np.ndarray | array.array):
            values[place] = tuple(value.tolist())
        elif isinstance(value, list):
            values[place] = tuple(value)
        elif type(value) in _PLAIN_TYPES:
            values[place] = from_ros(value)
    return plain(*values)


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * SECOND + stamp.nanosec)


def set_time(stamp: Any, time_ns: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time_ns, SECOND)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def set_xyz(vector: Any, values: Any) -> None:
    vector.x, vector.y, vector.z = values


def set_xyzw(quaternion: Any, values: Any) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values
