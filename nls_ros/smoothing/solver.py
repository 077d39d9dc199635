"""Find the most likely estimate by Levenberg-Marquardt, and the sizes of the errors with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.smoothing.beliefs import SLOW
from nls_ros.smoothing.course import Course
from nls_ros.smoothing.equations import Equations
from nls_ros.smoothing.normal import Normal
from nls_ros.smoothing.problem import Problem

_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e8
_MOST_ROUNDS = 12
# Real slow errors follow the pose, and so a path absorbs more of them than their model expects.
_CAUTION = 1.5
_SETTLED = 2e-3  # A gain, for each knot of each robot, that is not worth another step


class Fit(NamedTuple):
    """An estimate, with the problem linearized there."""

    course: Course
    equations: Equations

    @classmethod
    def at(cls, problem: Problem, rows: Floats) -> "Fit":
        course = problem.course(rows)
        return cls(course, problem.equations(course))


def solve(problem: Problem, rows: Floats, progress: Callable[[float], None]) -> Fit:
    fit = descend(problem, Fit.at(problem, rows), 6, convex=True)
    for done in range(_MOST_ROUNDS if problem.roster.swarm.learn else 0):
        progress(done / _MOST_ROUNDS)
        gain = learn(problem, fit)
        fit = descend(problem, fit, 1)
        if gain < _tolerance(problem):
            break
    fit = descend(problem, fit, 2)
    problem.sizes.judge_claims(fit.equations)
    if problem.roster.swarm.learn:
        problem.sizes.widen(SLOW, _CAUTION)
        fit = Fit.at(problem, fit.course.knots)
    return descend(problem, fit, 6)


def descend(problem: Problem, fit: Fit, steps: int, *, convex: bool = False) -> Fit:
    """Take up to so many steps that lower the cost."""
    sizes, damping, tolerance = problem.sizes, _FIRST_DAMPING, _tolerance(problem)
    deviations = sizes.deviations(fit.equations)

    def loss(own: Fit) -> tuple[Floats, Floats]:
        return sizes.loss(own.equations, own.equations.residuals / deviations, convex=convex)

    costs, weights = loss(fit)
    while steps and damping < _MOST_DAMPING:
        try:
            normal = Normal(problem.unknowns.shape, fit.equations, weights / deviations**2, damping)
        except np.linalg.LinAlgError:
            damping *= 100.0
            continue
        step, hoped = normal.step, normal.gain
        del normal  # It is most of the memory.
        if hoped < tolerance:
            break
        tried = Fit.at(problem, problem.unknowns.moved(fit.course.knots, step))
        gain = costs.sum() - (new := loss(tried))[0].sum()
        if gain > 0.0:
            fit, (costs, weights), steps = tried, new, steps - 1
        if 0.0 < gain < tolerance:
            break
        damping = damping / 5.0 if gain > 0.5 * hoped else max(10.0 * damping, 1.0)
    return fit


def costs_by_interval(problem: Problem, fit: Fit, deviations: Floats) -> Floats:
    costs = problem.sizes.loss(fit.equations, fit.equations.residuals / deviations)[0]
    return np.asarray(np.bincount(fit.equations.intervals, costs, problem.grid.knots - 1), float)


def posterior(problem: Problem, fit: Fit) -> tuple[Normal, Floats]:
    """The normal equations at a fit, and the weight with which each row has entered them."""
    deviations = problem.sizes.deviations(fit.equations)
    weights = problem.sizes.loss(fit.equations, fit.equations.residuals / deviations)[1]
    weights /= deviations**2
    return Normal(problem.unknowns.shape, fit.equations, weights), weights


def learn(problem: Problem, fit: Fit) -> float:
    """Update the sizes of the errors. Returns about how much the log likelihood has gained."""
    normal, weights = posterior(problem, fit)
    changes, variances = normal.predicted()
    squares = weights * (fit.equations.residuals - changes) ** 2
    return problem.sizes.learn(fit.equations, squares, weights * variances)


def _tolerance(problem: Problem) -> float:
    return _SETTLED * problem.grid.knots * len(problem.movers)
