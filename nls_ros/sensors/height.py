"""A height, as from a downward rangefinder: z less the terrain's, plus a changing bias.

The terrain is the floor, at z = 0, until the agent sees the readings jump and doubts it. It is the
floor again once it has come back to about that level.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.sensors.base import Aids, Innovation, PositionEvidence, Sensor, chosen_sigma
from nls_ros.state.body import Linearization
from nls_ros.state.layout import NAVIGATION, POSITION
from nls_ros.state.parameters import Parameter
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, Height
from nls_ros.swarm.schema import MAX_COORDINATE

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

_BIAS, TERRAIN = "height.bias", "height.terrain"
_JACOBIAN = np.array([[1.0, 1.0, -1.0]])
_UNEVENNESS = 0.06  # m; mats, and what a rangefinder gets wrong for seconds
_FLOOR_SIGMA = 0.005  # m
_LOWEST_STEP = 0.12  # m
_UNEXPECTED_SIGMAS = 3.0
_WALK = 0.03  # m from one reading to the next, of terrain that is off the floor
_SLOPE_SIGMAS = 2.0  # Of the bias


class HeightSensor(Sensor[Height]):
    name = "height"
    wire_kind = 0
    fields = ("z",)
    aids = Aids.HEIGHT

    @cached_property
    def _states(self) -> list[int]:
        return [POSITION + 2, *(self.layout.columns(name).start for name in (_BIAS, TERRAIN))]

    @cached_property
    def _bias_sigma(self) -> float:
        return self.robot.height.bias_sigma or _UNEVENNESS * self.roster.swarm.learn

    def parameters(self) -> Sequence[Parameter]:
        stated, used = self.robot.height, self.is_used
        bias, floor = (self._bias_sigma * used,), (_FLOOR_SIGMA * self.roster.swarm.learn,)
        unstated = not stated.bias_sigma
        return [
            Parameter(_BIAS, (0.0,), bias, stated.bias_time, on_demand=unstated, column=NAVIGATION),
            Parameter(TERRAIN, (0.0,), floor, on_demand=True),
        ]

    def validate(self, sample: Height) -> Height | Drop:
        if not abs(sample.z) < MAX_COORDINATE:
            return drops.NOT_FINITE
        sigma = chosen_sigma(sample.sigma, self.robot.height.sigma)
        return drops.INVALID_SIGMA if sigma is None else Height(sample.time_ns, sample.z, sigma)

    def linearize(self, stack: "Stack", sample: Height) -> Linearization:
        body = stack.bodies[self.robot.name]
        z, bias, terrain = stack.rows[body].take(self._states).tolist()
        residual, noise = np.array([sample.z - z - bias + terrain]), np.array([[sample.sigma**2]])
        return Linearization(residual, stack.index[body].take(self._states), _JACOBIAN, noise)

    def fuse(self, stack: "Stack", samples: Sequence[Height]) -> list[Innovation]:
        body, (_, bias, terrain) = stack.bodies[self.robot.name], self._states
        self.layout.activate(stack, body, (bias, terrain))
        innovations = super().fuse(stack, samples)
        if (place := stack.index[body, terrain]) < 0:
            return innovations
        level, variance = stack.rows[body, terrain], stack.covariance[place, place]
        beyond = abs(stack.rows[body, bias]) - _SLOPE_SIGMAS * self._bias_sigma
        sigmas = innovations[-1].sigmas
        if abs(level) > _LOWEST_STEP:  # What is above the floor is seldom flat, or sharp-edged.
            surprise = min(max(sigmas**2 - 1.0, 0.0), _UNEXPECTED_SIGMAS**2)
            stack.covariance[place, place] += surprise * samples[-1].sigma ** 2 + _WALK**2
        if beyond > 0.0 and abs(sigmas) < _UNEXPECTED_SIGMAS:
            stack.covariance[place, place] += self._bias_sigma**2  # The ground slopes.
        elif 2 * _FLOOR_SIGMA**2 < variance < 0.2**2 and abs(level) < _LOWEST_STEP + variance**0.5:
            states, noise = slice(terrain, terrain + 1), np.array([[_FLOOR_SIGMA**2]])
            stack.update(stack.direct(self.robot.name, states, np.zeros(1), noise))
        return innovations

    def encode(self, sample: Height) -> tuple[float, ...]:
        return sample.z, sample.sigma

    def decode(self, time_ns: int, values: Sequence[float]) -> Height | Drop:
        match values:
            case (z, sigma) if abs(z) < MAX_COORDINATE and MIN_SIGMA <= sigma < MAX_SIGMA:
                return Height(time_ns, z, sigma)
        return drops.INVALID_READING

    def position_evidence(self, sample: Height) -> PositionEvidence:
        stated, noise = self.robot.height, np.array([[sample.sigma**2]])
        bias = self._bias_sigma, stated.bias_time
        return PositionEvidence(sample.time_ns, (2,), (sample.z,), noise, *bias)
