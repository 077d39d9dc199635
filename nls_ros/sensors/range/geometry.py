"""The range between two radios: their distance a moment ago, times a scale, plus biases.

Each radio has a bias. The offset, the scale and the delay are those of the robot that took it.

Kernels take ranges as a table of links, a row each: two ends, then the distance and its variance.
An end is a body's number, its radio's bias column, the lever arm, and how many seconds after the
body's own time the range was taken.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import cross, from_rotation_vector, inverse, rotate, scaled, vector_at
from nls_ros.state.attitude import body_orientation, orientation
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    JITTER,
    MOUNTING,
    POSITION,
    RADIO_BIAS,
    RANGE_DELAY,
    RANGE_OFFSET,
    RANGE_SCALE,
    STATES,
    VELOCITY,
)
from nls_ros.swarm.roster import Mount

BODY, BIAS, OFFSET, LEAD = 0, 1, 2, 5
NEAR, FAR, DISTANCE, VARIANCE = 0, 6, 12, 13
_CRAWL = 0.35  # m/s


def link_end(body: int, mount: Mount, lead_s: float = 0.0) -> tuple[float, ...]:
    return (body, RADIO_BIAS + mount.place, *mount.offset_body, lead_s)


@leaf
def lever_arm(row: Floats, link: Floats, end: int, delay: float) -> Vector:
    """The vector from a body's origin to its radio, in the world frame, at the range's time."""
    offset, lead = vector_at(link, end + OFFSET), link[end + LEAD] - delay
    if offset[0] == 0.0 and offset[1] == 0.0 and offset[2] == 0.0:
        return offset
    if lead != 0.0:
        turn = scaled(vector_at(row, ANGULAR_VELOCITY), lead)
        offset = rotate(from_rotation_vector(turn), offset)
    return rotate(body_orientation(row), offset)


@leaf
def _place(row: Floats, arm: Vector, lead: float) -> Vector:
    return (
        row[POSITION] + lead * row[VELOCITY] + arm[0],
        row[POSITION + 1] + lead * row[VELOCITY + 1] + arm[1],
        row[POSITION + 2] + lead * row[VELOCITY + 2] + arm[2],
    )


@leaf
def radios_apart(near_row: Floats, far_row: Floats, link: Floats) -> Vector:
    """The vector from the far radio to the near one, when the range was really taken."""
    delay = near_row[RANGE_DELAY]
    near = _place(near_row, lever_arm(near_row, link, NEAR, delay), link[NEAR + LEAD] - delay)
    far = _place(far_row, lever_arm(far_row, link, FAR, delay), link[FAR + LEAD] - delay)
    return near[0] - far[0], near[1] - far[1], near[2] - far[2]


@leaf
def range_over(near_row: Floats, far_row: Floats, link: Floats, distance: float) -> float:
    """What the radios of a link read at a distance."""
    biases = near_row[int(link[NEAR + BIAS])] + far_row[int(link[FAR + BIAS])]
    return (1.0 + near_row[RANGE_SCALE]) * distance + biases + near_row[RANGE_OFFSET]


@leaf
def length(vector: Vector) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@leaf
def real_share(row: Floats) -> float:
    """From 0 to 1: how much of a velocity shows the delay. A crawl may be the filter's noise."""
    return min(length(vector_at(row, VELOCITY)) / _CRAWL, 1.0) ** 4


@kernel("matrix vector")
def linearize_range(rows: Floats, link: Floats) -> tuple[float, float, Floats]:
    """The predicted range, the distance in it, and a Jacobian of each end's radio.

    The Jacobians are indexed by end, by direction and by state. Direction 0 is along the line of
    sight and includes the errors, so it is the range's own Jacobian; 1 and 2 lie across that line.
    """
    near_row, far_row = rows[int(link[NEAR + BODY])], rows[int(link[FAR + BODY])]
    apart, delay = radios_apart(near_row, far_row, link), near_row[RANGE_DELAY]
    distance = length(apart)
    along = scaled(apart, 1.0 / distance) if distance > 0.0 else (1.0, 0.0, 0.0)
    aside = cross(along, (0.0, 0.0, 1.0) if abs(along[2]) < 0.9 else (1.0, 0.0, 0.0))
    aside = scaled(aside, 1.0 / length(aside))
    directions = (scaled(along, 1.0 + near_row[RANGE_SCALE]), aside, cross(along, aside))
    jacobians = np.zeros((2, 3, STATES))
    for side in range(2):
        end, row = (FAR, far_row) if side else (NEAR, near_row)
        arm, body_from_world = lever_arm(row, link, end, delay), inverse(orientation(row))
        share = real_share(row)
        for k in range(3):
            direction = scaled(directions[k], -1.0 if side else 1.0)
            torque = cross(arm, direction)
            in_body = rotate(body_from_world, torque)
            for i in range(3):
                jacobians[side, k, POSITION + i] = direction[i]
                jacobians[side, k, VELOCITY + i] = direction[i] * (link[end + LEAD] - delay)
                jacobians[side, k, ATTITUDE + i] = torque[i]
                # The noise of one reading is no motion, and would draw the delay towards 0.
                steady = row[VELOCITY + i] - (row[JITTER + i] if i < 2 else 0.0)
                rate = share * direction[i] * steady + in_body[i] * row[ANGULAR_VELOCITY + i]
                jacobians[0, k, RANGE_DELAY] -= rate
            jacobians[side, k, MOUNTING], jacobians[side, k, MOUNTING + 1] = in_body[0], in_body[1]
        jacobians[side, 0, int(link[end + BIAS])] = 1.0
    jacobians[0, 0, RANGE_OFFSET], jacobians[0, 0, RANGE_SCALE] = 1.0, distance
    return range_over(near_row, far_row, link, distance), distance, jacobians
