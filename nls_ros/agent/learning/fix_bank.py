"""Tell the fixes' noise from the random walk that a lasting error makes.

The robot's filter is no witness of that, since it follows the fixes. So a bank of small filters
each take them for a smooth path, plus noise, plus a walk, of sizes of their own.
"""

import itertools
import math

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import Fix

# The candidates. Noises and lasting errors are in units of the stated deviation.
_NOISES = 2.0 ** np.array([-5.0, -4, -3, -2.5, -2, -1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5, 2])
_LASTING = np.array([0.0, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 7.5, 11.0, 17.0])
# The densities of the path's white acceleration and jerk, in m/s²/√Hz and m/s³/√Hz
_PATHS = ((0.03, 0.03), (0.05, 0.15), (0.15, 0.05), (0.2, 0.6), (0.7, 0.3), (2.5, 2.5))
_NOISE, _SLOW, _ACCELERATION, _JERK = np.array(
    [(*sizes, *path) for *sizes, path in itertools.product(_NOISES, _LASTING, _PATHS)]
).T
_LOG_ODDS = -4.0 * (_SLOW > 0.0) - _SLOW / 8.0  # Of each, against no lasting error
# An IMU is seldom so far off the path, though it may be off one that is fixed to the centimetre.
_ROUGH_ODDS, _FINE = -10.0 * (_ACCELERATION > 0.5), 0.05  # m
# Where no IMU tells how the path bends, it may do so this much, or wandering would pass for a walk.
_UNSENSED_JERK = 2.0
_SPEED_SIGMA, _ACCELERATION_SIGMA = 5.0, 2.0  # At the start
_MEMORY = 60.0  # s
_WILD = 16.0  # Squared sigmas
_FEWEST = 6  # Fixes
_QUIET = 0.75  # Of the stated deviation
_POWERS = np.add.outer([2, 1, 0], [2, 1, 0]) + 1
_OF_JERK = 1.0 / _POWERS / np.outer([2, 1, 1], [2, 1, 1])


class FixBank:
    """Its findings are in units of the stated deviation.

    Attributes:
        noise: The fixes' scatter.
        unexplained: What that leaves of the stated deviation, if it clearly leaves some.
        walk: The lasting error that would make the walk that is seen, if one clearly is.
    """

    def __init__(self, free: int, bias_time: float) -> None:
        self._free, self._bias_time = free, bias_time
        self._means = np.zeros((3, free, len(_NOISE)))  # Position, velocity and acceleration
        self._covariances = np.zeros((3, 3, len(_NOISE)))  # Along x, and in proportion along others
        self._evidence, self._judged, self._is_sensed = np.zeros(len(_NOISE)), 0, False
        self.noise, self.unexplained, self.walk = 1.0, 0.0, 0.0

    @property
    def has_judged(self) -> bool:
        return self._judged >= _FEWEST

    def begin(self, sample: Fix) -> None:
        """Start the paths at a fix."""
        sigmas = np.array([0.0, _SPEED_SIGMA, _ACCELERATION_SIGMA])
        self._means[:], self._covariances[:] = 0.0, np.diag(sigmas**2)[..., None]
        self._means[0] = np.array(sample.position[: self._free])[:, None]
        self._covariances[0, 0] = _NOISE**2 * sample.covariance[0, 0]

    def note(self, sample: Fix, seconds: float, sensed: Floats | None) -> None:
        """Take the next fix. `sensed` is the mean acceleration since the last, by an IMU."""
        free, variances = self._free, sample.covariance.diagonal()[: self._free]
        self._predict(seconds, variances[0], sensed)
        spreads = self._covariances[0, 0] + _NOISE**2 * variances[0]
        misses = np.array(sample.position[:free])[:, None] - self._means[0]
        gains = self._covariances[0] / spreads
        self._means += gains[:, None] * misses
        self._covariances -= gains[:, None] * self._covariances[0]
        squares = misses**2 * (variances[0] / variances)[:, None] / spreads
        costs = np.minimum(squares, _WILD) + np.log(np.maximum(squares / _WILD, 1.0))
        self._evidence *= math.exp(-seconds / _MEMORY)
        self._evidence -= 0.5 * (costs.sum(axis=0) + free * np.log(spreads))
        self._judged += 1
        if self.has_judged:
            self._conclude(_ROUGH_ODDS * (self._is_sensed and variances[0] > _FINE**2))

    def _predict(self, t: float, variance: float, sensed: Floats | None) -> None:
        """With an IMU, the state of acceleration is what that gets wrong."""
        if self._is_sensed != (sensed is not None):
            self._is_sensed = not self._is_sensed
            self._covariances[2, 2] += _ACCELERATION_SIGMA**2
        step = np.array([[1.0, t, t * t / 2.0], [0.0, 1.0, t], [0.0, 0.0, 1.0]])
        self._means = (step @ self._means.reshape(3, -1)).reshape(self._means.shape)
        if sensed is not None:
            self._means[:2] += np.outer(step[:2, 2], sensed[: self._free])[..., None]
        by_jerk, by_acceleration = t**_POWERS * _OF_JERK, np.zeros((3, 3))
        by_acceleration[:2, :2] = by_jerk[1:, 1:]
        both_sides = (step[:, None, :, None] * step[None, :, None]).reshape(9, 9)
        moved = both_sides @ self._covariances.reshape(9, -1)
        moved += np.outer(by_jerk, _JERK**2 + _UNSENSED_JERK**2 * (sensed is None))
        moved += np.outer(by_acceleration, _ACCELERATION**2)
        moved[0] += 2.0 * variance * t / self._bias_time * _SLOW**2
        self._covariances = moved.reshape(3, 3, -1)

    def _conclude(self, of_paths: Floats) -> None:
        """Each verdict is harder to reach than to keep."""
        odds = self._evidence + _LOG_ODDS + of_paths
        chances = np.exp((odds - odds.max()).clip(-50.0))
        chances /= chances.sum()
        self.noise = math.sqrt(chances @ _NOISE**2)
        is_quiet = chances @ (_NOISE < _QUIET) > (0.5 if self.unexplained else 0.98)
        self.unexplained = math.sqrt(max(1.0 - self.noise**2, 0.0)) if is_quiet else 0.0
        walks = chances @ (_SLOW > 0.0)
        is_walking = walks > (0.1 if self.walk else 0.7)
        self.walk = math.sqrt(chances @ _SLOW**2 / walks) if is_walking else 0.0
