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

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel
from nls_ros.maths.gaussians import cholesky, whiten
from nls_ros.models.layout import ATTITUDE, POSITION, STATES, WIDTH
from nls_ros.models.ranges import (
    BODY,
    DISTANCE,
    FAR,
    NEAR,
    VARIANCE,
    lever_arm,
    place_radio,
    range_between,
)
from nls_ros.models.stack import correct

_SPREAD = math.sqrt(3.0)
_WEIGHT = 1.0 / 6.0

# Covariance intersection shrinks the position at the price of all else. This share of its cost is
# for the other states, so that it does not give away a heading or a bias for a trifle.
_SHARE_OF_OTHER_STATES = 0.1


@helper
def _locate(rows: Floats, links: Floats) -> Floats:
    """For each link and side: the radio's position and bias, then its lever arm."""
    radios = np.empty((len(links), 2, 7))
    for k in range(len(links)):
        for side in range(2):
            end = FAR if side else NEAR
            row = rows[int(links[k, end + BODY])]
            arm = lever_arm(row, links[k], end)
            radio = place_radio(row, links[k], end, arm)
            for i in range(4):
                radios[k, side, i] = radio[i]
            for i in range(3):
                radios[k, side, 4 + i] = arm[i]
    return radios


@helper
def _radio(radios: Floats, k: int, side: int) -> tuple[float, float, float, float]:
    return radios[k, side, 0], radios[k, side, 1], radios[k, side, 2], radios[k, side, 3]


@helper
def _add_block(
    rows: Floats,
    first_body: int,
    index: Integers,
    root: Floats,
    links: Floats,
    radios: Floats,
    shift: Floats,
    spread: Floats,
) -> Floats:
    """Sum over the sigma points of one block, which holds the bodies from `first_body` on.

    Adds to the ranges' mean `shift` and covariance `spread` (equations 25 and 26). Returns each
    range's slope along each column of `root`, from which equation 27 follows.
    """
    count, size, bodies = len(links), len(root), len(index)
    slopes, change = np.zeros((count, size)), np.zeros(count)
    point, turned = np.empty((bodies, WIDTH)), np.zeros(bodies, np.bool_)
    for body in range(bodies):
        for state in range(WIDTH):
            point[body, state] = rows[first_body + body, state]
    for column in range(size):
        for step in (_SPREAD, -_SPREAD):
            for body in range(bodies):
                for state in range(STATES):
                    if index[body, state] >= 0:
                        move = step * root[index[body, state], column]
                        point[body, state] = rows[first_body + body, state] + move
                row = point[body]
                turned[body] = (
                    row[ATTITUDE] != 0 or row[ATTITUDE + 1] != 0 or row[ATTITUDE + 2] != 0
                )
            for k in range(count):
                change[k] = 0.0
                near, far = _radio(radios, k, 0), _radio(radios, k, 1)
                moved_near, moved_far, moved = near, far, False
                for side in range(2):
                    end = FAR if side else NEAR
                    body = int(links[k, end + BODY]) - first_body
                    if not 0 <= body < bodies:
                        continue
                    arm = (radios[k, side, 4], radios[k, side, 5], radios[k, side, 6])
                    if turned[body]:
                        arm = lever_arm(point[body], links[k], end)
                    radio = place_radio(point[body], links[k], end, arm)
                    moved_near, moved_far = (moved_near, radio) if side else (radio, moved_far)
                    moved = True
                if moved:
                    change[k] = range_between(moved_near, moved_far) - range_between(near, far)
            for k in range(count):
                if change[k] != 0.0:
                    shift[k] += _WEIGHT * change[k]
                    slopes[k, column] += _WEIGHT * step * change[k]
                    for other in range(count):
                        spread[k, other] += _WEIGHT * change[k] * change[other]
    return slopes


@helper
def _moments(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    peer_rows: Floats,
    peer_covariances: Floats,
    links: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The ranges' residual; their covariance with the stack; and their spread from it and from peers."""
    count, size = len(links), len(covariance)
    all_rows = np.concatenate((rows, peer_rows))
    radios = _locate(all_rows, links)
    shift = np.zeros(count)
    own_spread, peer_spread = np.zeros((count, count)), np.zeros((count, count))

    root = cholesky(covariance)
    slopes = _add_block(all_rows, 0, index, root, links, radios, shift, own_spread)
    cross = np.zeros((count, size))
    for k in range(count):
        for i in range(size):
            total = 0.0
            for column in range(i + 1):
                total += root[i, column] * slopes[k, column]
            cross[k, i] = total

    places = np.empty((1, STATES), np.int64)
    for peer in range(-len(peer_rows), 0):
        root = cholesky(_uncertain_part(peer_covariances[peer], places[0]))
        _add_block(all_rows, peer, places, root, links, radios, shift, peer_spread)

    residual = np.empty(count)
    for k in range(count):
        predicted = range_between(_radio(radios, k, 0), _radio(radios, k, 1)) + shift[k]
        residual[k] = links[k, DISTANCE] - predicted
    return residual, cross, own_spread, peer_spread


@helper
def _uncertain_part(covariance: Floats, places: Integers) -> Floats:
    """The rows and columns of a body's covariance that are not zero. `places` is told where."""
    size = 0
    for state in range(STATES):
        places[state] = size if covariance[state, state] > 0.0 else -1
        size += places[state] >= 0
    part = np.empty((size, size))
    for i in range(STATES):
        if places[i] >= 0:
            for j in range(STATES):
                if places[j] >= 0:
                    part[places[i], places[j]] = covariance[i, j]
    return part


@helper
def _total_spread(
    own: Floats, peers: Floats, links: Floats, own_scale: float, peer_scale: float
) -> Floats:
    spread = np.empty_like(own)
    for i in range(len(own)):
        for j in range(len(own)):
            spread[i, j] = own_scale * own[i, j] + peer_scale * peers[i, j]
        spread[i, i] += links[i, VARIANCE]
    return spread


@helper
def _intersection_weight(
    covariance: Floats, places: Integers, cross: Floats, own: Floats, peers: Floats, links: Floats
) -> float:
    """The weight ω of the own prior that leaves the least, mostly in position; 1 to gain nothing."""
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
        whiten(cholesky(_total_spread(own, peers, links, 1 / weight, 1 / (1 - weight))), gains)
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


@kernel("matrix table matrix matrix matrices matrix bool")
def sigma_update(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    peer_rows: Floats,
    peer_covariances: Floats,
    links: Floats,
    conservative: bool,
) -> Floats:
    """Fuse ranges into a stack, in place (steps 1C to 4C). Returns the residuals in sigmas.

    In `links`, the last peer is body -1, the one before it -2, and so on. Only the stack's part of the
    augmented belief is computed, since the rest would be marginalized out.

    If `conservative`, the stack's covariance is first divided by ω and the peers' by 1 - ω, which
    bounds their joint covariance whatever their correlation. The robot must then be body 0.
    """
    residual, cross, own, peers = _moments(
        rows, index, covariance, peer_rows, peer_covariances, links
    )
    spread = _total_spread(own, peers, links, 1.0, 1.0)
    if conservative:
        weight = _intersection_weight(covariance, index[0], cross, own, peers, links)
        if weight == 1.0:
            for k in range(len(links)):
                residual[k] /= math.sqrt(spread[k, k])
            return residual
        spread = _total_spread(own, peers, links, 1.0 / weight, 1.0 / (1.0 - weight))
        for i in range(len(covariance)):
            for j in range(len(covariance)):
                covariance[i, j] /= weight
            for k in range(len(links)):
                cross[k, i] /= weight
    return correct(rows, index, covariance, cross, spread, residual)
