"""The beliefs that witnesses tell each other."""

import math
from functools import cache

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import cholesky
from nls_ros.state.attitude import body_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ATTITUDE,
    ORIENTATION,
    POSITION,
    RADIO_BIAS,
    STATES,
    VELOCITY,
    axes,
    blank_row,
)
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import Voucher, singles
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import MAX_COORDINATE

_OLDEST_NS = SECOND
# A voucher leaves out how its three parts are correlated. Each is divided by its share, and the
# shares add up to 1, which bounds the whole whatever that was.
_SHARE_OF_PLACE, _SHARE_OF_OTHERS = 0.8, 0.1
_lower = cache(np.tril_indices)


def to_voucher(body: Body, radios: int) -> Voucher:
    states, row = axes(POSITION) + axes(RADIO_BIAS, radios), body.row
    root = cholesky(body.covariance.take(states, 0).take(states, 1))
    variances = body.covariance.diagonal().tolist()
    return Voucher(
        body.time_ns,
        tuple(row[:VELOCITY].tolist()),
        singles(row[VELOCITY:ATTITUDE]),
        singles(body_orientation(row)),
        singles(max(variances[first : first + 3]) for first in (VELOCITY, ATTITUDE)),
        singles(row[states[3:]]),
        singles(root[_lower(len(states))].tolist()),
    )


def from_voucher(voucher: Voucher, radios: int) -> Body:
    """The belief of a robot that should have so many radios, or else `Dropped`."""
    states = axes(POSITION) + axes(RADIO_BIAS, radios)
    lower = _lower(len(states))
    parts = (voucher.position, voucher.velocity, voucher.orientation, voucher.radio_biases)
    numbers = (*parts, voucher.variances, voucher.root)
    if tuple(map(len, numbers)) != (3, 3, 4, radios, 2, len(lower[0])):
        raise Dropped(drops.BELIEF_WRONG_SIZE)
    if not all(abs(number) < MAX_COORDINATE for part in numbers for number in part):
        raise Dropped(drops.BELIEF_NOT_FINITE)
    if abs(math.hypot(*voucher.orientation) - 1.0) > 1e-3:
        raise Dropped(drops.BELIEF_NOT_UNIT)
    root: Floats = np.zeros((len(states), len(states)))
    root[lower] = voucher.root
    if min(voucher.variances) < 0.0 or min(root[0, 0], root[1, 1]) <= 0.0:
        raise Dropped(drops.BELIEF_NOT_POSITIVE)
    row, covariance = blank_row(), np.zeros((STATES, STATES))
    row[axes(POSITION, 6) + axes(ORIENTATION, 4) + states[3:]] = np.concatenate(parts)
    covariance[np.ix_(states, states)] = root @ root.T / _SHARE_OF_PLACE
    others = axes(VELOCITY, 6)
    covariance[others, others] = np.repeat(voucher.variances, 3) / _SHARE_OF_OTHERS
    return Body(voucher.time_ns, row, covariance)


class Vouchers:
    """The latest voucher of each neighbour. Many are never needed, so each is read on first use."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._latest: dict[str, Voucher | Body] = {}

    def hear(self, peer: str, vouchers: tuple[Voucher, ...]) -> None:
        if vouchers:
            self._latest[peer] = vouchers[0]

    def forget(self, peer: str) -> None:
        self._latest.pop(peer, None)

    def belief(self, peer: str, time_ns: int) -> Body | None:
        """What a neighbour has vouched for at about a time."""
        latest = self._latest.get(peer)
        if latest is None or abs(latest.time_ns - time_ns) > _OLDEST_NS:
            return None
        if isinstance(latest, Voucher):
            try:
                latest = from_voucher(latest, len(self._context.roster.robots[peer].radios))
            except Dropped as cause:
                self._context.dropped[cause.drop] += 1
                self.forget(peer)
                return None
            self._latest[peer] = latest
        return latest
