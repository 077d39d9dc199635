"""What an agent infers of its velocity, as measurements: that it is zero, or of a typical size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Aids, Innovation, S, Sensor
from nls_ros.state.body import Linearization
from nls_ros.state.layout import GYRO_BIAS, NOISE, VELOCITY, axes
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

_REST_VELOCITY_SIGMA = 0.02  # m/s
_SPEED_MEMORY = 1.0  # s, the integral of a velocity's autocorrelation, to both sides
_SHORTEST, _LONGEST = 1e-3, 1e3  # s, for which one sample may stand
_FASTEST, _FASTEST_TURN = 1e4, 1e3  # m/s, rad/s
_AT_REST = np.array(axes(VELOCITY) + axes(GYRO_BIAS))
_ZEROS, _IDENTITY = np.zeros(3), np.eye(3)


@dataclass(frozen=True, slots=True, eq=False)
class Rest:
    """The robot stood still for the last `seconds`, while its gyroscope read `mean_rate`."""

    time_ns: int
    seconds: float
    mean_rate: Floats


@dataclass(frozen=True, slots=True)
class SpeedPrior:
    """The robot's velocity was of the size of `speed` on each axis for the last `seconds`."""

    time_ns: int
    seconds: float
    speed: float


class _Inferred(Sensor[S]):
    """A measurement that no device has made, so that its fit says nothing of a sensor's health."""

    aids = Aids.VELOCITY

    def fuse(self, stack: "Stack", samples: Sequence[S]) -> list[Innovation]:
        for sample in samples:
            stack.update(self.linearize(stack, sample))
        return []


class RestSensor(_Inferred[Rest]):
    """At rest the velocity is zero, and the gyroscope reads its own bias."""

    name = "rest"
    wire_kind = 2

    def linearize(self, stack: "Stack", sample: Rest) -> Linearization:
        density = stack.rows[stack.bodies[self.robot.name], NOISE + 1] or self.robot.imu.gyro_noise
        rate_variance = density**2 / sample.seconds + 1e-12
        noise = np.diag([_REST_VELOCITY_SIGMA**2] * 3 + [rate_variance] * 3)
        measured = np.concatenate([_ZEROS, sample.mean_rate])
        return stack.direct(self.robot.name, _AT_REST, measured, noise)

    def encode(self, sample: Rest) -> tuple[float, ...]:
        return (sample.seconds, *sample.mean_rate)

    def decode(self, time_ns: int, values: Sequence[float]) -> Rest | Drop:
        match values:
            case (seconds, *rate) if len(rate) == 3 and _SHORTEST < seconds < _LONGEST:
                if math.hypot(*rate) < _FASTEST_TURN:
                    return Rest(time_ns, seconds, np.array(rate))
        return drops.INVALID_READING


class SpeedSensor(_Inferred[SpeedPrior]):
    """Keeps the velocity from running away between rare ranges."""

    name = "speed"
    wire_kind = 3

    def linearize(self, stack: "Stack", sample: SpeedPrior) -> Linearization:
        # A velocity that lasts is one piece of knowledge, however often it is applied. So it enters
        # as white noise with the same low-frequency power, whatever the rate of application.
        variance = sample.speed**2 * _SPEED_MEMORY / sample.seconds
        velocity = slice(VELOCITY, VELOCITY + 3)
        return stack.direct(self.robot.name, velocity, _ZEROS, variance * _IDENTITY)

    def encode(self, sample: SpeedPrior) -> tuple[float, ...]:
        return sample.seconds, sample.speed

    def decode(self, time_ns: int, values: Sequence[float]) -> SpeedPrior | Drop:
        match values:
            case (seconds, speed) if _SHORTEST < seconds < _LONGEST and 0.0 < speed < _FASTEST:
                return SpeedPrior(time_ns, seconds, speed)
        return drops.INVALID_READING
