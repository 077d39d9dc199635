"""What the topic of an onboard sensor needs. Importing these modules loads no kernel."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import Measurement


class Arrived(NamedTuple):
    """A sensor's message, with what a node knows to interpret it by."""

    time_ns: int  # When it was measured
    message: Any
    parameters: Parameters


class Device(NamedTuple):
    """The module that has a sensor's name, in this folder, has one of these as `DEVICE`."""

    message_type: Any
    read: Callable[[Arrived], Measurement | Drop]
    fill: Callable[[Any, Sequence[float]], None]  # A message, from a row of the sensor's log file


def sigma_of(variance: float) -> float:
    """NaN if the variance is invalid, for the agent to count."""
    return math.sqrt(variance) if variance >= 0.0 else math.nan
