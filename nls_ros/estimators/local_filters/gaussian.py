"""The interface of a local filter, and those whose belief is a Gaussian.

The robot is a stack's first body. Onboard sensors are all but linear, and fuse themselves.
"""

import math
from collections.abc import Collection
from functools import partial
from typing import ClassVar

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.local_filters.points import Carrier
from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import marks_along
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack

Peers = tuple[Floats, Floats]  # The rows and the covariances of the bodies outside a stack
_REACH = math.sqrt(3.0)  # As in `sigma_ranges`


def as_peers(beliefs: Collection[Body]) -> Peers:
    return np.array([own.row for own in beliefs]), np.array([own.covariance for own in beliefs])


class LocalFilter:
    """The default: motion is linearized, and ranges go by sigma points."""

    takes_ranges: ClassVar[bool] = True
    holds_anchors: ClassVar[bool] = True  # In its state; or else their errors count as noise
    _linearizes_ranges: ClassVar[bool] = False

    def __init__(self, context: Context) -> None:
        self._context = context
        self._model, self._inputs = context.model, context.inputs

    def predict(self, stack: Stack, end_ns: int) -> None:
        self._model.predict(stack, 0, self._inputs, end_ns)

    def trace(self, stack: Stack, times_ns: Integers) -> Floats:
        """`predict` to each of some times. Returns a mark of each."""
        return self._model.trace(stack, 0, self._inputs, times_ns)

    def update(self, stack: Stack, peers: Peers, links: Floats, conservative: bool) -> Floats:
        """Fuse ranges, as `sigma_update` takes them. Returns what that does."""
        return sigma_update(*stack.arrays, *peers, links, conservative, self._linearizes_ranges)


class Kalman(LocalFilter):
    """A filter for linear models only, which therefore takes no ranges."""

    takes_ranges = False


class Extended(LocalFilter):
    _linearizes_ranges = True


class Unscented(LocalFilter):
    """Motion goes by sigma points too. Its noise is added, as linearized about the centre."""

    def predict(self, stack: Stack, end_ns: int) -> None:
        carrier = Carrier(self._model, self._inputs, stack, end_ns)
        size = len(carrier.states)
        unit = _REACH * np.vstack([np.eye(size), -np.eye(size)])
        moved, weight = carrier.move(unit), 0.5 / _REACH**2
        shift = weight * moved.sum(axis=0)
        carrier.finish(shift, weight * moved.T @ moved, weight * moved.T @ unit)

    def trace(self, stack: Stack, times_ns: Integers) -> Floats:
        return marks_along(stack, 0, times_ns, partial(self.predict, stack))
