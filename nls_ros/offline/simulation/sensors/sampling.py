"""What a simulated sensor is given."""

from collections.abc import Callable
from typing import NamedTuple

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.paths import TruePath
from nls_ros.offline.simulation.scenario import World
from nls_ros.swarm.config import Robot


class Sampling(NamedTuple):
    """One robot's true path, and the times at which a sensor reads it."""

    world: World
    robot: Robot  # Its settings are the sensor's true errors.
    path: TruePath
    t: Floats  # s
    rate: float  # Hz
    noise: Callable[..., Floats]  # Takes a sigma and then a shape's sizes, and draws normal errors
