"""The kernels of a stride.

They take one body's row and index; the columns of the sensor's two scale errors, its bias and
its delay, or -1; the stride's numbers; the axes of its velocity; and whether the model reckons
without one.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.gaussians import add_scaled
from nls_ros.maths.rotations import compose, cross, from_rotation_vector, to_matrix, vector_at
from nls_ros.state.attitude import body_orientation, orientation, set_orientation
from nls_ros.state.layout import (
    ACCEL_BIAS,
    ANGULAR_VELOCITY,
    MOUNTING,
    NOISE,
    POSITION,
    VELOCITY,
    VELOCITY_GAIN,
    YAW,
    YAW_RATE_BIAS,
    YAW_RATE_GAIN,
)

# A stride's numbers: its seconds, each part's fields, and gravity
_SENSED, _DRIVEN, _SIGMA, _SHARE = 1, 4, 7, 8
_RATE, _DRIVEN_RATE, _RATE_SIGMA, _RATE_SHARE, _GRAVITY = range(9, 14)
# A Jacobian's columns: the velocity, the attitude, and then these
_TILT, _GAIN, _TURN_GAIN, _BIAS, _OWN, _FORCE, _COLUMNS = 6, 8, 9, 10, 11, 15, 18
_CRAWL, _SLOW_TURN = 0.15, 0.1  # m/s and rad/s, below which motion may be noise and shows no gain
_CHANGE_SIGMAS, _LEAST_SHAKE = 4.0, 0.02  # Likewise for the delay; the second is in m/s²/√Hz.


@leaf
def _value(row: Floats, column: int) -> float:
    return float(row[column]) if column >= 0 else 0.0


@leaf
def _steady_gain(density: float, seconds: float, sigma: float) -> float:
    """The share of a residual that a filter of velocity takes, with this white acceleration."""
    added = density * density * seconds
    predicted = 0.5 * (added + math.sqrt(added * added + 4.0 * added * sigma * sigma))
    return predicted / (predicted + sigma * sigma)


@kernel("vector integers integers vector int bool")
def linearize_stride(
    row: Floats, index: Integers, own: Integers, numbers: Floats, free: int, reckons: bool
) -> tuple[Floats, Integers, Floats, Floats]:
    """The parts of a `Linearization`: of the velocity along each axis, and then of the turn.

    Gains are taken to act on the two sensors' weighted mean, since that has no noise in common
    with their difference.
    """
    columns, jacobian = np.empty(_COLUMNS, np.int64), np.zeros((free + 1, _COLUMNS))
    residual, noise = np.empty(free + 1), np.zeros((free + 1, free + 1))
    for i in range(_TILT):
        columns[i] = index[VELOCITY + i]
    columns[_TILT], columns[_TILT + 1] = index[MOUNTING], index[MOUNTING + 1]
    columns[_GAIN], columns[_TURN_GAIN], columns[_BIAS] = -1, -1, index[YAW_RATE_BIAS]
    gain, turn_gain = 1.0, 1.0
    if reckons:  # An IMU has biases in these columns.
        columns[_GAIN], columns[_TURN_GAIN] = index[VELOCITY_GAIN], index[YAW_RATE_GAIN]
        gain, turn_gain = 1.0 + row[VELOCITY_GAIN], 1.0 + row[YAW_RATE_GAIN]
    for i in range(4):
        columns[_OWN + i] = index[own[i]] if own[i] >= 0 else -1
    for i in range(3):
        columns[_FORCE + i] = index[ACCEL_BIAS + i] if own[3] >= 0 else -1
    scale, turn_scale = 1.0 + _value(row, own[0]), 1.0 + _value(row, own[1])

    rate = turn_gain * (numbers[_DRIVEN_RATE] - row[YAW_RATE_BIAS])
    residual[free] = numbers[_RATE] - _value(row, own[2]) - turn_scale * rate
    rate += numbers[_RATE_SHARE] * residual[free]
    rate *= min(abs(rate) / _SLOW_TURN, 1.0) ** 4
    jacobian[free, _TURN_GAIN] = turn_scale * rate / turn_gain
    jacobian[free, _BIAS] = -turn_scale * turn_gain
    jacobian[free, _OWN + 1], jacobian[free, _OWN + 2] = rate, 1.0
    noise[free, free] = numbers[_RATE_SIGMA] ** 2

    velocity, to_world = np.zeros(3), to_matrix(body_orientation(row))
    delay, gravity = _value(row, own[3]), numbers[_GRAVITY]
    lifted = (row[VELOCITY], row[VELOCITY + 1], row[VELOCITY + 2] + delay * gravity)
    for k in range(3):
        axis = (to_world[0][k], to_world[1][k], to_world[2][k])
        torque = cross(axis, lifted)
        velocity[k] = gain * numbers[_DRIVEN + k] * reckons
        for i in range(0 if reckons else 3):
            velocity[k] += axis[i] * row[VELOCITY + i]
            if k < free:
                jacobian[k, i], jacobian[k, 3 + i] = scale * axis[i], scale * torque[i]
    if own[3] >= 0:  # A late stride reads the velocity of a moment before.
        swing, square = cross(vector_at(row, ANGULAR_VELOCITY), vector_at(velocity, 0)), 0.0
        for k in range(free):
            force = numbers[_DRIVEN + k] - row[ACCEL_BIAS + k]
            change = force - gravity * to_world[2][k] - swing[k]
            velocity[k] -= delay * change
            jacobian[k, _OWN + 3], jacobian[k, _FORCE + k] = -scale * change, scale * delay
            square += change * change
        noise_square = _CHANGE_SIGMAS**2 * max(row[NOISE], _LEAST_SHAKE) ** 2 / numbers[0]
        for k in range(free):
            jacobian[k, _OWN + 3] *= min(square / noise_square, 1.0) ** 2
    x, y, z = scale * velocity[0], scale * velocity[1], scale * velocity[2]
    tilts, square = ((0.0, -z), (z, 0.0), (-y, x)), 0.0
    share = numbers[_SHARE] if reckons else _steady_gain(row[NOISE], numbers[0], numbers[_SIGMA])
    for k in range(free):
        jacobian[k, _TILT], jacobian[k, _TILT + 1] = tilts[k]
        residual[k], noise[k, k] = numbers[_SENSED + k] - scale * velocity[k], numbers[_SIGMA] ** 2
        velocity[k] += share * residual[k]
        square += velocity[k] ** 2
    for k in range(0 if reckons else free):
        for j in range(free):
            for i in range(3):  # The heading turns that mean too, and not the prediction's noise.
                turned = to_world[(i + 1) % 3][k] * to_world[(i + 2) % 3][j]
                turned -= to_world[(i + 2) % 3][k] * to_world[(i + 1) % 3][j]
                jacobian[k, 3 + i] += turned * share * residual[j]
    real = min(square / _CRAWL**2, 1.0) ** 2
    for k in range(free):
        jacobian[k, _OWN] = real * velocity[k]
        jacobian[k, _GAIN] = real * velocity[k] * scale / gain
    return residual, columns, jacobian, noise


@leaf
def _add_error(covariance: Floats, place: int, factor: float, other: int) -> None:
    """One state's error gains a multiple of another's."""
    add_scaled(covariance[place], factor, covariance[other])
    covariance[place, place] += factor * covariance[place, other]
    for j in range(len(covariance)):
        covariance[j, place] = covariance[place, j]


@kernel("matrix vector integers integers vector int bool")
def steer(
    covariance: Floats,
    row: Floats,
    index: Integers,
    own: Integers,
    numbers: Floats,
    free: int,
    reckons: bool,
) -> None:
    """Add the shares of the residuals to the position and the heading, with their errors."""
    residual, columns, jacobian, _ = linearize_stride(row, index, own, numbers, free, reckons)
    to_world, seconds = to_matrix(orientation(row)), numbers[0]
    turn = from_rotation_vector((0.0, 0.0, seconds * numbers[_RATE_SHARE] * residual[free]))
    set_orientation(row, compose(turn, orientation(row)))
    change = np.empty(_COLUMNS)
    for i in range(free + 1):
        place = index[POSITION + i if i < free else YAW]
        change.fill(0.0)
        if i == free:
            add_scaled(change, -seconds * numbers[_RATE_SHARE], jacobian[free])
        for k in range(free if i < free else 0):
            weight = seconds * numbers[_SHARE] * to_world[i][k]
            row[POSITION + i] += weight * residual[k]
            add_scaled(change, -weight, jacobian[k])
        for j in range(_COLUMNS):
            if place >= 0 and columns[j] >= 0 and change[j] != 0.0:
                _add_error(covariance, place, change[j], columns[j])
