"""The normal equations of a window of ranges, between ends whose paths are linear in the unknowns.

An end is a radio, or a robot's centre. At each knot of the window it has four numbers: a position
and a range bias. Between knots it moves in a straight line.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf

# A link is a run of readings with one error in common: the ranges between two ends, or one
# coordinate of the near end if it has an axis.
NEAR, FAR, AXIS, FIRST, END = range(5)
KNOT, VALUE = range(2)  # Of a reading. Its time is a knot's number with a fraction.
NO_AXIS = -1
_FREEDOM = 6.0  # Of Student's t, the distribution of a reading's error


@leaf
def _predict(places: Floats, link: Integers, when: float, direction: Floats) -> float:
    """A reading's value. `direction` is left with its derivative in the near end's position."""
    knot = int(when)
    share, near, far = when - knot, places[link[NEAR]], places[link[FAR]]
    before, after, length = 4 * knot, 4 * knot + 4, 0.0
    if link[AXIS] != NO_AXIS:
        for i in range(3):
            direction[i] = i == link[AXIS]
        return (1.0 - share) * near[before + link[AXIS]] + share * near[after + link[AXIS]]
    for i in range(3):
        direction[i] = (1.0 - share) * (near[before + i] - far[before + i])
        direction[i] += share * (near[after + i] - far[after + i])
        length += direction[i] ** 2
    length = math.sqrt(length) + 1e-9
    for i in range(3):
        direction[i] /= length
    return length + near[before + 3] + far[before + 3]


@leaf
def _reading_jacobian(
    jacobians: Floats, when: float, direction: Floats, sign: float, out: Floats
) -> None:
    """Put into `out` a reading's Jacobian in the unknowns of one of its ends."""
    knot = int(when)
    share, bias = when - knot, jacobians[4 * knot + 3]
    for j in range(len(out)):
        out[j] = bias[j]
    for i in range(3):
        before, after = jacobians[4 * knot + i], jacobians[4 * knot + 4 + i]
        early, late = sign * direction[i] * (1.0 - share), sign * direction[i] * share
        for j in range(len(out)):
            out[j] += early * before[j] + late * after[j]


@leaf
def _common_error(residuals: Floats, variances: Floats, variance: float) -> float:
    common = 0.0
    for attempt in range(4 if variance > 0.0 else 0):
        total, weights = 0.0, 1.0 / variance
        for k in range(len(residuals)):
            total_variance = variances[k] + (variance if attempt == 0 else 0.0)
            excess = 1.0 + (residuals[k] - common) ** 2 / total_variance / _FREEDOM
            weight = 1.0 / (variances[k] * excess)
            total += weight * residuals[k]
            weights += weight
        common = total / weights
    return common


@leaf
def _add_square(block: Floats, weight: float, row: Floats) -> None:
    for i in range(len(row)):
        factor, line = weight * row[i], block[i]
        for j in range(len(row)):
            line[j] += factor * row[j]


@kernel("vector matrix matrices table table vector matrix vector")
def normal_equations(
    unknowns: Floats,
    bases: Floats,
    jacobians: Floats,
    spans: Integers,
    links: Integers,
    common_variances: Floats,
    readings: Floats,
    variances: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The cost, the information matrix, the downhill gradient, and each residual in sigmas.

    An end's numbers are its `bases` plus its `jacobians` times those unknowns that its `spans` name
    by first and count. Each link's common error is solved for and marginalized out.
    """
    places = bases.copy()
    for end in range(len(spans)):
        own = unknowns[spans[end, 0] : spans[end, 0] + spans[end, 1]]
        for i in range(places.shape[1]):
            for j in range(len(own)):
                places[end, i] += jacobians[end, i, j] * own[j]
    information, gradient = np.zeros((len(unknowns), len(unknowns))), np.zeros(len(unknowns))
    misfits, directions, cost = np.empty(len(readings)), np.empty((len(readings), 3)), 0.0
    for number in range(len(links)):
        link, variance = links[number], common_variances[number]
        first, last, split = link[FIRST], link[END], spans[link[NEAR], 1]
        size = split + (spans[link[FAR], 1] if link[AXIS] == NO_AXIS else 0)
        for k in range(first, last):
            predicted = _predict(places, link, readings[k, KNOT], directions[k])
            misfits[k] = readings[k, VALUE] - predicted
        common = _common_error(misfits[first:last], variances[first:last], variance)
        block, row = np.zeros((size, size)), np.empty(size)
        link_gradient, shared, weights = np.zeros(size), np.zeros(size), 0.0
        for k in range(first, last):
            residual = misfits[k] - common
            misfits[k] = residual / math.sqrt(variances[k])
            excess = 1.0 + misfits[k] ** 2 / _FREEDOM
            cost += 0.5 * _FREEDOM * math.log(excess)
            weight, when = 1.0 / (variances[k] * excess), readings[k, KNOT]
            _reading_jacobian(jacobians[link[NEAR]], when, directions[k], 1.0, row[:split])
            _reading_jacobian(jacobians[link[FAR]], when, directions[k], -1.0, row[split:])
            _add_square(block, weight, row)
            weights += weight
            for j in range(size):
                link_gradient[j] += weight * residual * row[j]
                shared[j] += weight * row[j]
        if variance > 0.0:
            cost += 0.5 * common**2 / variance
            _add_square(block, -1.0 / (weights + 1.0 / variance), shared)
        near, far = spans[link[NEAR], 0], spans[link[FAR], 0] - split
        for i in range(size):
            line = i + (near if i < split else far)
            gradient[line] += link_gradient[i]
            for j in range(size):
                information[line, j + (near if j < split else far)] += block[i, j]
    return cost, information, gradient, misfits
