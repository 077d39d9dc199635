"""Fix the gauge: the position, rotation and handedness of a network, which ranges leave free."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.spatial.transform import Rotation

from nls_ros.analysis.adjustment.layout import COSINE, SINE
from nls_ros.analysis.adjustment.network import SurveyNetwork
from nls_ros.analysis.adjustment.solver import Problem, Rows
from nls_ros.maths.arrays import Floats

_LOWEST_Z = -0.5  # m; as in an agent's start-up, things are above the floor when all else is equal.
_APART = 0.1  # Of a typical range: the least distance at which an anchor gives a direction
_RULE_WEIGHT = 0.01  # 1/m; so that a rule gives way to anything that is known
_UNLIKELY = 3.0  # Odds of 20 to 1
_STIFFNESS = 1e3  # 1/m


class Freedom(NamedTuple):
    """The rigid motions that no known position, fix or height rules out."""

    motions: Floats  # A column each: a shift, then a turn in units of the typical range
    shift: bool  # Horizontally
    lift: bool
    yaw: bool
    tilt: bool


def freedom(network: SurveyNetwork, x: Floats) -> Freedom:
    """Find the rigid motions of the solution `x` that the data does not constrain."""
    effects = network.places.matrix @ _generators(network, x)
    # A motion is free if its standard deviation exceeds a quarter of a typical range.
    information = effects.T @ effects * (network.reach / 4) ** 2
    values, vectors = np.linalg.eigh(information)
    shift, lift = information[0, 0] < 1.0, information[2, 2] < 1.0
    level = np.ix_([0, 1, 5], [0, 1, 5])
    yaw = np.sum(np.linalg.eigvalsh(information[level]) < 1.0) > 2 * shift
    tilt = np.sum(values < 1.0) > 2 * int(shift) + int(lift) + int(yaw)
    return Freedom(vectors[:, values < 1.0], bool(shift), bool(lift), bool(yaw), bool(tilt))


def held(network: SurveyNetwork, problem: Problem, x: Floats) -> Problem:
    """Add inner constraints, which stop the anchors as a whole from making the free motions."""
    columns = network.layout.anchor_points.ravel()
    moves = (_generators(network, x) @ freedom(network, x).motions)[columns]
    basis = linalg.orth(moves, 1e-3) if moves.size else moves
    matrix = sparse.csr_matrix(_STIFFNESS * basis.T) @ network.layout.pick(columns)
    return replace(problem, priors=problem.priors | {"frame": Rows(matrix, matrix @ x)})


def in_ruled_frame(network: SurveyNetwork, x: Floats) -> Floats:
    """Move a solution along its free motions into the frame that `nls survey` promises."""
    free = freedom(network, x)
    if not free.motions.size:
        return x
    anchors = _in_order(network, x)
    apart = np.linalg.norm((anchors - anchors[0])[:, :2], axis=1)
    second = int(np.argmax(apart > _APART * network.reach))

    def misses(motion: Floats, mirror: Floats) -> Floats:
        moved = _moved(network, x, motion, mirror)
        own = _in_order(network, moved)
        along = (own[second] - own[0])[:2]
        rules = [
            free.tilt * (own[:, 2] - own[:, 2].mean()),
            free.shift * own[0, :2],
            free.lift * own[:1, 2],
            free.yaw * (along - [np.linalg.norm(along), 0.0]),
        ]
        known = network.places.matrix @ moved - network.places.target
        return np.concatenate([known, _RULE_WEIGHT * np.concatenate(rules), np.zeros(6)])

    _, pinned = network.pins
    options = []
    for signs in product((1.0, -1.0), repeat=2):
        mirror = np.array([1.0, *signs])
        along = ((anchors[second] - anchors[0]) * mirror)[:2]
        start = np.r_[np.zeros(5), -np.arctan2(along[1], along[0]) * free.yaw]
        if not free.yaw and signs[0] < 0 and len(pinned) > 1:  # Mirror it in the known line.
            line = np.linalg.svd((pinned - pinned[0])[:, :2])[2][0]
            start[5] = 2 * np.arctan2(line[1], line[0])
        fit = optimize.least_squares(misses, start, args=(mirror,), method="lm", max_nfev=400)
        moved = _moved(network, x, fit.x, mirror)
        if free.lift:
            heights = network.layout.points[:, 2]
            moved[heights] -= np.r_[_in_order(network, moved)[:, 2], _starts(network, moved)].min()
        cost = fit.cost + oddness(network, moved) + 0.5 * _clockwise(network, moved, second)
        options.append((cost, moved))
    return min(options, key=lambda option: option[0])[1]


def oddness(network: SurveyNetwork, x: Floats) -> float:
    """A prior cost, in log odds, that breaks ties between mirror images.

    Things are above the floor, the frame's origin is in the room, and robots start under anchors.
    """
    anchors, starts = x[network.layout.anchor_points], _starts(network, x)
    if not len(anchors):
        return 0.0
    buried = np.mean(np.r_[anchors[:, 2], starts] < _LOWEST_Z)
    outside = np.maximum(anchors.min(axis=0), -anchors.max(axis=0))[:2].clip(0.0).max()
    cost = _UNLIKELY * (buried + min(outside / (network.reach / 4), 1.0))
    if len(starts):
        return float(cost + (starts.mean() > anchors[:, 2].mean()))
    return float(cost + 0.1 * (anchors[0, 2] > anchors[:, 2].mean()))


def _starts(network: SurveyNetwork, x: Floats) -> Floats:
    """The robots' first heights."""
    return x[np.array([columns[0] + 2 for columns in network.layout.robots.values()], np.int64)]


def _in_order(network: SurveyNetwork, x: Floats) -> Floats:
    """The anchors' positions, with the known ones first and otherwise as listed."""
    anchors = network.layout.anchors
    names = sorted(anchors, key=lambda name: not network.roster.has_place(name))
    return x[np.array([anchors[name] for name in names])[:, None] + np.arange(3)]


def _clockwise(network: SurveyNetwork, x: Floats, second: int) -> bool:
    """Whether the first anchor that is off the line of the first two is to its right."""
    anchors = _in_order(network, x)
    across, along = (anchors - anchors[0])[:, :2].T
    length = np.hypot(across, along)[second] + 1e-9
    left = (across[second] * along - along[second] * across) / length
    return bool(left[np.argmax(np.abs(left) > _APART * network.reach)] < 0.0)


def _generators(network: SurveyNetwork, x: Floats) -> Floats:
    """The Jacobian of the unknowns with respect to three translations and three rotations."""
    points = network.layout.points
    arms = (x[points] - x[points].mean(axis=0)) / network.reach
    generators = np.zeros((len(x), 6))
    for axis, unit in enumerate(np.eye(3)):
        generators[points, axis], generators[points, 3 + axis] = unit, np.cross(unit, arms)
    return generators


def _moved(network: SurveyNetwork, x: Floats, motion: Floats, mirror: Floats) -> Floats:
    layout, moved = network.layout, x.copy()
    turn = Rotation.from_rotvec(motion[3:]).as_matrix() * mirror
    centre = x[layout.points].mean(axis=0)
    moved[layout.points] = (x[layout.points] - centre) @ turn.T + centre + motion[:3]
    for name in layout.turning:  # The next solve recovers headings.
        moved[layout.robots[name][:, None] + np.array([COSINE, SINE])] = 0.0
    return moved
