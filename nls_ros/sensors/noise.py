"""How noisy a robot has found its motion to be, as a sample, so that it travels like any other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nls_ros.sensors.base import Innovation, Notice
from nls_ros.state.layout import NOISE
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

LARGEST_DENSITY = 1e4


@dataclass(frozen=True, slots=True)
class MotionNoise:
    """From this time on, the motion model has these densities in place of its `stated_noise`."""

    time_ns: int
    linear: float
    angular: float
    moving: int  # As in the row's column of that name


class NoiseSensor(Notice[MotionNoise]):
    """Writes into the robot's row, where the kernels read."""

    name = "noise"
    wire_kind = 10

    def fuse(self, stack: "Stack", samples: Sequence[MotionNoise]) -> list[Innovation]:
        stack.rows[stack.bodies[self.robot.name], NOISE:] = self.encode(samples[-1])
        return []

    def encode(self, sample: MotionNoise) -> tuple[float, ...]:
        return sample.linear, sample.angular, sample.moving

    def decode(self, time_ns: int, values: Sequence[float]) -> MotionNoise | Drop:
        match values:
            case (*densities, moving) if len(densities) == 2 and moving in (-1, 0, 1):
                if all(0.0 <= own <= LARGEST_DENSITY for own in densities):
                    return MotionNoise(time_ns, densities[0], densities[1], int(moving))
        return drops.INVALID_READING
