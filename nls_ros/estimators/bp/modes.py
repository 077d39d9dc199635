"""The search for a mode of a node's belief, given its prior and its links.

The search runs in units of the prior: state = mean + root · unit. So what the prior holds fixed,
as z in 2-D, needs no special case.
"""

import math

import numpy as np

from nls_ros.estimators.bp.links import State, link_cost, miss, softened
from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.compiled import helper, leaf
from nls_ros.maths.gaussians import factorize
from nls_ros.maths.peaks import COVARIANCE, MEAN, SIZE, WEIGHT, entry

Problem = tuple[Floats, Floats, Floats, Floats]  # The prior, its root, the links, and `heard`

_GOLDEN, _SILVER = (math.sqrt(5.0) - 1.0) / 2.0, math.sqrt(2.0) - 1.0
_FLAT = 1e-6  # A step that promises less of the cost ends a descent.


@leaf
def state_at(prior: Floats, root: Floats, unit: Floats) -> State:
    a, b, c, d = unit[0], unit[1], unit[2], unit[3]
    return (
        prior[MEAN] + root[0, 0] * a,
        prior[MEAN + 1] + root[1, 0] * a + root[1, 1] * b,
        prior[MEAN + 2] + root[2, 0] * a + root[2, 1] * b + root[2, 2] * c,
        prior[MEAN + 3] + root[3, 0] * a + root[3, 1] * b + root[3, 2] * c + root[3, 3] * d,
    )


@leaf
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Replace a vector by factor⁻¹ · vector, with zero where the factor is singular."""
    for i in range(SIZE):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] = vector[i] / factor[i, i] if factor[i, i] > 0.0 else 0.0


@leaf
def _solve_upper(factor: Floats, vector: Floats) -> None:
    """Replace a vector by factor⁻ᵀ · vector."""
    for i in range(SIZE - 1, -1, -1):
        for j in range(i + 1, SIZE):
            vector[i] -= factor[j, i] * vector[j]
        vector[i] = vector[i] / factor[i, i] if factor[i, i] > 0.0 else 0.0


@helper
def root_of(peak: Floats) -> Floats:
    root = np.zeros((SIZE, SIZE))
    for i in range(SIZE):
        for j in range(i + 1):
            root[i, j] = entry(peak, i, j)
    factorize(root, SIZE)
    return root


@leaf
def _linearize(problem: Problem, unit: Floats, precision: Floats, gradient: Floats) -> float:
    """The cost at `unit`. Fills the lower triangle of its curvature, and its downhill gradient."""
    prior, root, links, heard = problem
    state, cost = state_at(prior, root, unit), 0.0
    for i in range(SIZE):
        cost += 0.5 * unit[i] * unit[i]
        gradient[i] = -unit[i]
        for j in range(SIZE):
            precision[i, j] = 1.0 if i == j else 0.0
    for k in range(len(links)):
        if heard[k, 0, WEIGHT] == 0.0:
            continue
        own, best = link_cost(state, links[k], heard[k])
        cost += own
        residual, variance, (x, y, z, offset) = miss(state, links[k], heard[k, best])
        weight = 1.0 / softened(residual, variance)
        turned = (
            root[0, 0] * x + root[1, 0] * y + root[2, 0] * z + root[3, 0] * offset,
            root[1, 1] * y + root[2, 1] * z + root[3, 1] * offset,
            root[2, 2] * z + root[3, 2] * offset,
            root[3, 3] * offset,
        )
        for i in range(SIZE):
            gradient[i] += weight * residual * turned[i]
            for j in range(i + 1):
                precision[i, j] += weight * turned[i] * turned[j]
    return cost


@helper
def descend(problem: Problem, start: State, tries: int, mode: Floats, floor: float) -> float:
    """Go toward a mode by Gauss-Newton steps, and return the cost there.

    `mode` becomes the Gaussian of the links linearized at that point, with a precision of `floor`
    added on every axis.
    """
    prior, root = problem[0], problem[1]
    vectors, matrices = np.zeros((4, SIZE)), np.zeros((2, SIZE, SIZE))
    unit, step, trial, gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    precision, work = matrices[0], matrices[1]
    for i in range(SIZE):
        unit[i] = start[i] - prior[MEAN + i]
    solve_lower(root, unit)
    cost = math.inf
    for _ in range(tries):
        for i in range(SIZE):
            trial[i] = unit[i] + step[i]
        reached = _linearize(problem, trial, work, gradient)
        if not reached < cost:
            for i in range(SIZE):
                step[i] *= 0.3
            continue
        cost, promise = reached, 0.0
        for i in range(SIZE):
            unit[i], step[i] = trial[i], gradient[i]
            for j in range(SIZE):
                precision[i, j] = work[i, j]
        factorize(work, SIZE)
        solve_lower(work, step)
        for i in range(SIZE):
            promise += step[i] * step[i]
        if promise < _FLAT:
            break
        _solve_upper(work, step)
    state = state_at(prior, root, unit)
    mode[WEIGHT] = 1.0
    for i in range(SIZE):
        mode[MEAN + i] = state[i]
    _set_covariance(root, precision, floor, work, mode)
    return cost


@leaf
def _set_covariance(
    root: Floats, precision: Floats, floor: float, half: Floats, peak: Floats
) -> None:
    """Invert a precision that is in the prior's units. It is used up, and `half` is for work."""
    for i in range(SIZE):
        for j in range(SIZE):
            half[i, j] = root[i, j]
            for k in range(SIZE):
                precision[i, j] += floor * root[k, i] * root[k, j]
    factorize(precision, SIZE)
    for i in range(SIZE):
        solve_lower(precision, half[i])
    for i in range(SIZE):
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += half[i, k] * half[j, k]
            peak[COVARIANCE + SIZE * i + j] = total


@leaf
def bearing(number: int, flat: bool) -> Vector:
    """One of a sequence of directions, any run of which is spread evenly."""
    angle = 2.0 * math.pi * (number * _GOLDEN % 1.0)
    z = 0.0 if flat else 2.0 * (number * _SILVER % 1.0) - 1.0
    level = math.sqrt(1.0 - z * z)
    return level * math.cos(angle), level * math.sin(angle), z
