"""Paths to start a descent from: a fresh layout, or a known one with a part folded over."""

import numpy as np

from nls_ros.agent.startup.search.problem import Problem
from nls_ros.agent.startup.search.window_fit import KNOT, NO_AXIS, VALUE
from nls_ros.maths.arrays import Flags, Floats

_SCALING_STEPS = 40
_UNLINKED_WEIGHT = 0.15  # Of the length of the shortest chain, for two bodies with no range
_WIDEST_FOLD = 2.0  # m; a fold that changes the ranges across it by more is not tried


def layout(problem: Problem, knot: float, random: np.random.Generator) -> Floats:
    """Each robot's position about one knot, by multidimensional scaling from a random start.

    Bodies with no range between them are kept apart, which unfolds the layout. That is a guess, and
    counts for nothing afterwards.
    """
    robots, size = len(problem.tracks), problem.dimensions
    count = robots + len(problem.anchors)
    known, lengths = np.full((count, 3), np.nan), np.full((count, count), np.inf)
    known[robots:] = problem.anchors
    nearest_last = np.argsort(-abs(problem.readings[:, KNOT] - knot))
    (near, far), axes = problem.bodies[nearest_last].T, problem.axes[nearest_last]
    values, ranged = problem.readings[nearest_last, VALUE], axes == NO_AXIS
    lengths[np.minimum(near, far)[ranged], np.maximum(near, far)[ranged]] = values[ranged]
    if problem.frame is None:
        known[near[~ranged], axes[~ranged]] = values[~ranged]
    placed = np.flatnonzero(np.isfinite(known[:, :size]).all(axis=1))
    targets = known[placed, :size]
    lengths[np.ix_(placed, placed)] = np.linalg.norm(targets[:, None] - targets, axis=2)
    lengths = chains = np.minimum(lengths, lengths.T)
    for via in range(count):
        chains = np.minimum(chains, chains[:, via, None] + chains[via])
    linked, joined = np.isfinite(lengths), np.isfinite(chains)
    scale = float(chains[joined].max(initial=1.0))
    weights = np.where(linked, 1.0, _UNLINKED_WEIGHT * random.random() * joined + 1e-6)
    lengths = np.where(linked, lengths, np.where(joined, chains, scale))
    points = _scale(lengths, weights, size, random)
    if len(placed):
        # The jitter decides, by chance, whatever the known points leave open.
        middle = points[placed].mean(axis=0)
        match = (points[placed] - middle).T @ (targets - targets.mean(axis=0))
        left, _, right = np.linalg.svd(match + random.normal(0.0, 0.01 * scale**2, (size, size)))
        points = (points - middle) @ left @ right + targets.mean(axis=0)
    return np.pad(points[:robots], ((0, 0), (0, 3 - size)))


def _scale(lengths: Floats, weights: Floats, size: int, random: np.random.Generator) -> Floats:
    """Stress majorization, with a spare dimension through which points can pass each other."""
    np.fill_diagonal(weights, 0.0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    points = random.normal(size=(len(lengths), size + 1))
    for step in range(_SCALING_STEPS):
        if step == _SCALING_STEPS // 2:
            points = points @ np.linalg.eigh(points.T @ points)[1][:, :0:-1]
        ratios = weights * lengths / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-6)
        points = inverse @ (ratios.sum(axis=1)[:, None] * points - ratios @ points)
    return points


def folds(problem: Problem, paths: Floats) -> list[Floats]:
    """The paths with some robots mirrored in the plane of what they range to, likeliest first."""
    robots, size, ranged = len(paths), problem.dimensions, problem.axes == NO_AXIS
    everyone = np.concatenate([paths, problem.anchors[:, None].repeat(problem.knots, axis=1)])
    bodies, knots = problem.bodies[ranged], problem.readings[ranged, KNOT].round().astype(int)
    ends = everyone[bodies, knots[:, None], :size]
    found = []
    for part in _parts(problem, paths):
        inside = np.append(part, np.zeros(len(problem.anchors), bool))[bodies]
        across = inside[:, 0] != inside[:, 1]
        if not across.any():
            continue
        near, far = ends[across][inside[across]], ends[across][~inside[across]]
        centre = far.mean(axis=0)
        normal = np.linalg.eigh((far - centre).T @ (far - centre))[1][:, 0]
        mirrored = near - 2.0 * np.outer((near - centre) @ normal, normal)
        changes = np.linalg.norm(mirrored - far, axis=1) - np.linalg.norm(near - far, axis=1)
        if (change := float(np.sqrt(np.mean(changes**2)))) < _WIDEST_FOLD:
            folded = paths.copy()
            heights = (paths[part, :, :size] - centre) @ normal
            folded[part, :, :size] -= 2.0 * heights[:, :, None] * normal
            found.append((change / (0.5 + abs(heights).mean()), folded))
    found.sort(key=lambda pair: pair[0])
    mirror = [paths * (1.0, -1.0, 1.0)] if problem.frame and robots > 1 else []
    return mirror + [folded for _, folded in found]


def _parts(problem: Problem, paths: Floats) -> list[Flags]:
    """Each robot; and those on either side of each cut across the group's two longest extents."""
    centres = paths.mean(axis=1) - paths.mean(axis=(0, 1))
    parts = [np.ones(len(paths), bool), *np.eye(len(paths), dtype=bool)]
    for along in (centres @ np.linalg.eigh(centres.T @ centres)[1][:, 1:]).T:
        parts += [side for cut in along for side in (along > cut, along < cut)]
    return list({part.tobytes(): part for part in parts if part.any()}.values())
