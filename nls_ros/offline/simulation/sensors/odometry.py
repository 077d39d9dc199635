"""Simulated odometry, with scale errors, a bias of its yaw rate, white noise and slips."""

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.errors import is_among
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    world, robot, path, t, rate, noise, random = sampling
    stated, untold, size = robot.odometry, world.errors.odometry, world.error_size
    t = t - stated.delay
    per_density = rate**0.5 * untold.noise_factor**world.errors.size
    velocity, rates = path.attitude(t).inv().apply(path.velocity(t)), path.body_rate(t)
    if any(stated.mounting.position) or any(stated.mounting.rpy):
        to_sensor = Rotation.from_euler("xyz", stated.mounting.rpy).inv()
        velocity = to_sensor.apply(velocity + np.cross(rates, stated.mounting.position))
        rates = to_sensor.apply(rates)
    for slip in untold.slips:
        if is_among(robot.name, slip.robots):
            velocity[(slip.start <= t) & (t < slip.end), 0] += size * slip.speed
    velocity *= stated.scale * random.uniform(*untold.scale) ** size
    velocity += noise(stated.velocity_noise * per_density, len(t), 3)
    yaw_rate = rates[:, 2] * stated.yaw_rate_scale * random.uniform(*untold.yaw_rate_scale) ** size
    yaw_rate += stated.yaw_rate_bias + sampling.either_way(untold.yaw_rate_bias, 1)
    yaw_rate += noise(stated.yaw_rate_noise * per_density, len(t))
    return np.column_stack([velocity, yaw_rate])
