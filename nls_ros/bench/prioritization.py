"""The fast solver of node prioritization, beside CVXPY."""

import numpy as np

from nls_ros.bench.timing import Comparison, race
from nls_ros.maths.arrays import Floats
from nls_ros.operation.allocation import Links, allocate, error_after
from nls_ros.operation.programs import semidefinite

_PROBLEMS = 5
_BUDGET = 6


def random_problem(
    random: np.random.Generator, anchors: int, robots: int, size: int = 3
) -> tuple[Floats, Links]:
    """A robot's covariance and links, with errors from 2 cm to 2 m."""
    root = random.normal(size=(size, size + 2)) * 10 ** random.uniform(-2.0, 0.0)
    directions = random.normal(size=(anchors + robots, size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    variances = np.append(np.zeros(anchors), 10 ** random.uniform(-3.4, 0.6, robots))
    return root @ root.T, Links(directions, np.full(len(variances), 0.1**-2), variances)


def compare_prioritization() -> Comparison:
    """Time both solvers on stadium-sized problems, and find our worst excess error."""
    random = np.random.default_rng(0)
    problems = [random_problem(random, 3, 110) for _ in range(_PROBLEMS)]
    ours_s, theirs_s = race(
        lambda: [allocate(*problem, _BUDGET) for problem in problems],
        lambda: [semidefinite(*problem, _BUDGET) for problem in problems],
    )
    excess = max(
        error_after(*own, allocate(*own, _BUDGET)) / error_after(*own, semidefinite(*own, _BUDGET))
        for own in problems
    )
    return Comparison(ours_s / _PROBLEMS, theirs_s / _PROBLEMS, excess - 1.0)
