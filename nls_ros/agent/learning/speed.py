"""Learn how fast a robot usually goes, which bounds its velocity between rare ranges."""

import math

from nls_ros.motion.base import MotionModel
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY, axes

_MEMORY, _GUESS_WEIGHT = 30.0, 5.0  # s of motion
_SLOWEST = 0.3  # m/s
_MATTERS = 0.3  # The velocity's deviation, over the speed, from which the bound adds anything
_MARGIN = 1.4  # Robots go in bursts, and a bound at the mean would slow them and so shrink itself.


class TypicalSpeed:
    """The root mean square of the horizontal velocity on one axis, its own doubt included."""

    def __init__(self, model: MotionModel) -> None:
        self._square, self._weight = (model.speed / _MARGIN) ** 2, _GUESS_WEIGHT

    @property
    def value(self) -> float:
        return max(math.sqrt(self._square), _SLOWEST)

    @property
    def allowed(self) -> float:
        return _MARGIN * self.value

    def note(self, belief: Body, seconds: float) -> None:
        """Take the belief of a robot that is not at rest. A wide one tells little."""
        vx, vy = belief.row[VELOCITY : VELOCITY + 2].tolist()
        doubt = 0.5 * float(belief.covariance.diagonal()[VELOCITY : VELOCITY + 2].sum())
        weight = seconds * max(1.0 - doubt / self.value**2, 0.0)
        self._weight = min(self._weight + weight, _MEMORY)
        square = 0.5 * (vx * vx + vy * vy) + doubt
        self._square += min(weight / self._weight, 1.0) * (square - self._square)

    def bound(self, belief: Body) -> float | None:
        """The speed to hold a belief to, or None if it is narrow enough without."""
        doubt = belief.covariance.diagonal()[VELOCITY : VELOCITY + 3].max()
        if doubt < (_MATTERS * self.value) ** 2:
            return None
        # A robot that is known to go faster than usual is not to be slowed down.
        surely = math.hypot(*belief.row[axes(VELOCITY)]) - 3.0 * math.sqrt(doubt)
        return max(self.allowed, 2.0 * surely)
