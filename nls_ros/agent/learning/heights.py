"""Learn a rangefinder's noise, and tell a step in the floor from a fall."""

import math

import numpy as np

from nls_ros.estimators.resets import Doubt
from nls_ros.motion.base import MotionModel
from nls_ros.sensors.height import TERRAIN
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.swarm.samples import SECOND, Height, ImuBatch

_MEMORY, _GUESS_WEIGHT = 100, 2  # Readings
_STEP_SIGMAS = 4.0
_LEAST_NOISE = 0.2  # Of the stated sigma
_LONGEST_GAP = 2.0  # s
_LEAST_EXPLAINED, _SLOPE_RUN = 0.18, 3  # m of range error; reviews in a row
_PIT = 0.3  # m below the floor
_FASTEST = 6.0  # m/s, of a fall
_ACCELERATION = 3.0  # m/s², that may go unnoticed between two readings


class HeightLearner:
    """Compares each reading with the last one and the climb since. No height estimate enters it.

    So a filter whose z is wrong sees readings that go on misfitting, and never a step.
    """

    def __init__(self, model: MotionModel) -> None:
        self._model, self._terrain = model, model.layout.columns(TERRAIN).start
        self._last: Height | None = None
        self._share, self._count = 1.0, _GUESS_WEIGHT  # The variance over the stated one
        self._run = 0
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
                sigmas = {self._terrain: min(10.0 * abs(change), 100.0)}
                # Only an IMU tells a step from a fall, and a pit is less likely than a raised pad.
                may_fall = self._model.batch is not ImuBatch and abs(change) < _FASTEST * seconds
                if may_fall or change - belief.row[self._terrain] > _PIT:
                    sigmas[POSITION + 2] = min(2.0 * abs(change), 3.0)
                doubt = Doubt(last.time_ns + 1000, sigmas)
            self._count = min(self._count + 1, _MEMORY)
            seen = 0.5 * min(change**2, limit) / sample.sigma**2
            self._share += (seen - self._share) / self._count * noise / (noise + 0.1 * motion)
        elif last and belief is not None and seconds >= _LONGEST_GAP:  # The ground may be another.
            miss = abs(sample.z - belief.row[POSITION + 2] + belief.row[self._terrain])
            variance = sample.sigma**2 + belief.covariance[POSITION + 2, POSITION + 2]
            if miss > _STEP_SIGMAS * math.sqrt(variance):
                doubt = Doubt(sample.time_ns - 1000, {self._terrain: min(10.0 * miss, 100.0)})
        self.sigma = sample.sigma * max(math.sqrt(self._share), _LEAST_NOISE)
        return Height(sample.time_ns, sample.z, self.sigma), doubt

    def slope(self, belief: Body, misses: dict[str, float]) -> Doubt | None:
        """The doubt of z and the terrain, if another z would explain how the anchors' ranges miss.

        That is how a ramp shows, which the links' slow errors would otherwise take up.
        """
        anchors, last = self._model.sensors.roster.anchors, self._last
        used = [name for name in misses if name in anchors]
        if len(used) < 4 or last is None or belief.time_ns - last.time_ns > SECOND:
            return None
        apart = belief.row[:3] - np.array([anchors[name].position for name in used])
        directions = apart / np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-3)
        errors = np.array([misses[name] for name in used])
        solver = np.linalg.pinv(directions)
        shift = solver @ errors
        explained = abs(shift[2]) / max(np.linalg.norm(solver[2]), 1e-9)  # m, of the errors
        left = np.linalg.norm(errors - directions @ shift)
        self._run = self._run + 1 if explained > max(_LEAST_EXPLAINED, left) else 0
        if self._run < _SLOPE_RUN:
            return None
        self._run, sigma = 0, min(2.0 * abs(float(shift[2])), 3.0)
        return Doubt(belief.time_ns, {POSITION + 2: sigma, self._terrain: sigma})
