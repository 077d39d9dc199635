"""The weight of a single range, which a blocked line of sight may have made long."""

import math

from nls_ros.maths.compiled import leaf
from nls_ros.maths.gaussians import OUTLIER_SIGMAS

# A blocked line of sight makes a range long, by an exponential amount. The share and the mean set
# only the size of residual at which that becomes the likelier cause, and do so through logarithms.
BLOCKED_SHARE = 0.05
BLOCKED_MEAN = 1.0  # m
_LEAST_LONG_WEIGHT = 0.1  # Times the weight of a range that is as much too short


@leaf
def blocked_ratio(residual: float, deviation: float) -> float:
    """How much likelier an innovation is if its range is long than if it is sound.

    The exponential excess convolved with the Gaussian, over the Gaussian, is a Mills ratio.
    """
    width = deviation / BLOCKED_MEAN
    beyond = min(residual / deviation - width, 10.0)
    if beyond <= -10.0:
        return -width / beyond
    return width * (
        math.sqrt(math.pi / 2) * math.exp(beyond**2 / 2) * math.erfc(-beyond / math.sqrt(2))
    )


@leaf
def range_weight(residual: float, variance: float) -> float:
    """The share of its gain that a range keeps, from 0 to 1, given its innovation.

    That is the chance that its line of sight was clear. It never reaches zero, so that a filter
    that has gone astray is not locked out.
    """
    deviation = math.sqrt(variance)
    sigmas = residual / deviation
    fading = min(1.0, OUTLIER_SIGMAS**2 / max(sigmas * sigmas, 1e-12))
    odds = BLOCKED_SHARE / (1.0 - BLOCKED_SHARE) * blocked_ratio(residual, deviation)
    return min(fading, max(1.0 / (1.0 + odds), _LEAST_LONG_WEIGHT * fading))
