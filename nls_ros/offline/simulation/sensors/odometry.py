"""Simulated odometry, with scale errors, a bias of its yaw rate, and white noise."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    world, robot, path, t, rate, noise, random = sampling
    stated, untold, size = robot.odometry, world.errors.odometry, world.error_size
    t = t - stated.delay
    per_density = rate**0.5 * untold.noise_factor**world.errors.size
    velocity = path.attitude(t).inv().apply(path.velocity(t))
    velocity *= stated.scale * random.uniform(*untold.scale) ** size
    velocity += noise(stated.velocity_noise * per_density, len(t), 3)
    yaw_rate = path.body_rate(t)[:, 2]
    yaw_rate = yaw_rate * stated.yaw_rate_scale * random.uniform(*untold.yaw_rate_scale) ** size
    yaw_rate += stated.yaw_rate_bias + sampling.either_way(untold.yaw_rate_bias, 1)
    yaw_rate += noise(stated.yaw_rate_noise * per_density, len(t))
    return np.column_stack([velocity, yaw_rate])
