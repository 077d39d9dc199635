"""Take back what a bad motion sensor has put into a robot's mean, in its neighbours' copies too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nls_ros.sensors.base import Innovation, Notice
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import KINEMATIC
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.schema import MAX_COORDINATE


@dataclass(frozen=True, slots=True)
class Shift:
    """What to add to the position, the velocity and the attitude."""

    time_ns: int
    steps: tuple[float, ...]


class ShiftSensor(Notice[Shift]):
    """Moves the mean, and leaves the covariance to a `Doubt`."""

    name = "shift"
    wire_kind = 17

    def fuse(self, stack: Stack, samples: Sequence[Shift]) -> list[Innovation]:
        body = stack.bodies[self.robot.name]
        for sample in samples:
            stack.rows[body, :KINEMATIC] += (stack.index[body, :KINEMATIC] >= 0) * sample.steps
        set_orientation(stack.rows[body], orientation(stack.rows[body]))
        return []

    def encode(self, sample: Shift) -> tuple[float, ...]:
        return sample.steps

    def decode(self, time_ns: int, values: Sequence[float]) -> Shift | Drop:
        if len(values) == KINEMATIC and math.hypot(*values) < MAX_COORDINATE:
            return Shift(time_ns, tuple(values))
        return drops.INVALID_READING
