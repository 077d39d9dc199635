"""A few seconds of one robot's ranges to anchors, linearized about a path from ranges alone."""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers

_KNOT_S = 0.5
_BEND, _STRIDE = 0.3, 0.01  # The weights of a path's second and first differences, to a range's 1
_ITERATIONS = 12
_LEAST_SIGMA = 0.02  # m
_CAUCHY_SIGMAS = 3.0


class Ranges(NamedTuple):
    """A row for each range, in order of time."""

    seconds: Floats
    distances: Floats
    links: Integers
    anchors: Floats  # The far end's position
    offsets_body: Floats  # The near end's


class Window(NamedTuple):
    """Each range as a measurement of its radio's position along one direction."""

    ranges: Ranges
    directions: Floats
    coordinates: Floats  # m
    weights: Floats  # Of the residuals; small for outliers


def linearize(ranges: Ranges, guess: Floats, dimensions: int) -> Window:
    """Fit a polyline to the ranges by Gauss-Newton steps, from rest at a guess."""
    elapsed = (ranges.seconds - ranges.seconds[0]) / _KNOT_S
    count = int(elapsed[-1]) + 2
    hats = (1 - np.abs(elapsed[:, None] - np.arange(count))).clip(0)
    first, second = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
    smooth = np.kron(
        _STRIDE**2 * first.T @ first + _BEND**2 * second.T @ second, np.eye(dimensions)
    )
    knots, weights = np.tile(guess, (count, 1)), np.ones(len(elapsed))
    for iteration in range(_ITERATIONS + 1):
        positions = hats @ knots
        lengths = np.linalg.norm(positions - ranges.anchors, axis=1).clip(1e-3)
        directions = ((positions - ranges.anchors) / lengths[:, None])[:, :dimensions]
        residuals = ranges.distances - lengths
        if 2 * iteration >= _ITERATIONS:
            weights = _weigh(residuals, ranges.links)
        if iteration == _ITERATIONS:
            break
        jacobian = (hats[:, :, None] * directions[:, None]).reshape(len(hats), -1)
        jacobian *= weights[:, None]
        normal = jacobian.T @ jacobian + smooth
        gradient = jacobian.T @ (weights * residuals) - smooth @ knots[:, :dimensions].ravel()
        # The damping keeps a direction that the anchors hardly see from taking a leap.
        damping = 0.5**iteration * np.diag(normal).mean() * np.eye(len(normal))
        knots[:, :dimensions] += np.linalg.solve(normal + damping, gradient).reshape(count, -1)
    moved = (positions - positions.mean(axis=0))[:, :dimensions]
    return Window(ranges, directions, residuals + (directions * moved).sum(axis=1), weights)


def _weigh(residuals: Floats, links: Integers) -> Floats:
    """Cauchy's weights, of each residual less its link's median."""
    scatter = residuals.copy()
    for link in np.unique(links):
        scatter[links == link] -= np.median(residuals[links == link])
    sigma = max(1.4826 * float(np.median(np.abs(scatter))), _LEAST_SIGMA)
    return np.asarray((1 + (scatter / (_CAUCHY_SIGMAS * sigma)) ** 2) ** -0.5)
