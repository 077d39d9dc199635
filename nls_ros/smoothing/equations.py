"""The rows of a least-squares problem over a chain of knots.

The unknowns are a block for each knot in time, and some constants. A row reads only the two knots
of one interval, so its columns are counted locally: the first knot's, the second's, the constants.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nls_ros.maths.arrays import Floats, Integers

Sparse = Any


class Shape(NamedTuple):
    knots: int
    width: int  # The unknowns of one knot
    constants: int

    @property
    def columns(self) -> int:
        return 2 * self.width + self.constants


class Step(NamedTuple):
    """A change of all unknowns."""

    knots: Floats
    constants: Floats


class Equations(NamedTuple):
    """Linearized rows, each divided by the first guess of its deviation."""

    jacobian: Sparse  # Of the predictions
    residuals: Floats  # Measured less predicted
    intervals: Integers
    groups: Integers  # Rows of one group share a learnt factor on their deviations.
    slack: Floats  # A further variance, for what happens between the knots

    @classmethod
    def of(
        cls, jacobian: Sparse, residuals: Floats, intervals: Any, groups: Any, slack: Any = 0.0
    ) -> "Equations":
        """The last three may each be one value for all rows."""
        count = len(residuals)
        intervals, groups = (np.full(count, own, np.int64) for own in (intervals, groups))
        return cls(jacobian, residuals, intervals, groups, np.full(count, slack, float))

    @classmethod
    def joined(cls, parts: Iterable["Equations"]) -> "Equations":
        jacobians, *others = zip(*parts, strict=True)
        return cls(sparse.vstack(jacobians, "csr"), *map(np.concatenate, others))

    def overlapping(self, later: "Equations", count: int) -> list["Equations"]:
        """Both sets of rows, of which the last so many are the same measurements' two parts."""
        own, others = (len(part.residuals) - count for part in (self, later))
        first, second = self._only(slice(own, None)), later._only(slice(others, None))
        summed = second._replace(
            jacobian=first.jacobian + second.jacobian,
            residuals=first.residuals + second.residuals,
            slack=first.slack + second.slack,
        )
        return [self._only(slice(own)), later._only(slice(others)), summed]

    def _only(self, rows: slice) -> "Equations":
        parts: Any = self
        return Equations(*(part[rows] for part in parts))


def rows_of(columns: Integers, values: Floats, width: int) -> Sparse:
    """A sparse matrix from each row's columns and values. A column of -1 is left out."""
    columns, values = np.broadcast_arrays(columns, values)
    kept = (columns >= 0) & (values != 0.0)
    ends = np.r_[0, kept.sum(axis=1).cumsum()]
    return sparse.csr_matrix((values[kept], columns[kept], ends), (len(kept), width))
