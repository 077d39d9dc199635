"""The sensors that measure one robot alone. Importing them loads no kernel."""

from typing import Any

from nls_ros.sensors.base import Sensor
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.heading import HeadingSensor
from nls_ros.sensors.height import HeightSensor
from nls_ros.sensors.noise import NoiseSensor
from nls_ros.sensors.pressure import Barometer
from nls_ros.sensors.rest import RestSensor, SpeedSensor
from nls_ros.sensors.side import SideSensor

ONBOARD: tuple[type[Sensor[Any]], ...] = (
    HeightSensor,
    FixSensor,
    Barometer,
    HeadingSensor,
    RestSensor,
    SpeedSensor,
    NoiseSensor,
    SideSensor,
)
# Those that a device feeds, by name. Each has a log file, a topic and a simulation.
DEVICES = {sensor.name: sensor for sensor in ONBOARD if sensor.fields}
