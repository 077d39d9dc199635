"""How likely a robot is to have crossed a level plane of anchors unnoticed."""

import math
from dataclasses import replace

import numpy as np

from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import SECOND

_LEVEL = 0.1  # m; anchors whose heights deviate by less cannot tell above from below.
_UNSEEN = 4.0  # z's variance over x's and y's, from which nothing else is taken to measure it
_TELLING = 1.0  # m; a wider height does not say which side it is on.
_MEMORY = 20.0  # s
_NEGLIGIBLE = 0.02
_Z, _CLIMB = POSITION + 2, VELOCITY + 2


class Mirror:
    """Near the plane, a height and a climb overlap their mirror image, and a filter picks one.

    Afterwards both fit alike. So the chance of the other is kept for a while, and widens the
    covariance and the bound that are published.
    """

    def __init__(self, swarm: Swarm) -> None:
        heights = [anchor.position[2] for anchor in swarm.anchors if anchor.position]
        level = swarm.dimensions == 3 and len(heights) >= 3 and np.std(heights) < _LEVEL
        self._plane_z = float(np.mean(heights)) if level else None
        self._chance, self._noted_ns = 0.0, 0

    def note(self, belief: Body) -> None:
        if self._plane_z is None:
            return
        seconds, self._noted_ns = (belief.time_ns - self._noted_ns) / SECOND, belief.time_ns
        self._chance *= math.exp(-abs(seconds) / _MEMORY)
        variances = belief.covariance.diagonal().tolist()
        if variances[_Z] > _UNSEEN * max(variances[:_Z]):
            apart = (belief.row[_Z] - self._plane_z) ** 2 / variances[_Z]
            if variances[_CLIMB]:
                apart += belief.row[_CLIMB] ** 2 / variances[_CLIMB]
            # Ranges measure the square of the height, whose likelihood is this at the plane.
            self._chance = max(self._chance, 0.5 * math.exp(-apart / 8.0))

    def settle(self, z_variance: float = 0.0) -> None:
        """Its height or its climb has been measured, or stated, by other means than ranges."""
        if z_variance < _TELLING**2:
            self._chance = 0.0

    @property
    def in_doubt(self) -> bool:
        return self._chance > _NEGLIGIBLE

    def widen(self, estimate: Estimate) -> Estimate:
        """The covariance weighs the mirror image by its chance, and the bound reaches round it."""
        if self._plane_z is None or not self.in_doubt:
            return estimate
        covariance = estimate.covariance.copy()
        apart = 2.0 * abs(float(estimate.position[2]) - self._plane_z)
        covariance[_Z, _Z] += (self._chance - _NEGLIGIBLE) * apart**2
        # In the plane itself, ranges tell less of the height than a filter comes to believe.
        reach = max(apart, 2.0 * math.sqrt(estimate.covariance[_Z, _Z]))
        return replace(estimate, covariance=covariance, bound=estimate.bound + reach)
