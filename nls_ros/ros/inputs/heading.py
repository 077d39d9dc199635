"""The topic `heading`: an orientation in east, north and up, from a compass or an autopilot."""

import math
from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import Imu

from nls_ros.ros.conversions import xyzw
from nls_ros.ros.inputs.device import Arrived, Device
from nls_ros.sensors.heading import Heading
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop

_LACKS = drops.invalid("heading message lacks an orientation", "Give the fused attitude's topic.")


def _read(arrived: Arrived) -> Heading | Drop:
    """Its covariance is mostly a driver's constant, so the noise is learnt instead."""
    message = arrived.message
    if message.orientation_covariance[0] == -1:
        return _LACKS
    return Heading(arrived.time_ns, _heading_of(*xyzw(message.orientation)))


def _heading_of(x: float, y: float, z: float, w: float) -> float:
    """The direction of the x axis that a quaternion turns. NaN if it is no rotation."""
    if not 0.1 < math.hypot(x, y, z, w) < 10.0:
        return math.nan
    return math.atan2(2.0 * (x * y + z * w), w * w + x * x - y * y - z * z)


def _fill(message: Any, row: Sequence[float]) -> None:
    half = row[0] / 2.0 if math.isfinite(row[0]) else math.nan
    message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)


DEVICE = Device(Imu, _read, _fill)
