"""The size of one kind of error on each link, from the likelihoods of a few candidate sizes."""

import numpy as np

from nls_ros.maths.arrays import Floats

_STEPS = np.arange(-8, 12) * np.log(2.0) / 2.0  # The candidates' logarithms, about the guess's
CANDIDATES = len(_STEPS)


def log_normal(value: Floats, variance: Floats) -> Floats:
    """The logarithm of a centred Gaussian's density, less its constant."""
    return np.asarray(-0.5 * (value * value / variance + np.log(variance)))


class Sizes:
    """A robot's links have a typical size, about which each has its own, and a few are far worse.

    So a link with little evidence of its own borrows from the rest, and a bad link does not make
    the good ones seem bad.

    Args:
        guess: The first guess of the typical size.
        doubt: The deviation of that guess's logarithm.
        spread: That of a link's about the typical one's.
        odd_share: Of the links, that may have any larger size.
        none_share: The chance that there is no such error, which the smallest size stands for.
    """

    def __init__(
        self, guess: float, doubt: float, spread: float, odd_share: float, none_share: float = 0.0
    ) -> None:
        self.candidates = guess * np.exp(_STEPS)
        self.variances = self.candidates**2
        prior = (1.0 - none_share) * _shares(np.exp(-np.hypot(1.0, _STEPS / doubt)))  # Heavy tails
        prior[0] += none_share
        self._log_prior, self._guess = np.log(prior), guess
        above = _STEPS - _STEPS[:, None]
        usual, odd = np.exp(-0.5 * (above / spread) ** 2), 1.0 * (above >= 0.0)
        # By the typical size and the link's: the chance of the second, given the first
        self._given = (1.0 - odd_share) * _shares(usual) + odd_share * _shares(odd) + 1e-12
        self.typical = guess

    def estimate(self, log_likelihoods: Floats) -> Floats:
        """Each link's size, from a row of log likelihoods for each. Updates `typical`."""
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        given_typical = likelihoods @ self._given.T
        log_typical = self._log_prior + np.log(given_typical).sum(axis=0)
        typical = _shares(np.exp(log_typical - log_typical.max()))
        self.typical = self._guess * float(np.exp(typical @ _STEPS))
        own = _shares(likelihoods * ((typical / given_typical) @ self._given))
        return np.asarray(self._guess * np.exp(own @ _STEPS))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
