"""A position in the world frame with its covariance, as from satellites or motion capture.

It is that of an antenna or a marker on the body. Where the agent finds that its errors last, as a
receiver's do without RTK, their lasting part is estimated along each axis.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Aids, Innovation, PositionEvidence, Sensor
from nls_ros.state.body import Linearization
from nls_ros.state.layout import ATTITUDE, MOUNTING, POSITION, YAW, axes
from nls_ros.state.parameters import Parameter
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, Fix, InitialPose
from nls_ros.swarm.schema import MAX_COORDINATE

if TYPE_CHECKING:
    from nls_ros.state.stack import Stack

Position = TypeVar("Position", Fix, InitialPose)
# m², along an axis for which none is stated. It is odd, so as to be told from a stated (0.5 m)².
_DEFAULT_VARIANCE = 0.25 + 2.0**-30
OTHER_KIND = 4.0  # A fix whose error differs by this factor is of another kind, as with RTK.
_SLOW, _SIZE = "fix.slow", "fix.size"
_NO_ARM, _NO_SIZE = (0.0, 0.0, 0.0), 1e-4  # m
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

    @cached_property
    def _columns(self) -> list[int]:
        """Of the lasting error along each axis that is free."""
        return axes(self.layout.columns(_SLOW).start, self.roster.swarm.dimensions)

    @cached_property
    def _size_column(self) -> int:
        return self.layout.columns(_SIZE).start

    def parameters(self) -> Sequence[Parameter]:
        slow = Parameter(_SLOW, _NO_ARM, (1.0, 1.0, 1.0), self.robot.fix.bias_time, on_demand=True)
        return [slow, Parameter(_SIZE, on_demand=True)]

    def validate(self, sample: Fix) -> Fix | Drop:
        return validate_position(Fix(sample.time_ns, sample.position, sample.covariance))

    def linearize(self, stack: "Stack", sample: Fix) -> Linearization:
        free, body = self.roster.swarm.dimensions, stack.bodies[self.robot.name]
        position, noise = np.array(sample.position[:free], float), sample.covariance[:free, :free]
        plain = stack.direct(self.robot.name, slice(POSITION, free), position, noise.copy())
        if not sample.slow_sigma and not any(sample.arm):
            return plain
        turn, sizes = stack.world_from_body(body), _slow_sigmas(sample)[:free]
        arm = turn @ sample.arm
        if stack.index[body, YAW] < 0:  # The antenna is anywhere on a circle about the origin.
            spread, arm[:2] = 0.5 * (arm[:2] @ arm[:2]), 0.0
        else:  # That circle curves away from its tangent.
            place = stack.index[body, YAW]
            spread = 0.5 * (arm[:2] @ arm[:2]) * min(stack.covariance[place, place], 1.0) ** 2
        plain.noise[[0, 1], [0, 1]] += spread
        by_turn = np.cross(np.eye(3), arm).T[:free]
        states = [*axes(POSITION, free), *axes(ATTITUDE), *axes(MOUNTING, 2), *self._columns]
        return Linearization(
            plain.residual - arm[:free] - sizes * stack.rows[body, self._columns],
            stack.index[body].take(states),
            np.hstack([plain.jacobian, by_turn, by_turn @ turn[:, :2], np.diag(sizes)]),
            plain.noise,
        )

    def fuse(self, stack: "Stack", samples: Sequence[Fix]) -> list[Innovation]:
        innovations = []
        for sample in samples:
            self._resize(stack, sample)
            innovations += super().fuse(stack, [sample])
        return innovations

    def encode(self, sample: Fix) -> tuple[float, ...]:
        more = (*sample.arm, sample.slow_sigma) if sample.slow_sigma or any(sample.arm) else ()
        return (*sample.position, *sample.covariance[_LOWER], *more)

    def decode(self, time_ns: int, values: Sequence[float]) -> Fix | Drop:
        if len(values) not in (9, 13) or not math.hypot(*values[:3]) < _LARGEST_SENT:
            return drops.INVALID_READING
        x, y, z, *lower, ahead, left, up, slow_sigma = (*values, *_NO_ARM, 0.0)[:13]
        covariance = np.zeros((3, 3))
        covariance[_LOWER] = covariance.T[_LOWER] = lower
        is_sane = math.hypot(ahead, left, up) < 2 * MAX_COORDINATE and 0 <= slow_sigma < MAX_SIGMA
        if is_sane and math.hypot(*lower) < 3 * MAX_SIGMA**2 and _is_positive_definite(covariance):
            return Fix(time_ns, (x, y, z), covariance, (ahead, left, up), slow_sigma)
        return drops.INVALID_READING

    def position_evidence(self, sample: Fix) -> PositionEvidence:
        """The body is taken to be level, and to face any way."""
        if not sample.slow_sigma and not any(sample.arm):
            return PositionEvidence(sample.time_ns, (0, 1, 2), sample.position, sample.covariance)
        (x, y, z), (ahead, left, up) = sample.position, sample.arm
        around = 0.5 * (ahead**2 + left**2)
        covariance = whole_covariance(sample) + np.diag([around, around, 0.0])
        lasting = math.sqrt(sample.slow_sigma**2 + around), self.robot.fix.bias_time
        return PositionEvidence(sample.time_ns, (0, 1, 2), (x, y, z - up), covariance, *lasting)

    def _resize(self, stack: "Stack", sample: Fix) -> None:
        """Make the belief what it would be, had the lasting error always had this sample's size.

        Its states are in units of that size, which the row keeps.
        """
        name, columns, body = self.robot.name, self._columns, stack.bodies[self.robot.name]
        before, size = stack.rows.item(body, self._size_column), max(sample.slow_sigma, _NO_SIZE)
        stack.rows[body, self._size_column] = size
        if sample.slow_sigma:
            self.layout.activate(stack, body, columns)
        if not before or before == size or stack.index[body, columns[0]] < 0:
            return
        kept = before / size
        if kept > OTHER_KIND:  # The last kind's error has ended, and was as large as was thought.
            for column in columns:
                stack.fade(body, column, 0.0, 0.0, 1.0)
            return
        if kept > 1.0:
            noise = np.eye(len(columns)) / (kept**2 - 1.0)
            stack.update(stack.direct(name, np.array(columns), np.zeros(len(columns)), noise))
        added, sizes = max(1.0 - kept**2, 0.0), _slow_sigmas(sample)
        for axis, column in enumerate(columns):
            stack.fade(body, column, 0.0, kept, 0.0)
            # The position has followed the part of the error that was not allowed for.
            places, along = stack.index[body, [POSITION + axis, column]], [-sizes[axis], 1.0]
            stack.covariance[np.ix_(places, places)] += added * np.outer(along, along)


def is_unstated(sample: Fix) -> bool:
    """Whether a valid fix has come with no covariance."""
    return bool(sample.covariance[0, 0] == _DEFAULT_VARIANCE + MIN_SIGMA**2)


def whole_covariance(sample: Fix) -> Floats:
    """Of its noise and its lasting error together."""
    return np.asarray(sample.covariance + np.diag(_slow_sigmas(sample) ** 2))


def _slow_sigmas(sample: Fix) -> Floats:
    variances = sample.covariance.diagonal()
    return np.asarray(sample.slow_sigma * np.sqrt(variances / variances[0]))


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
    covariance[unstated, unstated] = _DEFAULT_VARIANCE
    if not _is_positive_definite(covariance):
        return _INVALID_COVARIANCE
    return replace(sample, covariance=covariance + MIN_SIGMA**2 * np.eye(3))


def _is_positive_definite(covariance: Floats) -> bool:
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return False
    return True
