"""The beliefs that witnesses tell each other."""

import math
from functools import cache, cached_property
from itertools import chain

import numpy as np

from nls_ros.estimators.base import Context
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

_OLDEST_NS = SECOND
_LARGEST = 1e9
# A voucher leaves out how its three parts are correlated. Each is divided by its share, and the
# shares add up to 1, which bounds the whole whatever that was.
_SHARE_OF_PLACE, _SHARE_OF_OTHERS = 0.8, 0.1
_lower = cache(np.tril_indices)


def to_voucher(body: Body, radios: int, *, held: bool) -> Voucher:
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
        held,
    )


def _check(voucher: Voucher, radios: int) -> None:
    v = voucher
    parts = (v.position, v.velocity, v.orientation, v.variances, v.radio_biases, v.root)
    if tuple(map(len, parts)) != (3, 3, 4, 2, radios, (radios + 3) * (radios + 4) // 2):
        raise Dropped(drops.BELIEF_WRONG_SIZE)
    if not math.hypot(*chain(*parts)) < _LARGEST:
        raise Dropped(drops.BELIEF_NOT_FINITE)
    if abs(math.hypot(*v.orientation) - 1.0) > 1e-3:
        raise Dropped(drops.BELIEF_NOT_UNIT)
    # In 2-D, z is fixed, and a radio's bias may be exact.
    if min(v.variances) < 0.0 or min(v.root[0], v.root[2]) <= 0.0:
        raise Dropped(drops.BELIEF_NOT_POSITIVE)


class Vouched:
    """A neighbour's voucher. Most are never needed, so it is unpacked only on demand."""

    def __init__(self, voucher: Voucher, radios: int) -> None:
        """Raises `Dropped` unless it is a sound one of a robot with so many radios."""
        _check(voucher, radios)
        self._voucher, self.time_ns, self.held = voucher, voucher.time_ns, voucher.held

    @cached_property
    def belief(self) -> Body:
        voucher = self._voucher
        biases = axes(RADIO_BIAS, len(voucher.radio_biases))
        row, covariance = blank_row(), np.zeros((STATES, STATES))
        row[axes(POSITION, 6)] = *voucher.position, *voucher.velocity
        row[axes(ORIENTATION, 4) + biases] = *voucher.orientation, *voucher.radio_biases
        states, others = axes(POSITION) + biases, axes(VELOCITY, 6)
        root = np.zeros((len(states), len(states)))
        root[_lower(len(states))] = voucher.root
        covariance[np.ix_(states, states)] = root @ root.T / _SHARE_OF_PLACE
        covariance[others, others] = np.repeat(voucher.variances, 3) / _SHARE_OF_OTHERS
        return Body(self.time_ns, row, covariance)


class Vouchers:
    """The latest voucher of each neighbour."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._latest: dict[str, Vouched] = {}

    def hear(self, peer: str, voucher: Voucher) -> None:
        try:
            self._latest[peer] = Vouched(voucher, len(self._context.roster.robots[peer].radios))
        except Dropped as cause:
            self._context.dropped[cause.drop] += 1

    def forget(self, peer: str) -> None:
        self._latest.pop(peer, None)

    def at(self, peer: str, time_ns: int) -> Vouched | None:
        """What a neighbour has vouched for at about a time."""
        latest = self._latest.get(peer)
        return latest if latest and abs(latest.time_ns - time_ns) <= _OLDEST_NS else None
