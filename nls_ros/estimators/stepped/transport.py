"""Carry a covariance along when an update has moved the mean.

Ranges pin the lengths of a network's links, and leave it free to flex and turn. The covariance is
then thin along the links and wide across them. An update turns the links a little, but a plain EKF
leaves the covariance as it lay. The next ranges cut it at an angle, and seem to measure the very
motions that they cannot see. That is where such a filter's overconfidence comes from.

Let H be the Jacobian of the recent links' lengths, before and after the update. Position errors
are mapped by the T nearest the identity for which H_after T = H_before. So what was known of each
length stays known of that length, and every free motion stays free. Velocity errors are mapped by
the same T and its rate of change. It stands in for relinearizing the past ranges, at no need of
them. An invariant filter does the like for the turning of the whole swarm about the vertical alone.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.state.stack import Stack

SHIFTED = VELOCITY + 3  # The leading columns of a row whose change matters

# A position counts as pinned like a link's length if its deviation is this. Pinned ones, as by a
# fix or a height, are left alone.
_PINNED_SIGMA = 0.05  # m
# The map is right to first order only. So it is damped, by 1 when a link has turned by the angle
# given here, and a link that is very short or turned very far is left as it is.
_LEAST_DAMPING, _MOST_DAMPING = 0.02, 2.0
_DAMPING_TURN = 0.06  # rad
_SHORTEST_LINK = 0.3  # m
_LARGEST_TURN = 0.3  # rad


def transport(stack: Stack, ends: Integers, shifts: Floats) -> None:
    """Map the covariance. `ends` has two bodies a link, and `shifts` what updates added to rows."""
    places, normal, turns = _equations(stack.rows, stack.index, stack.covariance, ends, shifts)
    count = len(normal)
    if not count:
        return
    solver = np.linalg.inv(normal)
    turn = solver @ turns[0]
    turn_rate = solver @ (turns[1] - turns[2] @ turn)

    def change(matrix: Floats) -> Floats:
        """(T - I) times the rows of a matrix that stand for positions, then velocities."""
        positions, velocities = matrix[:count], matrix[count:]
        return np.concatenate([turn @ positions, turn_rate @ positions + turn @ velocities])

    present = (places >= 0)[:, None]
    added = change(stack.covariance[places] * present)
    _add_both_sides(stack.covariance, places, added, change(added.T[places] * present))


@leaf
def _link(rows: Floats, shifts: Floats, a: int, b: int, undone: float, out: Floats) -> float:
    """A link's length. `out` gets its direction, and that direction's rate of change."""
    for i in range(SHIFTED):
        out[i] = rows[a, i] - rows[b, i] - undone * (shifts[a, i] - shifts[b, i])
    length = max(math.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2), 1e-9)
    for i in range(SHIFTED):
        out[i] /= length
    closing = out[0] * out[3] + out[1] * out[4] + out[2] * out[5]
    for i in range(3):
        out[VELOCITY + i] -= closing * out[i]
    return length


@kernel("matrix table matrix table matrix")
def _equations(
    rows: Floats, index: Integers, covariance: Floats, ends: Integers, shifts: Floats
) -> tuple[Integers, Floats, Floats]:
    """The least-squares problem for T - I, over the position states of the linked bodies.

    Returns their places in the covariance, followed by those of their velocities or -1; the damped
    HᵀH; and Hᵀ times each of: the change of H, that of its rate, and its rate.
    """
    slots, count = np.full((len(rows), 3), -1), 0
    for link in range(len(ends)):
        for side in range(2):
            for i in range(3):
                body = ends[link, side]
                if slots[body, i] < 0 and index[body, POSITION + i] >= 0:
                    slots[body, i] = count
                    count += 1
    places, normal = np.empty(2 * count, np.int64), np.zeros((count, count))
    for body in range(len(rows)):
        for i in range(3):
            slot, place = slots[body, i], index[body, POSITION + i]
            if slot >= 0:
                places[slot], places[count + slot] = place, index[body, VELOCITY + i]
                variance = max(covariance[place, place], 1e-18)
                normal[slot, slot] = _PINNED_SIGMA**2 / variance

    turns, old, new = np.zeros((3, count, count)), np.empty(SHIFTED), np.empty(SHIFTED)
    widest = 0.0  # The square of the largest turn
    for link in range(len(ends)):
        a, b = ends[link, 0], ends[link, 1]
        length = min(_link(rows, shifts, a, b, 1.0, old), _link(rows, shifts, a, b, 0.0, new))
        cosine = old[0] * new[0] + old[1] * new[1] + old[2] * new[2]
        if length < _SHORTEST_LINK or cosine < math.cos(_LARGEST_TURN):
            continue
        widest = max(widest, 2.0 * (1.0 - cosine))
        for one in (a, b):
            for other in (a, b):
                for i in range(3):
                    for j in range(3):
                        row, column = slots[one, i], slots[other, j]
                        if row >= 0 and column >= 0:
                            derivative = new[i] if one == other else -new[i]
                            normal[row, column] += derivative * new[j]
                            turns[0, row, column] += derivative * (old[j] - new[j])
                            turns[1, row, column] += derivative * (old[3 + j] - new[3 + j])
                            turns[2, row, column] += derivative * new[3 + j]
    for slot in range(count):
        normal[slot, slot] += _LEAST_DAMPING + min(widest / _DAMPING_TURN**2, _MOST_DAMPING)
    return places, normal, turns


@kernel("matrix integers matrix matrix")
def _add_both_sides(covariance: Floats, places: Integers, added: Floats, corner: Floats) -> None:
    """With D = T - I: P + DP + PDᵀ + DPDᵀ, given DP and DPDᵀ. It stays exactly symmetric."""
    for i in range(len(places)):
        if places[i] >= 0:
            row = covariance[places[i]]
            for j in range(len(row)):
                row[j] += added[i, j]
            for k in range(len(places)):
                if places[k] >= 0:
                    row[places[k]] += added[k, places[i]] + corner[i, k]
    for i in range(len(places)):
        if places[i] >= 0:
            for j in range(len(covariance)):
                covariance[j, places[i]] = covariance[places[i], j]
