"""The protection level: a radius that the position's error passes once in a thousand times."""

import numpy as np

from nls_ros.maths.arrays import Floats

RISK = 1e-3  # The share of `ready` time for which an error may pass its bound
_RISK_SIGMAS = 3.09  # A Gaussian passes this, on one side, once in a thousand times.
HEAVY_TAILS = 1.25  # The errors' sizes are themselves estimates, and real errors are not Gaussian.


def gaussian_radius(covariances: Floats) -> Floats:
    """The radius that holds 99.9% of each centred Gaussian, from 3-by-3 covariances.

    The squared error is matched to a χ² by three moments (Pearson), whose quantile is by Wilson and
    Hilferty. That is up to 2% too wide.
    """
    squares = covariances @ covariances
    first, second = (own.trace(axis1=-2, axis2=-1) for own in (covariances, squares))
    third = (squares * covariances).sum(axis=(-2, -1))
    freedom = second**3 / third**2
    spread = 2.0 / (9.0 * freedom)
    quantile = freedom * (1.0 - spread + _RISK_SIGMAS * np.sqrt(spread)) ** 3
    return np.asarray(np.sqrt(first + (quantile - freedom) * third / second))


def protection_level(covariances: Floats) -> Floats:
    """The bound of each position that has no rival, from its 3-by-3 covariance."""
    return HEAVY_TAILS * gaussian_radius(covariances)
