"""The side of a level plane of anchors that a robot has chosen, as a sample that travels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nls_ros.sensors.base import Innovation, Notice
from nls_ros.state.layout import ACCEL_BIAS, POSITION, VELOCITY
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.schema import MAX_COORDINATE

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

_Z, _CLIMB = POSITION + 2, VELOCITY + 2


@dataclass(frozen=True, slots=True)
class Side:
    """The robot is above the height `plane_z` if `sign` is 1, and below it if that is -1."""

    time_ns: int
    plane_z: float
    sign: int


class SideSensor(Notice[Side]):
    """Reflects a belief that is on the other side, which no range notices."""

    name = "side"
    wire_kind = 13

    def fuse(self, stack: "Stack", samples: Sequence[Side]) -> list[Innovation]:
        name, side = self.robot.name, samples[-1]
        row = stack.rows[stack.bodies[name]]
        if side.sign * (row[_Z] - side.plane_z) < 0.0:
            row[_Z], row[_CLIMB] = 2.0 * side.plane_z - row[_Z], -row[_CLIMB]
            vertical = [_Z, _CLIMB, ACCEL_BIAS + 2] if self.robot.motion == "imu" else [_Z, _CLIMB]
            places = stack.places(name, vertical)
            stack.covariance[places] *= -1.0
            stack.covariance[:, places] *= -1.0
        return []

    def encode(self, sample: Side) -> tuple[float, ...]:
        return sample.plane_z, sample.sign

    def decode(self, time_ns: int, values: Sequence[float]) -> Side | Drop:
        match values:
            case (plane_z, sign) if abs(plane_z) < MAX_COORDINATE and sign in (-1, 1):
                return Side(time_ns, plane_z, int(sign))
        return drops.INVALID_READING
