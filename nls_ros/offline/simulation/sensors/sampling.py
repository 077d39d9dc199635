"""What a simulated sensor is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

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

    def slow_noise(self, sigma: float, seconds: float) -> Floats:
        """A Gauss-Markov error at each time, which lasts for so many seconds."""
        decay, errors = np.exp(-1.0 / self.rate / seconds), self.noise(sigma, len(self.t))
        for i in range(1, len(errors)):
            errors[i] = decay * errors[i - 1] + np.sqrt(1.0 - decay**2) * errors[i]
        return errors
