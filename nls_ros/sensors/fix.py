"""A position in the world frame with its covariance, as from satellites or motion capture."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Aids, PositionEvidence, Sensor
from nls_ros.state.body import Linearization
from nls_ros.state.layout import POSITION
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, Fix, InitialPose
from nls_ros.swarm.schema import MAX_COORDINATE

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

Position = TypeVar("Position", Fix, InitialPose)
_DEFAULT_SIGMA = 0.5  # m, along an axis for which none is stated
_LARGEST_SENT = 1e9  # m; a search sends estimates as fixes, and one may have run away.
_LOWER = np.tril_indices(3)
_WRONG_SHAPE = drops.invalid("has the wrong shape")
_INVALID_COVARIANCE = drops.invalid("has an invalid covariance")


class FixSensor(Sensor[Fix]):
    name = "fix"
    wire_kind = 1
    fields = ("x", "y", "z", "sigma")
    aids = Aids.POSITION

    @classmethod
    def from_row(cls, time_ns: int, row: Sequence[float]) -> Fix:
        x, y, z, sigma = row
        # The sign is kept, so that a negative sigma is refused like any other bad covariance.
        return Fix(time_ns, (x, y, z), np.diag([sigma * abs(sigma)] * 3))

    def validate(self, sample: Fix) -> Fix | Drop:
        return validate_position(sample)

    def linearize(self, stack: "Stack", sample: Fix) -> Linearization:
        free = self.roster.swarm.dimensions
        position, noise = np.array(sample.position[:free], float), sample.covariance[:free, :free]
        states = slice(POSITION, POSITION + free)
        return stack.direct(self.robot.name, states, position, noise.copy())

    def encode(self, sample: Fix) -> tuple[float, ...]:
        return (*sample.position, *sample.covariance[_LOWER])

    def decode(self, time_ns: int, values: Sequence[float]) -> Fix | Drop:
        match values:
            case (x, y, z, *lower) if len(lower) == 6 and math.hypot(x, y, z) < _LARGEST_SENT:
                covariance = np.zeros((3, 3))
                covariance[_LOWER] = covariance.T[_LOWER] = lower
                if math.hypot(*lower) < 3 * MAX_SIGMA**2 and _is_positive_definite(covariance):
                    return Fix(time_ns, (x, y, z), covariance)
        return drops.INVALID_READING

    def position_evidence(self, sample: Fix) -> PositionEvidence:
        return PositionEvidence(sample.time_ns, (0, 1, 2), sample.position, sample.covariance)


def validate_position(sample: Position) -> Position | Drop:
    """A fix or a pose with a symmetric, positive definite covariance, or why it is unfit."""
    covariance = np.array(sample.covariance, float)
    if len(sample.position) != 3 or covariance.shape != (3, 3):
        return _WRONG_SHAPE
    if not all(abs(value) < MAX_COORDINATE for value in sample.position):
        return drops.NOT_FINITE
    if not np.abs(covariance).max() < MAX_SIGMA**2:
        return _INVALID_COVARIANCE
    covariance = (covariance + covariance.T) / 2.0
    unstated = np.flatnonzero(covariance.diagonal() == 0.0)
    covariance[unstated, unstated] = _DEFAULT_SIGMA**2
    if not _is_positive_definite(covariance):
        return _INVALID_COVARIANCE
    return replace(sample, covariance=covariance + MIN_SIGMA**2 * np.eye(3))


def _is_positive_definite(covariance: Floats) -> bool:
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return False
    return True
