"""A simulated height, with white noise and a Gauss-Markov bias."""

from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.sensors.sampling import Sampling


def read(sampling: Sampling) -> Floats:
    stated, t = sampling.robot.height, sampling.t
    z = sampling.path.position(t)[:, 2] + sampling.slow_noise(stated.bias_sigma, stated.bias_time)
    return (z + sampling.noise(stated.sigma, len(t)))[:, None]
