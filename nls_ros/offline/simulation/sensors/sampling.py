"""What a simulated sensor is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.errors import Interval
from nls_ros.offline.simulation.paths import TruePath
from nls_ros.offline.simulation.scenario import World
from nls_ros.swarm.config import Mounted, Robot


class Sampling(NamedTuple):
    """One robot's true path, and the times at which a sensor reads it."""

    world: World
    robot: Robot  # Its settings are the sensor's true errors.
    path: TruePath
    t: Floats  # s
    rate: float  # Hz
    noise: Callable[..., Floats]  # Takes a sigma and then a shape's sizes, and draws normal errors
    random: np.random.Generator  # This sensor's own, for the scenario's `errors`

    def places(self, sensor: Mounted) -> Floats:
        """Where a sensor was when it took each reading."""
        t, arm = self.t - sensor.delay, sensor.mounting.position
        return self.path.position(t) + (self.path.attitude(t).apply(arm) if any(arm) else 0.0)

    def attitudes(self, sensor: Mounted) -> Rotation:
        """Likewise, the world from the sensor."""
        mounted = Rotation.from_euler("xyz", sensor.mounting.rpy)
        return self.path.attitude(self.t - sensor.delay) * mounted

    def either_way(self, interval: Interval, count: int) -> Floats:
        """Some of the scenario's `errors`: each has a size in the interval, and either sign."""
        sizes = self.world.error_size * self.random.uniform(*interval, count)
        return np.asarray(sizes * self.random.choice([-1.0, 1.0], count))

    def slow_noise(self, sigma: float, seconds: float) -> Floats:
        """A Gauss-Markov error at each time, which lasts for so many seconds."""
        decay, errors = np.exp(-1.0 / self.rate / seconds), self.noise(sigma, len(self.t))
        for i in range(1, len(errors)):
            errors[i] = decay * errors[i - 1] + np.sqrt(1.0 - decay**2) * errors[i]
        return errors
