"""Decide which of two sensors that both read the velocity, or the turn, is wrong."""

import math
from collections import deque

import numpy as np

from nls_ros.maths.rotations import to_matrix
from nls_ros.sensors.stride.sensor import Part
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body

_EARLIER = 4  # Strides before a dispute, of which the last may be wrong already
_MORE_SUDDEN = 1.5  # Times as far as the other, by which a sensor must have changed
_YOUNG = 1.5  # s
_APART, _APART_SIGMAS = 0.4, 4.0  # m and sigmas between the two paths, that the ranges can judge


class Dispute:
    """Blames the sensor whose path is farther from where the ranges put the robot.

    Until they can tell, it is the one whose reading has changed far more, or else the suspect.

    Attributes:
        blames_driver: The sensor that drives the prediction is the wrong one.
        is_open: The ranges are yet to judge a velocity, and must be left free to.
    """

    def __init__(self, *, suspects_driver: bool) -> None:
        self._suspects_driver, self._seconds = suspects_driver, 0.0
        self._agreed: deque[Part] = deque(maxlen=_EARLIER)
        self._first: Body | None = None
        self._paths = np.zeros((2, 3))  # Since then: by the driving sensor, and by the other
        self.blames_driver = self.is_open = False

    @property
    def is_young(self) -> bool:
        """Whether the ranges may yet soon overturn the blame, so that nobody is to be named."""
        return self.is_open and self._seconds < _YOUNG

    def settle(self, part: Part) -> None:
        """The two agree."""
        self._agreed.append(part)
        self._first, self.blames_driver, self.is_open = None, False, False

    def note(self, part: Part, seconds: float, belief: Body, *, is_frozen: bool) -> None:
        """They disagree. A sensor that repeats itself is not believed unless the ranges say so."""
        if self._first is None:
            before, self._first = self._agreed[0] if self._agreed else part, belief
            own, driven = map(math.dist, (part.sensed, part.driven), (before.sensed, before.driven))
            self.blames_driver = driven > own * _MORE_SUDDEN ** (-1 if self._suspects_driver else 1)
            self._paths[:], self._seconds, self.is_open = 0.0, 0.0, len(part.sensed) > 1
        self.blames_driver &= not is_frozen or (len(part.sensed) > 1 and not self.is_open)
        if not self.is_open:
            return
        self._seconds += seconds
        to_world = np.array(to_matrix(orientation(belief.row)))[:, : len(part.sensed)]
        self._paths += seconds * np.array([part.driven, part.sensed]) @ to_world.T
        apart = math.dist(*self._paths)
        if apart > max(_APART, _APART_SIGMAS * math.sqrt(belief.widest_variance)):
            driven, own = np.linalg.norm(self._paths - (belief.row - self._first.row)[:3], axis=1)
            self.blames_driver, self.is_open = bool(own < driven), False
