"""A heading, from a compass or an autopilot's attitude.

It is the body's yaw, plus a constant offset, plus an error that changes as the robot moves and
turns. The agent takes the angle from east to the map's x out first, as far as it knows that, and
leaves the rest to the offset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.sensors.base import Aids, Innovation, Sensor
from nls_ros.state.body import Linearization
from nls_ros.state.layout import ATTITUDE, MOUNTING, POSITION, UNKNOWN_YAW_SIGMA, YAW, axes
from nls_ros.state.parameters import Parameter
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MIN_SIGMA

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

OFFSET, _DRIFT = _NAMES = "heading.offset", "heading.drift"
_UNSET_SIGMA = 3.0  # rad; the prior of an error, until a sample gives its size
LOST_SIGMA = 0.8 * UNKNOWN_YAW_SIGMA  # A yaw that is wider is replaced, and not corrected.
_LARGEST_YAW, _LARGEST_SIGMA = 1e5, 10.0  # rad. Angles need not be wrapped.
_JUMP_SIGMAS = 3.0


@dataclass(frozen=True, slots=True)
class Heading:
    """The direction of the body's x axis, in rad anticlockwise from east.

    The agent fills in the rest, and gives the estimator yaws that count from the map's x.

    Attributes:
        sigma: rad, of its noise.
        offset_sigma: rad, of its constant error, for an estimator that has no state of that yet.
        drift_sigma: rad, of its changing error.
        decay: The share of that error which is left from the last heading.
    """

    time_ns: int
    yaw: float
    sigma: float = 0.0
    offset_sigma: float = 0.0
    drift_sigma: float = 0.0
    decay: float = 0.0


def is_set(variance: float) -> bool:
    """Whether an offset with this variance has been estimated, since the last relocation too."""
    return bool(0.0 < variance < _UNSET_SIGMA**2 / 2.0)


class HeadingSensor(Sensor[Heading]):
    """Its parameters are on demand, and so is the yaw of a robot that has none otherwise."""

    name = "heading"
    wire_kind = 18
    fields = ("yaw",)
    aids = Aids.HEADING

    @cached_property
    def columns(self) -> list[int]:
        """Of the offset and the drift."""
        return [self.layout.columns(name).start for name in _NAMES]

    def parameters(self) -> Sequence[Parameter]:
        return [Parameter(name, sigma=(_UNSET_SIGMA,), on_demand=True) for name in _NAMES]

    def validate(self, sample: Heading) -> Heading | Drop:
        if not abs(sample.yaw) < _LARGEST_YAW:
            return drops.NOT_FINITE
        return Heading(sample.time_ns, sample.yaw)

    def linearize(self, stack: "Stack", sample: Heading) -> Linearization:
        row = stack.rows[body := stack.bodies[self.robot.name]]
        (x, y, z), left, _ = stack.world_from_body(body).T.tolist()
        miss = sample.yaw - math.atan2(y, x) - float(row[self.columns].sum())
        # A roll about the world's axes swings a nose that is not level to one side.
        level = max(x * x + y * y, 0.01)
        by_turn = np.array([-x * z / level, -y * z / level, 1.0])
        return Linearization(
            np.array([math.remainder(miss, math.tau)]),
            stack.index[body].take([*axes(ATTITUDE), MOUNTING + 1, *self.columns]),
            np.array([[*by_turn, by_turn @ left, 1.0, 1.0]]),
            np.array([[sample.sigma**2]]),
        )

    def fuse(self, stack: "Stack", samples: Sequence[Heading]) -> list[Innovation]:
        return [self._fuse(stack, sample) for sample in samples]

    def processes(self, sample: Heading) -> dict[int, tuple[float, float]]:
        offset, drift = self.columns
        return {offset: (sample.offset_sigma, 1.0), drift: (sample.drift_sigma, sample.decay)}

    def encode(self, sample: Heading) -> tuple[float, ...]:
        return sample.yaw, sample.sigma, sample.offset_sigma, sample.drift_sigma, sample.decay

    def decode(self, time_ns: int, values: Sequence[float]) -> Heading | Drop:
        match values:
            case (yaw, *sigmas, decay) if len(sigmas) == 3 and abs(yaw) < _LARGEST_YAW:
                if all(MIN_SIGMA <= own < _LARGEST_SIGMA for own in sigmas) and 0 <= decay <= 1:
                    return Heading(time_ns, *values)
        return drops.INVALID_READING

    def _fuse(self, stack: "Stack", sample: Heading) -> Innovation:
        body, (offset, drift) = stack.bodies[self.robot.name], self.columns
        self.layout.activate(stack, body, self.columns)
        if stack.index[body, YAW] < 0:
            stack.add_state(body, YAW)
            stack.fade(body, YAW, 0.0, decay=0.0, noise=UNKNOWN_YAW_SIGMA**2)
        variances = stack.covariance.diagonal()[stack.index[body, [YAW, offset]]]
        is_lost, decay = variances[0] > LOST_SIGMA**2, sample.decay
        if is_lost or not is_set(variances[1]):
            stack.fade(body, offset, 0.0, decay=0.0, noise=sample.offset_sigma**2)
            decay = 0.0
        stack.fade(body, drift, 0.0, decay, sample.drift_sigma**2 * (1.0 - decay**2))
        if is_lost:
            self._turn(stack, body, float(self.linearize(stack, sample).residual[0]))
        measurement = self.linearize(stack, sample)
        miss = float(measurement.residual[0])
        sigmas = miss / math.sqrt(stack.innovation_covariance(measurement)[0, 0])
        if abs(sigmas) > _JUMP_SIGMAS:  # The field has changed, more likely than the gyroscope.
            stack.fade(body, drift, 0.0, decay=1.0, noise=miss**2)
        stack.update(measurement)
        return Innovation.scalar(sample.time_ns, self.name, "", sigmas)

    def _turn(self, stack: "Stack", body: int, angle: float) -> None:
        """Turn the body about its radios, and forget all that was thought of its yaw."""
        arm = np.mean([radio.offset for radio in self.robot.radios], axis=0)
        before = stack.world_from_body(body)
        stack.turn(body, angle)
        stack.rows[body, POSITION : POSITION + 2] += (before - stack.world_from_body(body))[
            :2
        ] @ arm
        stack.fade(body, YAW, 0.0, decay=0.0, noise=UNKNOWN_YAW_SIGMA**2)
        level = stack.places(self.robot.name, axes(POSITION, 2))
        stack.covariance[level, level] += arm[:2] @ arm[:2]
