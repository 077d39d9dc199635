"""The kernels that change a stack's arrays. `Stack` describes `rows`, `index` and `covariance`."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import add_scaled, cholesky, condition, weigh_down_outliers, whiten
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import STATES


@leaf
def take_step(rows: Floats, index: Integers, step: Floats) -> None:
    """Add a correction, in the covariance's order, to the bodies' rows."""
    for body in range(len(index)):
        row = rows[body]
        for state in range(STATES):
            if index[body, state] >= 0:
                row[state] += step[index[body, state]]
        set_orientation(row, orientation(row))


@helper
def correct(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    cross: Floats,
    innovation_covariance: Floats,
    residual: Floats,
) -> Floats:
    """Weigh down outliers and update, as `condition` does. Returns the residuals in sigmas."""
    sigmas = weigh_down_outliers(residual, innovation_covariance)
    take_step(rows, index, condition(covariance, cross, innovation_covariance, residual))
    return sigmas


@helper
def _normalized_square(residual: Floats, innovation_covariance: Floats) -> float:
    white = residual.copy().reshape(len(residual), 1)
    whiten(cholesky(innovation_covariance), white)
    total = 0.0
    for i in range(len(white)):
        total += white[i, 0] ** 2
    return total


@kernel("matrix table matrix vector integers matrix matrix")
def update(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    residual: Floats,
    columns: Integers,
    jacobian: Floats,
    noise: Floats,
) -> tuple[float, float]:
    """The Kalman update by a `Linearization`, with outliers weighted down.

    Returns the worst signed residual in sigmas, and the normalized innovation squared.
    """
    count = len(residual)
    innovation_covariance, cross = noise.copy(), np.zeros((count, len(covariance)))
    for i in range(count):
        for j in range(len(columns)):
            if jacobian[i, j] != 0.0 and columns[j] >= 0:
                add_scaled(cross[i], jacobian[i, j], covariance[columns[j]])
        for j in range(len(columns)):
            if columns[j] >= 0:
                for k in range(count):
                    innovation_covariance[i, k] += cross[i, columns[j]] * jacobian[k, j]
    nis, worst = _normalized_square(residual, innovation_covariance), 0.0
    for sigmas in correct(rows, index, covariance, cross, innovation_covariance, residual):
        if abs(sigmas) > abs(worst):
            worst = sigmas
    return worst, nis


@leaf
def scale_state(covariance: Floats, place: int, factor: float) -> None:
    """Multiply one state's error by a factor."""
    for j in range(len(covariance)):
        covariance[place, j] *= factor
        covariance[j, place] *= factor


@kernel("matrix int float float")
def fade(covariance: Floats, place: int, decay: float, noise: float) -> None:
    """Multiply one state's error by `decay`, and add the variance `noise` to it."""
    scale_state(covariance, place, decay)
    covariance[place, place] += noise


@kernel("matrix table int matrix")
def copy_marginal(covariance: Floats, index: Integers, body: int, block: Floats) -> None:
    """Copy one body's covariance into a block of zeros that spans all STATES."""
    for i in range(STATES):
        if index[body, i] >= 0:
            for j in range(STATES):
                if index[body, j] >= 0:
                    block[i, j] = covariance[index[body, i], index[body, j]]
