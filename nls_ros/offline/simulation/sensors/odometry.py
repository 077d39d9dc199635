"""Simulated odometry, with white noise."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    _, robot, path, t, rate, noise = sampling
    velocity = path.attitude(t).inv().apply(path.velocity(t))
    velocity += noise(robot.odometry.velocity_noise * rate**0.5, len(t), 3)
    yaw_rate = path.body_rate(t)[:, 2] + noise(robot.odometry.yaw_rate_noise * rate**0.5, len(t))
    return np.column_stack([velocity, yaw_rate])
