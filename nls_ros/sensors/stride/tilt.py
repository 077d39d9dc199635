"""The roll and pitch of a robot that visual odometry drives. Its model only follows the heading."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nls_ros.sensors.base import Innovation, Notice
from nls_ros.state.layout import MOUNTING
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop


@dataclass(frozen=True, slots=True)
class Tilt:
    """The rotation vector that takes a level body of the same heading to this one."""

    time_ns: int
    x: float
    y: float


class TiltSensor(Notice[Tilt]):
    """Writes into the row, where an IMU's mounting would be."""

    name = "tilt"
    wire_kind = 19

    def fuse(self, stack: Stack, samples: Sequence[Tilt]) -> list[Innovation]:
        stack.rows[stack.bodies[self.robot.name], MOUNTING : MOUNTING + 2] = self.encode(
            samples[-1]
        )
        return []

    def encode(self, sample: Tilt) -> tuple[float, ...]:
        return sample.x, sample.y

    def decode(self, time_ns: int, values: Sequence[float]) -> Tilt | Drop:
        match values:
            case (x, y) if math.hypot(x, y) < math.tau:
                return Tilt(time_ns, x, y)
        return drops.INVALID_READING
