"""The dimension-augmented sigma-point update (Meyer et al., section V-C and V-D).

The augmented state is a robot's own stack followed by its neighbours' beliefs, which are taken as
independent. Its square root is then block diagonal (their equation 38), so a sigma point moves one
block only, and most points leave most ranges as they are. The sums skip those.

The points lie √3 deviations out (κ = 3 - L in equation 23), where they match a Gaussian's fourth
moment; with κ ≥ 0 they would move outward with every neighbour. The centre's weight is then
negative, so covariances are taken about the central point, which keeps them positive definite
(Julier, Uhlmann and Durrant-Whyte's modified form). Noise is additive, so it is added.
"""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import cholesky, factorize, weigh_down_outliers, whiten
from nls_ros.sensors.range import geometry
from nls_ros.sensors.range.geometry import BIAS, BODY, DISTANCE, FAR, NEAR, OFFSET, VARIANCE
from nls_ros.sensors.range.update import correct_by_ranges
from nls_ros.state.layout import ATTITUDE, POSITION, RANGE_OFFSET, STATES, VELOCITY

_SPREAD = math.sqrt(3.0)
_TANGENT = 1e-3  # Points this near the centre give a range's derivative and nothing of its curve.
_AXES = 0b111
_FROM_OFFSET_ON = (1 << STATES) - (1 << RANGE_OFFSET)

# Covariance intersection shrinks the position at the price of all else. This share of its cost is
# for the other states, so that it does not give away a heading or a bias for a trifle.
_SHARE_OF_OTHER_STATES = 0.1


class _Sums(NamedTuple):
    """What the sigma points add up to, and the room in which that is worked out."""

    centre: Floats  # [link]: the range at the central point
    shift: Floats  # [link]: the mean range less that (equation 25)
    change: Floats  # [link]: the range at the present point less that
    touched: Integers  # The links that depend on the present block
    moved: Integers  # The states that they read, as rows of body, state and place in the root
    points: Floats  # Every body's row, at the present point
    reach: float  # How many deviations out the points lie


@leaf
def _range_at(points: Floats, link: Floats) -> float:
    near, far = points[int(link[NEAR + BODY])], points[int(link[FAR + BODY])]
    distance = geometry.length(geometry.radios_apart(near, far, link))
    return geometry.range_over(near, far, link, distance)


@leaf
def _find_touched(
    links: Floats, first_body: int, bodies: int, touched: Integers
) -> tuple[int, int]:
    """List the links that end on a block's bodies. Returns how many, and the states that they read.

    Those are a bit for each, and may be too many: that only costs time.
    """
    count, read = 0, _AXES << POSITION | _AXES << VELOCITY | _FROM_OFFSET_ON
    for k in range(len(links)):
        touches = False
        for end in (NEAR, FAR):
            if first_body <= links[k, end + BODY] < first_body + bodies:
                touches = True
                read |= 1 << int(links[k, end + BIAS])
                for axis in range(3):
                    read |= _AXES << ATTITUDE if links[k, end + OFFSET + axis] != 0.0 else 0
        touched[count] = k
        count += touches
    return count, read


@leaf
def _add_block(
    rows: Floats,
    first_body: int,
    index: Integers,
    root: Floats,
    links: Floats,
    sums: _Sums,
    range_covariance: Floats,
    jacobian: Floats,
) -> None:
    """Sum over the sigma points of one block, which holds the bodies from `first_body` on.

    Adds to the ranges' mean, and to their covariance `range_covariance` (equation 26). `jacobian`
    gets each range's derivative along each column of `root`, from which equation 27 follows.
    """
    centre, shift, change, touched, moved, points, reach = sums
    weight = 0.5 / reach**2
    count, read = _find_touched(links, first_body, len(index), touched)
    states, last = 0, -1
    for body in range(len(index)):
        for state in range(STATES):
            if read >> state & 1 and index[body, state] >= 0:
                moved[states, 0] = (first_body + body) % len(rows)
                moved[states, 1] = state
                moved[states, 2] = index[body, state]
                states, last = states + 1, max(last, index[body, state])
    for column in range(last + 1):  # The root is triangular: later ones move nothing that is read.
        for step in (reach, -reach):
            for i in range(states):
                body, state = moved[i, 0], moved[i, 1]
                points[body, state] = rows[body, state] + step * root[moved[i, 2], column]
            for i in range(count):
                k = touched[i]
                change[i] = _range_at(points, links[k]) - centre[k]
                shift[k] += weight * change[i]
                jacobian[k, column] += weight * step * change[i]
            for i in range(count):
                for j in range(count):
                    range_covariance[touched[i], touched[j]] += weight * (change[i] * change[j])
    for i in range(states):
        points[moved[i, 0], moved[i, 1]] = rows[moved[i, 0], moved[i, 1]]


@helper
def _moments(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    peer_rows: Floats,
    peer_covariances: Floats,
    links: Floats,
    linear: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The ranges' residual, covariance with the stack, and covariances due to it and to peers."""
    count, size = len(links), len(covariance)
    rows = np.concatenate((rows, peer_rows))
    touched, moved = np.empty(count, np.int64), np.empty((size + STATES, 3), np.int64)
    reach = _TANGENT if linear else _SPREAD
    centre, shift, change = np.empty(count), np.zeros(count), np.empty(count)
    sums = _Sums(centre, shift, change, touched, moved, rows.copy(), reach)
    for k in range(count):
        centre[k] = _range_at(rows, links[k])
    own_covariance, peer_covariance = np.zeros((count, count)), np.zeros((count, count))

    root, jacobian = cholesky(covariance), np.zeros((count, max(size, STATES)))
    _add_block(rows, 0, index, root, links, sums, own_covariance, jacobian)
    cross = np.zeros((count, size))
    for k in range(count):
        for column in range(size):
            if jacobian[k, column] != 0.0:
                for i in range(column, size):
                    cross[k, i] += root[i, column] * jacobian[k, column]

    places, root = np.empty((1, STATES), np.int64), np.empty((STATES, STATES))
    for peer in range(-len(peer_rows), 0):
        _root_of_peer(peer_covariances, peer, places, root)
        _add_block(rows, peer, places, root, links, sums, peer_covariance, jacobian)

    residual = np.empty(count)
    for k in range(count):
        residual[k] = links[k, DISTANCE] - centre[k] - (0.0 if linear else shift[k])
    return residual, cross, own_covariance, peer_covariance


@leaf
def _root_of_peer(covariances: Floats, peer: int, places: Integers, root: Floats) -> None:
    """Factorize the uncertain states of a peer into a corner of `root`. `places` is told where."""
    size = 0
    for i in range(STATES):
        places[0, i] = size if covariances[peer, i, i] > 0.0 else -1
        if places[0, i] >= 0:
            for j in range(i + 1):
                if places[0, j] >= 0:
                    root[places[0, j], size] = 0.0
                    root[size, places[0, j]] = covariances[peer, i, j]
            size += 1
    factorize(root, size)


@helper
def _innovation_covariance(
    own: Floats, peers: Floats, links: Floats, own_scale: float, peer_scale: float
) -> Floats:
    range_covariance = np.empty_like(own)
    for i in range(len(own)):
        for j in range(len(own)):
            range_covariance[i, j] = own_scale * own[i, j] + peer_scale * peers[i, j]
        range_covariance[i, i] += links[i, VARIANCE]
    return range_covariance


@helper
def _intersection_weight(
    covariance: Floats, places: Integers, cross: Floats, own: Floats, peers: Floats, links: Floats
) -> float:
    """The own prior's weight ω that leaves the least variance; 1 if there is nothing to gain."""
    size = len(covariance)
    costs = np.empty(size)
    position_variance = 0.0
    for i in range(size):
        costs[i] = _SHARE_OF_OTHER_STATES / (size * covariance[i, i])
    for axis in range(POSITION, POSITION + 3):
        if places[axis] >= 0:
            position_variance += covariance[places[axis], places[axis]]
    for axis in range(POSITION, POSITION + 3):
        if places[axis] >= 0:
            costs[places[axis]] += (1.0 - _SHARE_OF_OTHER_STATES) / position_variance

    def cost(weight: float) -> float:
        gains = cross.copy()
        widened = _innovation_covariance(own, peers, links, 1 / weight, 1 / (1 - weight))
        whiten(cholesky(widened), gains)
        gained = 0.0
        for k in range(len(gains)):
            for i in range(size):
                gained += costs[i] * gains[k, i] ** 2
        return 1.0 / weight - gained / weight**2

    low, high = 0.0, 1.0
    for _ in range(24):  # The cost is convex in ω.
        left, right = low + 0.45 * (high - low), high - 0.45 * (high - low)
        low, high = (low, right) if cost(left) < cost(right) else (left, high)
    best = 0.5 * (low + high)
    return best if cost(best) < 1.0 else 1.0


@kernel("matrix table matrix matrix matrices matrix bool bool")
def sigma_update(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    peer_rows: Floats,
    peer_covariances: Floats,
    links: Floats,
    conservative: bool,
    linear: bool,
) -> Floats:
    """Fuse ranges into a stack, in place (steps 1C to 4C). Returns a row for each: the residual in
    sigmas, and its predicted deviation.

    In `links`, the last peer is body -1, the one before it -2, and so on. Only the stack's part of
    the augmented belief is computed, since the rest would be marginalized out.

    If `conservative`, the stack's covariance is first divided by ω and the peers' by 1 - ω, which
    bounds their joint covariance whatever their correlation. The robot must then be body 0.

    If `linear`, the ranges are taken by their tangents, as in an extended Kalman filter.
    """
    residual, cross, own, peers = _moments(
        rows, index, covariance, peer_rows, peer_covariances, links, linear
    )
    range_covariance = _innovation_covariance(own, peers, links, 1.0, 1.0)
    fits = np.empty((len(links), 2))
    for k in range(len(links)):
        fits[k, 1] = math.sqrt(range_covariance[k, k])
        fits[k, 0] = residual[k] / fits[k, 1]
    if conservative:
        weight = _intersection_weight(covariance, index[0], cross, own, peers, links)
        if weight == 1.0:
            return fits
        range_covariance = _innovation_covariance(own, peers, links, 1 / weight, 1 / (1 - weight))
        for i in range(len(covariance)):
            for j in range(len(covariance)):
                covariance[i, j] /= weight
            for k in range(len(links)):
                cross[k, i] /= weight
    weigh_down_outliers(residual, range_covariance)
    correct_by_ranges(rows, index, covariance, cross, range_covariance, residual)
    return fits
