"""Find the layouts that fit the ranges, with no guess to start from.

Ranges have many false minima: folds, and mirror images of a part. So a coarse network is solved
from several starts, and the best is then tried with each anchor and each path mirrored.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from nls_ros.analysis.adjustment.layout import radio_centre
from nls_ros.analysis.adjustment.network import COARSE, SurveyNetwork
from nls_ros.analysis.adjustment.ranges import medians
from nls_ros.analysis.adjustment.solver import Problem, Solution, solve
from nls_ros.maths.arrays import Floats, Integers

_STARTS = (8, 30)  # The fewest, and the most
_AGREEING = 4  # Starts that must end at the best cost, for the search to stop early
_SAME_COST = 2.0
_TOLERANCE = 0.05
_MOST_LANDMARKS = 40
_MOST_ROUNDS = 3
_ROUGHNESS = 0.1  # m; what straight steps and unknown pair biases add to a range


def coarse_network(network: SurveyNetwork) -> SurveyNetwork:
    """A cheap version of a network, with one range per step for each pair of bodies."""
    roster, ranges = network.roster, network.ranges
    owners = [roster.robot_of(radio) for radio in roster.radio_ids]
    bodies = np.array([owners.index(own) if own else i for i, own in enumerate(owners)])
    arms = np.zeros(len(owners))
    for number, (radio, own) in enumerate(zip(roster.radio_ids, owners, strict=True)):
        if own and own not in network.tracked:
            arm = roster.mounts[radio].offset_body - radio_centre(roster.robots[own])
            arms[number] = np.linalg.norm(arm)
    steps = (ranges.times // COARSE.step).astype(np.int64)
    groups = np.column_stack([np.sort(bodies[ranges.ends], axis=1), steps])
    kept = ranges.only(medians(groups, ranges.distances))
    sigmas = np.sqrt(kept.sigmas**2 + (arms[kept.ends] ** 2).sum(axis=1) / 2 + _ROUGHNESS**2)
    return replace(network, ranges=kept._replace(sigmas=sigmas), detail=COARSE)


def search(network: SurveyNetwork) -> list[Solution]:
    """The minima that were found for a coarse network, the best first."""
    found = list[Solution]()
    for count, start in enumerate(_starts(network, np.random.default_rng(0)), 1):
        found.append(_minimum(network, start))
        costs = np.array([solution.cost for solution in found])
        agreeing = np.sum(costs < costs.min() + _SAME_COST)
        if count >= _STARTS[1] or (count >= _STARTS[0] and agreeing >= _AGREEING):
            break
    best = min(found, key=lambda solution: solution.cost)
    for _ in range(_MOST_ROUNDS):
        before = best.cost
        for points in _parts(network):
            found.append(_minimum(network, _mirrored(network, best.x, points)))
            best = min(best, found[-1], key=lambda solution: solution.cost)
        if best.cost > before - _SAME_COST:
            break
    return sorted(found, key=lambda solution: solution.cost)


def _minimum(network: SurveyNetwork, start: Floats) -> Solution:
    """Solve from one start. In 2-D the side is ambiguous, so prefer anchors above robots."""
    found, layout = solve(network.problem, start, _TOLERANCE), network.layout
    if network.log.swarm.dimensions == 3 or not layout.robots:
        return found
    plane = np.mean([found.x[columns[0] + 2] for columns in layout.robots.values()])
    heights, raised = _unknown_anchors(network) + 2, found.x.copy()
    raised[heights] = plane + np.abs(raised[heights] - plane)
    if np.allclose(raised, found.x):
        return found
    above = solve(network.problem, raised, _TOLERANCE)
    return above if above.cost < found.cost + _SAME_COST else found


def _unknown_anchors(network: SurveyNetwork) -> Integers:
    """The x columns of the anchors that have no stated position."""
    anchors, roster = network.layout.anchors, network.roster
    return np.array([k for name, k in anchors.items() if not roster.has_place(name)], np.int64)


def _starts(network: SurveyNetwork, random: np.random.Generator) -> Iterator[Floats]:
    """Initial guesses: multidimensional scaling plus growing noise, aligned to the known points."""
    points = network.layout.points
    row_of = {int(column): row for row, column in enumerate(points[:, 0])}
    pinned_columns, known = network.pins
    pinned = np.array([row_of[column] for column in pinned_columns], np.int64)
    shape, anchors = _scaled(network, pinned, known), len(network.layout.anchors)
    for count in range(_STARTS[1]):
        shake = network.reach * min(0.05 * count, 0.5)
        places = shape * random.choice([-1.0, 1.0], 3)
        places[:anchors] += random.normal(0.0, shake + 0.01, (anchors, 3))
        for columns in network.layout.robots.values():
            places[[row_of[own] for own in columns]] += random.normal(0.0, shake / 2 + 0.01, 3)
        if len(pinned):
            # Few known points, or points in a line, would tip a layout that is about level.
            size = 3 if count % 2 and len(pinned) > 3 else 2
            places -= places[pinned].mean(axis=0)
            if len(pinned) > 1:
                centred = known - known.mean(axis=0)
                turn = linalg.orthogonal_procrustes(places[pinned, :size], centred[:, :size])[0]
                places[:, :size] = places[:, :size] @ turn
            places += known.mean(axis=0)
            places[pinned] = known
        start = np.zeros(network.layout.size)
        start[points] = places
        yield start


def _scaled(network: SurveyNetwork, pinned: Integers, known: Floats) -> Floats:
    """Landmark MDS (de Silva and Tenenbaum) on shortest paths. The flattest axis is z."""
    count, anchors = len(network.layout.points), len(network.layout.anchors)
    extra = min(count - anchors, _MOST_LANDMARKS * (anchors < 4))
    on_paths = np.linspace(anchors, count - 1, extra)
    landmarks = np.r_[np.arange(anchors), on_paths].astype(np.int64)
    lengths = csgraph.dijkstra(_graph(network, pinned, known), directed=False, indices=landmarks)
    squares = np.where(np.isfinite(lengths), lengths, network.reach) ** 2
    centring = np.eye(len(landmarks)) - 1.0 / len(landmarks)
    values, vectors = np.linalg.eigh(-centring @ squares[:, landmarks] @ centring / 2)
    values, vectors = values[::-1][:3], vectors[:, ::-1][:, :3]
    inverse = vectors / np.sqrt(values.clip(0.05 * values[0] + 1e-6))
    places = (squares[:, landmarks].mean(axis=1) - squares.T) @ (centring @ inverse) / 2
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1])))


def _graph(network: SurveyNetwork, pinned: Integers, known: Floats) -> sparse.csr_matrix:
    """The graph of distances between points, from ranges, robots' speeds and known positions."""
    layout, problem = network.layout, network.problem
    shares = _shares(problem, layout.points)
    both = np.asarray(abs(shares).sum(axis=1)).ravel() > 1.5  # A tracked robot is no point.
    ends = (np.asarray(own).ravel()[both] for own in (shares.argmax(1), shares.argmin(1)))
    lengths = dict(zip(zip(*ends, strict=True), problem.distances[both].clip(0.01), strict=True))
    first = len(layout.anchors)
    for name, columns in layout.robots.items():
        length = 1.5 * (network.roster.robots[name].typical_speed or 0.7) * layout.detail.step
        lengths |= {(row, row + 1): length for row in range(first, first + len(columns) - 1)}
        first += len(columns)
    few = np.unique(np.linspace(0, len(pinned) - 1, min(len(pinned), _MOST_LANDMARKS)).astype(int))
    for one in few:
        for other in few[few > one]:
            lengths[pinned[one], pinned[other]] = np.linalg.norm(known[one] - known[other]) + 0.01
    rows, others = np.array(list(lengths), np.int32).reshape(-1, 2).T
    return sparse.csr_matrix((list(lengths.values()), (rows, others)), (len(layout.points),) * 2)


def _shares(problem: Problem, points: Integers) -> sparse.csr_matrix:
    """Each point's weight in each range: positive at one end, and negative at the other."""
    return problem.apart[: len(problem.distances)][:, points[:, 0]]


def _parts(network: SurveyNetwork) -> Iterator[Integers]:
    """The x columns of each group of points that may be mirrored about its neighbours."""
    layout, unknown = network.layout, _unknown_anchors(network)
    yield from (np.array([column]) for column in unknown)
    yield from layout.robots.values()
    if paths := list(layout.robots.values()):
        yield np.concatenate(paths)
    if len(unknown):
        yield np.concatenate([unknown, *paths])


def _mirrored(network: SurveyNetwork, x: Floats, columns: Integers) -> Floats:
    """Some points, mirrored in the plane that best fits those that they range with."""
    points = network.layout.points
    shares, moved = abs(_shares(network.problem, points)), np.isin(points[:, 0], columns)
    others = x[points[(shares.T @ (shares @ moved) > 0) & ~moved]]
    if not len(others):
        return x
    size = network.log.swarm.dimensions
    centre = others[:, :size].mean(axis=0)
    apart = others[:, :size] - centre
    normal = np.linalg.eigh(apart.T @ apart)[1][:, 0]
    turned, own = x.copy(), points[moved, :size]
    turned[own] -= 2.0 * np.outer((x[own] - centre) @ normal, normal)
    return turned
