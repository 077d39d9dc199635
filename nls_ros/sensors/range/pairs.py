"""The errors that the ranges of one pair of radios share: a constant, and a slow one.

A pair is a body with no position. Its slow error comes of antennas and reflections, and so follows
the link's geometry: it is a Gauss-Markov process while the link moves, and stays as it is while
both ends rest. Its size comes with each range, from the robot that has learnt it.
"""

import math
from functools import lru_cache

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, leaf
from nls_ros.maths.gaussians import add_scaled
from nls_ros.sensors.range.geometry import BODY, FAR, NEAR, VARIANCE
from nls_ros.state.body import Body
from nls_ros.state.layout import MOVING, NAVIGATION
from nls_ros.state.parameters import Layout, Parameter
from nls_ros.state.update import scale_state, take_step
from nls_ros.swarm.config import Ranging

PAIR_PREFIX = "pair:"
PAIR_BIAS, PAIR_DRIFT = NAVIGATION, NAVIGATION + 1
# A pair's other columns, which are no states
_SIZES = 4  # Of the slow error, as the robot at each end has last given it
_COUNT = 11  # Of its ranges since the slow error last changed
_LENGTH = 12  # m, the link's when it last changed by more than an estimate at rest wanders
PRIOR = 9  # The variance that the slow error would have, had no range been fused
AGE = 10  # For how many of its time constants the slow error has been changing

# A link's further columns: its pair's body or -1, the size of the slow error, which of the pair's
# ends took the range, and the seconds since the pair's last one
PAIR, SIZE, SIDE, GAP = range(VARIANCE + 1, VARIANCE + 5)

BLOCKED_SIZE = 0.3  # m; a larger error comes of something in the way, which may move by itself.
_ENOUGH = 30  # Ranges, after which an error that stays as it is counts as measured
_UNMEASURED = 0.5  # In the column MOVING, of a pair that is to be updated however still all is
_WANDER = 0.75  # m
_RESIZED = 1.1  # The least change of the variance that is acted on


@lru_cache(maxsize=4096)
def pair_name(one: str, other: str) -> str:
    """A pair's name in a stack, which is the same whichever radio began the exchange."""
    return f"{PAIR_PREFIX}{sorted((one, other))}"


def pair_prior(ranging: Ranging, slow_sigma: float) -> Body:
    bias = Parameter("pair.bias", sigma=(ranging.pair_bias_sigma,), column=PAIR_BIAS)
    prior = Layout([bias, Parameter("pair.drift", sigma=(slow_sigma,), column=PAIR_DRIFT)]).prior()
    prior.row[PRIOR] = slow_sigma**2
    return prior


@leaf
def pair_error(rows: Floats, link: Floats) -> float:
    pair = int(link[PAIR])
    return rows[pair, PAIR_BIAS] + rows[pair, PAIR_DRIFT] if pair >= 0 else 0.0


@leaf
def steady_length(rows: Floats, link: Floats, distance: float) -> float:
    """The length that the scale is taken to act on. An estimate's jitter would shrink the scale."""
    pair = int(link[PAIR])
    if pair < 0:
        return distance
    if rows[pair, _COUNT] == 0.0 or abs(distance - rows[pair, _LENGTH]) > _WANDER:
        rows[pair, _LENGTH] = distance
    return float(rows[pair, _LENGTH])


@leaf
def renew(row: Floats, covariance: Floats, place: int, ages: float) -> None:
    """Let a pair's slow error change for some of its time constants."""
    decay = math.exp(-ages)
    row[PAIR_DRIFT] *= decay
    row[AGE] += min(ages, 2.0)
    scale_state(covariance, place, decay)
    covariance[place, place] += row[PRIOR] * (1.0 - decay * decay)


@helper
def _resize(rows: Floats, index: Integers, covariance: Floats, pair: int, variance: float) -> None:
    """Make the belief what it would be had the slow error's prior always had this variance.

    That is a measurement of zero whose information is the change in the prior's, and may be
    negative. So what a blocked link has put into other states is taken out of them again.
    """
    row, place = rows[pair], index[pair, PAIR_DRIFT]
    before = max(row[PRIOR], covariance[place, place])  # An intersection may have widened it.
    if before / _RESIZED < variance < before * _RESIZED:
        return
    information = 1.0 / variance - 1.0 / before
    gain, cross = (
        information / (1.0 + information * covariance[place, place]),
        covariance[place].copy(),
    )
    take_step(rows, index, -gain * row[PAIR_DRIFT] * cross)
    root, sign = math.sqrt(abs(gain)) * cross, math.copysign(1.0, -gain)
    for i in range(len(root)):
        add_scaled(covariance[i], sign * root[i], root)
    row[PRIOR] = variance


@helper
def advance_pair(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    link: Floats,
    time_constant: float,
    learnt: bool,
) -> None:
    """Bring a pair's slow error up to a range. One that is not `learnt` changes at rest too."""
    pair = int(link[PAIR])
    row, place = rows[pair], index[pair, PAIR_DRIFT]
    near, far = rows[int(link[NEAR + BODY]), MOVING], rows[int(link[FAR + BODY]), MOVING]
    changing = max(near, far) > 0.0 or link[SIZE] > BLOCKED_SIZE or not learnt
    if changing:
        renew(row, covariance, place, link[GAP] / time_constant)
    row[MOVING] = _UNMEASURED if changing or row[_COUNT] < _ENOUGH else min(near, far)
    row[_COUNT] = 0.0 if changing else row[_COUNT] + 1.0
    row[_SIZES + int(link[SIDE])] = link[SIZE]
    _resize(rows, index, covariance, pair, max(row[_SIZES], row[_SIZES + 1], 1e-9) ** 2)
