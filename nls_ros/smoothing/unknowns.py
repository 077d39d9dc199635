"""Assign the states of all bodies to the columns of a chain of knots.

An estimate is an array of the filter's own rows, by knot and body. Bodies are robots, anchors and
pairs of radios. Samples and outputs belong to ticks, of which an interval has several.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.smoothing.equations import Shape, Step
from nls_ros.state.layout import ANGULAR_VELOCITY, ATTITUDE, ORIENTATION, STATES

QUATERNION, TURN = slice(ORIENTATION, ANGULAR_VELOCITY), slice(ATTITUDE, ATTITUDE + 3)


class Grid(NamedTuple):
    """Ticks from time 0 on, of which every `stride`-th is a knot."""

    tick_ns: int
    stride: int
    knots: int

    @classmethod
    def covering(cls, duration_ns: int, tick_ns: int, stride: int) -> "Grid":
        return cls(tick_ns, stride, max(-(-duration_ns // (tick_ns * stride)), 1) + 1)

    @property
    def ticks(self) -> int:
        return (self.knots - 1) * self.stride + 1

    @property
    def seconds(self) -> float:
        """Of an interval."""
        return 1e-9 * self.tick_ns * self.stride

    def nearest(self, times_ns: Integers) -> tuple[Integers, Floats]:
        """The tick of each time, and by how many seconds the time is later."""
        ticks = np.rint(times_ns / self.tick_ns).astype(np.int64).clip(0, self.ticks - 1)
        return ticks, 1e-9 * (times_ns - ticks * self.tick_ns)

    def within(self, ticks: Integers) -> tuple[Integers, Floats]:
        """The interval of each tick, and the share of that which has passed. A knot ends one."""
        intervals = ((ticks - 1) // self.stride).clip(0)
        return intervals, ticks / self.stride - intervals


class Unknowns:
    """The states that are `changing` have a value at each knot, and the `lasting` just one.

    Attributes:
        columns: By body and state: the local column, of the first knot if it changes; or -1.
    """

    def __init__(
        self,
        grid: Grid,
        names: Sequence[str],
        changing: Mapping[str, Sequence[int]],
        lasting: Mapping[str, Sequence[int]],
    ) -> None:
        self.grid, self.bodies = grid, {name: i for i, name in enumerate(names)}
        self._changing, self._lasting = (
            np.array([(self.bodies[n], s) for n in own for s in own[n]], np.int64).reshape(-1, 2).T
            for own in (changing, lasting)
        )
        self.shape = Shape(grid.knots, self._changing.shape[1], self._lasting.shape[1])
        self.columns = np.full((len(names), STATES), -1, np.int64)
        self.columns[tuple(self._changing)] = np.arange(self.shape.width)
        self.columns[tuple(self._lasting)] = np.arange(2 * self.shape.width, self.shape.columns)
        self._turning = np.flatnonzero((self.columns[:, TURN] >= 0).any(axis=1))

    def moved(self, rows: Floats, step: Step) -> Floats:
        rows = rows.copy()
        rows[:, self._changing[0], self._changing[1]] += step.knots
        rows[:, self._lasting[0], self._lasting[1]] += step.constants
        for body in self._turning:
            fold_in(rows[:, body])
        return rows

    def between(self, rows: Floats, ticks: Integers, bodies: Integers | int) -> Floats:
        """Bodies' rows at some ticks, on a line between the knots. That suits their parameters."""
        intervals, shares = self.grid.within(ticks)
        before = rows[intervals, bodies]
        return np.asarray(before + shares[:, None] * (rows[intervals + 1, bodies] - before))


def attitudes(rows: Floats) -> Rotation:
    return Rotation.from_quat(rows[:, QUATERNION])


def fold_in(rows: Floats) -> None:
    """Turn the rows' orientations by their corrections, which leaves those at zero."""
    rows[:, QUATERNION] = (Rotation.from_rotvec(rows[:, TURN]) * attitudes(rows)).as_quat()
    rows[:, TURN] = 0.0


def difference(rows: Floats, others: Floats) -> Floats:
    """The correction of each state that takes the other rows to these."""
    apart = (rows - others)[:, :STATES]
    apart[:, TURN] = (attitudes(rows) * attitudes(others).inv()).as_rotvec()
    return apart
