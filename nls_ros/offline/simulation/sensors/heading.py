"""A simulated compass: noise, a bias, a field that bends from place to place, and disturbances."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling

_WAVES = 12


def read(sampling: Sampling) -> Floats:
    """The yaws from the map's x. Its own stream leaves the rest of a log as it is without it."""
    world, robot, _, t, _, _, random = sampling
    stated, errors = robot.heading, world.errors.heading
    x, y, _ = sampling.attitudes(stated).apply([1.0, 0.0, 0.0]).T
    yaws = np.arctan2(y, x)
    told = random.normal(0.0, stated.sigma, len(t)) + random.normal(0.0, stated.bias_sigma)
    waves = random.normal(0.0, 1.0 / errors.field_length, (3, _WAVES))
    phases = sampling.places(stated) @ waves + random.uniform(0.0, 2.0 * np.pi, _WAVES)
    untold = errors.offset + errors.field_sigma * np.cos(phases).sum(axis=1) / (_WAVES / 2) ** 0.5
    untold += random.uniform(*errors.hard_iron) * np.sin(yaws + random.uniform(0.0, 2.0 * np.pi))
    for own in errors.disturbances:
        within = np.minimum(t - own.start, own.end - t) / max(own.ramp, 1e-9)
        untold += own.angle * within.clip(0.0, 1.0)
    return (yaws + world.noise_scale * told + world.error_size * untold)[:, None]
