"""Turn a winning fit into the beliefs that the robots' estimators start from."""

import math
from collections.abc import Sequence

import numpy as np

from nls_ros.agent.startup.search.problem import BIASES, TURN, PathFit, Problem
from nls_ros.agent.startup.search.verdict import Verdict
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, from_yaw, to_matrix
from nls_ros.state import layout
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, NAVIGATION, POSITION, STATES, VELOCITY, YAW, axes

_SHARE = 0.5  # Of the bound below. A filter is slow to narrow a wide belief, and so ends up wider.
_BORROWING = 3.0  # Times the covariance of the neighbours' estimates, which it will meet again
_REUSE = 1.5  # The estimator will meet the same biases and survey errors as if they were new.
_LEAST_SIGMAS = {POSITION: 0.1, VELOCITY: 0.05, ATTITUDE: 0.005}  # m, m/s and rad


def beliefs(problem: Problem, fit: PathFit, verdict: Verdict, robots: Sequence[int]) -> list[Body]:
    """A belief for each of these robots, at its track's end.

    Their errors are much alike, and a filter takes them as independent. So each is widened. The
    bound is the least factor with which the separate positions claim no more than the joint fit.
    """
    jacobian = np.zeros((len(robots), problem.dimensions, problem.size))
    for own, robot in zip(jacobian, robots, strict=True):
        last = problem.centre(robot)[1][problem.tracks[robot].last, : problem.dimensions]
        block = problem.blocks[robot]
        own_covariance = last @ verdict.covariance[block, block] @ last.T
        own[:, block] = np.linalg.solve(np.linalg.cholesky(own_covariance), last)
    white = jacobian.reshape(-1, problem.size)
    factor = _SHARE * float(np.linalg.eigvalsh(white @ verdict.covariance @ white.T)[-1])
    bodies = [_belief(problem, fit, verdict, robot, max(factor, _REUSE)) for robot in robots]
    for body in bodies if problem.evidence.borrowed else ():
        body.covariance[:3, :3] += _BORROWING * np.mean(problem.evidence.borrowed, axis=0)
    return bodies


def _belief(problem: Problem, fit: PathFit, verdict: Verdict, robot: int, factor: float) -> Body:
    track, block = problem.tracks[robot], problem.blocks[robot]
    model, unknowns = track.history.model, fit.unknowns[block]
    cosine, sine = unknowns[TURN : TURN + 2].tolist()
    world_from_track = from_yaw(math.atan2(sine, cosine))
    rotation, turn = np.array(to_matrix(world_from_track)), np.eye(STATES)
    for first in (POSITION, VELOCITY, ATTITUDE):
        turn[first : first + 3, first : first + 3] = rotation

    # How the state at the track's end follows from the unknowns
    jacobian, first_component = np.zeros((STATES, len(unknowns))), BIASES + len(model.robot.radios)
    errors = rotation.T @ track.components[track.first : track.last + 1]
    errors = errors.reshape(track.gain.shape[1], errors.shape[2])
    jacobian[:, first_component:] = turn @ track.gain @ errors
    row = track.end.row.copy()
    row[:STATES] = turn @ row[:STATES]
    swing = np.array([-sine, cosine]) / math.hypot(sine, cosine)
    velocity_jacobian = np.outer([-row[VELOCITY + 1], row[VELOCITY]], swing)
    set_orientation(row, compose(world_from_track, orientation(row)))
    row[:STATES] += jacobian @ unknowns
    set_orientation(row, orientation(row))
    jacobian[axes(VELOCITY, 2), TURN : TURN + 2] = velocity_jacobian
    jacobian[YAW, TURN : TURN + 2] = swing
    base, centre = problem.centre(robot)
    row[:3], jacobian[:3] = base[track.last] + centre[track.last] @ unknowns, centre[track.last]

    # The robots' other states have less in common, and their headings least.
    scales = np.full(STATES, math.sqrt(factor))
    scales[3:] = math.sqrt(max(math.sqrt(factor), _REUSE))
    scales[YAW:] = math.sqrt(_REUSE)
    jacobian *= scales[:, None]
    covariance: Floats = turn @ track.end.covariance @ turn.T
    covariance[:3] = covariance[:, :3] = 0.0
    covariance[:3, :3] = track.stray[track.last] * np.eye(3)
    covariance += jacobian @ verdict.covariance[block, block] @ jacobian.T
    for first, sigma in _LEAST_SIGMAS.items():
        covariance[axes(first), axes(first)] += sigma**2
    least = min(verdict.heading_sigmas[robot], layout.UNKNOWN_YAW_SIGMA) ** 2
    covariance[YAW, YAW] = max(covariance[YAW, YAW], least)
    covariance[NAVIGATION:] = covariance[:, NAVIGATION:] = 0.0
    covariance[NAVIGATION:, NAVIGATION:] = model.constants.covariance[NAVIGATION:, NAVIGATION:]
    return Body(track.end.time_ns, row, covariance + 1e-12 * np.eye(STATES))
