"""Turn a winning fit into the beliefs that the robots' estimators start from."""

import math
from collections.abc import Sequence

import numpy as np

from nls_ros.agent.startup.search.problem import BIASES, TURN, PathFit, Problem
from nls_ros.agent.startup.search.verdict import Verdict
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, from_yaw, to_matrix
from nls_ros.motion.base import MotionModel
from nls_ros.state import layout
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, NAVIGATION, POSITION, STATES, VELOCITY, YAW, axes

_SHARE = 0.5  # Of the bound below. A filter is slow to narrow a wide belief, and so ends up wider.
_BORROWING = 3.0  # Times the covariance of the neighbours' estimates, which it will meet again
_REUSE = 1.5  # The estimator will meet the same biases and survey errors as if they were new.
_LEAST_SIGMAS = {POSITION: 0.1, VELOCITY: 0.05, ATTITUDE: 0.005}  # m, m/s and rad
_PAIR_SIGMAS = {POSITION: 0.02, VELOCITY: 0.03, ATTITUDE: 0.005}


def beliefs(problem: Problem, fit: PathFit, verdict: Verdict, robots: Sequence[int]) -> list[Body]:
    """A belief for each of these robots, at its track's end.

    Their errors are much alike, and a filter takes them as independent. So each is widened. The
    bound is the least factor with which the separate positions claim no more than the joint fit.
    """
    is_headed = math.isfinite(max(verdict.heading_sigmas))
    if problem.is_precise and is_headed and len(robots) == len(problem.tracks) == 2:
        return _pair(problem, fit, verdict)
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


def _pair(problem: Problem, fit: PathFit, verdict: Verdict) -> list[Body]:
    """Two robots in a frame of their own. If the first is its origin, they share no error."""
    jacobians = np.zeros((2, STATES, problem.size))
    ends = [_at_end(problem, fit, robot) for robot in range(2)]
    for whole, block, (_, jacobian) in zip(jacobians, problem.blocks, ends, strict=True):
        whole[:, block] = jacobian
    free = axes(POSITION, 2 if problem.evidence.coordinates else 3)  # Heights give z.
    shift, turn = jacobians[0, free], jacobians[0, YAW].copy()
    bodies: list[Body] = []
    for jacobian, track, (body, _) in zip(jacobians, problem.tracks, ends, strict=True):
        (x, y), (vx, vy) = (body.row - ends[0][0].row)[:2], body.row[axes(VELOCITY, 2)]
        jacobian[free] -= shift
        jacobian[[*axes(POSITION, 2), *axes(VELOCITY, 2), YAW]] -= np.outer(
            [-y, x, -vy, vx, 1], turn
        )
        covariance = body.covariance + _REUSE * jacobian @ verdict.covariance @ jacobian.T
        model = track.history.model
        bodies.append(_finished(model, body._replace(covariance=covariance), _PAIR_SIGMAS))
    return bodies


def _belief(problem: Problem, fit: PathFit, verdict: Verdict, robot: int, factor: float) -> Body:
    (body, jacobian), block = _at_end(problem, fit, robot), problem.blocks[robot]
    # The robots' other states have less in common, and their headings least.
    scales = np.full(STATES, math.sqrt(factor))
    scales[3:] = math.sqrt(max(math.sqrt(factor), _REUSE))
    scales[YAW:] = math.sqrt(_REUSE)
    jacobian *= scales[:, None]
    covariance = body.covariance + jacobian @ verdict.covariance[block, block] @ jacobian.T
    least = min(verdict.heading_sigmas[robot], layout.UNKNOWN_YAW_SIGMA) ** 2
    model = problem.tracks[robot].history.model
    return _finished(model, body._replace(covariance=covariance), _LEAST_SIGMAS, least)


def _at_end(problem: Problem, fit: PathFit, robot: int) -> tuple[Body, Floats]:
    """A robot's state if its unknowns were known, and how it changes with them."""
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
    covariance: Floats = turn @ track.end.covariance @ turn.T
    covariance[:3] = covariance[:, :3] = 0.0
    covariance[:3, :3] = track.stray[track.last] * np.eye(3)
    return Body(track.end.time_ns, row, covariance), jacobian


def _finished(
    model: MotionModel, body: Body, added: dict[int, float], least_yaw: float = 0.0
) -> Body:
    """With some deviations added, and with its parameters at their priors."""
    time_ns, row, covariance = body
    for first, sigma in added.items():
        covariance[axes(first), axes(first)] += sigma**2
    covariance[YAW, YAW] = max(covariance[YAW, YAW], least_yaw)
    covariance[NAVIGATION:] = covariance[:, NAVIGATION:] = 0.0
    covariance[NAVIGATION:, NAVIGATION:] = model.constants.covariance[NAVIGATION:, NAVIGATION:]
    return Body(time_ns, row, covariance + 1e-12 * np.eye(STATES))
