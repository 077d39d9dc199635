"""The table of all sensors, and one robot's set of them."""

from collections.abc import Iterable
from typing import Any

from nls_ros.sensors.base import PositionEvidence, Sensor
from nls_ros.sensors.bearing import BearingSensor
from nls_ros.sensors.onboard import ONBOARD
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.sensors.stride.sensor import STRIDES
from nls_ros.sensors.tdoa.sensor import TdoaSensor
from nls_ros.sensors.timing.sensor import TIMINGS
from nls_ros.state.parameters import Layout
from nls_ros.swarm.config import Robot
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Measurement

BETWEEN_RADIOS: tuple[type[Sensor[Any]], ...] = (BearingSensor, TdoaSensor)
SENSORS: dict[type, type[Sensor[Any]]] = {
    sensor.sample_type: sensor
    for sensor in (*ONBOARD, RangeSensor, *TIMINGS.values(), *BETWEEN_RADIOS, *STRIDES)
}


class SensorSet:
    """One robot's sensors, and the layout of their parameters in its row.

    Args:
        kinds: By default all of `SENSORS`. Fewer give the robot fewer parameters.
    """

    def __init__(
        self, roster: Roster, robot: Robot, kinds: Iterable[type[Sensor[Any]]] = SENSORS.values()
    ) -> None:
        self.roster, self.robot = roster, robot
        sensors = [kind(roster, robot) for kind in kinds]
        self.layout = Layout((p for sensor in sensors for p in sensor.parameters()), robot.name)
        for sensor in sensors:
            sensor.layout = self.layout
        self.by_name = {sensor.name: sensor for sensor in sensors}
        self.by_wire_kind = {sensor.wire_kind: sensor for sensor in sensors}
        self._by_type = {sensor.sample_type: sensor for sensor in sensors}

    def of(self, sample: object) -> Sensor[Any]:
        """A sample's sensor. Raises `TypeError` if its type has none."""
        try:
            return self._by_type[type(sample)]
        except KeyError:
            raise TypeError(f"no sensor takes samples of type {type(sample).__name__}") from None

    def evidence(self, item: Measurement) -> PositionEvidence | None:
        """What an item says of the robot's position outright. A reset says nothing."""
        sensor = self._by_type.get(type(item))
        return sensor.position_evidence(item) if sensor else None
