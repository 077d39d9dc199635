"""Try the mirror images and folds that ranges cannot tell from a fit, and take any better one.

A part of the swarm whose links all end in one plane has an image in that plane. It can pass from
one to the other only where it is near the plane. So each stretch between two such places, or the
log's ends, is a rival. Rivals that are apart in time are tried together, and judged each by the
cost of the intervals nearest to it.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from nls_ros.agent.startup.folds.hinges import hinges
from nls_ros.maths.arrays import Floats
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.solver import Fit, costs_by_interval, descend
from nls_ros.state.anchors import ANCHOR_PREFIX
from nls_ros.state.layout import VELOCITY

_WINDOW = 1.0  # s to either side of a knot, in which a link counts
_FLAT = 0.25  # m, by which the pivots may miss their plane, as a root mean square
_NEAR, _APART = 0.6, 0.25  # m from the plane: that a part may cross from, and that tells it apart
_MARGIN = 5.0  # s between two rivals that are tried together
_MOST_PASSES, _MOST_TRIALS, _STEPS = 3, 12, 5
# Logarithms of odds. The second is twice that of the bound's risk, as real errors are not modelled.
_BETTER, _RULED_OUT = 3.0, 14.0


class _Plane(NamedTuple):
    centre: Floats
    normal: Floats


class _Rival(NamedTuple):
    part: list[int]  # Robots
    first: int  # Knot
    planes: list[_Plane]  # From there on

    @property
    def knots(self) -> slice:
        return slice(self.first, self.first + len(self.planes))

    def reflect(self, rows: Floats) -> None:
        centres, normals = (np.array(own)[:, None] for own in zip(*self.planes, strict=True))
        for first, origin in ((0, centres), (VELOCITY, 0.0)):
            vectors = rows[self.knots, self.part, first : first + 3]
            heights = ((vectors - origin) * normals).sum(axis=2, keepdims=True)
            rows[self.knots, self.part, first : first + 3] = vectors - 2.0 * heights * normals


def best_of_rivals(problem: Problem, fit: Fit) -> tuple[Fit, Floats]:
    """The best fit, and by knot and robot the shift to a rival that is not ruled out."""
    for _ in range(_MOST_PASSES):
        before, (fit, shifts) = fit, _pass(problem, fit)
        if fit is before:
            break
    return fit, shifts


def _pass(problem: Problem, fit: Fit) -> tuple[Fit, Floats]:
    deviations = problem.sizes.deviations(fit.equations)
    shifts = np.zeros((problem.grid.knots, len(problem.movers), 3))
    for rivals in _trials(problem, fit.course.knots):
        costs, other = costs_by_interval(problem, fit, deviations), _tried(problem, fit, rivals)
        losses, better = costs_by_interval(problem, other, deviations) - costs, []
        apart = (other.course.knots - fit.course.knots)[:, : len(problem.movers), :3]
        rivals.sort(key=lambda own: own.first)
        borders = [(one.knots.stop + other.first) // 2 for one, other in pairwise(rivals)]
        for rival, span in zip(rivals, pairwise([0, *borders, len(apart)]), strict=True):
            at = slice(*span), rival.part
            own, loss = apart[at], losses[slice(*span)].sum()
            if np.linalg.norm(own, axis=2).max() < _APART:
                continue  # It has come back.
            if loss < -_BETTER:
                better.append(rival)
            if abs(loss) < _RULED_OUT:
                is_farther = (own**2).sum(axis=2) > (shifts[at] ** 2).sum(axis=2)
                shifts[at] = np.where(is_farther[..., None], own, shifts[at])
        if better:
            other = other if len(better) == len(rivals) else _tried(problem, fit, better)
            if costs_by_interval(problem, other, deviations).sum() < costs.sum():
                fit = descend(problem, other, 2 * _STEPS)
    return fit, shifts


def _tried(problem: Problem, fit: Fit, rivals: list[_Rival]) -> Fit:
    rows = fit.course.knots.copy()
    for rival in rivals:
        rival.reflect(rows)
    return descend(problem, Fit.at(problem, rows), _STEPS)


def _trials(problem: Problem, rows: Floats) -> list[list[_Rival]]:
    """The rivals, the longest first, in sets that can be tried together."""
    trials, gap = list[list[_Rival]](), round(_MARGIN / problem.grid.seconds)

    def are_apart(one: _Rival, other: _Rival) -> bool:
        return one.knots.stop + gap <= other.first or other.knots.stop + gap <= one.first

    for rival in sorted(_rivals(problem, rows), key=lambda own: -len(own.planes) * len(own.part)):
        free = (own for own in trials if all(are_apart(rival, other) for other in own))
        if (trial := next(free, None)) is not None:
            trial.append(rival)
        elif len(trials) < _MOST_TRIALS:
            trials.append([rival])
    return trials


def _rivals(problem: Problem, rows: Floats) -> Iterator[_Rival]:
    for members, planes in _planes(problem, rows).items():
        part = list(members)
        for is_hinged, run in groupby(range(len(rows)), planes.__contains__):
            if not is_hinged:
                continue
            knots = list(run)
            centres, normals = map(np.array, zip(*map(planes.__getitem__, knots), strict=True))
            apart = rows[knots][:, part, :3] - centres[:, None]
            heights = abs((apart * normals[:, None]).sum(axis=2)).max(axis=1)
            padded = np.r_[np.inf, heights, np.inf]
            is_gate = (heights < _NEAR) & (heights < padded[:-2]) & (heights <= padded[2:])
            gates = [0] * (knots[0] == 0) + np.flatnonzero(is_gate).tolist()
            gates += [len(knots)] * (knots[-1] == len(rows) - 1)
            whole = [(0, len(knots))] if len(knots) == len(rows) else []
            for first, stop in {*pairwise(gates), *whole}:
                if heights[first:stop].max(initial=0.0) > _APART:
                    yield _Rival(part, knots[first], [planes[own] for own in knots[first:stop]])


def _planes(problem: Problem, rows: Floats) -> dict[tuple[int, ...], dict[int, _Plane]]:
    """By part, and by each knot at which its links all end in one plane: that plane."""
    bodies, size = problem.unknowns.bodies, problem.roster.swarm.dimensions
    names = list(bodies)
    robots = names[: len(problem.movers)]
    ground = {name for name in names if name.startswith(ANCHOR_PREFIX)}
    ground |= problem.roster.mobile_anchors
    found: dict[tuple[int, ...], dict[int, _Plane]] = defaultdict(dict)
    for knot, links in enumerate(problem.links.near_knots(problem.unknowns, _WINDOW)):
        graph = defaultdict(set)
        for near, far in links.tolist():
            graph[names[near]].add(names[far])
            graph[names[far]].add(names[near])
        parts = {frozenset(robots) - ground}
        for robot in robots:
            if robot not in ground and len(graph[robot] & ground) <= size:
                parts |= {own.part for own in hinges(graph, robot, ground, size)}
            parts.add(frozenset([robot]) - ground)
        for part in parts:
            pivots = [bodies[name] for name in {far for own in part for far in graph[own]} - part]
            if len(pivots) >= size and (plane := _plane(rows[knot, sorted(pivots), :size])):
                found[tuple(sorted(map(bodies.__getitem__, part)))][knot] = plane
    return found


def _plane(places: Floats) -> _Plane | None:
    centre = places.mean(axis=0)
    squares, directions = np.linalg.eigh((places - centre).T @ (places - centre) / len(places))
    if squares[0] > _FLAT**2:
        return None
    return _Plane(*(np.pad(own, (0, 3 - len(own))) for own in (centre, directions[:, 0])))
