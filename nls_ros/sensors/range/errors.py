"""What ranges get wrong beyond white noise and each radio's bias."""

import math

import numpy as np

from nls_ros.maths.compiled import leaf
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.motion.rows import fade
from nls_ros.state.layout import RADIO_BIAS, STATES, blank_row
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.config import Ranging
from nls_ros.swarm.samples import SECOND

# A pair of radios is a body with no position, and these two states.
PAIR_PREFIX = "pair:"
PAIR_BIAS, PAIR_DRIFT = RADIO_BIAS, RADIO_BIAS + 1

# A blocked line of sight makes a range long, by an exponential amount. The share and the mean set
# only the size of residual at which that becomes the likelier cause, and do so through logarithms.
_BLOCKED_SHARE = 0.05
_BLOCKED_MEAN = 1.0  # m
_LEAST_LONG_WEIGHT = 0.1  # Times the weight of a range that is as much too short


@leaf
def range_weight(residual: float, variance: float) -> float:
    """From 0 to 1: the share of its gain that a range keeps, given its innovation.

    That is the chance that its line of sight was clear. It never reaches zero, so that a filter
    that has gone astray is not locked out.
    """
    deviation = math.sqrt(variance)
    sigmas, width = residual / deviation, deviation / _BLOCKED_MEAN
    fading = min(1.0, OUTLIER_SIGMAS**2 / max(sigmas * sigmas, 1e-12))
    # The exponential convolved with the Gaussian, over the Gaussian, is a Mills ratio of this.
    beyond = min(sigmas - width, 10.0)
    if beyond > -10.0:
        mills = math.sqrt(math.pi / 2) * math.exp(beyond**2 / 2) * math.erfc(-beyond / math.sqrt(2))
    else:
        mills = -1.0 / beyond
    clear = 1.0 / (1.0 + _BLOCKED_SHARE / (1.0 - _BLOCKED_SHARE) * width * mills)
    return min(fading, max(clear, _LEAST_LONG_WEIGHT * fading))


def pair_name(one: str, other: str) -> str:
    """The same whichever radio began the exchange."""
    return f"{PAIR_PREFIX}{sorted((one, other))}"


def pair_prior(ranging: Ranging) -> Body:
    variances = np.zeros(STATES)
    variances[[PAIR_BIAS, PAIR_DRIFT]] = ranging.pair_bias_sigma**2, ranging.drift_sigma**2
    return Body(0, blank_row(), np.diag(variances))


def admit_pair(stack: Stack, ranging: Ranging, name: str, time_ns: int) -> int:
    """The pair's number in the stack, which it joins if need be, with its drift moved to a time."""
    if name not in stack.bodies:
        stack.add_constant(name, pair_prior(ranging), time_ns)
    body = stack.bodies[name]
    if time_ns > stack.times_ns[body]:
        decay = math.exp((stack.times_ns[body] - time_ns) / SECOND / ranging.drift_time)
        stack.times_ns[body] = time_ns
        if ranging.drift_sigma:
            stack.rows[body, PAIR_DRIFT] *= decay
            fade(stack.covariance, stack.index[body, PAIR_DRIFT], decay, ranging.drift_sigma)
    return body
