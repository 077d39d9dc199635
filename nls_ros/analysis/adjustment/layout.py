"""Assign the unknowns of an adjustment to columns.

A path is a B-spline of the middle of a robot's radios. A robot with several radios also has a
spline of its heading's cosine and sine, left free of each other: every radio's place is then linear
in the unknowns, and a heading has no false minimum.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from nls_ros.analysis.adjustment.solver import Sparse
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.swarm.config import Robot

COSINE, SINE = 3, 4  # After x, y and z


class Detail(NamedTuple):
    step: float  # s, between a path's knots
    degree: int
    headings: bool


class Unknowns:
    def __init__(
        self, anchors: list[str], robots: list[Robot], times: Floats, detail: Detail, extra: int
    ) -> None:
        """The `extra` columns come last."""
        self.detail = detail
        spans = max(math.ceil(np.ptp(times) / detail.step), 1)
        steps = np.arange(-detail.degree, spans + detail.degree + 1)
        self._knots = times.min() + detail.step * steps
        self._span = self._knots[detail.degree], self._knots[-detail.degree - 1]
        # The time that each coefficient of a spline has most to do with
        self.times = self._knots[: spans + detail.degree] + detail.step * (detail.degree + 1) / 2
        self.turning = {r.name for r in robots if detail.headings and len(r.radios) > 1}
        widths = {robot.name: 5 if robot.name in self.turning else 3 for robot in robots}
        moving = [robot.name for robot in robots if robot.motion != "static"]
        stride, used = sum(widths[name] for name in moving), 0
        self.banded = stride * len(self.times)
        # The column of x: one for each coefficient, or just one for what stands still
        self.robots: dict[str, Integers] = {}
        for name in moving:
            self.robots[name] = used + stride * np.arange(len(self.times))
            used += widths[name]
        used = self.banded
        for name in (name for name in widths if name not in moving):
            self.robots[name], used = np.array([used]), used + widths[name]
        self.anchors = {name: used + 3 * place for place, name in enumerate(anchors)}
        self.extra = used + 3 * len(anchors) + np.arange(extra)
        self.size = used + 3 * len(anchors) + extra
        firsts = np.concatenate([list(self.anchors.values()), *self.robots.values()])
        self.points: Integers = firsts.astype(np.int64)[:, None] + np.arange(3)  # Anchors first
        self.anchor_points = self.points[: len(anchors)]

    def pick(self, columns: Integers) -> Sparse:
        """A selection matrix, with one row for each of these columns."""
        columns = np.ravel(columns)
        entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return sparse.csr_matrix(entries, (len(columns), self.size))

    def path(self, robot: str, times: Floats, part: int) -> Sparse:
        """The matrix that evaluates x, y, z, COSINE or SINE of a path, with a row per time."""
        columns = self.robots[robot] + part
        if len(columns) == 1:
            return self.pick(np.repeat(columns, len(times)))
        basis = BSpline.design_matrix(times.clip(*self._span), self._knots, self.detail.degree)
        return sparse.csr_matrix(basis) @ self.pick(columns)

    def position(self, x: Floats, robot: str, times: Floats) -> Floats:
        return np.column_stack([self.path(robot, times, axis) @ x for axis in range(3)])

    def carried(self, x: Floats, other: "Unknowns") -> Floats:
        """Convert the solution of `other`, which has the same anchors, to this layout's columns."""
        own = np.zeros(self.size)
        own[self.anchor_points] = x[other.anchor_points]
        for name, columns in self.robots.items():
            times = self.times[: len(columns)]
            own[columns[:, None] + np.arange(3)] = other.position(x, name, times)
        return own


def radio_centre(robot: Robot) -> Floats:
    return np.asarray(np.mean([radio.offset for radio in robot.radios], axis=0))
