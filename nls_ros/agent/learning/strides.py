"""Learn how noisy the motion sensors are that do not drive. What they state of it is not read."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.resets import apply_own
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.stride.sensor import Stride
from nls_ros.state.body import Body
from nls_ros.state.layout import NOISE
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND

_GUESS_WEIGHT, _MEMORY = 2, 50  # Strides
_RUN = 4  # Large differences, which show that the noise has risen. A lone outlier gives three.
_CAUTION = 50.0
_LARGEST_MISS = 9.0  # Squared sigmas, so that a fault cannot pass for noise
_EVERY_NS, _BELIEFS = 3 * SECOND // 5, 4  # Of the beliefs that are reckoned from
_UNEXPLAINED = 0.01  # m, by which a belief may differ from a filter of its robot alone
_USUAL_MISS, _GAIN, _MOST_FACTOR = 1.2, 0.05, 30.0


class Scatter:
    """The squared density of white noise in one part of a sensor's strides.

    It comes from the second differences of the residuals, which slow errors hardly have.
    """

    def __init__(self, stated: float, least: float, *, learns: bool) -> None:
        self._least = max(min(stated, least), 1e-4) ** 2
        self._totals: Floats | float = stated**2  # Along each axis
        self._owns: Floats | float = stated**2
        self._count, self._run = _GUESS_WEIGHT, 0
        self.total = max(stated**2, self._least)  # Of this sensor and the driving one together
        self.own = self.total
        self.caution = _CAUTION if learns else 1.0  # A factor, while little has been seen

    def note(self, of_residual: Floats, of_sensed: Floats) -> None:
        """Take two second differences, scaled to densities. Real motion is only in the second."""
        self.caution = max(0.6 * self.caution, 1.0)
        most = _LARGEST_MISS * self.total
        self._run = self._run + 1 if (of_residual**2).max() > most else max(self._run - 1, 0)
        if self._run >= _RUN:
            self._run, self._count = 0, _GUESS_WEIGHT
        self._count = min(self._count + 1, _MEMORY)
        self._totals += (np.minimum(of_residual**2, most) - self._totals) / self._count
        self._owns += ((of_residual * of_sensed).clip(-most, most) - self._owns) / self._count
        self.total = max(float(np.max(self._totals)), self._least)
        self.own = max(min(float(np.max(self._owns)), self.total), self._least)


def alone(model: MotionModel, belief: Body) -> Stack:
    """A filter of the robot by itself, with every state that a belief has."""
    stack = Stack.empty()
    stack.add(model.robot.name, belief, np.flatnonzero(belief.covariance.diagonal()).tolist())
    return stack


class Pull(NamedTuple):
    """How far the other measurements have lately pulled the estimate off its motion sensors."""

    moved: Floats  # m, along each axis
    squares: float  # Sigmas, along the worst axis


class Drift:
    """Finds the errors that are too smooth for `Scatter`, by reckoning from an earlier belief.

    If the noise is right, the ranges since then have moved the position by as much as they have
    narrowed it.

    Attributes:
        factor: On the densities of the velocities.
    """

    def __init__(self, model: MotionModel) -> None:
        self._model = model
        self._beliefs: deque[Body] = deque(maxlen=_BELIEFS)
        self._strides: deque[tuple[int, Stride]] = deque()  # With when each was fused
        self.factor = 1.0

    def abandon(self) -> None:
        """Something other than a measurement has changed the belief."""
        self._beliefs.clear()
        self._strides.clear()

    def note(self, stride: Stride, now_ns: int) -> None:
        self._strides.append((now_ns, stride))

    def is_due(self, belief: Body) -> bool:
        return not self._beliefs or belief.time_ns - self._beliefs[-1].time_ns >= _EVERY_NS

    def review(self, belief: Body, inputs: Inputs) -> Pull | None:
        """`inputs` are the driving sensor's readings of the last few seconds."""
        first = self._beliefs[0] if len(self._beliefs) == _BELIEFS else None
        self._beliefs.append(belief)
        if first is None:
            return None
        while self._strides and self._strides[0][0] <= first.time_ns:
            self._strides.popleft()
        reckoned, free = self._reckon(first, belief, inputs), self._model.dimensions
        moved = (belief.row - reckoned.row)[:free]
        taken = (reckoned.covariance - belief.covariance).diagonal()[:free].clip(0.0)
        misses = moved**2 / (taken + _UNEXPLAINED**2)
        weights = taken / (taken + _UNEXPLAINED**2)
        step = float(np.mean(weights * (np.minimum(misses, _LARGEST_MISS) - _USUAL_MISS)))
        self.factor = min(max(self.factor * math.exp(_GAIN * step), 1.0), _MOST_FACTOR)
        return Pull((belief.row - reckoned.row)[:3], float(misses.max()))

    def _reckon(self, first: Body, last: Body, inputs: Inputs) -> Body:
        model, stack = self._model, alone(self._model, first)
        stack.rows[0, NOISE:] = last.row[NOISE:]
        strides = [own for fused_ns, own in self._strides if fused_ns <= last.time_ns]
        for stride in sorted(strides, key=lambda own: own.time_ns):
            if stride.time_ns > stack.times_ns[0]:
                model.predict(stack, 0, inputs, stride.time_ns)
            if stride.time_ns >= first.time_ns or stride.velocity.share:
                apply_own(stack, model, stride)
        model.predict(stack, 0, inputs, max(last.time_ns, stack.times_ns[0]))
        return stack.body(model.robot.name)
