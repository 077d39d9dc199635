"""A simulated IMU: white noise, biases that walk, scale errors, a tilted mount and vibration."""

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling
from nls_ros.offline.simulation.sensors.vibration import vibration

_STEP = 0.01  # s


def read(sampling: Sampling) -> Floats:
    world, robot, path, t, rate, noise, random = sampling
    imu, untold, size = robot.imu, world.errors.imu, world.error_size
    t = t - imu.delay
    if imu.integrating:
        t = t - 0.5 / rate  # The mean since the last reading, by the midpoint rule

    def error(density: float, bias_sigma: float, bias_walk: float) -> Floats:
        walk = noise(bias_walk / rate**0.5, len(t), 3).cumsum(axis=0)
        return noise(density * rate**0.5, len(t), 3) + noise(bias_sigma, 3) + walk

    imu_from_body = _mounting(sampling).inv()
    force, arm = path.specific_force(t), imu.mounting.position
    if any(arm):
        before, now, after = (path.attitude(t + lead).apply(arm) for lead in (-_STEP, 0.0, _STEP))
        force += (before - 2.0 * now + after) / _STEP**2
    force = imu_from_body.apply(path.attitude(t).inv().apply(force))
    readings = np.hstack([force, imu_from_body.apply(path.body_rate(t))])
    readings *= 1.0 + sampling.either_way(untold.scale_error, 6)
    readings[:, :3] += error(imu.accel_noise, imu.accel_bias_sigma, imu.accel_bias_walk)
    readings[:, 3:] += error(imu.gyro_noise, imu.gyro_bias_sigma, imu.gyro_bias_walk)
    readings[:, :3] += sampling.either_way(untold.accel_bias, 3) + (imu.accel_bias or 0.0)
    readings[:, 3:] += sampling.either_way(untold.gyro_bias, 3) + (imu.gyro_bias or 0.0)
    densities = size * np.repeat([untold.accel_vibration, untold.gyro_vibration], 3)
    if densities.any():
        readings += densities * rate**0.5 * vibration(path, t, random)
    return np.ascontiguousarray(readings)


def _mounting(sampling: Sampling) -> Rotation:
    """The body from the IMU: the stated mounting and tilt, and an untold tilt on top."""
    angle = sampling.either_way(sampling.world.errors.imu.tilt, 1)[0]
    axis = sampling.random.uniform(0.0, np.pi)
    untold = Rotation.from_rotvec(angle * np.array([np.cos(axis), np.sin(axis), 0.0]))
    imu = sampling.robot.imu
    tilted = Rotation.from_euler("xy", imu.tilt) * untold
    return (
        tilted * Rotation.from_euler("xyz", imu.mounting.rpy) if any(imu.mounting.rpy) else tilted
    )
