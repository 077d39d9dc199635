"""A barometer. Its pressure altitude is the robot's z, times a scale, plus an offset.

The offset is the map's altitude and the weather, so it is unknown at first, and then drifts. The
scale is off by as much as the air's temperature is from the standard atmosphere's. Draughts and
the propellers' wash add an error that lasts for seconds. So a barometer tells how a robot climbs
and sinks, and carries a height that other sensors have once found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.sensors.base import Aids, Innovation, Sensor, chosen_sigma
from nls_ros.state.body import Linearization
from nls_ros.state.layout import POSITION
from nls_ros.state.parameters import Parameter
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

_OFFSET, _SCALE, _GUST = _NAMES = "barometer.offset", "barometer.scale", "barometer.gust"
_RETRIGGER = 0.2  # Of a widened gust's variance. With much less, it would be widened for ever.
_OBSERVED = 4.0  # Times the variance of a gust's estimate, which puts a ramp at 3 of its sigmas
_GUST_TIME = 2.0  # s
_OFFSET_SIGMA = 3e3  # m; it covers any altitude at which robots start
# The troposphere of the International Standard Atmosphere
_SEA_LEVEL, _HEIGHT_SCALE, _EXPONENT = 101_325.0, 44_330.8, 0.190263  # Pa, m, 1
SCALE_HEIGHT = 8434.0  # m of air, over which the pressure falls by a factor of e
_THINNEST, _DENSEST = 1e4, 1.3e5  # Pa
_JUMP_SIGMAS, _RAMP_SIGMAS = 4.0, 1.5  # Of the innovation, and of the estimated gust
_NOT_OF_AIR = drops.invalid("is not between 10 and 130 kPa", "Give the static pressure, in Pa.")


@dataclass(frozen=True, slots=True)
class Pressure:
    """The static air pressure at the robot, in Pa. A sigma of 0 takes the robot's default."""

    time_ns: int
    pressure: float
    sigma: float = 0.0


class Barometer(Sensor[Pressure]):
    """Its parameters are on demand, so a robot that gets no pressures does not estimate them."""

    name = "pressure"
    wire_kind = 9
    fields = ("pressure",)
    aids = Aids.CLIMB

    @cached_property
    def _states(self) -> list[int]:
        return [POSITION + 2, *(self.layout.columns(name).start for name in _NAMES)]

    def parameters(self) -> Sequence[Parameter]:
        stated = self.robot.barometer
        return [
            Parameter(_OFFSET, (0.0,), (_OFFSET_SIGMA,), walk=stated.offset_walk, on_demand=True),
            Parameter(_SCALE, (0.0,), (stated.scale_sigma,), on_demand=True),
            Parameter(_GUST, (0.0,), (stated.gust_sigma,), _GUST_TIME, on_demand=True),
        ]

    def validate(self, sample: Pressure) -> Pressure | Drop:
        if not _THINNEST < sample.pressure < _DENSEST:
            return _NOT_OF_AIR
        sigma = chosen_sigma(sample.sigma, self.robot.barometer.sigma)
        return drops.INVALID_SIGMA if sigma is None else replace(sample, sigma=sigma)

    def linearize(self, stack: "Stack", sample: Pressure) -> Linearization:
        body = stack.bodies[self.robot.name]
        z, offset, scale, gust = stack.rows[body].take(self._states).tolist()
        ratio = (sample.pressure / _SEA_LEVEL) ** _EXPONENT
        altitude = _HEIGHT_SCALE * (1.0 - ratio)
        sigma = sample.sigma * _HEIGHT_SCALE * _EXPONENT * ratio / sample.pressure  # m
        return Linearization(
            np.array([altitude - (1.0 + scale) * z - offset - gust]),
            stack.index[body].take(self._states),
            np.array([[1.0 + scale, 1.0, z, 1.0]]),
            np.array([[sigma**2]]),
        )

    def fuse(self, stack: "Stack", samples: Sequence[Pressure]) -> list[Innovation]:
        """Update the stack. A jump or a ramp that the gust cannot be is put down to the air.

        It may last, as when a door has opened, or fade, as the ground effect does after take-off.
        So it widens both the offset and the gust.
        """
        name, (_, offset, _, gust) = self.robot.name, self._states
        body, innovations = stack.bodies[name], []
        self.layout.activate(stack, body, self._states[1:])
        for sample in samples:
            measurement, air = self.linearize(stack, sample), stack.places(name, [offset, gust])
            residual, size = measurement.residual[0], stack.rows[body, gust]
            sigmas = float(residual / stack.innovation_covariance(measurement)[0, 0] ** 0.5)
            stated, doubt = self.robot.barometer.gust_sigma**2, stack.covariance[air[-1], air[-1]]
            # The better a gust is observed, the nearer its estimate comes to its full size.
            usual = max(stated, _RETRIGGER * doubt, _OBSERVED * (stated - doubt))
            if abs(sigmas) > _JUMP_SIGMAS or size**2 > _RAMP_SIGMAS**2 * usual:
                stack.covariance[air, air] += (residual + size) ** 2
            stack.update(measurement)
            innovations.append(Innovation.scalar(sample.time_ns, self.name, "", sigmas))
        return innovations

    def encode(self, sample: Pressure) -> tuple[float, ...]:
        return sample.pressure, sample.sigma

    def decode(self, time_ns: int, values: Sequence[float]) -> Pressure | Drop:
        match values:
            case (pressure, sigma) if _THINNEST < pressure < _DENSEST:
                if MIN_SIGMA <= sigma < MAX_SIGMA:
                    return Pressure(time_ns, pressure, sigma)
        return drops.INVALID_READING
