"""The message of each of a localizer's inputs, and how one is filled from a log's row."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from nls_ros import msg
from nls_ros.ros.conversions import fill_imu, set_pose, set_xyz
from nls_ros.ros.inputs.device import Device
from nls_ros.ros.inputs.stamps import fill_stamps
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.radio_samples import RADIO_KINDS, RadioKind
from nls_ros.swarm.stamps import Exchange

DEVICE_INPUTS: dict[str, Device] = {
    name: import_module(f"{__package__}.{name}").DEVICE for name in DEVICES
}


def _fill_odometry(message: Any, row: Sequence[float]) -> None:
    set_xyz(message.twist.twist.linear, row[:3])
    message.twist.twist.angular.z = row[3]


def _fill_pose(message: Any, row: Sequence[float]) -> None:
    set_pose(message.pose.pose, row[:3], row[3:])


def _fill_range(message: Any, row: tuple[str, str, float, float]) -> None:
    message.from_id, message.to_id, message.range, message.sigma = row


def _fill_exchange(message: Any, row: tuple[Any, ...]) -> None:
    fill_stamps(message, Exchange(0, *row))


def _fill_radio_sample(kind: RadioKind, message: Any, row: tuple[Any, ...]) -> None:
    for name, value in zip(kind.fields, row, strict=True):
        setattr(message, name, value)


# By kind of reading. A row begins with its radios, if it has any.
MESSAGES: dict[str, tuple[Any, Callable[[Any, Any], None]]] = {
    "range": (msg.Range, _fill_range),
    "exchange": (msg.Exchange, _fill_exchange),
    "imu": (Imu, fill_imu),
    "odometry": (Odometry, _fill_odometry),
    "pose": (Odometry, _fill_pose),
    **{name: (own.message_type, own.fill) for name, own in DEVICE_INPUTS.items()},
    **{
        name: (getattr(msg, kind.sample_type.__name__), partial(_fill_radio_sample, kind))
        for name, kind in RADIO_KINDS.items()
    },
}
