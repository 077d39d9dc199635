"""Learn a rangefinder's noise, and tell a step in the floor from a fall."""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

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
_BEFORE, _AFTER = 5, 3  # Readings, whose means are compared
_LONGEST_GAP_NS = 2 * SECOND
_LEAST_EXPLAINED, _SLOPE_RUN = 0.18, 3  # m of range error; reviews in a row
_PIT = 0.3  # m below the floor
_FASTEST = 6.0  # m/s, of a fall
_ACCELERATION = 3.0  # m/s², that may go unnoticed between two readings
_LAG = 0.1  # s, by which the belief's climb is behind. It is more for a mean of readings.
_CLIMB = VELOCITY + 2


class _Change(NamedTuple):
    seconds: float
    metres: float
    noise: float  # The variance of the metres, by the readings' noise
    motion: float  # And by the robot's unknown motion

    @property
    def limit(self) -> float:
        return _STEP_SIGMAS**2 * (self.noise + self.motion)

    @property
    def is_step(self) -> bool:
        return self.metres**2 > self.limit


class HeightLearner:
    """Compares each reading with the last ones and the climb since. No height estimate enters it.

    So a filter whose z is wrong sees readings that go on misfitting, and never a step.
    """

    def __init__(self, model: MotionModel) -> None:
        self._model, self._terrain = model, model.layout.columns(TERRAIN).start
        self._recent: deque[Height] = deque(maxlen=_BEFORE + _AFTER)  # Since the last step
        self._share, self._count = 1.0, _GUESS_WEIGHT  # The variance over the stated one
        self._run = 0
        self.sloped_metres = 0.0  # How far a slope that is not yet found may have taken z
        self.sigma = 0.0  # m; 0 until there has been a reading

    def weigh(self, sample: Height, belief: Body | None) -> tuple[Height, Doubt | None]:
        """The reading with its learnt sigma, and the doubt of the terrain if it is a step."""
        recent, doubt = self._recent, None
        if not recent or recent[-1].time_ns < sample.time_ns:
            recent.append(sample)
            if belief is not None and len(recent) > 1:
                doubt = self._judge(sample, belief)
        self.sigma = sample.sigma * max(math.sqrt(self._share), _LEAST_NOISE)
        return Height(sample.time_ns, sample.z, self.sigma), doubt

    def _judge(self, sample: Height, belief: Body) -> Doubt | None:
        recent = self._recent
        if sample.time_ns - recent[-2].time_ns >= _LONGEST_GAP_NS:  # The ground may be another.
            self._recent = deque([sample], recent.maxlen)
            miss = abs(sample.z - belief.row[POSITION + 2] + belief.row[self._terrain])
            variance = sample.sigma**2 + belief.covariance[POSITION + 2, POSITION + 2]
            is_far = miss > _STEP_SIGMAS * math.sqrt(variance)
            return Doubt(sample.time_ns - 1000, self._stepped(miss)) if is_far else None
        single = change = self._change(belief, 1, 1)
        self._count = min(self._count + 1, _MEMORY)
        seen = 0.5 * min(single.metres**2, single.limit) / sample.sigma**2
        weight = single.noise / (single.noise + 0.1 * single.motion)
        self._share += (seen - self._share) / self._count * weight
        if not single.is_step and len(recent) == recent.maxlen:
            change = self._change(belief, _BEFORE, _AFTER)  # Noise may have hidden it.
        if not change.is_step:
            return None
        self._recent = deque([sample], recent.maxlen)
        sigmas, size = self._stepped(change.metres), abs(change.metres)
        # Only an IMU tells a step from a fall, and a pit is less likely than a raised pad.
        may_fall = self._model.batch is not ImuBatch and size < _FASTEST * change.seconds
        if may_fall or change.metres - belief.row[self._terrain] > _PIT:
            sigmas[POSITION + 2] = min(2.0 * size, 3.0)
        return Doubt(recent[-2].time_ns + 1000, sigmas)

    def _change(self, belief: Body, before: int, after: int) -> _Change:
        """From the mean of some readings to that of the latest ones, less the climb."""
        recent, sensed = list(self._recent), _CLIMB in self._model.states
        earlier, later, now_ns = recent[-before - after : -after], recent[-after:], belief.time_ns
        means = [
            (fmean(own.z for own in part), fmean(own.time_ns - now_ns for own in part) / SECOND)
            for part in (earlier, later)
        ]
        seconds = means[1][1] - means[0][1]
        unsensed = max(seconds / after, _LAG + _LAG / 4.0 * (after - 1))
        speed_variance = belief.covariance[_CLIMB, _CLIMB] if sensed else self._model.speed**2
        return _Change(
            seconds,
            means[1][0] - means[0][0] - seconds * belief.row[_CLIMB],
            self.sigma**2 * (1.0 / before + 1.0 / after),
            seconds**2 * (speed_variance + (_ACCELERATION * unsensed) ** 2),
        )

    def _stepped(self, metres: float) -> dict[int, float]:
        return {self._terrain: min(10.0 * abs(metres), 100.0)}

    def slope(self, belief: Body, misses: dict[str, float]) -> Doubt | None:
        """The doubt of z and the terrain, if another z would explain how the anchors' ranges miss.

        That is how a ramp shows, which the links' slow errors would otherwise take up.
        """
        anchors, recent = self._model.sensors.roster.anchors, self._recent
        self.sloped_metres = 0.0
        used = [name for name in misses if name in anchors]
        if len(used) < 4 or not recent or belief.time_ns - recent[-1].time_ns > SECOND:
            return None
        apart = belief.row[:3] - np.array([anchors[name].position for name in used])
        directions = apart / np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-3)
        errors = np.array([misses[name] for name in used])
        solver = np.linalg.pinv(directions)
        shift = solver @ errors
        explained = abs(shift[2]) / max(np.linalg.norm(solver[2]), 1e-9)  # m, of the errors
        left = np.linalg.norm(errors - directions @ shift)
        if explained > max(_LEAST_EXPLAINED / 2.0, left):
            self.sloped_metres = abs(float(shift[2]))
        self._run = self._run + 1 if explained > max(_LEAST_EXPLAINED, left) else 0
        if self._run < _SLOPE_RUN:
            return None
        self._run, sigma = 0, min(2.0 * abs(float(shift[2])), 3.0)
        return Doubt(belief.time_ns, {POSITION + 2: sigma, self._terrain: sigma})
