"""The topic `height`: a downward rangefinder. The agent corrects for its mounting and its tilt."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import Range as Rangefinder

from nls_ros.ros.inputs.device import Arrived, Device, sigma_of
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import Height

_LARGEST_SINGLE = float(np.finfo(np.float32).max)
_OUTSIDE = drops.unusable("height is outside the rangefinder's limits")


def _read(arrived: Arrived) -> Height | Drop:
    time_ns, message, _ = arrived
    if message.max_range > 0 and not message.min_range <= message.range <= message.max_range:
        return _OUTSIDE
    sigma = sigma_of(getattr(message, "variance", 0.0))  # Humble has none.
    return Height(time_ns, message.range, sigma)


def _fill(message: Any, row: Sequence[float]) -> None:
    message.range = row[0] if abs(row[0]) < _LARGEST_SINGLE else math.nan


DEVICE = Device(Rangefinder, _read, _fill)
