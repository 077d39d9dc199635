"""Kernels that unpack, join and cut Gaussians over several robots (Cong et al., section V-F).

A node is a robot's or an anchor's number in the swarm, and `nodes` has one for each body.
"""

import math

import numpy as np

from nls_ros.estimators.prior_cut.in_order import FAR_RADIO, NEAR_RADIO, TIME, bodies_of_nodes
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.sensors.range.geometry import BODY
from nls_ros.state.layout import POSITION, STATES, WIDTH

ROBOT, MOBILE_ANCHOR, ANCHOR = range(3)  # The kinds of body, in a cut
_LINKED = 1e-3  # The correlation that a range counts for, which decides between strangers


@kernel("integers table vector")
def packed_variances(nodes: Integers, offsets: Integers, root: Floats) -> Floats:
    """Each position's variance, from the rows of a Cholesky factor. None if it is not one.

    `offsets[node, state]` is the state's place among its node's, or -1.
    """
    variances, row, start = np.zeros(len(nodes)), 0, 0
    for body in range(len(nodes)):
        for state in range(STATES):
            if offsets[nodes[body], state] >= 0:
                row += 1
                total = 0.0
                for i in range(start, start + row):
                    total += root[i] * root[i]
                start += row
                if not (root[start - 1] > 0.0 and total < 1e18):
                    return variances[:0]
                if state < POSITION + 3:
                    variances[body] += total
    return variances


@kernel("integers table vector table matrix vector")
def unpack(
    nodes: Integers, offsets: Integers, root: Floats, sent: Integers, blank: Floats, mean: Floats
) -> tuple[Floats, Integers, Floats]:
    """A stack's rows, index and covariance. `sent[node]` marks the columns that `mean` has."""
    rows, index = np.empty((len(nodes), WIDTH)), np.full((len(nodes), STATES), -1)
    size, read = 0, 0
    for body in range(len(nodes)):
        for column in range(WIDTH):
            rows[body, column] = blank[nodes[body], column]
            if sent[nodes[body], column]:
                rows[body, column] = mean[read]
                read += 1
            if column < STATES and offsets[nodes[body], column] >= 0:
                index[body, column] = size
                size += 1
    covariance = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            total, first, second = 0.0, i * (i + 1) // 2, j * (j + 1) // 2
            for k in range(j + 1):
                total += root[first + k] * root[second + k]
            covariance[i, j] = covariance[j, i] = total
    return rows, index, covariance


@kernel("table matrix")
def position_variances(index: Integers, covariance: Floats) -> Floats:
    """Each body's position variance, summed over the axes."""
    variances = np.zeros(len(index))
    for body in range(len(index)):
        for axis in range(POSITION, POSITION + 3):
            if index[body, axis] >= 0:
                variances[body] += covariance[index[body, axis], index[body, axis]]
    return variances


@kernel("matrix table matrix matrix table matrix integers")
def append_marginal(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    other_rows: Floats,
    other_index: Integers,
    other_covariance: Floats,
    chosen: Integers,
) -> tuple[Floats, Integers, Floats]:
    """The product of one stack and the marginal of another's `chosen` bodies."""
    count, size = len(rows), len(covariance)
    all_rows = np.empty((count + len(chosen), WIDTH))
    all_index = np.full((count + len(chosen), STATES), -1)
    places, added = np.empty(len(other_covariance), np.int64), 0
    for body in range(len(all_rows)):
        for column in range(WIDTH):
            if body < count:
                all_rows[body, column] = rows[body, column]
            else:
                all_rows[body, column] = other_rows[chosen[body - count], column]
        for state in range(STATES):
            if body < count:
                all_index[body, state] = index[body, state]
            elif other_index[chosen[body - count], state] >= 0:
                places[added] = other_index[chosen[body - count], state]
                all_index[body, state] = size + added
                added += 1
    product = np.zeros((size + added, size + added))
    for i in range(size):
        for j in range(size):
            product[i, j] = covariance[i, j]
    for i in range(added):
        for j in range(added):
            product[size + i, size + j] = other_covariance[places[i], places[j]]
    return all_rows, all_index, product


@leaf
def _mean_correlation(index: Integers, covariance: Floats, one: int, other: int) -> float:
    """The size of two positions' correlation, averaged over their components (footnote 14)."""
    total, count = 0.0, 0
    for i in range(POSITION, POSITION + 3):
        for j in range(POSITION, POSITION + 3):
            a, b = index[one, i], index[other, j]
            if a >= 0 and b >= 0:
                count += 1
                if covariance[a, b] != 0.0:
                    total += abs(covariance[a, b]) / math.sqrt(covariance[a, a] * covariance[b, b])
    return total / max(count, 1)


@helper
def _generating_order(
    index: Integers, covariance: Floats, kinds: Integers, ends: Integers, limit: int
) -> Integers:
    """Body 0, and then each time the robot that is most correlated with those before it."""
    ties, order = np.zeros(len(index)), np.zeros(limit, np.int64)
    for count in range(1, limit):
        last, best = order[count - 1], -1
        ties[last] = -math.inf
        for link in range(len(ends)):
            for side in range(2):
                if ends[link, side] == last and ends[link, 1 - side] >= 0:
                    ties[ends[link, 1 - side]] += _LINKED
        for body in range(len(index)):
            if kinds[body] == ROBOT and ties[body] >= 0.0:
                ties[body] += _mean_correlation(index, covariance, last, body)
                if best < 0 or ties[body] > ties[best]:
                    best = body
        if best < 0:
            return order[:count]
        order[count] = best
    return order


@leaf
def _close_clusters(
    ends: Integers, ranges: Floats, kinds: Integers, seed: int, kept: Integers, room: int
) -> int:
    """Keep all that simultaneous ranges connect to a body. Returns the room that is left.

    `kept` is 0 for a body that is not, and otherwise marks the last cluster that reached it.
    """
    first = 0
    while first < len(ends):
        end, mark = first + 1, 2 + seed * len(ends) + first
        while end < len(ends) and ranges[end, TIME] == ranges[first, TIME]:
            end += 1
        kept[seed], growing = mark, True
        while growing:
            growing = False
            for link in range(first, end):
                for side in range(2):
                    near, far = ends[link, side], ends[link, 1 - side]
                    if near < 0 or far < 0 or kept[near] != mark or kept[far] == mark:
                        continue
                    if (kinds[near] == ROBOT or near == seed) and (kept[far] or room > 0):
                        room -= kept[far] == 0
                        kept[far], growing = mark, True
        first = end
    return room


@leaf
def _nodes_of(mounts: Floats, ranges: Floats, link: int) -> tuple[int, int]:
    near, far = int(ranges[link, NEAR_RADIO]), int(ranges[link, FAR_RADIO])
    return int(mounts[near, BODY]), int(mounts[far, BODY])


@kernel("integers matrix matrix integers")
def needed_nodes(nodes: Integers, mounts: Floats, ranges: Floats, clustered: Integers) -> Integers:
    """Marks the nodes that a cut could keep beside these: those that range with them, or did."""
    bodies, needed = bodies_of_nodes(nodes, len(mounts)), clustered.copy()
    for link in range(len(ranges)):
        near, far = _nodes_of(mounts, ranges, link)
        if bodies[near] >= 0 or bodies[far] >= 0:
            needed[near] = needed[far] = 1
    return needed


@kernel("table matrix integers integers matrix matrix integers int int int")
def cut_bodies(
    index: Integers,
    covariance: Floats,
    nodes: Integers,
    kinds: Integers,
    mounts: Floats,
    ranges: Floats,
    clustered: Integers,
    instants: int,
    limit: int,
    most: int,
) -> tuple[Integers, Integers, Integers]:
    """The state-generating bodies, at most `limit`, and all that the cut keeps (section V-F3).

    It keeps every fixed anchor, and at most `most` robots: the generating ones, their measurement
    clusters, the mobile anchors that range with any of those, and then the latest to have been any
    of that within so many `instants`. The third result is the new `clustered`, which counts these
    down by node.
    """
    bodies, ends = bodies_of_nodes(nodes, len(mounts)), np.empty((len(ranges), 2), np.int64)
    for link in range(len(ranges)):
        near, far = _nodes_of(mounts, ranges, link)
        ends[link, 0], ends[link, 1] = bodies[near], bodies[far]
    generating = _generating_order(index, covariance, kinds, ends, limit)
    kept, room = np.zeros(len(index), np.int64), most - len(generating)
    for body in range(len(index)):
        kept[body] = kinds[body] == ANCHOR
    for body in generating:
        kept[body] = 1
    for body in generating:
        room = _close_clusters(ends, ranges, kinds, body, kept, room)
    for link in range(len(ends)):
        for side in range(2):
            near, far = ends[link, side], ends[link, 1 - side]
            linked = near >= 0 and far >= 0 and kept[near] and kinds[near] == ROBOT
            if linked and kinds[far] == MOBILE_ANCHOR and not kept[far] and room > 0:
                kept[far], room = 1, room - 1
    left = np.empty_like(clustered)
    for node in range(len(left)):
        is_kept = bodies[node] >= 0 and kept[bodies[node]] > 0
        left[node] = instants if is_kept else max(clustered[node] - 1, 0)
    for link in range(len(ends)):  # A partner whose prior has yet to come
        near, far = _nodes_of(mounts, ranges, link)
        for body in generating:
            if ends[link, 0] == body and ends[link, 1] < 0:
                left[far] = instants
            if ends[link, 1] == body and ends[link, 0] < 0:
                left[near] = instants
    for count in range(instants - 1, 0, -1):
        for body in range(len(index)):
            if left[nodes[body]] == count and room > 0:
                kept[body], room = 1, room - 1
    return generating, np.flatnonzero(kept), left
