"""Average a compass's headings, and learn the sizes of their errors."""

import math

from nls_ros.sensors.heading import Heading
from nls_ros.swarm.config import Compass
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = 19 * SECOND // 100
_NOISE_MEMORY, _DRIFT_MEMORY = 40, 20.0  # Means; s
_GUESS_WEIGHT = 3  # Means
_LEAST_NOISE, _LEAST_DRIFT, _MOST_DRIFT = 0.005, 0.015, 0.5  # rad
_RARE = 0.4  # s. Of headings that are farther apart, one bend must do.
_CLIP = 3.0  # Sigmas
_ASIDE_WEIGHT = 0.15  # Of a heading that is set aside, which may be of a passing disturbance
# The drift changes over so many seconds, metres of travel, and radians of turning.
_DRIFT_TIME, _DRIFT_LENGTH, _DRIFT_TURN = 30.0, 4.0, 2.0
_TELLING_TURN, _LONGEST_TURN = 0.25, 5.0  # rad; s
_REVERSED, _MOST_VOTES = 0.45, 1.5  # rad of turning


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


class Means:
    """Makes at most five headings a second, since more would cost time and add nothing."""

    def __init__(self) -> None:
        self._waiting: list[Heading] = []
        self._last_ns: int | None = None

    def is_late(self, sample: Heading) -> bool:
        return self._last_ns is not None and sample.time_ns <= self._last_ns

    def add(self, sample: Heading) -> Heading | None:
        """The mean of the latest headings, when one is due."""
        self._waiting.append(sample)
        if self._last_ns is not None and sample.time_ns - self._last_ns < _PERIOD_NS:
            return None
        waiting = [own for own in self._waiting if sample.time_ns - own.time_ns <= _PERIOD_NS]
        self._waiting, self._last_ns = [], sample.time_ns
        turn = sum(wrapped(own.yaw - sample.yaw) for own in waiting) / len(waiting)
        return Heading(sum(own.time_ns for own in waiting) // len(waiting), sample.yaw + turn)


class CompassErrors:
    """The sizes of the errors of those means.

    Attributes:
        noise: rad.
        drift: rad, of the error that changes with the robot's place and heading.
        roughness: rad, by which the last two have left the line through those before them.
    """

    def __init__(self, stated: Compass, learns: bool) -> None:
        self._learns = learns
        self.noise, self.drift = stated.sigma, stated.drift_sigma
        self.roughness = math.inf
        self._last: Heading | None = None
        self._slip: float | None = None  # rad/s, by which the last outran the motion sensor
        self._bend, self._count = math.inf, _GUESS_WEIGHT
        self._rate = self._age = self._votes = 0.0
        self._turns = [0.0, 0.0, 0.0]  # By the compass, by the motion sensor, and the seconds

    @property
    def is_reversed(self) -> bool:
        """Whether it turns against the motion sensor."""
        return self._votes > _REVERSED

    def note(self, sample: Heading, rate: float, speed: float) -> float:
        """Take a mean, with the robot's rate of turn. Returns the seconds since the last."""
        last, self._last = self._last, sample
        turn_rate, self._rate = (rate + self._rate) / 2.0, rate
        if last is None:
            return 0.0
        seconds = max(sample.time_ns - last.time_ns, 1) / SECOND
        turn, sensed = wrapped(sample.yaw - last.yaw), turn_rate * seconds
        self._age += seconds * (1.0 / _DRIFT_TIME + speed / _DRIFT_LENGTH) + abs(turn) / _DRIFT_TURN
        if self._slip is not None:
            bend = abs(wrapped(turn - sensed - self._slip * seconds))
            self.roughness, self._bend = max(bend, self._bend if seconds < _RARE else 0.0), bend
            self._learn_noise(bend**2 / 6.0)
        self._slip = wrapped(turn - sensed) / seconds
        self._vote(turn, sensed, seconds)
        return seconds

    def note_miss(self, miss: float, variance: float, seconds: float, *, is_fused: bool) -> None:
        """A mean has missed the belief's yaw and offset, which have this variance together."""
        if self._learns:
            seen = min(miss**2, _CLIP**2 * (self.drift**2 + self.noise**2)) - self.noise**2
            # Where the yaw rests on the compass alone, a miss shows little of the drift.
            weight = self.drift**2 / (self.drift**2 + variance) * min(seconds / _DRIFT_MEMORY, 0.1)
            weight *= 1.0 if is_fused else _ASIDE_WEIGHT
            square = self.drift**2 + weight * (seen + min(variance, self.drift**2) - self.drift**2)
            self.drift = math.sqrt(min(max(square, _LEAST_DRIFT**2), _MOST_DRIFT**2))

    def take_decay(self) -> float:
        """The share of the drift that is left since the last call."""
        age, self._age = self._age, 0.0
        return math.exp(-age)

    def _learn_noise(self, square: float) -> None:
        if self._learns:
            self._count = min(self._count + 1, _NOISE_MEMORY)
            change = (min(square, (_CLIP * self.noise) ** 2) - self.noise**2) / self._count
            self.noise = max(math.sqrt(self.noise**2 + change), _LEAST_NOISE)

    def _vote(self, *turns: float) -> None:
        turn, sensed, seconds = self._turns = [
            a + b for a, b in zip(self._turns, turns, strict=True)
        ]
        if abs(sensed) > _TELLING_TURN:
            ratio = turn / sensed
            vote = -math.copysign(sensed, ratio) if 0.5 < abs(ratio) < 1.5 else 0.0
            self._votes = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES)
        if abs(sensed) > _TELLING_TURN or seconds > _LONGEST_TURN:
            self._turns = [0.0, 0.0, 0.0]
