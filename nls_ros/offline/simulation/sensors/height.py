"""A simulated height, with white noise and a Gauss-Markov bias."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    _, robot, path, t, rate, noise = sampling
    decay = np.exp(-1.0 / rate / robot.height.bias_time)
    bias = noise(robot.height.bias_sigma, len(t))
    for i in range(1, len(t)):
        bias[i] = decay * bias[i - 1] + np.sqrt(1.0 - decay**2) * bias[i]
    return (path.position(t)[:, 2] + bias + noise(robot.height.sigma, len(t)))[:, None]
