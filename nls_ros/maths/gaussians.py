"""The linear algebra of Gaussian filters, as explicit loops: at these sizes they beat BLAS."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.compiled import helper, kernel

# An innovation of more standard deviations than this is an outlier, and is weighted down.
OUTLIER_SIGMAS = 3.0


@helper
def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a positive semidefinite matrix; a column is zero where it is singular."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        if not pivot > 1e-14 * matrix[j, j] or not pivot > 0.0:
            continue
        root = factor[j, j] = math.sqrt(pivot)
        for i in range(j + 1, size):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / root
    return factor


@kernel("matrix")
def is_positive_definite(matrix: Floats) -> bool:
    """Whether the lower triangle is that of a finite, positive definite matrix."""
    factor = cholesky(matrix)
    smallest = 1.0
    for i in range(len(matrix)):
        smallest = min(smallest, factor[i, i])
    return smallest > 0.0


@helper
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
def weigh_down_outliers(residual: Floats, spread: Floats) -> Floats:
    """Widen the innovation covariance `spread` at each outlier. Returns residuals in sigmas.

    An outlier's variance grows until it lies at the threshold. Its pull then fades with its size
    but never vanishes, so that a filter that has gone astray is not locked out as by a gate.
    """
    sigmas = np.empty(len(residual))
    for i in range(len(residual)):
        sigmas[i] = residual[i] / math.sqrt(spread[i, i])
        if abs(sigmas[i]) > OUTLIER_SIGMAS:
            spread[i, i] *= (sigmas[i] / OUTLIER_SIGMAS) ** 2
    return sigmas


@helper
def condition(covariance: Floats, cross: Floats, spread: Floats, residual: Floats) -> Floats:
    """The Kalman update, in place. Returns the step that the mean takes.

    `cross` has a row for each measurement, its covariance with the state, and is used up. The
    update subtracts outer products, so the covariance stays symmetric to the last bit.
    """
    size = len(covariance)
    factor = cholesky(spread)
    white = residual.copy().reshape(-1, 1)
    whiten(factor, cross)
    whiten(factor, white)
    step = np.zeros(size)
    for k in range(len(residual)):
        gain = cross[k]
        for i in range(size):
            weight, row = gain[i], covariance[i]
            step[i] += weight * white[k, 0]
            for j in range(size):
                row[j] -= weight * gain[j]
    return step


@helper
def propagate(covariance: Floats, start: int, transition: Floats, noise: Floats) -> None:
    """Carry the block that begins at `start`, and its correlations, through a linear step."""
    size, block = len(covariance), len(transition)
    moved = np.zeros((block, size))
    for i in range(block):
        row = moved[i]
        for k in range(block):
            weight, source = transition[i, k], covariance[start + k]
            if weight != 0.0:
                for j in range(size):
                    row[j] += weight * source[j]
    for i in range(block):
        for j in range(size):
            covariance[start + i, j] = covariance[j, start + i] = moved[i, j]
    for i in range(block):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(block):
                total += moved[i, start + k] * transition[j, k]
            covariance[start + i, start + j] = covariance[start + j, start + i] = total
