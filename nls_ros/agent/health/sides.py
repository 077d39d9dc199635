"""A bank of small filters of a robot's height over a level plane of anchors.

Ranges measure the square of that height, so its two signs fit them alike, and one Gaussian must
pick a sign. The bank is a Gaussian sum (Alspach and Sorenson, 1972) with a filter for each band of
heights. It keeps both signs for as long as the robot's sensed motion fits both.
"""

import numpy as np

from nls_ros.maths.arrays import Floats

HEIGHT, CLIMB, BIAS, _ERROR, _SIZE = range(5)  # The error is in its own sigmas.
_BAND = 0.15  # m at the plane. Far from it, that share of the height.
_SPLIT, _SPLIT_WEIGHTS = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0]), np.array([1.0, 4.0, 1.0]) / 6.0
_LEAST_WEIGHT = 1e-7
_ERROR_TIME = 3.0  # s
_WILD_SQUARES = 9.0  # Beyond so many squared sigmas, a measurement counts less and less.


class HeightBank:
    """Each filter has the height, the climb, the accelerometer's bias and the ranges' error."""

    def __init__(self, means: Floats, covariance: Floats) -> None:
        """Start with equal weights on some rows of the first three states, with one covariance."""
        self.weights = np.full(len(means), 1.0 / len(means))
        self.means = np.pad(means, ((0, 0), (0, 1)))
        self.covariances = np.tile(np.eye(_SIZE), (len(means), 1, 1))
        self.covariances[:, :_ERROR, :_ERROR] = covariance

    def predict(self, seconds: float, sensed: Floats, noise: Floats) -> None:
        """`sensed` is what the motion adds to the first three states, with covariance `noise`."""
        decays = np.array([1.0, 1.0, 1.0, np.exp(-seconds / _ERROR_TIME)])
        transition, added = np.diag(decays), np.diag(1.0 - decays**2)
        added[:_ERROR, :_ERROR] = noise
        transition[HEIGHT, CLIMB], transition[CLIMB, BIAS] = seconds, -seconds
        transition[HEIGHT, BIAS] = -0.5 * seconds**2
        self.means = self.means @ transition.T
        self.means[:, :_ERROR] += sensed
        self.covariances = transition @ self.covariances @ transition.T + added

    def update(self, square: float, white: float, slow: float) -> None:
        """Fuse a measurement of the height's square, whose errors have these deviations."""
        self._split()
        height, variance = self.means[:, HEIGHT], self.covariances[:, HEIGHT, HEIGHT]
        jacobians = np.tile([0.0, 0.0, 0.0, slow], (len(height), 1))
        jacobians[:, HEIGHT] = 2.0 * height
        residuals = square - height**2 - variance - slow * self.means[:, _ERROR]
        self._fuse(residuals, jacobians, white**2 + 2.0 * variance**2)
        self._merge()

    def slow_down(self, variance: float) -> None:
        """Fuse a climb of zero, as the robot's own filter does to keep to a typical speed."""
        self._fuse(-self.means[:, CLIMB], np.eye(_SIZE)[[CLIMB]], variance)

    def side(self, sign: int) -> tuple[float, float, float]:
        """The chance that the height has a sign, and its mean and variance if it does."""
        heights = self.means[:, HEIGHT]
        weights = self.weights * (sign * heights > 0.0)
        shares = weights / (weights.sum() or 1.0)
        mean = shares @ heights
        variance = shares @ (self.covariances[:, HEIGHT, HEIGHT] + (heights - mean) ** 2)
        return float(weights.sum()), float(mean), float(variance)

    def reach(self, height: float, risk: float, unseen: float) -> float:
        """How far from a height the filters lie, but for the farthest, of weight `risk`.

        `unseen` is how much the measured square may have been too small all along.
        """
        heights = self.means[:, HEIGHT]
        farthest = np.sqrt(heights**2 + 4.0 * self.covariances[:, HEIGHT, HEIGHT] + unseen)
        apart = abs(np.copysign(farthest, heights) - height)
        order = np.argsort(-apart)
        return float(apart[order[self.weights[order].cumsum().searchsorted(risk)]])

    def _fuse(self, residuals: Floats, jacobians: Floats, noises: Floats | float) -> None:
        cross = (self.covariances @ jacobians[:, :, None])[:, :, 0]
        expected = (cross * jacobians).sum(axis=1) + noises
        expected += max(float((residuals**2 / _WILD_SQUARES - expected).min()), 0.0)
        gains = cross / expected[:, None]
        self.weights *= np.exp(-0.5 * residuals**2 / expected) / np.sqrt(expected)
        self.weights /= self.weights.sum()
        self.means += gains * residuals[:, None]
        self.covariances -= _outer(gains, cross)

    def _split(self) -> None:
        """Make three filters of each, with its moments, that are about half a band wide."""
        column, variance = self.covariances[:, HEIGHT], self.covariances[:, HEIGHT, HEIGHT] + 1e-12
        narrow = (_BAND / 2.0) ** 2 * (1.0 + self.means[:, HEIGHT] ** 2)
        shift = column * np.sqrt((1.0 - narrow / variance).clip(0.0, 0.8) / variance)[:, None]
        self.weights = np.outer(self.weights, _SPLIT_WEIGHTS).ravel()
        self.means = (self.means[:, None] + _SPLIT[:, None] * shift[:, None]).reshape(-1, _SIZE)
        self.covariances = (self.covariances - _outer(shift, shift)).repeat(3, axis=0)

    def _merge(self) -> None:
        """Keep one filter in each band, with the moments of all that have come to lie there."""
        bands = np.floor(np.arcsinh(self.means[:, HEIGHT]) / _BAND)
        shares = (np.unique(bands[self.weights > _LEAST_WEIGHT])[:, None] == bands) * self.weights
        self.weights = shares.sum(axis=1)
        shares /= self.weights[:, None]
        squares = np.tensordot(shares, self.covariances + _outer(self.means, self.means), 1)
        self.means = shares @ self.means
        self.covariances = squares - _outer(self.means, self.means)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None]
