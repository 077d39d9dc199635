"""Judge which robots the best fit has found, given its rivals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.agent.startup.search.problem import BIASES, PathFit, Problem
from nls_ros.maths.arrays import Floats

MARGIN = 12.0  # Of the cost, by which a winner must beat each rival: odds of e to this power
_WIDEST = 2.0  # m, the largest deviation of a position that has been found
_WIDEST_HEADING = 0.25  # rad
_SAME = 0.5  # m; two positions nearer than this, or than 2.5 deviations, are one
_SAME_HEADING = np.cos(0.6)  # Two headings within 0.6 rad are one.
_WORST_MISFIT = 2.0  # The mean of a robot's squared residuals, each capped as below; 1 is honest
_SHORT_CAP, _LONG_CAP = 5.0, 2.0  # Sigmas. A long range may only have been blocked.
_FEWEST_READINGS = 8
_ANGLES = np.linspace(-np.pi, np.pi, 180, endpoint=False)


class Verdict(NamedTuple):
    covariance: Floats  # Of the unknowns
    doubts: list[str]  # For each robot, why its position is not found; empty if it is
    sigmas: list[float]  # Of each robot's position, along its worst axis
    heading_sigmas: list[float]  # Infinite where the heading is not found


def judge(problem: Problem, best: PathFit, others: Sequence[PathFit]) -> Verdict:
    covariance = np.asarray(np.linalg.inv(best.information), float)
    loose = problem.evaluate(best.unknowns, loose=True)
    loose_covariance = np.linalg.inv(loose.information)
    loose_mean = best.unknowns + loose_covariance @ loose.gradient
    capped = best.misfits.clip(-_SHORT_CAP, _LONG_CAP) ** 2
    margin = MARGIN * max(1.0, float(capped.mean()))
    rivals = [fit for fit in others if fit.cost < best.cost + margin]
    paths, rival_paths = problem.paths(best.unknowns), [problem.paths(r.unknowns) for r in rivals]

    strains = problem.strains(best.unknowns)
    doubts, sigmas, heading_sigmas = [], [], []
    for robot, (track, block) in enumerate(zip(problem.tracks, problem.blocks, strict=True)):
        jacobian = problem.centre(robot)[1][track.last]
        position_covariance = jacobian @ covariance[block, block] @ jacobian.T
        weights = np.linalg.inv(2.5**2 * position_covariance + _SAME**2 * np.eye(3))
        aparts = [other[robot, track.last] - paths[robot, track.last] for other in rival_paths]
        own = capped[(problem.bodies == robot).any(axis=1)]
        strain = strains[block][BIASES:]
        sigmas.append(float(position_covariance.diagonal().max()) ** 0.5)
        if len(own) < _FEWEST_READINGS or not sigmas[-1] < _WIDEST:
            doubts.append("the ranges so far leave its position open")
        elif any(apart @ weights @ apart > 1.0 for apart in aparts):
            doubts.append("a mirrored or folded layout fits as well; motion may settle it")
        elif own.mean() > _WORST_MISFIT or strain @ strain > 2.0 * len(strain) + 20.0:
            doubts.append("no layout found so far fits its ranges and motion")
        else:
            doubts.append("")

        turn = problem.turns[robot]
        heading = _angle(best.unknowns[turn])
        sigma = _heading_sigma(heading, loose_mean[turn], loose_covariance[np.ix_(turn, turn)])
        agreed = all(np.cos(_angle(r.unknowns[turn]) - heading) > _SAME_HEADING for r in rivals)
        heading_sigmas.append(sigma if agreed and sigma < _WIDEST_HEADING else np.inf)
    return Verdict(covariance, doubts, sigmas, heading_sigmas)


def _heading_sigma(heading: float, mean: Floats, covariance: Floats) -> float:
    """The deviation about a heading, of a Gaussian over cosine and sine that is held to the circle.

    The curvature at the fit would not do: a hovering IMU's own drift makes it look sharp.
    """
    angles = heading + _ANGLES
    apart = np.column_stack([np.cos(angles), np.sin(angles)]) - mean
    costs = 0.5 * (apart @ np.linalg.inv(covariance) * apart).sum(axis=1)
    chances = np.exp(costs.min() - costs)
    return float(np.sqrt(chances @ _ANGLES**2 / chances.sum()))


def _angle(turn: Floats) -> float:
    return float(np.arctan2(turn[1], turn[0]))
