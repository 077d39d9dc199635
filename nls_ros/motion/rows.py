"""A robot's rows of a covariance, laid out for a motion model's kernel.

Lifted, they have a row for each of the NAVIGATION states, estimated or not. The first columns are
the same states; the rest are all the stack's others. A linear step F is then two sweeps that the
model writes once: F times all the columns, and F times the transposed leading block.
"""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.state.layout import NAVIGATION, NOISE, ORIENTATION, POSITION, UNKNOWN_YAW_SIGMA, YAW
from nls_ros.state.update import scale_state

# A mark of a trail is a row: position, velocity, orientation, and the position's 3-by-3 covariance.
MARK_ORIENTATION, MARK_COVARIANCE, MARK_WIDTH = 6, 10, 19


@leaf
def density(row: Floats, which: int, stated: float) -> float:
    """The linear density of noise (0) or the angular one (1): as learnt, or else as stated."""
    return row[NOISE + which] if row[NOISE + which] > 0.0 else stated


@leaf
def _block(index: Integers, body: int) -> tuple[int, int]:
    """Where the body's moving states begin and end in the covariance. They are adjacent."""
    first = end = index[body, POSITION]
    for state in range(NAVIGATION):
        end = max(end, index[body, state] + 1)
    return first, end


@helper
def lift(covariance: Floats, index: Integers, body: int) -> Floats:
    size = len(covariance)
    first, end = _block(index, body)
    lifted = np.zeros((NAVIGATION, NAVIGATION + size - (end - first)))
    for i in range(NAVIGATION):
        place = index[body, i]
        if place >= 0:
            for j in range(NAVIGATION):
                if index[body, j] >= 0:
                    lifted[i, j] = covariance[place, index[body, j]]
            for j in range(first):
                lifted[i, NAVIGATION + j] = covariance[place, j]
            for j in range(end, size):
                lifted[i, NAVIGATION + first + j - end] = covariance[place, j]
    return lifted


@leaf
def _set_both(covariance: Floats, i: int, j: int, value: float) -> None:
    covariance[i, j] = value
    covariance[j, i] = value


@leaf
def put_back(covariance: Floats, index: Integers, body: int, lifted: Floats) -> None:
    size = len(covariance)
    first, end = _block(index, body)
    for i in range(NAVIGATION):
        place = index[body, i]
        if place >= 0:
            for j in range(i + 1):
                other = index[body, j]
                if other >= 0:
                    _set_both(covariance, place, other, lifted[i, j])
            for j in range(first):
                _set_both(covariance, place, j, lifted[i, NAVIGATION + j])
            for j in range(end, size):
                _set_both(covariance, place, j, lifted[i, NAVIGATION + first + j - end])
    yaw = index[body, YAW]
    if yaw >= 0 and covariance[yaw, yaw] > UNKNOWN_YAW_SIGMA**2:  # An angle cannot be more unknown.
        scale_state(covariance, yaw, UNKNOWN_YAW_SIGMA / covariance[yaw, yaw] ** 0.5)


@leaf
def transpose_block(lifted: Floats) -> None:
    for i in range(NAVIGATION):
        for j in range(i):
            lifted[i, j], lifted[j, i] = lifted[j, i], lifted[i, j]


@kernel("matrix table matrix int vector")
def mark(rows: Floats, index: Integers, covariance: Floats, body: int, out: Floats) -> None:
    for i in range(MARK_ORIENTATION):
        out[i] = rows[body, POSITION + i]
    for i in range(4):
        out[MARK_ORIENTATION + i] = rows[body, ORIENTATION + i]
    for i in range(3):
        for j in range(3):
            a, b = index[body, POSITION + i], index[body, POSITION + j]
            out[MARK_COVARIANCE + 3 * i + j] = covariance[a, b] if min(a, b) >= 0 else 0.0
