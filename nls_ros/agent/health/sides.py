"""A bank of small filters of a robot's height over a level plane of anchors.

Ranges measure the square of that height, so its two signs fit them alike, and one Gaussian must
pick a sign. The bank is a Gaussian sum (Alspach and Sorenson, 1972) with a filter for each band of
heights. It keeps both signs for as long as the robot's sensed motion fits both.
"""

import numpy as np

from nls_ros.maths.arrays import Floats

# The last two are errors of the measured square, each in its own sigmas: a slow and a lasting one.
HEIGHT, CLIMB, BIAS, _ERRORS, _SIZE = 0, 1, 2, 3, 5
_BAND = 0.15  # m at the plane. Far from it, that share of the height.
_SPLIT, _SPLIT_WEIGHTS = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0]), np.array([1.0, 4.0, 1.0]) / 6.0
_LEAST_WEIGHT = 1e-7
_ERROR_TIMES = np.array([3.0, 60.0])  # s
_WILD_SQUARES = 9.0  # Beyond so many squared sigmas, a measurement counts less and less.


class HeightBank:
    """Each filter has the height, the climb, the accelerometer's bias, and the ranges' errors."""

    def __init__(self, means: Floats, covariance: Floats) -> None:
        """Start with equal weights on some rows of the first three states, with one covariance."""
        self.weights = np.full(len(means), 1.0 / len(means))
        self.means = np.pad(means, ((0, 0), (0, _SIZE - _ERRORS)))
        self.covariances = np.tile(np.eye(_SIZE), (len(means), 1, 1))
        self.covariances[:, :_ERRORS, :_ERRORS] = covariance

    def predict(self, seconds: float, sensed: Floats, noise: Floats) -> None:
        """`sensed` is what the motion adds to the first three states, with covariance `noise`."""
        decays = np.r_[np.ones(_ERRORS), np.exp(-seconds / _ERROR_TIMES)]
        transition, added = np.diag(decays), np.diag(1.0 - decays**2)
        added[:_ERRORS, :_ERRORS] = noise
        transition[HEIGHT, CLIMB], transition[CLIMB, BIAS] = seconds, -seconds
        transition[HEIGHT, BIAS] = -0.5 * seconds**2
        self.means = self.means @ transition.T
        self.means[:, :_ERRORS] += sensed
        self.covariances = transition @ self.covariances @ transition.T + added

    def update(self, square: float, white: float, slow: float, lasting: float) -> None:
        """Fuse a measurement of the height's square, whose errors have these deviations."""
        weights, means, covariances = self._split()
        height, variance = means[:, HEIGHT], covariances[:, HEIGHT, HEIGHT]
        jacobians = np.tile([0.0, 0.0, 0.0, slow, lasting], (len(means), 1))
        residuals = square - height**2 - variance - means @ jacobians[0]
        jacobians[:, HEIGHT] = 2.0 * height
        cross = (covariances @ jacobians[:, :, None])[:, :, 0]
        expected = (cross * jacobians).sum(axis=1) + white**2 + 2.0 * variance**2
        expected += max(float((residuals**2 / _WILD_SQUARES - expected).min()), 0.0)
        gains = cross / expected[:, None]
        weights = weights * np.exp(-0.5 * residuals**2 / expected) / np.sqrt(expected)
        means = means + gains * residuals[:, None]
        self._merge(weights / weights.sum(), means, covariances - _outer(gains, cross))

    def side(self, sign: int) -> tuple[float, float, float]:
        """The chance that the height has a sign, and its mean and variance if it does."""
        heights = self.means[:, HEIGHT]
        weights = self.weights * (sign * heights > 0.0)
        shares = weights / (weights.sum() or 1.0)
        mean = shares @ heights
        variance = shares @ (self.covariances[:, HEIGHT, HEIGHT] + (heights - mean) ** 2)
        return float(weights.sum()), float(mean), float(variance)

    def reach(self, height: float, risk: float) -> float:
        """How far from a height the filters lie, but for the farthest, of weight `risk`."""
        sigmas = np.sqrt(self.covariances[:, HEIGHT, HEIGHT])
        apart = abs(self.means[:, HEIGHT] - height) + 2.0 * sigmas
        order = np.argsort(-apart)
        return float(apart[order[self.weights[order].cumsum().searchsorted(risk)]])

    def _split(self) -> tuple[Floats, Floats, Floats]:
        """Three filters for each, with the same moments, that are no wider than half a band."""
        column, variance = self.covariances[:, HEIGHT], self.covariances[:, HEIGHT, HEIGHT] + 1e-12
        narrow = (_BAND / 2.0) ** 2 * (1.0 + self.means[:, HEIGHT] ** 2)
        shift = column * np.sqrt((1.0 - narrow / variance).clip(0.0, 0.8) / variance)[:, None]
        means = self.means[:, None] + _SPLIT[:, None] * shift[:, None]
        covariances = (self.covariances - _outer(shift, shift)).repeat(3, axis=0)
        return np.outer(self.weights, _SPLIT_WEIGHTS).ravel(), means.reshape(-1, _SIZE), covariances

    def _merge(self, weights: Floats, means: Floats, covariances: Floats) -> None:
        """Keep one filter in each band, with the moments of all that have come to lie there."""
        bands = np.floor(np.arcsinh(means[:, HEIGHT]) / _BAND)
        shares = (np.unique(bands[weights > _LEAST_WEIGHT])[:, None] == bands) * weights
        self.weights = shares.sum(axis=1)
        shares /= self.weights[:, None]
        self.means = shares @ means
        squares = shares @ (covariances + _outer(means, means)).reshape(-1, _SIZE**2)
        self.covariances = squares.reshape(-1, _SIZE, _SIZE) - _outer(self.means, self.means)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None]
