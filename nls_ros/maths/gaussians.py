"""The linear algebra of Gaussian filters, as explicit loops: at these sizes they beat BLAS."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.compiled import helper, kernel, leaf

# An innovation of more standard deviations than this is an outlier, and is weighted down.
OUTLIER_SIGMAS = 3.0


@leaf
def factorize(matrix: Floats, size: int) -> None:
    """Replace the lower triangle of a leading block by its Cholesky factor; leave the rest.

    The block may be semidefinite: a column of the factor is zero where it is singular.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        regular = pivot > 1e-14 * matrix[j, j] and pivot > 0.0
        matrix[j, j] = math.sqrt(pivot) if regular else 0.0
        scale = 1.0 / matrix[j, j] if regular else 0.0
        for i in range(j + 1, size):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * scale


@kernel("matrix")
def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a positive semidefinite matrix."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = matrix[i, j]
    factorize(factor, size)
    return factor


@kernel("matrix")
def is_positive_definite(matrix: Floats) -> bool:
    """Whether the lower triangle is that of a finite, positive definite matrix."""
    return bool(np.diag(cholesky(matrix)).all())


@leaf
def whiten(factor: Floats, rows: Floats) -> None:
    """Replace `rows` by factor⁻¹ · rows. A row for which the factor is singular becomes zero."""
    for i in range(len(factor)):
        row = rows[i]
        for k in range(i):
            weight, earlier = factor[i, k], rows[k]
            for j in range(len(row)):
                row[j] -= weight * earlier[j]
        scale = 1.0 / factor[i, i] if factor[i, i] > 0.0 else 0.0
        for j in range(len(row)):
            row[j] *= scale


@helper
def weigh_down_outliers(residual: Floats, innovation_covariance: Floats) -> Floats:
    """Widen the innovation covariance at each outlier. Returns residuals in sigmas.

    An outlier's variance grows until it lies at the threshold. Its influence then fades with its
    size but never vanishes, so that a filter that has gone astray is not locked out as by a gate.
    """
    sigmas = np.empty(len(residual))
    for i in range(len(residual)):
        sigmas[i] = residual[i] / math.sqrt(innovation_covariance[i, i])
        if abs(sigmas[i]) > OUTLIER_SIGMAS:
            innovation_covariance[i, i] *= (sigmas[i] / OUTLIER_SIGMAS) ** 2
    return sigmas


@helper
def condition(
    covariance: Floats, cross: Floats, innovation_covariance: Floats, residual: Floats
) -> Floats:
    """The Kalman update, in place. Returns the step that the mean takes.

    `cross` has a row for each measurement, its covariance with the state, and is used up. Only
    the lower triangle of `innovation_covariance` is read. The update subtracts outer products, so
    the covariance stays symmetric to the last bit.
    """
    factor = cholesky(innovation_covariance)
    white = np.empty((len(residual), 1))
    for k in range(len(residual)):
        white[k, 0] = residual[k]
    whiten(factor, cross)
    whiten(factor, white)
    step = np.zeros(len(covariance))
    for k in range(len(cross)):
        add_scaled(step, white[k, 0], cross[k])
    _subtract_squares(covariance, cross)
    return step


@leaf
def add_scaled(total: Floats, weight: float, row: Floats) -> None:
    for j in range(len(total)):
        total[j] += weight * row[j]


@leaf
def _subtract_squares(covariance: Floats, gains: Floats) -> None:
    """Subtract gainsᵀ · gains, six rows at a time, since memory is slower than arithmetic."""
    sixes = len(gains) - len(gains) % 6
    for i in range(len(covariance)):
        row = covariance[i]
        for k in range(0, sixes, 6):
            a, b, c = gains[k], gains[k + 1], gains[k + 2]
            d, e, f = gains[k + 3], gains[k + 4], gains[k + 5]
            ai, bi, ci, di, ei, fi = a[i], b[i], c[i], d[i], e[i], f[i]
            for j in range(len(row)):
                row[j] -= (ai * a[j] + bi * b[j] + ci * c[j]) + (di * d[j] + ei * e[j] + fi * f[j])
        for k in range(sixes, len(gains)):
            add_scaled(row, -gains[k, i], gains[k])
