"""The posterior Cramér-Rao bound: the least error that any filter, or any smoother, can have.

It is the inverse of the information that the problem's rows give at the truth (Tichavský, Muravchik
and Nehorai, 1998).
"""

from collections.abc import Iterator

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.smoothing.equations import Equations, Shape
from nls_ros.smoothing.normal import RIDGE, Normal
from nls_ros.smoothing.problem import Problem


def least_variances(problem: Problem, rows: Floats) -> Floats:
    """For a filter and a smoother, by knot and robot: the least mean square of a position's error.

    `rows` are the true ones. The first knot is left out.
    """
    shape, size = problem.unknowns.shape, problem.roster.swarm.dimensions
    equations = problem.equations(problem.course(rows))
    weights = problem.sizes.deviations(equations) ** -2.0
    columns = problem.unknowns.columns[: len(problem.movers), :size]
    causal = [own.diagonal()[columns] for own in _filtered(shape, equations, weights)]
    covariances = Normal(shape, equations, weights).covariances()
    whole = [own.diagonal()[columns + shape.width] for _, own in covariances]
    return np.asarray(np.sum([causal, whole[::-1]], axis=-1))


def _filtered(shape: Shape, equations: Equations, weights: Floats) -> Iterator[Floats]:
    """The covariance of each knot and the constants, from the rows up to that knot alone."""
    order, width = equations.intervals.argsort(kind="stable"), shape.width
    ends = equations.intervals[order].searchsorted(np.arange(shape.knots))
    jacobian = equations.jacobian.multiply(np.sqrt(weights)[:, None]).tocsr()[order]
    carried = np.r_[:width, 2 * width : shape.columns]
    information = RIDGE * np.eye(len(carried))
    for interval in range(shape.knots - 1):
        own = jacobian[ends[interval] : ends[interval + 1]]
        local = (own.T @ own).toarray()
        local[np.ix_(carried, carried)] += information
        gone = np.linalg.solve(local[:width, :width], local[:width, width:])
        information = local[width:, width:] - local[width:, :width] @ gone
        yield np.linalg.inv(information)
