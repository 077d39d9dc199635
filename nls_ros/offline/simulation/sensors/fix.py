"""A simulated fix, with white noise."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    world, _, path, t, _, noise, _ = sampling
    positions = path.position(t) + noise(world.fix_sigma, len(t), 3)
    return np.column_stack([positions, np.full(len(t), world.fix_sigma)])
