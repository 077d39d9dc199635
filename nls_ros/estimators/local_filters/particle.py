"""Sequential importance resampling (Win et al., II-C2), regularized.

The stack keeps the particles' mean and covariance, which are what the robot publishes and shares.
Its `cloud` has the particles in units of those, so whatever else changes the Gaussian, as a height
or a reset does, moves them with it.

A range is far narrower than a wide belief, and would leave one particle. So the likelihood is
applied in stages, each as much as leaves half of them, with resampling and a small jitter between.
"""

import zlib

import numpy as np

from nls_ros.estimators.local_filters.gaussian import Peers, Unscented
from nls_ros.estimators.local_filters.particle_ranges import ring_misfits
from nls_ros.estimators.local_filters.points import Carrier, own_root, reshape
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import cholesky
from nls_ros.maths.particles import Misfit, balanced_normals
from nls_ros.state.stack import Stack

_JITTER = 0.2  # Of the belief's deviation
_LEAST_SHARE = 0.5  # Of the particles, that must count after a stage
_MOST_STAGES = 30


class Particle(Unscented):
    holds_anchors = False

    def predict(self, stack: Stack, end_ns: int) -> None:
        random = self._random(end_ns, 0)
        unit = self._cloud(stack, random)
        carrier = Carrier(self._model, self._inputs, stack, end_ns)
        moved = carrier.move(unit)
        shift = moved.mean(axis=0)
        moved -= shift
        carrier.finish(shift, moved.T @ moved / len(unit), moved.T @ unit / len(unit))
        noise = random.standard_normal(unit.shape) @ cholesky(carrier.noise).T
        stack.cloud = _standardized(moved + noise)

    def update(self, stack: Stack, peers: Peers, links: Floats, conservative: bool) -> Floats:
        # Particles give no innovations, by which a robot's health is judged.
        spare = stack.select([self._model.robot.name])
        fits, states = super().update(spare, peers, links, False), np.array(stack.states(0))
        root, random = own_root(stack, len(states)), self._random(stack.times_ns[0], links.sum())

        def misfit(unit: Floats) -> Floats:
            return ring_misfits(stack.rows[0], states, unit @ root.T, *peers, links)

        mean, covariance, unit = _reweigh(self._cloud(stack, random), misfit, random)
        reshape(stack, stack.index[0, states], root, mean, covariance)
        stack.cloud = _standardized(unit @ root.T)
        return fits

    def _cloud(self, stack: Stack, random: np.random.Generator) -> Floats:
        size = len(stack.states(0))
        if stack.cloud is not None and stack.cloud.shape[1] == size:
            return stack.cloud
        count = self._context.roster.swarm.spbp.cloud
        return balanced_normals(size, count, random)

    def _random(self, time_ns: int, salt: float) -> np.random.Generator:
        """A generator seeded by the step, which may be replayed and must come out the same."""
        seed = f"{self._model.robot.name} {time_ns} {salt}"
        return np.random.default_rng(zlib.crc32(seed.encode()))


def _reweigh(
    unit: Floats, misfit: Misfit, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The posterior's mean and covariance, and equally weighted particles of it."""
    count, left = len(unit), 1.0
    for _ in range(_MOST_STAGES):
        costs, power = misfit(unit), left
        weights = np.exp(costs.min() - costs) ** power
        while weights.sum() ** 2 < _LEAST_SHARE * count * (weights @ weights):
            power /= 2.0
            weights = np.exp(power * (costs.min() - costs))
        weights /= weights.sum()
        mean = weights @ unit
        covariance = (unit - mean).T * weights @ (unit - mean)
        drawn = weights.cumsum().searchsorted((random.random() + np.arange(count)) / count)
        jitter = random.standard_normal(unit.shape) @ cholesky(covariance).T
        # Liu and West's shrinkage, so that the jitter adds no variance
        kept = np.sqrt(1.0 - _JITTER**2) * (unit[drawn.clip(max=count - 1)] - mean)
        unit, left = mean + kept + _JITTER * jitter, left - power
        if left <= 0.0:
            break
    return mean, covariance, unit


def _standardized(points: Floats) -> Floats:
    """Points moved to a mean of zero and, where they spread at all, a unit covariance."""
    points = points - points.mean(axis=0)
    return np.asarray(points @ np.linalg.pinv(cholesky(points.T @ points / len(points))).T)
