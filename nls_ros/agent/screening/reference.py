"""The path that the last seconds' ranges to anchors, or fixes, give with no other sensor.

The filter is no witness against a sensor: it has followed it, and has put the difference down to
noise and biases. So a smooth path is fitted apart. Linearized there, the lengths are a Gaussian
process, under which any other account of the path has a likelihood.
"""

from typing import NamedTuple

import numpy as np

from nls_ros.agent.screening.reckoning import KNOT, KNOT_NS, MOST_KNOTS
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import SECOND

SECONDS = KNOT * np.arange(MOST_KNOTS)


def _integrated(covariance: Floats) -> Floats:
    """The covariance of a process's integral, at the knots."""
    trapezoid = KNOT * (np.tri(MOST_KNOTS) - 0.5 * np.eye(MOST_KNOTS))
    trapezoid[:, 0] -= 0.5 * KNOT
    return np.asarray(trapezoid @ covariance @ trapezoid.T)


# The covariances at the knots of white noise of unit density, integrated once, twice and thrice
WALK = np.minimum.outer(SECONDS, SECONDS)
DRIFT = _integrated(WALK)
SWERVE = _integrated(DRIFT)
ANY_PLACE = np.full_like(WALK, 30.0**2)
ANY_LINE = ANY_PLACE + 10.0**2 * np.outer(SECONDS, SECONDS)

FEWEST_LENGTHS = 16
_OFFSET, _SCALE, _DELAY = 0.3, 0.03, 0.15  # Deviations of what all lengths share: m, 1 and s
_LINK_BIAS, _SLOW_TIME = 0.15, 2.0  # m and s
_ITERATIONS, _CONVERGED = 6, 0.4  # The second in m
_OUTLIER_SIGMAS, _MOST_OUTLIERS = 3.5, 0.15
_MOST_MISFIT = 2.5  # Squared sigmas for each length
_MOST_SCATTER = 0.25  # m, that biases may add to how the lengths typically miss the path
_NARROWEST, _FLATTEST = 0.7, 0.4  # m, by which the places must deviate from a line and a plane
_LONGEST_PAUSE_NS = SECOND


class Length(NamedTuple):
    """A range to an anchor. One axis of a fix is a range to a place far down that axis."""

    time_ns: int
    link: int
    x: float
    y: float
    z: float
    metres: float  # Less the known biases
    variance: float  # Of its noise
    slow_sigma: float  # Of the error that it shares with its link's last few
    scaled: float  # The part of it that an error of scale bears on


class Fit(NamedTuple):
    """How the lengths fit some paths that each have errors of one covariance."""

    gram: Floats  # The weighted products of the lengths, and then of the given columns
    price: float  # Half the logarithm of the covariance's determinant


class Reference:
    """A window of lengths, and the smooth path through them.

    Attributes:
        is_fitted: The lengths are fresh, and to places that can give a path.
        is_sound: The lengths agree with each other. Nothing else is to be used if they do not.
        path: The position at each knot.
        smooth: The covariance at the knots that any path of the robot is taken to have.
        sees_height: The places tell above from below.
        roughness: How many times noisier than was thought they are; 1 at least.
        misfit: The squared sigmas of the lengths, if the path may be any smooth one.
    """

    def __init__(
        self, lengths: list[Length], start_ns: int, guess: Floats, free: int, agility: float
    ) -> None:
        """`guess` is a position for each knot, and `agility` a density of acceleration."""
        self.start_ns, self.knots, self._free = start_ns, len(guess), free
        self.path, self.is_fitted, self.is_sound, self.sees_height = guess, False, False, False
        self.smooth = (ANY_LINE + agility**2 * DRIFT)[: self.knots, : self.knots]
        self.end_ns = start_ns + (self.knots - 1) * KNOT_NS
        if self.end_ns - lengths[-1][0] > _LONGEST_PAUSE_NS:
            return
        table = np.array([((own[0] - start_ns) / SECOND, *own[1:]) for own in lengths])
        self._seconds, links, self._metres, self._noise = table[:, [0, 1, 5, 6]].T
        self._places, slow, scaled = table[:, 2:5], table[:, 7], table[:, 8]
        if not self._is_surrounded(of_fixes=not scaled.any()):
            return
        steps = abs(self._seconds[:, None] / KNOT - np.arange(self.knots))
        self._between = np.maximum(1.0 - steps, 0.0)  # Takes values at the knots to the lengths
        self._between /= self._between.sum(axis=1, keepdims=True)
        rising = np.exp(self._seconds / _SLOW_TIME)
        fading = np.outer(slow * rising, slow / rising)
        self._shared = (np.minimum(fading, fading.T) + _LINK_BIAS**2) * (links[:, None] == links)
        self._shared += _OFFSET**2 + np.outer(_SCALE**2 * scaled, scaled)
        self._most_scatter = _MOST_SCATTER + _SCALE * scaled.std() + self._noise.mean() ** 0.5
        self.is_fitted, self.is_sound = True, self._descend()

    def columns(self, paths: Floats) -> Floats:
        """[..., length, axis]: what each axis of some paths adds to each length."""
        return np.asarray((self._between @ paths) * self._directions)

    def fit(self, level: Floats, upright: Floats, columns: Floats) -> Fit:
        """Weigh the lengths and some columns, given the covariances of a path's errors."""
        knots, between, rises = self.knots, self._between, self._directions[:, 2]
        flat = self._directions[:, :2]
        covariance = (between @ level[:knots, :knots] @ between.T) * (flat @ flat.T)
        if self._free == 3:
            between = between * rises[:, None]
            covariance += between @ upright[:knots, :knots] @ between.T
        covariance += self._errors
        stacked = np.column_stack([self._linear, columns])
        return Fit(stacked.T @ np.linalg.solve(covariance, stacked), _price(covariance))

    def cost(self) -> float:
        """The negative log likelihood of the lengths, if the path may be any smooth one."""
        return 0.5 * self.misfit + _price(self._covariance)

    def at(self, time_ns: int) -> Floats:
        place = min(max((time_ns - self.start_ns) / KNOT_NS, 0.0), self.knots - 1.0)
        first = min(int(place), self.knots - 2)
        return np.asarray(self.path[first] + (place - first) * np.diff(self.path, axis=0)[first])

    def last_covariance(self) -> Floats:
        """Of the position at the last knot."""
        cross = (self._between @ self.smooth[-1])[:, None] * self._directions
        taken = cross.T @ np.linalg.solve(self._covariance, cross)
        return np.asarray(self.smooth[-1, -1] * np.diag([1.0, 1.0, self._free == 3]) - taken)

    def scatter_if_moved(self, shift: Floats) -> float:
        """By how much the lengths would miss the path, in the mean, if that were moved."""
        apart = self._between @ self.path + shift - self._places
        misses = self._metres - np.linalg.norm(apart, axis=1)
        return float(abs(misses - _middle(misses).clip(-2.0 * _OFFSET, 2.0 * _OFFSET)).mean())

    def _is_surrounded(self, *, of_fixes: bool) -> bool:
        """Whether the places leave the path no mirror image, unless it is one in height."""
        if of_fixes:
            self.sees_height = self._free == 3
            return True
        places = np.array(list(set(map(tuple, self._places.tolist()))))
        centred = places - places.mean(axis=0)
        spread = centred.T @ centred / len(places)
        self.sees_height = self._free == 3 and len(places) > 4
        self.sees_height &= bool(np.linalg.eigvalsh(spread)[0] > _FLATTEST**2)
        is_wide = np.linalg.eigvalsh(spread[:2, :2])[0] > _NARROWEST**2
        return len(places) > self._free and bool(is_wide)

    def _descend(self) -> bool:
        """Gauss-Newton, which weights outliers down. Returns whether the lengths then fit."""
        between, noise = self._between, self._noise
        along = between @ self.smooth
        prior, weighted = along @ between.T, noise
        for _ in range(_ITERATIONS):
            path, centre = self.path, self.path.mean(axis=0)
            places = between @ path
            apart = places - self._places
            distances = np.sqrt((apart * apart).sum(axis=1)) + 1e-9
            directions = self._directions = apart / distances[:, None]
            directions[:, self._free :] = 0.0
            misses = self._metres - distances
            self._linear = misses + (directions * (places - centre)).sum(axis=1)
            velocities = np.diff(path, axis=0, prepend=2.0 * path[:1] - path[1:2]) / KNOT
            lags = _DELAY * self.columns(velocities).sum(axis=1)
            self._errors = self._shared + np.outer(lags, lags)
            self._errors.flat[:: len(noise) + 1] += weighted
            self._covariance = prior * (directions @ directions.T) + self._errors
            gains = np.linalg.solve(self._covariance, self._linear)
            self.path = centre + along.T @ (gains[:, None] * directions)
            squares = (gains * weighted) ** 2 / noise
            outliers = squares > _OUTLIER_SIGMAS**2
            is_new = (outliers & (weighted == noise)).any()
            if not is_new and abs(self.path - path).max() < _CONVERGED:
                self.misfit = float(gains @ self._linear)
                self.roughness = max(self.misfit / len(noise), 1.0)
                scatter = float(_middle(abs(misses - _middle(misses))))
                fits = self.misfit < _MOST_MISFIT * len(noise) and scatter < self._most_scatter
                return fits and outliers.sum() <= _MOST_OUTLIERS * len(noise)
            weighted = np.where(outliers, noise * squares, noise)
        return False


def _price(covariance: Floats) -> float:
    return float(np.log(np.linalg.cholesky(covariance).diagonal()).sum())


def _middle(values: Floats) -> Floats:
    """About the median, at a fifth of NumPy's cost."""
    return np.asarray(np.sort(values)[len(values) // 2])
