"""A simulated IMU, with white noise and biases that walk."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    _, robot, path, t, rate, noise = sampling
    imu = robot.imu
    if imu.integrating:
        t = t - 0.5 / rate  # The mean since the last reading, by the midpoint rule

    def error(density: float, bias_sigma: float, bias_walk: float) -> Floats:
        walk = noise(bias_walk / rate**0.5, len(t), 3).cumsum(axis=0)
        return noise(density * rate**0.5, len(t), 3) + noise(bias_sigma, 3) + walk

    force = path.attitude(t).inv().apply(path.specific_force(t))
    force += error(imu.accel_noise, imu.accel_bias_sigma, imu.accel_bias_walk)
    turn = path.body_rate(t) + error(imu.gyro_noise, imu.gyro_bias_sigma, imu.gyro_bias_walk)
    return np.hstack([force, turn])
