"""The size of each link's slow error, from what the filter has made of that error.

Evidence counts once for each time constant in which a link has changed, and so only once in an
hour at rest.
"""

import math

import numpy as np

from nls_ros.agent.learning.sizes import CANDIDATES, Sizes, log_normal
from nls_ros.agent.learning.travel import Travel
from nls_ros.maths.arrays import Floats
from nls_ros.sensors.range.pairs import BLOCKED_SIZE

_DOUBT, _SPREAD, _ODD_SHARE, _NONE_SHARE = 0.7, 0.5, 0.05, 0.25  # Of `Sizes`
_MEMORY = 8.0  # Time constants
_SHORT_PENALTY = 8.0  # No blocked path is short.
_LARGEST_POOLED = 0.5  # m
_EVIDENT = 1.2  # The typical slow size over the white one, at which the pooled size counts half
_POOLED_SHARE = 0.4  # Of the pooled size, which stands in for a typical one that is lower
_GUESS_TIME = 3.0  # s of motion, in which the first guess fades
_CREEP, _MOST_WIDENING = 0.3, 2.0  # m/s


class SlowSizes:
    """Each link has a size of its own, and all have a common least one.

    A link's own likelihood tells whether there is a slow error at all, and finds bad links. But it
    runs low wherever any other noise is taken too wide. The pooled size does not: it is the errors'
    squared means over the share of their priors that ranges have explained.

    Attributes:
        common: m, the least size of any link, by the evidence.
        least: m, the same, or what is left of the first guess if that is more.
    """

    def __init__(self, guess: float) -> None:
        self._sizes = Sizes(guess, _DOUBT, _SPREAD, _ODD_SHARE, _NONE_SHARE)
        self._guess = guess
        self._evidence = np.zeros((0, CANDIDATES))
        self._counted_ages = np.zeros(0)
        self._squares = self._explained = 0.0
        self._pooled = self._in_motion = self.common = self.least = guess

    @property
    def typical(self) -> float:
        return max(self._sizes.typical, self._pooled)

    def clear(self, place: int) -> None:
        """Make room for a new link: in the place of an old one, or after the last."""
        if place == len(self._evidence):
            self._evidence = np.pad(self._evidence, ((0, 1), (0, 0)))
            self._counted_ages = np.pad(self._counted_ages, (0, 1))
        self._evidence[place] = self._counted_ages[place] = 0.0

    def estimate(self, states: Floats, white: float, travel: Travel, seconds: float) -> Floats:
        """`states` has each error's mean, variance, prior variance and age in time constants."""
        means, variances, priors, ages = states.T
        weights, self._counted_ages = (ages - self._counted_ages).clip(0.0, 1.0), ages.copy()
        known = priors > 0.0
        explained = np.maximum((1.0 - variances / np.maximum(priors, 1e-30)) * known, 1e-6)
        now = self._log_likelihoods(means / explained, (variances + 1e-12) / explained, white)
        now[~known] = 0.0
        self._evidence *= np.exp(-weights / _MEMORY)[:, None]
        self._evidence += weights[:, None] * now
        sizes = self._sizes.estimate(self._evidence + now)

        decay = math.exp(-weights.sum() / max(known.sum(), 1) / _MEMORY)
        clear = weights * (priors < BLOCKED_SIZE**2)
        squares = np.minimum(means**2, _LARGEST_POOLED**2)
        self._squares = decay * self._squares + float(clear @ squares)
        self._explained = decay * self._explained + float(clear @ explained)
        self._update_least(white, travel, seconds)
        return sizes

    def _log_likelihoods(self, values: Floats, noises: Floats, white: float) -> Floats:
        """Of each candidate size, given what the ranges alone say: a value, with some noise."""
        sizes = self._sizes
        large = sizes.candidates > max(BLOCKED_SIZE, 3.0 * white)
        longer = 1.0 / (1.0 + np.exp((-1.7 * values / np.sqrt(noises)).clip(max=_SHORT_PENALTY)))
        usual = log_normal(values[:, None], sizes.variances + noises[:, None])
        return np.asarray(usual + np.log(2.0 * longer)[:, None] * large)

    def _update_least(self, white: float, travel: Travel, seconds: float) -> None:
        typical = self._sizes.typical
        pooled = math.sqrt((self._squares + self._guess**2) / (self._explained + 1.0))
        evident = 1.0 / (1.0 + (_EVIDENT * white / max(typical, _POOLED_SHARE * pooled)) ** 4)
        # The errors of a robot that creeps outlast their time constant, and so average out less.
        widening = min(max(math.sqrt(_CREEP / max(travel.speed, 1e-3)), 1.0), _MOST_WIDENING)
        self._pooled, self.common = pooled * evident, pooled * evident * widening
        if travel.moving:  # Errors in motion may be far larger than at rest, and take time to show.
            share = -math.expm1(-seconds / _GUESS_TIME)
            self._in_motion += share * (typical - self._in_motion)
        self.least = max(self.common, self._in_motion)
