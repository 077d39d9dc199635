"""Learn a rangefinder's noise, and tell a step in the floor from a fall."""

import math

from nls_ros.estimators.resets import Doubt
from nls_ros.motion.base import MotionModel
from nls_ros.sensors.height import TERRAIN
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY
from nls_ros.swarm.samples import SECOND, Height

_MEMORY, _GUESS_WEIGHT = 100, 2  # Readings
_STEP_SIGMAS = 4.0
_LEAST_NOISE = 0.2  # Of the stated sigma
_LONGEST_GAP = 2.0  # s
_ACCELERATION = 3.0  # m/s², that may go unnoticed between two readings


class HeightLearner:
    """Compares each reading with the last one and the climb since. No height estimate enters it.

    So a filter whose z is wrong sees readings that go on misfitting, and never a step.
    """

    def __init__(self, model: MotionModel) -> None:
        self._model, self._terrain = model, model.layout.columns(TERRAIN).start
        self._last: Height | None = None
        self._share, self._count = 1.0, _GUESS_WEIGHT  # The variance over the stated one
        self.sigma = 0.0  # m; 0 until there has been a reading

    def weigh(self, sample: Height, belief: Body | None) -> tuple[Height, Doubt | None]:
        """The reading with its learnt sigma, and the doubt of the terrain if it is a step."""
        last, doubt = self._last, None
        if last is None or last.time_ns < sample.time_ns:
            self._last = sample
        seconds = (sample.time_ns - last.time_ns) / SECOND if last else 0.0
        if last and belief is not None and 0.0 < seconds < _LONGEST_GAP:
            climb, sensed = VELOCITY + 2, VELOCITY + 2 in self._model.states
            change = sample.z - last.z - seconds * belief.row[climb]
            speed_variance = belief.covariance[climb, climb] if sensed else self._model.speed**2
            motion = seconds**2 * (speed_variance + (_ACCELERATION * max(seconds, 0.1)) ** 2)
            noise = 2.0 * self.sigma**2
            limit = _STEP_SIGMAS**2 * (noise + motion)
            if change**2 > limit:
                doubt = Doubt(last.time_ns + 1000, {self._terrain: min(10.0 * abs(change), 100.0)})
            self._count = min(self._count + 1, _MEMORY)
            seen = 0.5 * min(change**2, limit) / sample.sigma**2
            self._share += (seen - self._share) / self._count * noise / (noise + 0.1 * motion)
        self.sigma = sample.sigma * max(math.sqrt(self._share), _LEAST_NOISE)
        return Height(sample.time_ns, sample.z, self.sigma), doubt
