"""A simulated height over whatever is below, with white noise and a Gauss-Markov bias."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.scenario import World
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    stated, t = sampling.robot.height, sampling.t
    positions = sampling.places(stated)
    z = positions[:, 2] - _terrain(sampling.world, positions)
    z -= stated.floor_z
    if stated.slant:
        z /= sampling.attitudes(stated).apply([0.0, 0.0, 1.0])[:, 2]
    z += sampling.slow_noise(stated.bias_sigma, stated.bias_time)
    return (z + sampling.noise(stated.sigma, len(t)))[:, None]


def _terrain(world: World, positions: Floats) -> Floats:
    """The highest top of a box below each position. A box that a path goes through is unseen."""
    tops = np.zeros(len(positions))
    for box in world.errors.boxes:
        (low, high), top = np.sort([box.start, box.end], axis=0), world.error_size * box.height
        over = ((low <= positions[:, :2]) & (positions[:, :2] <= high)).all(axis=1)
        tops = np.maximum(tops, top * (over & (positions[:, 2] >= top)))
    return tops
