"""Fuse ranges and fixes into a stack one by one, each at its own time, by sigma points.

The stack has been predicted to the end of their interval. The diffusion of that interval is taken
out of it again, and given back bit by bit as the measurements pass. For Brownian motion that is
exactly the filter that predicts to each of them. Smooth motion is undone at the body's velocity.

A range depends on the states through the vector between its radios alone. So the sigma points
span those three dimensions, and the rest of the stack follows by regression on them. They lie as
in sigma_ranges.py.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import add_scaled, factorize
from nls_ros.sensors.range import geometry
from nls_ros.sensors.range.errors import range_weight
from nls_ros.sensors.range.geometry import BODY, DISTANCE, FAR, LEAD, NEAR, VARIANCE
from nls_ros.sensors.range.pairs import PAIR
from nls_ros.sensors.range.update import MOST_TERMS, correct_by_ranges, list_terms
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.state.update import update
from nls_ros.swarm.samples import SECOND

# The columns of a table of ranges, and of one of fixes. Both are sorted by time, which is in ns.
TIME, NEAR_RADIO, FAR_RADIO, METRES, SIGMA, RANGE_WIDTH = range(6)
NODE, PLACE, ROOT, FIX_WIDTH = 1, 2, 5, 11  # The root is a lower Cholesky factor, row by row.
# Those of `wanders`, in m²/s: the diffusion that can be taken out, and the rest, which is noise
DIFFUSION, STRAY = 0, 1

_SPREAD = math.sqrt(3.0)
_WEIGHT = 1.0 / 6.0


@helper
def bodies_of_nodes(nodes: Integers, count: int) -> Integers:
    """The inverse of `nodes`, with -1 for a node that is not in the stack."""
    bodies = np.full(count, -1)
    for body in range(len(nodes)):
        bodies[nodes[body]] = body
    return bodies


@leaf
def _diffuse(
    index: Integers, covariance: Floats, nodes: Integers, wanders: Floats, seconds: float
) -> None:
    for body in range(len(index)):
        for axis in range(POSITION, POSITION + 3):
            place = index[body, axis]
            if place >= 0:
                covariance[place, place] += wanders[nodes[body], DIFFUSION] * seconds


@leaf
def _transform(root: Floats, distance: float, regression: Floats) -> tuple[float, float, float]:
    """The mean and variance by which a length exceeds `distance`, and the variance's linear part.

    It fills in `regression`, the length's regression on the vector.
    `root` is that of the vector's covariance, along the line of sight and then across it.
    """
    shift, variance = 0.0, 0.0
    for column in range(3):
        regression[column] = 0.0
        for step in (_SPREAD, -_SPREAD):
            squares = 0.0
            for axis in range(3):
                moved = step * root[axis, column] if axis >= column else 0.0
                squares += (moved + (0.0 if axis else distance)) ** 2
            change = math.sqrt(squares) - distance
            shift += _WEIGHT * change
            variance += _WEIGHT * change * change
            regression[column] += _WEIGHT * step * change
    explained = regression[0] ** 2 + regression[1] ** 2 + regression[2] ** 2
    for column in range(2, -1, -1):
        for axis in range(column + 1, 3):
            regression[column] -= root[axis, column] * regression[axis]
        pivot = root[column, column]
        regression[column] = regression[column] / pivot if pivot else 0.0
    return shift, variance, explained


@helper
def _fuse_range(
    rows: Floats, index: Integers, covariance: Floats, link: Floats, curvature_weight: float
) -> tuple[float, float]:
    predicted, distance, jacobians = geometry.linearize_range(rows, link)
    places, jacobian = np.empty(MOST_TERMS, np.int64), np.empty((3, MOST_TERMS))
    terms = list_terms(index, link, jacobians, places, jacobian)
    root, regression = np.zeros((3, 3)), np.empty(3)
    for i in range(terms):
        for j in range(terms):
            for a in range(3):
                for b in range(a + 1):
                    root[a, b] += jacobian[a, i] * covariance[places[i], places[j]] * jacobian[b, j]
    factorize(root, 3)
    shift, variance, explained = _transform(root, distance, regression)
    cross = np.zeros((1, len(covariance)))
    for i in range(terms):
        weight = 0.0
        for a in range(3):
            weight += regression[a] * jacobian[a, i]
        add_scaled(cross[0], weight, covariance[places[i]])
    residual = link[DISTANCE] - predicted - shift
    variance += link[VARIANCE] + (curvature_weight - 1.0) * max(variance - explained, 0.0)
    innovation_covariance = np.full((1, 1), variance / range_weight(residual, variance))
    correct_by_ranges(rows, index, covariance, cross, innovation_covariance, np.full(1, residual))
    return residual / math.sqrt(variance), math.sqrt(variance)


@helper
def _fuse_fix(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    fix: Floats,
    lead: float,
    stray: float,
) -> float:
    count = 3 if index[body, POSITION + 2] >= 0 else 2
    residual, columns = np.empty(count), index[body, : VELOCITY + 3].copy()
    jacobian, noise = np.zeros((count, len(columns))), np.zeros((count, count))
    for i in range(count):
        residual[i] = fix[PLACE + i] - rows[body, POSITION + i] - lead * rows[body, VELOCITY + i]
        jacobian[i, POSITION + i], jacobian[i, VELOCITY + i], noise[i, i] = 1.0, lead, stray
        for j in range(i + 1):  # Only the lower triangle is read.
            for k in range(j + 1):
                noise[i, j] += fix[ROOT + i * (i + 1) // 2 + k] * fix[ROOT + j * (j + 1) // 2 + k]
    return update(rows, index, covariance, residual, columns, jacobian, noise)[0]


@leaf
def _first_copy(ranges: Floats, k: int) -> int:
    """The first row of a range's exchange, which some drivers give to both of its robots."""
    for earlier in range(k):
        if (
            ranges[earlier, METRES] == ranges[k, METRES]
            and ranges[earlier, NEAR_RADIO] == ranges[k, FAR_RADIO]
            and ranges[earlier, FAR_RADIO] == ranges[k, NEAR_RADIO]
        ):
            return earlier
    return k


@kernel(
    "matrix table matrix integers matrix matrix matrix matrix float float int int matrix vector"
)
def fuse_in_order(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    nodes: Integers,
    mounts: Floats,
    wanders: Floats,
    ranges: Floats,
    fixes: Floats,
    pair_variance: float,
    curvature_weight: float,
    after_ns: int,
    until_ns: int,
    range_sigmas: Floats,
    fix_sigmas: Floats,
) -> None:
    """Fuse the measurements of an interval whose nodes are in the stack, and note their residuals.

    `mounts` has a `link_end` for each radio, with its node in place of a body.
    """
    bodies, link = bodies_of_nodes(nodes, len(mounts)), np.full(PAIR + 1, -1.0)
    k, f, reached_ns = 0, 0, float(until_ns)
    while k < len(ranges) or f < len(fixes):
        is_fix = k == len(ranges) or (f < len(fixes) and fixes[f, TIME] <= ranges[k, TIME])
        time_ns = fixes[f, TIME] if is_fix else ranges[k, TIME]
        if after_ns < time_ns <= until_ns:
            _diffuse(index, covariance, nodes, wanders, (time_ns - reached_ns) / SECOND)
            reached_ns, lead = time_ns, (time_ns - until_ns) / SECOND
            if is_fix:
                node = int(fixes[f, NODE])
                body = bodies[node]
                if body >= 0:
                    stray = wanders[node, STRAY] * -lead
                    fix_sigmas[f] = _fuse_fix(rows, index, covariance, body, fixes[f], lead, stray)
            else:
                link[DISTANCE] = ranges[k, METRES]
                link[VARIANCE] = ranges[k, SIGMA] ** 2 + pair_variance
                for end, column in ((NEAR, NEAR_RADIO), (FAR, FAR_RADIO)):
                    for i in range(LEAD):
                        link[end + i] = mounts[int(ranges[k, column]), i]
                    node = int(link[end + BODY])
                    link[end + BODY], link[end + LEAD] = bodies[node], lead
                    link[VARIANCE] += wanders[node, STRAY] * -lead
                if min(link[NEAR + BODY], link[FAR + BODY]) >= 0:
                    first = _first_copy(ranges, k)
                    range_sigmas[k, 0], range_sigmas[k, 1] = (
                        (range_sigmas[first, 0], range_sigmas[first, 1])
                        if first < k
                        else _fuse_range(rows, index, covariance, link, curvature_weight)
                    )
        f, k = f + is_fix, k + (not is_fix)
    _diffuse(index, covariance, nodes, wanders, (until_ns - reached_ns) / SECOND)
