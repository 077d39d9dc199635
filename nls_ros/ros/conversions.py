"""Between the agent's plain types and ROS messages."""

import array
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from nls_ros import msg
from nls_ros.swarm import messages
from nls_ros.swarm.samples import SECOND

# A peer message and its ROS type have the same name and fields, so a new one needs only be listed.
ROS_TYPES: dict[type, Any] = {
    plain: getattr(msg, plain.__name__)
    for plain in (
        messages.Envelope,
        messages.Beacon,
        messages.StartMessage,
        messages.ClockTie,
        messages.ClockBelief,
        messages.SpbpBelief,
        messages.SpbpQuery,
        messages.Advert,
        messages.JointMessage,
        messages.JointReport,
        messages.JointReading,
        messages.JointBelief,
        messages.PriorCutMessage,
        messages.PriorCutInstant,
        messages.BpTiming,
        messages.BpBelief,
    )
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


def set_xyz(vector: Any, values: Any) -> None:
    vector.x, vector.y, vector.z = values


def set_xyzw(quaternion: Any, values: Any) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = values
