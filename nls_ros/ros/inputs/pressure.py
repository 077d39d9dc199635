"""The topic `pressure`: a barometer's static pressure."""

from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import FluidPressure

from nls_ros.ros.inputs.device import Arrived, Device, sigma_of
from nls_ros.sensors.pressure import Pressure


def _read(arrived: Arrived) -> Pressure:
    message = arrived.message
    return Pressure(arrived.time_ns, message.fluid_pressure, sigma_of(message.variance))


def _fill(message: Any, row: Sequence[float]) -> None:
    (message.fluid_pressure,) = row


DEVICE = Device(FluidPressure, _read, _fill)
