"""A height in the world frame, as from a downward rangefinder: z plus a changing bias."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.sensors.base import Aids, PositionEvidence, Sensor, chosen_sigma
from nls_ros.state.body import Linearization
from nls_ros.state.layout import POSITION
from nls_ros.state.parameters import Parameter
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, Height
from nls_ros.swarm.schema import MAX_COORDINATE

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

_BIAS = "height.bias"
_JACOBIAN = np.ones((1, 2))


class HeightSensor(Sensor[Height]):
    name = "height"
    wire_kind = 0
    fields = ("z",)
    aids = Aids.HEIGHT

    def parameters(self) -> Sequence[Parameter]:
        stated = self.robot.height
        sigma = stated.bias_sigma if self.is_used else 0.0
        return [Parameter(_BIAS, sigma=(sigma,), time_constant=stated.bias_time)]

    def validate(self, sample: Height) -> Height | Drop:
        if not abs(sample.z) < MAX_COORDINATE:
            return drops.NOT_FINITE
        sigma = chosen_sigma(sample.sigma, self.robot.height.sigma)
        return drops.INVALID_SIGMA if sigma is None else Height(sample.time_ns, sample.z, sigma)

    def linearize(self, stack: "Stack", sample: Height) -> Linearization:
        body = stack.bodies[self.robot.name]
        states = [POSITION + 2, self.layout.columns(_BIAS).start]
        z, bias = stack.rows[body].take(states).tolist()
        residual, noise = np.array([sample.z - z - bias]), np.array([[sample.sigma**2]])
        return Linearization(residual, stack.index[body].take(states), _JACOBIAN, noise)

    def encode(self, sample: Height) -> tuple[float, ...]:
        return sample.z, sample.sigma

    def decode(self, time_ns: int, values: Sequence[float]) -> Height | Drop:
        match values:
            case (z, sigma) if abs(z) < MAX_COORDINATE and MIN_SIGMA <= sigma < MAX_SIGMA:
                return Height(time_ns, z, sigma)
        return drops.INVALID_READING

    def position_evidence(self, sample: Height) -> PositionEvidence:
        stated, noise = self.robot.height, np.array([[sample.sigma**2]])
        bias = stated.bias_sigma, stated.bias_time
        return PositionEvidence(sample.time_ns, (2,), (sample.z,), noise, *bias)
