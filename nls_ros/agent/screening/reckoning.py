"""The path that the motion sensor's last seconds give, with no help from the estimate."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.rotations import level, to_matrix
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.preintegration import PLACE, SPEED, TOTAL_SIZE, TURN, add_to_total
from nls_ros.swarm.samples import SECOND, ImuBatch

KNOT_NS = SECOND // 4
KNOT = KNOT_NS / SECOND
MOST_KNOTS = 33
_GLANCE_NS, _EARLIER_NS = SECOND // 2, 2 * SECOND
_FEWEST_RESTS, _MOST_RESTS = 8, 100
_MOST_WAITING = 64  # Batches
_STIR_SIGMAS = 5.0
_IMU_DRIFT = np.array([0.05] * 3 + [0.01] * 2)  # m/s² and rad/s. A turn on the spot is no travel.
_CREEP = 0.05  # m/s


class Path(NamedTuple):
    """A path in a level frame, whose origin and heading are unknown."""

    places: Floats  # At each knot. An IMU's lacks the velocity at the first.
    lift: float  # An IMU's mean specific force over gravity: 1, unless the robot falls


class Reckoning:
    """Keeps the readings, even while they are set aside."""

    def __init__(self, model: MotionModel) -> None:
        self._model, self._gravity = model, model.sensors.roster.swarm.gravity
        self._inertial = model.batch is ImuBatch
        self._rate_bias, self._rests = np.zeros(3), 0
        self._inputs = Inputs(len(model.input_limits), model.stepwise)
        self._waiting: list[tuple[Integers, Floats]] = []

    @property
    def inputs(self) -> Inputs:
        """The window's readings. Batches are merged only now, since each merge copies it all."""
        if self._waiting:
            self._merge()
        return self._inputs

    def add(self, times_ns: Integers, values: Floats) -> None:
        self._waiting.append((times_ns, values))
        if len(self._waiting) >= _MOST_WAITING:
            self._merge()

    def _merge(self) -> None:
        times_ns, values = zip(*self._waiting, strict=True)
        self._inputs.add(np.concatenate(times_ns), np.concatenate(values))
        # A reading may be stamped up to a second ahead.
        self._inputs.forget(self._inputs.latest_ns - MOST_KNOTS * KNOT_NS - SECOND)
        self._waiting = []

    @property
    def knows_bias(self) -> bool:
        """Whether the gyroscope has been read at rest."""
        return self._rests >= _FEWEST_RESTS

    def note_rest(self, now_ns: int, period_ns: int) -> None:
        """The robot rests. The end of a rest is noticed late, so earlier readings are taken."""
        count, mean, _ = self.inputs.moments(now_ns - _GLANCE_NS - period_ns, now_ns - _GLANCE_NS)
        if count:
            self._rests = min(self._rests + 1, _MOST_RESTS)
            self._rate_bias += (mean[3:] - self._rate_bias) / self._rests

    def unbroken_since(self, end_ns: int) -> int:
        """The time from which there are readings until `end_ns`, with no gap."""
        times_ns = self.inputs.times_ns
        if not len(times_ns) or end_ns - times_ns[-1] > self._model.max_gap_ns:
            return end_ns
        gaps = np.flatnonzero(times_ns[1:] - times_ns[:-1] > self._model.max_gap_ns)
        return int(times_ns[gaps[-1] + 1 if len(gaps) else 0])

    def stirs(self, now_ns: int) -> bool | None:
        """Whether the readings show that the robot moves. None if there are too few to say."""
        count, mean, scatter = self.inputs.moments(now_ns - _GLANCE_NS, now_ns)
        if not count:
            return None
        if not self._inertial:
            return bool((abs(mean) > _CREEP + 3.0 * scatter / math.sqrt(count)).any())
        then_ns = now_ns - _EARLIER_NS
        earlier, before, spread = self.inputs.moments(then_ns - _GLANCE_NS, then_ns)
        if not earlier:
            return None
        noise = np.sqrt(scatter**2 / count + spread**2 / earlier)[:5]
        return bool((abs(mean - before)[:5] > _STIR_SIGMAS * noise + _IMU_DRIFT).any())

    def path(self, start_ns: int, knots: int, rate_factor: float = 1.0) -> Path:
        """The path through some knots, if the rates of turn are multiplied by a factor."""
        times_ns, values, stepwise = self.inputs.signal
        if self.knows_bias:
            values = values - (0.0, 0.0, 0.0, *self._rate_bias)
        if rate_factor != 1.0:
            values = values.copy()
            values[:, 3:] *= rate_factor
        totals = np.zeros((knots, TOTAL_SIZE))
        _totals(
            times_ns, values, stepwise, start_ns, self._model.max_gap_ns, self._inertial, totals
        )
        places = totals[:, PLACE:]
        if not self._inertial:
            return Path(places, 1.0)
        seconds = KNOT * np.arange(knots)
        x, y, z = (totals[-1, SPEED:PLACE] / seconds[-1]).tolist()
        size = math.hypot(x, y, z)
        if size:
            places = places @ np.transpose(to_matrix(level((x, y, z))))
        places[:, 2] -= 0.5 * self._gravity * seconds**2
        return Path(places, size / self._gravity if self._gravity else 1.0)


@kernel("integers matrix bool int int bool matrix")
def _totals(
    times_ns: Integers,
    values: Floats,
    stepwise: bool,
    start_ns: int,
    max_gap_ns: int,
    inertial: bool,
    totals: Floats,
) -> None:
    totals[0, TURN + 3] = 1.0
    for k in range(1, len(totals)):
        for i in range(TOTAL_SIZE):
            totals[k, i] = totals[k - 1, i]
        end_ns = start_ns + k * KNOT_NS
        span = (end_ns - KNOT_NS, end_ns, max_gap_ns, inertial)
        add_to_total(totals[k], times_ns, values, stepwise, *span)
