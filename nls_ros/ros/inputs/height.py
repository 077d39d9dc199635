"""The topic `height`: a downward rangefinder, corrected for its mounting and the robot's tilt."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import Range as Rangefinder

from nls_ros.ros.inputs.device import Arrived, Device, sigma_of
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import Height

_STEEPEST_COSINE = 0.7  # Tilted more than 45°, a rangefinder is as likely to see a wall.
_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_OUTSIDE = drops.unusable("height is outside the rangefinder's limits")
_TILTED = drops.unusable("height was read at a tilt of over 45°")


def _read(arrived: Arrived) -> Height | Drop:
    time_ns, message, parameters, up_body = arrived
    if message.max_range > 0 and not message.min_range <= message.range <= message.max_range:
        return _OUTSIDE
    cosine = up_body[2] if parameters.height_tilts else 1.0
    if cosine < _STEEPEST_COSINE:
        return _TILTED
    mounted_z = sum(a * b for a, b in zip(up_body, parameters.height_position, strict=True))
    z = parameters.floor_z + message.range * cosine - mounted_z
    return Height(time_ns, z, sigma_of(getattr(message, "variance", 0.0)))  # Humble has none.


def _fill(message: Any, row: Sequence[float]) -> None:
    message.range = row[0] if abs(row[0]) < _LARGEST_SINGLE else math.nan


DEVICE = Device(Rangefinder, _read, _fill)
