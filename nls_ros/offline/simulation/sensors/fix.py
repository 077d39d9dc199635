"""A simulated fix of an antenna, with white noise and a Gauss-Markov error."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    world, robot, _, t, _, noise, random = sampling
    positions = sampling.places(robot.fix) + noise(world.fix_sigma, len(t), 3)
    errors, size = world.errors.fix, world.error_size * world.errors.fix.slow_sigma
    if size:
        slow = random.normal(0.0, size, (len(t), 3))
        for i, decay in enumerate(np.exp(-np.diff(t) / errors.slow_time), 1):
            slow[i] = decay * slow[i - 1] + math.sqrt(1.0 - decay**2) * slow[i]
        positions += slow
    sigma = math.hypot(world.fix_sigma, size * errors.stated)
    return np.column_stack([positions, np.full(len(t), sigma)])
