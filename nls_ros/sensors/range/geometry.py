"""The range between two radios: their distance plus the bias of each.

Kernels take ranges as a table of links, a row each: two ends, then the distance and its variance.
An end is a body's number, its radio's bias column, the lever arm, and how many seconds after the
body's own time the range was taken.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import cross, from_rotation_vector, rotate, scaled, vector_at
from nls_ros.state.attitude import orientation
from nls_ros.state.layout import ANGULAR_VELOCITY, ATTITUDE, POSITION, RADIO_BIAS, STATES, VELOCITY
from nls_ros.swarm.roster import Mount

BODY, BIAS, OFFSET, LEAD = 0, 1, 2, 5
NEAR, FAR, DISTANCE, VARIANCE = 0, 6, 12, 13
Place = tuple[float, float, float, float]  # A radio's position, and its bias


def link_end(body: int, mount: Mount, lead_s: float = 0.0) -> tuple[float, ...]:
    return (body, RADIO_BIAS + mount.place, *mount.offset_body, lead_s)


@leaf
def lever_arm(row: Floats, link: Floats, end: int) -> Vector:
    """The vector from a body's origin to its radio, in the world frame, at the range's time."""
    offset = vector_at(link, end + OFFSET)
    if offset[0] == 0.0 and offset[1] == 0.0 and offset[2] == 0.0:
        return offset
    if link[end + LEAD] != 0.0:
        turn = scaled(vector_at(row, ANGULAR_VELOCITY), link[end + LEAD])
        offset = rotate(from_rotation_vector(turn), offset)
    return rotate(orientation(row), offset)


@leaf
def place_radio(row: Floats, link: Floats, end: int, arm: Vector) -> Place:
    """A radio's position at the time of the range, and its bias."""
    lead = link[end + LEAD]
    return (
        row[POSITION] + lead * row[VELOCITY] + arm[0],
        row[POSITION + 1] + lead * row[VELOCITY + 1] + arm[1],
        row[POSITION + 2] + lead * row[VELOCITY + 2] + arm[2],
        row[int(link[end + BIAS])],
    )


@leaf
def range_between(a: Place, b: Place) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2) + a[3] + b[3]


@kernel("matrix vector")
def linearize_range(rows: Floats, link: Floats) -> tuple[float, float, Floats]:
    """The predicted range, the distance in it, and a Jacobian of each end's radio.

    The Jacobians are indexed by end, by direction and by state. Direction 0 is along the line of
    sight and includes the bias, so it is the range's own Jacobian; 1 and 2 lie across that line.
    """
    near_row, far_row = rows[int(link[NEAR + BODY])], rows[int(link[FAR + BODY])]
    arms = (lever_arm(near_row, link, NEAR), lever_arm(far_row, link, FAR))
    near, far = place_radio(near_row, link, NEAR, arms[0]), place_radio(far_row, link, FAR, arms[1])
    apart = (near[0] - far[0], near[1] - far[1], near[2] - far[2])
    distance = math.sqrt(apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2)
    along = scaled(apart, 1.0 / distance) if distance > 0.0 else (1.0, 0.0, 0.0)
    aside = cross(along, (0.0, 0.0, 1.0) if abs(along[2]) < 0.9 else (1.0, 0.0, 0.0))
    aside = scaled(aside, 1.0 / math.sqrt(aside[0] ** 2 + aside[1] ** 2 + aside[2] ** 2))
    directions = (along, aside, cross(along, aside))
    jacobians = np.zeros((2, 3, STATES))
    for side in range(2):
        end = FAR if side else NEAR
        for k in range(3):
            direction = scaled(directions[k], -1.0 if side else 1.0)
            torque = cross(arms[side], direction)
            for i in range(3):
                jacobians[side, k, POSITION + i] = direction[i]
                jacobians[side, k, VELOCITY + i] = direction[i] * link[end + LEAD]
                jacobians[side, k, ATTITUDE + i] = torque[i]
        jacobians[side, 0, int(link[end + BIAS])] = 1.0
    return range_between(near, far), distance, jacobians
