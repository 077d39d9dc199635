"""A simulated barometer, in air of one temperature under weather that drifts."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling
from nls_ros.swarm.config import GRAVITY

_GAS_CONSTANT = 287.05  # J/(kg K), of dry air
_TEMPERATURE = 288.15  # K
_GUST_TIME = 2.0  # s
_GROUND, _GROUND_SIGMA = 101_325.0, 1500.0  # Pa


def read(sampling: Sampling) -> Floats:
    _, robot, _, t, rate, noise, _ = sampling
    stated = robot.barometer
    ground = _GROUND + noise(_GROUND_SIGMA)
    scale_height = _GAS_CONSTANT * _TEMPERATURE / GRAVITY * np.exp(noise(stated.scale_sigma))
    height = sampling.places(stated)[:, 2] + noise(stated.offset_walk / rate**0.5, len(t)).cumsum()
    height += sampling.slow_noise(stated.gust_sigma, _GUST_TIME)
    return (ground * np.exp(-height / scale_height) + noise(stated.sigma, len(t)))[:, None]
