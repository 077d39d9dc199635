"""The columns of a body's row. A body is a robot, an anchor, a clock or a pair of radios.

Every body has the same row, so a measurement is written once for all motion models. The first
STATES columns can be uncertain: the navigation states, then slots that a `Layout` assigns to
parameters. Each body estimates only some of them.

The attitude is ORIENTATION, turned by the small rotation ATTITUDE about the world's axes. A filter
corrects ATTITUDE like any other column and then folds it in, which leaves it at zero.
"""

from typing import Any, TypeVar

import numpy as np

from nls_ros.maths.arrays import Floats

Row = TypeVar("Row", Floats, tuple[Any, ...])

POSITION = 0
VELOCITY = 3
ATTITUDE = 6
YAW = ATTITUDE + 2
ACCEL_BIAS = 9
GYRO_BIAS = 12
NAVIGATION = 15  # The number of columns that a motion model moves
SLOTS = 34  # Kernels are compiled for this width, and some take time in proportion to it.
STATES = NAVIGATION + SLOTS

ORIENTATION = STATES
ANGULAR_VELOCITY = ORIENTATION + 4
MANOEUVRE = ANGULAR_VELOCITY + 3  # What the motion sensor senses horizontally, smoothed
JITTER = MANOEUVRE + 3  # How far odometry's last reading is off the smoothed one, along x and y
NOISE = JITTER + 2  # The motion's learnt densities, linear and angular; 0 for the stated ones
MOVING = NOISE + 2  # 1 if the body has lately moved, -1 if it has long been still, or else 0
WIDTH = MOVING + 1

# Odometry that drives has its errors in the columns of an IMU's biases. The truth is the reading
# less the bias, times 1 plus the gain.
VELOCITY_GAIN, YAW_RATE_GAIN, YAW_RATE_BIAS = ACCEL_BIAS, ACCEL_BIAS + 1, GYRO_BIAS + 2

KINEMATIC = ACCEL_BIAS  # The number of columns that an estimate publishes
# The slot of the first radio's range bias. It is the same in every robot and anchor, so that a
# range can be laid out without the other end's `Layout`. Peer messages rely on it too.
RADIO_BIAS = NAVIGATION + 1
# What all the ranges that a robot takes have in common, beyond what the swarm file states of it
RANGE_OFFSET, RANGE_SCALE, RANGE_DELAY = range(STATES - 5, STATES - 2)
MOUNTING = STATES - 2  # The body's roll and pitch in the frame of ORIENTATION, which is its IMU's

# The deviation of a heading about which nothing is known. A uniform one has 1.8 rad, but sigma
# points that far out reach the opposite heading, where a range does not say which way to turn.
UNKNOWN_YAW_SIGMA = 1.0


def axes(start: int, count: int = 3) -> list[int]:
    return list(range(start, start + count))


def kinematics(row: Row) -> tuple[Row, Row, Row, Row]:
    """A row's position, velocity, orientation and angular velocity."""
    position, velocity = row[POSITION:VELOCITY], row[VELOCITY:ATTITUDE]
    return position, velocity, row[ORIENTATION:ANGULAR_VELOCITY], row[ANGULAR_VELOCITY:MANOEUVRE]


def blank_row() -> Floats:
    row = np.zeros(WIDTH)
    row[ORIENTATION + 3] = 1.0
    return row
