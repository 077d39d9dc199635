"""Learn how much of the fixes' error is noise, and how much of it lasts.

A lasting error shows in three ways: the fixes scatter too little for their stated covariance, they
take a random walk, or they keep missing a belief that anchors hold.
"""

import math
from dataclasses import replace

import numpy as np

from nls_ros.agent.learning.fix_bank import FixBank
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, from_rotation_vector, rotate, scaled, vector_at
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.fix import OTHER_KIND, is_unstated
from nls_ros.state.attitude import body_orientation, orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ACCEL_BIAS, VELOCITY, YAW, axes
from nls_ros.swarm.samples import MAX_SIGMA, SECOND, Fix, ImuBatch

_GAP_NS, _SENSED_GAP_NS, _LONGEST_GAP_NS = SECOND // 11, SECOND // 4, 3 * SECOND
_WIDE = 0.15  # m. Until it is judged, half of a wider fix's variance is taken to last.
_HALF = math.sqrt(0.5)
_LEAST_WALK = 0.25  # m. An antenna's own swaying may pass for the walk of a smaller error.
_FIRST_MISS = 3.0  # Of the stated deviation; it lets the anchors prevail until a miss is seen.
_LATENCY = 0.2  # s, that a receiver and its driver may well take
_KNOWN_YAW = 0.2  # rad
_LOUD, _LEAST_NOISE, _LEAST_LASTING = 1.3, 0.1, 0.4  # Of the stated deviation
_BORNE_OUT = (
    1.6  # An error that is seen to be up to so many times the stated one is taken for that.
)
_CHANGE = 1.25  # The factor by which a size must change to be passed on
_WILD = 16.0  # Times the mean square so far


class _Misses:
    """By how much wide fixes miss a belief that anchors hold, in the mean over each second.

    Attributes:
        lasting: The size of their lasting error by that, in units of their stated deviation.
    """

    def __init__(self, free: int, memory: float) -> None:
        self._free, self._memory = free, memory
        self._sum, self._count, self._began_ns = np.zeros(free), 0, 0
        self._square, self._seconds = _FIRST_MISS**2, 0.0
        self.lasting = 0.0

    def note(self, sample: Fix, belief: Body, noise: float) -> None:
        free, variances = self._free, sample.covariance.diagonal()[: self._free]
        lead = (sample.time_ns - belief.time_ns) / SECOND
        place = belief.row[:3] + lead * belief.row[axes(VELOCITY)]
        place += rotate(body_orientation(belief.row), sample.arm)
        self._sum += (sample.position - place)[:free] / np.sqrt(variances)
        self._began_ns = self._began_ns if self._count else sample.time_ns
        self._count += 1
        if sample.time_ns - self._began_ns >= SECOND:
            doubt = np.mean(belief.covariance.diagonal()[:free] / variances)
            seen = np.mean((self._sum / self._count) ** 2) - noise**2 / self._count - doubt
            seen = min(seen, _WILD * max(self._square, 1.0))
            self._seconds = min(self._seconds + 1.0, max(self._memory, 2.0))
            self._square += (seen - self._square) / self._seconds
            self._sum, self._count = np.zeros(free), 0
        square = self._square * (1.0 + 2.0 / max(self._seconds, 1.0))  # A few may be low by chance.
        self.lasting = math.sqrt(square) if square > _LEAST_LASTING**2 else 0.0


class FixLearner:
    """One robot's fixes."""

    def __init__(self, model: MotionModel, inputs: Inputs) -> None:
        self._model, self._inputs = model, inputs
        self._sigma = self._slow_sigma = 0.0  # m
        self._begin(math.nan)

    def _begin(self, stated: float) -> None:
        """What was found is in units of one kind of fix, and says nothing of another."""
        model, self._stated = self._model, stated
        self._bank = FixBank(model.dimensions, model.robot.fix.bias_time)
        self._misses = _Misses(model.dimensions, model.robot.fix.bias_time)
        self._last: Fix | None = None  # Of those that are for the bank
        self._waiting: tuple[Fix, int] | None = None  # With the time since the one before

    def sized(self, sample: Fix, belief: Body | None, *, is_anchored: bool) -> Fix:
        """Learn from a fix, and return it with its noise and its lasting error."""
        stated = math.sqrt(sample.covariance[0, 0])
        if not self._stated / OTHER_KIND < stated < self._stated * OTHER_KIND:
            self._begin(stated)
        self._note(sample, belief)
        bank, is_wide = self._bank, stated > _WIDE
        if belief is not None and is_anchored and is_wide:
            self._misses.note(sample, belief, bank.noise)
        noise, lasting = (
            (bank.noise, bank.unexplained) if bank.has_judged else (_HALF, _HALF * is_wide)
        )
        lasting *= not is_unstated(sample)
        # A path that is a random walk itself cannot be told from one of the fixes.
        is_told = self._model.robot.motion != "brownian" and bank.walk * stated > _LEAST_WALK
        walk = bank.walk * is_told
        seen = max(walk, self._misses.lasting * is_wide)
        size = min(stated * (seen if seen > _BORNE_OUT * lasting else lasting), MAX_SIGMA / 2.0)
        if not self._slow_sigma / _CHANGE < size < self._slow_sigma * _CHANGE:
            self._slow_sigma = size
        is_learnt = (lasting and size) or noise > _LOUD
        share = max(noise, _LEAST_NOISE) if is_learnt else 1.0
        self._sigma = min(share * stated, max(stated, MAX_SIGMA / 8.0))
        covariance = sample.covariance * (self._sigma / stated) ** 2
        return replace(sample, covariance=covariance, slow_sigma=self._slow_sigma)

    def late_metres(self, belief: Body) -> float:
        """How far behind a belief that follows the fixes may be, if their delay is not stated."""
        is_recent = self._last is not None and belief.time_ns - self._last.time_ns < _LONGEST_GAP_NS
        if self._model.robot.fix.delay or not is_recent:
            return 0.0
        return _LATENCY * math.hypot(*belief.row[axes(VELOCITY)])

    def figures(self) -> dict[str, float]:
        return {"fix.sigma": self._sigma, "fix.bias_sigma": self._slow_sigma}

    def _note(self, sample: Fix, belief: Body | None) -> None:
        """A fix waits for the next if that comes soon, as the IMU's readings may be behind it."""
        last = self._last
        gap_ns = sample.time_ns - last.time_ns if last else _LONGEST_GAP_NS
        if last and (gap_ns < _GAP_NS or sample.position == last.position):
            return
        if self._waiting:
            waiting, gap_ns = self._waiting
            self._waiting = None
            self._bank.note(waiting, gap_ns / SECOND, self._sensed(waiting, gap_ns, belief))
        self._last = sample
        if gap_ns >= _LONGEST_GAP_NS:
            self._bank.begin(sample)
        elif gap_ns > _SENSED_GAP_NS:
            self._bank.note(sample, gap_ns / SECOND, None)
        else:
            self._waiting = sample, gap_ns

    def _sensed(self, sample: Fix, gap_ns: int, belief: Body | None) -> Floats | None:
        """The mean acceleration before a fix, if an IMU and a known heading give it."""
        if self._model.batch is not ImuBatch or belief is None:
            return None
        count, mean, _ = self._inputs.moments(sample.time_ns - gap_ns, sample.time_ns)
        if not count or belief.covariance[YAW, YAW] > _KNOWN_YAW**2:
            return None
        lead = (sample.time_ns - gap_ns // 2 - belief.time_ns) / SECOND
        turn = from_rotation_vector(scaled(vector_at(mean, 3), lead))
        force = vector_at(mean[:3] - belief.row[axes(ACCEL_BIAS)], 0)
        gravity = self._model.sensors.roster.swarm.gravity
        return np.array(rotate(compose(orientation(belief.row), turn), force)) - (0, 0, gravity)
