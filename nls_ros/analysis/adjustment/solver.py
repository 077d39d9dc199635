"""Robust least squares for lengths of vectors that are linear in the unknowns.

The unknowns of the paths come first, in order of time, so their normal equations are banded. The
few others are solved through the Schur complement. SciPy's `least_squares` has no sparse direct
solver, and so gives no covariance at this size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from nls_ros.maths.arrays import Floats

OUTLIER_SIGMAS = 3.0
_RIDGE = 1e-4  # 1/m²; what nothing determines gets a deviation of 100 m.
_ITERATIONS = 100

Sparse = Any


class Rows(NamedTuple):
    """Linear equations, each scaled to a deviation of 1."""

    matrix: Sparse
    target: Floats

    def scaled(self, factor: float) -> "Rows":
        """The same equations, with standard deviations `factor` times as large."""
        return Rows(self.matrix / factor, self.target / factor)


def stacked(parts: list[Rows], columns: int) -> Rows:
    matrices = [sparse.csr_matrix((0, columns)), *(part.matrix for part in parts)]
    targets = [np.empty(0), *(part.target for part in parts)]
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate(targets))


@dataclass(frozen=True)
class Problem:
    """distances = |apart @ x + offsets| + biases @ x, with the rows of `readings` and `priors`."""

    apart: Sparse  # The x components of all ranges, then the y, then the z
    offsets: Floats
    biases: Sparse
    distances: Floats
    sigmas: Floats
    readings: Rows  # Which may be outliers, as ranges may
    priors: dict[str, Rows]
    banded: int  # Columns
    redundancy: float = 1.0  # The number of ranges that say as much as one independent one
    rejects: bool = False  # Cauchy's loss, which needs a good start, in place of a convex one

    @cached_property
    def _linear(self) -> Rows:
        return stacked([self.readings, *self.priors.values()], self.apart.shape[1])

    def lengths(self, x: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self._vectors(x), axis=0))

    def residuals(self, x: Floats) -> Floats:
        """The residuals in sigmas: ranges first, then readings, then priors."""
        misses = self.lengths(x) + self.biases @ x - self.distances
        return np.concatenate([misses / self.sigmas, self._linear.matrix @ x - self._linear.target])

    def loss(self, residuals: Floats) -> tuple[float, Floats]:
        """The robust cost (half a χ²), and the weight of each row."""
        count, robust = len(self.distances), len(self.distances) + len(self.readings.target)
        costs, weights = residuals**2 / 2, np.ones(len(residuals))
        grown = 1.0 + (residuals[:robust] / OUTLIER_SIGMAS) ** 2
        softened = np.log(grown) / 2 if self.rejects else np.sqrt(grown) - 1.0
        costs[:robust] = OUTLIER_SIGMAS**2 * softened
        weights[:robust] = 1.0 / (grown if self.rejects else np.sqrt(grown))
        costs[:count] /= self.redundancy
        weights[:count] /= self.redundancy
        return float(costs.sum()), weights

    def linearized(self, x: Floats) -> Rows:
        """The weighted Jacobian and right-hand side of a Gauss-Newton step from `x`."""
        residuals, vectors = self.residuals(x), self._vectors(x)
        roots = np.sqrt(self.loss(residuals)[1])
        directions = vectors / np.linalg.norm(vectors, axis=0).clip(1e-9)
        count = len(self.distances)
        columns = np.arange(3 * count).reshape(3, count).T.ravel()
        along = sparse.csr_matrix((directions.T.ravel(), columns, 3 * np.arange(count + 1)))
        jacobian = sparse.vstack([along @ self.apart + self.biases, self._linear.matrix], "csr")
        scales = np.r_[roots[:count] / self.sigmas, roots[count:]]
        jacobian.data *= np.repeat(scales, np.diff(jacobian.indptr))
        return Rows(jacobian, -roots * residuals)

    def _vectors(self, x: Floats) -> Floats:
        return np.asarray((self.apart @ x).reshape(3, -1) + self.offsets.T)


class Normal:
    """The normal equations of some rows, factored."""

    def __init__(self, matrix: Sparse, banded: int) -> None:
        full = (matrix.T @ matrix).tocsr()
        lower = sparse.tril(full[:banded, :banded], format="coo")
        self._band = np.zeros((int(np.max(lower.row - lower.col, initial=0)) + 1, banded))
        self._band[lower.row - lower.col, lower.col] = lower.data
        border = full[banded:].toarray()
        self._border, self._corner = border[:, :banded].T, border[:, banded:]

    def factored(self, damping: float = 0.0) -> "Normal":
        band, ridge = self._band.copy(), damping + _RIDGE
        band[0] += ridge
        self._root = linalg.cholesky_banded(band, lower=True) if band.size else band
        self._gain = self._solve_band(self._border)
        reduced = self._corner - self._border.T @ self._gain + ridge * np.eye(len(self._corner))
        self._reduced = linalg.cho_factor(reduced)
        return self

    def solve(self, right: Floats) -> Floats:
        first, rest = np.split(right, [len(self._gain)])
        last = linalg.cho_solve(self._reduced, rest - self._gain.T @ first)
        return np.concatenate([self._solve_band(first) - self._gain @ last, last])

    def covariance(self, rows: Sparse) -> Floats:
        """The covariance of `rows @ x`."""
        return np.asarray(rows @ self.solve(rows.T.toarray()))

    def half_log_determinant(self) -> float:
        return float(np.log(self._root[0]).sum() + np.log(self._reduced[0].diagonal()).sum())

    def _solve_band(self, right: Floats) -> Floats:
        if not len(right):
            return right
        return np.asarray(linalg.cho_solve_banded((self._root, True), right, check_finite=False))


class Solution(NamedTuple):
    x: Floats
    cost: float


def solve(problem: Problem, x: Floats, tolerance: float = 0.01) -> Solution:
    """Levenberg-Marquardt, until a step gains less than `tolerance`."""
    cost, damping = problem.loss(problem.residuals(x))[0], 1e-2
    for _ in range(_ITERATIONS):
        matrix, target = problem.linearized(x)
        normal, gradient = Normal(matrix, problem.banded), -(matrix.T @ target)
        while damping < 1e12:
            try:
                step = normal.factored(damping).solve(-gradient)
                gain = cost - problem.loss(problem.residuals(x + step))[0]
            except linalg.LinAlgError:
                gain = -1.0
            if gain >= 0.0:
                break
            damping *= 8.0
        else:
            break
        x, cost = x + step, cost - gain
        predicted = step @ (damping * step - gradient) / 2
        if gain < tolerance:
            break
        damping = max(damping * (0.2 if gain > 0.5 * predicted else 2.0), 1e-6)
    return Solution(x, cost)


def posterior(problem: Problem, x: Floats) -> Normal:
    return Normal(problem.linearized(x).matrix, problem.banded).factored()
