"""The normal equations of a chain of knots, their sparse Cholesky factor, and its covariances.

In order of time the knots' part is a band, which LAPACK factors. The constants border it, and are
solved through the Schur complement. So time and memory are in proportion to the number of knots.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import linalg
from scipy.linalg import lapack

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.smoothing.equations import Equations, Shape, Step

RIDGE = 1e-8  # What nothing determines gets a deviation of 10,000.


def memory_bytes(shape: Shape) -> int:
    return 8 * shape.knots * shape.width * (shape.columns + 1)


class Normal:
    """Raises `LinAlgError` if rounding has made the equations indefinite.

    Attributes:
        step: The least-squares solution.
        gain: By how much it would lower the cost, were the problem linear.
    """

    def __init__(
        self, shape: Shape, equations: Equations, weights: Floats, damping: float = 0.0
    ) -> None:
        knots, width, constants = self._shape = shape
        jacobian, residuals, self._intervals, *_ = equations
        ends, columns = (own.astype(np.int64) for own in (jacobian.indptr, jacobian.indices))
        self._rows = ends, columns, jacobian.data
        # One more knot's room keeps the view of the last knot's blocks within the array.
        room = np.zeros(((knots + 1) * width, 2 * width))
        band, border = room[:-width], np.zeros((knots * width, constants + 1))
        corner = np.zeros((constants + 1, constants + 1))  # The gradient is the last column.
        _add_rows(*self._rows, self._intervals, residuals, weights, band, border, corner)
        band[:, 0] += damping + RIDGE
        band[:] = linalg.cholesky_banded(band.T, True, lower=True, check_finite=False).T
        # By knot: the factor's block on the diagonal, and under it the one toward the next knot
        strides = np.array([2 * width * width, 1, 2 * width - 1]) * room.itemsize
        self._blocks = as_strided(room, (knots, 2 * width, width), strides.tolist())
        self._border = self._forward(border.reshape(knots, width, -1))
        corner += np.tril(corner, -1).T - border.T @ border
        reduced = corner[:-1, :-1] + (damping + RIDGE) * np.eye(constants)
        white = np.linalg.inv(np.linalg.cholesky(reduced))
        self._of_constants = white.T @ white
        lasting = self._of_constants @ corner[:-1, -1]
        left = border[:, -1] - border[:, :-1] @ lasting
        changing = lapack.dtbtrs(band.T, left[:, None], uplo="L", trans="T")[0]
        self.step = Step(changing.reshape(knots, width), lasting)
        self.gain = 0.5 * float(border[:, -1] @ border[:, -1] + lasting @ corner[:-1, -1])

    def covariances(self) -> Iterator[tuple[int, Floats]]:
        """Each interval with the covariance of its local columns, from the last to the first.

        This is the recursion of Rauch, Tung and Striebel. The array is overwritten each time.
        """
        knots, width, _ = self._shape
        local = np.zeros((self._shape.columns,) * 2)
        local[2 * width :, 2 * width :] = self._of_constants
        first, second, lasting = slice(width), slice(width, 2 * width), slice(2 * width, None)
        for knot in reversed(range(knots)):
            local[second, second] = local[first, first]
            local[second, lasting], local[lasting, second] = (
                local[first, lasting],
                local[lasting, first],
            )
            own, onward = self._blocks[knot, first], self._blocks[knot, second]
            inverse = np.tril(lapack.dtrtri(own, lower=1)[0])
            gain = -inverse.T @ np.hstack([onward.T, self._border[knot, :, :-1]])
            cross = gain @ local[width:, width:]
            local[first, width:], local[width:, first] = cross, cross.T
            local[first, first] = cross @ gain.T + inverse.T @ inverse
            if knot < knots - 1:
                yield knot, local

    def predicted(self) -> tuple[Floats, Floats]:
        """For each row: what the step adds to its prediction, and the variance of that."""
        order = self._intervals.argsort(kind="stable")
        ends = self._intervals[order].searchsorted(np.arange(self._shape.knots)).tolist()
        found = np.zeros((2, len(order)))
        changing, lasting = self.step
        for interval, local in self.covariances():
            step = np.concatenate([changing[interval], changing[interval + 1], lasting])
            _predict(*self._rows, order[ends[interval] : ends[interval + 1]], step, local, found)
        return found[0], found[1]

    def _forward(self, right: Floats) -> Floats:
        """Solve with the factor in place, by blocks: LAPACK's band solver takes single columns."""
        width = self._shape.width
        for knot, blocks in enumerate(self._blocks):
            right[knot] = lapack.dtrtrs(blocks[:width], right[knot], lower=1)[0]
            if knot + 1 < len(right):
                right[knot + 1] -= np.ascontiguousarray(blocks[width:]) @ right[knot]
        return right


@kernel("integers integers vector integers vector vector matrix matrix matrix")
def _add_rows(
    ends: Integers,
    columns: Integers,
    values: Floats,
    intervals: Integers,
    residuals: Floats,
    weights: Floats,
    band: Floats,
    border: Floats,
    corner: Floats,
) -> None:
    """Add each row's weighted outer product to the lower triangle of the normal equations."""
    both = band.shape[1]
    for row in range(len(weights)):
        first = intervals[row] * (both // 2)
        for a in range(ends[row], ends[row + 1]):
            j, weighted = columns[a], weights[row] * values[a]
            if j < both:
                border[first + j, -1] += weighted * residuals[row]
            else:
                corner[-1, j - both] += weighted * residuals[row]
            for b in range(ends[row], ends[row + 1]):
                i = columns[b]
                if i < j:
                    continue
                if i < both:
                    band[first + j, i - j] += weighted * values[b]
                elif j < both:
                    border[first + j, i - both] += weighted * values[b]
                else:
                    corner[i - both, j - both] += weighted * values[b]


@kernel("integers integers vector integers vector matrix matrix")
def _predict(
    ends: Integers,
    columns: Integers,
    values: Floats,
    rows: Integers,
    step: Floats,
    covariance: Floats,
    found: Floats,
) -> None:
    for row in rows:
        change, variance = 0.0, 0.0
        for a in range(ends[row], ends[row + 1]):
            j = columns[a]
            shared = 0.5 * values[a] * covariance[j, j]
            for b in range(ends[row], a):
                shared += values[b] * covariance[j, columns[b]]
            change += values[a] * step[j]
            variance += 2.0 * values[a] * shared
        found[0, row], found[1, row] = change, variance
