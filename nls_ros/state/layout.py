"""Where each quantity stands in a body's row. A body is a robot or an anchor.

Every model uses the same row, so a measurement is written once for all of them. The first STATES
columns are the ones that can be uncertain; a model chooses which of them it estimates.

Attitude is ORIENTATION, turned by the small rotation ATTITUDE about the world's axes. A filter
corrects ATTITUDE like any other column and then folds it in, which leaves it at zero.
"""

import numpy as np

from nls_ros.maths.arrays import Floats, Quaternion
from nls_ros.maths.compiled import leaf
from nls_ros.maths.rotations import compose, from_rotation_vector, quaternion_at, vector_at
from nls_ros.swarm.limits import MAX_RADIOS

POSITION = 0
VELOCITY = 3
ATTITUDE = 6
YAW = ATTITUDE + 2
ACCEL_BIAS = 9
GYRO_BIAS = 12
HEIGHT_BIAS = 15
RADIO_BIAS = 16
STATES = RADIO_BIAS + MAX_RADIOS
ORIENTATION = STATES
ANGULAR_VELOCITY = ORIENTATION + 4
MANOEUVRE = ANGULAR_VELOCITY + 3  # The horizontal acceleration, smoothed
WIDTH = MANOEUVRE + 2

KINEMATIC = ACCEL_BIAS  # The number of columns that an estimate publishes
MOVING = RADIO_BIAS  # The number of columns that change with time

# The deviation of a heading about which nothing is known. A uniform one has 1.8 rad, but sigma
# points that far out reach the opposite heading, where a range does not say which way to turn.
UNKNOWN_YAW_SIGMA = 1.0


def axes(start: int, count: int = 3) -> list[int]:
    return list(range(start, start + count))


def blank_row() -> Floats:
    row = np.zeros(WIDTH)
    row[ORIENTATION + 3] = 1.0
    return row


@leaf
def orientation(row: Floats) -> Quaternion:
    stored = quaternion_at(row, ORIENTATION)
    turn = vector_at(row, ATTITUDE)
    if turn[0] == 0.0 and turn[1] == 0.0 and turn[2] == 0.0:
        return stored
    return compose(from_rotation_vector(turn), stored)


@leaf
def set_orientation(row: Floats, world_from_body: Quaternion) -> None:
    for i in range(3):
        row[ATTITUDE + i] = 0.0
    for i in range(4):
        row[ORIENTATION + i] = world_from_body[i]
