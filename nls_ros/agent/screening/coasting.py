"""Test a motion sensor's strides against what the driving sensor alone would have the robot do.

The estimate itself is no judge, since it follows a sensor that goes wrong slowly. So beliefs from
a second or two ago are carried on without it.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from nls_ros.agent.learning.strides import alone
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER, Inputs
from nls_ros.sensors.stride.sensor import Stride, StrideSensor
from nls_ros.state.body import Body
from nls_ros.state.layout import NOISE
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND

_EVERY_NS, _COASTS = 4 * SECOND // 5, 3
_SILENT_NS = SECOND  # After this the driving sensor's readings may be gone.
_SHAKEN = 2.0  # A coast that has missed the rise of an IMU's noise by this factor is too narrow.
_FEWEST, _MOST = 3, 5  # Strides, of whose residuals the median is taken
_MEDIAN_LOSS = 1.5  # Its variance, over that of their mean
_MARGINS = (0.01, 0.02), (0.02, 0.1)  # For each part: a size, and a share of what it reads


class Misfit(NamedTuple):
    """Of one part of a stride."""

    single: float = 0.0  # Sigmas, along the worst axis
    lasting: float = 0.0  # Likewise, of the last few
    size: float = 0.0  # Of the residual, in m/s or rad/s


class _Coast(NamedTuple):
    stack: Stack
    residuals: deque[Floats]


class Coasts:
    """Those that test one sensor.

    Attributes:
        residuals: The latest ones, by the oldest coast.
    """

    def __init__(self, model: MotionModel, sensor: StrideSensor[Any]) -> None:
        self._model, self._sensor = model, sensor
        self._coasts: deque[_Coast] = deque(maxlen=_COASTS)
        self._begun_ns = self._compared_ns = NEVER
        self.residuals: list[Floats] = []

    def forget(self) -> None:
        self._coasts.clear()
        self._begun_ns = NEVER

    def compare(self, stride: Stride, belief: Body, inputs: Inputs) -> list[Misfit] | None:
        """The worst misfit of each part. None if no belief is older than the stride yet."""
        model, sensor, free = self._model, self._sensor, self._sensor.free
        noise = belief.row[NOISE:]
        is_shaken = any(0.0 < _SHAKEN * own.stack.rows[0, NOISE] < noise[0] for own in self._coasts)
        if is_shaken or stride.time_ns - self._compared_ns > _SILENT_NS:
            self.forget()
        self._compared_ns = stride.time_ns
        if belief.time_ns - self._begun_ns >= _EVERY_NS:
            self._begun_ns = belief.time_ns
            self._coasts.append(_Coast(alone(model, belief), deque(maxlen=_MOST)))
            sensor.activate(self._coasts[-1].stack)
        if not (coasts := [own for own in self._coasts if own.stack.times_ns[0] <= stride.time_ns]):
            return None
        pairs = zip(stride.parts, _MARGINS, strict=True)
        margins = [size + share * math.hypot(*part.sensed) for part, (size, share) in pairs]
        allowed, (single, lasting) = np.repeat(margins, [free, 1]) ** 2, np.zeros((2, free + 1))
        for stack, residuals in coasts:
            stack.rows[0, NOISE:] = noise
            model.predict(stack, 0, inputs, stride.time_ns)
            measurement = sensor.linearize(stack, stride)
            variances = stack.innovation_covariance(measurement).diagonal() + allowed
            residuals.append(measurement.residual)
            single = np.maximum(single, abs(measurement.residual) / np.sqrt(variances))
            if (count := len(residuals)) >= _FEWEST:
                variances -= measurement.noise.diagonal() * (1.0 - _MEDIAN_LOSS / count)
                middle = np.sort(residuals, axis=0)[[(count - 1) // 2, count // 2]].mean(axis=0)
                lasting = np.maximum(lasting, abs(middle) / np.sqrt(variances))
        self.residuals = list(coasts[0].residuals)
        return [
            Misfit(
                max(single[part].tolist(), default=0.0),
                max(lasting[part].tolist(), default=0.0),
                min(math.hypot(*own.residuals[-1][part].tolist()) for own in coasts),
            )
            for part in (slice(free), slice(free, None))
        ]

    def at(self, time_ns: int, inputs: Inputs) -> Body:
        """The oldest coast, carried on to a time."""
        stack = self._coasts[0].stack.copy()
        self._model.predict(stack, 0, inputs, max(time_ns, stack.times_ns[0]))
        return stack.body(self._model.robot.name)
