"""A robot's motion readings as running totals, and readings that reproduce a change in them.

A total is the pose that the raw readings give, from an arbitrary start and with no gravity or bias
taken off. Any two totals say what happened between them, so a later one makes up for lost ones.
The receiver turns the change into a reading for each step, and gives those to the ordinary motion
model. That applies its own estimate of the biases, so no Jacobian has to travel.
"""

import math

import numpy as np

from nls_ros.maths import rotations
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.rotations import compose, inverse, quaternion_at, rotate, scaled, vector_at
from nls_ros.motion.inputs import next_piece
from nls_ros.swarm.samples import SECOND

TURN, SPEED, PLACE, TOTAL_SIZE = 0, 4, 7, 10  # A quaternion and two vectors


def first_total() -> Floats:
    total = np.zeros(TOTAL_SIZE)
    total[TURN + 3] = 1.0
    return total


@kernel("vector integers matrix bool int int int bool")
def add_to_total(
    total: Floats,
    times_ns: Integers,
    values: Floats,
    stepwise: bool,
    start_ns: int,
    end_ns: int,
    max_gap_ns: int,
    inertial: bool,
) -> bool:
    """Integrate IMU or odometry readings, by the midpoint rule. False if some were missing."""
    reading, complete = np.zeros(values.shape[1]), True
    while start_ns < end_ns:
        until_ns, known = next_piece(
            times_ns, values, stepwise, start_ns, end_ns, max_gap_ns, reading
        )
        dt = (until_ns - start_ns) / SECOND
        start_ns = until_ns
        if not known:
            complete = False
            continue
        rate = vector_at(reading, 3) if inertial else (0.0, 0.0, reading[3])
        half_turn = rotations.from_rotation_vector(scaled(rate, 0.5 * dt))
        midway = compose(quaternion_at(total, TURN), half_turn)
        turned, change = compose(midway, half_turn), rotate(midway, vector_at(reading, 0))
        half_angle = 0.5 * rate[2] * dt
        chord = math.sin(half_angle) / half_angle if half_angle != 0.0 else 1.0
        for i in range(4):
            total[TURN + i] = turned[i]
        for i in range(3):
            if inertial:
                total[PLACE + i] += dt * (total[SPEED + i] + 0.5 * dt * change[i])
                total[SPEED + i] += dt * change[i]
            else:
                total[PLACE + i] += dt * change[i] * (chord if i < 2 else 1.0)
    return complete


@kernel("vector vector int float")
def imu_readings(before: Floats, after: Floats, steps: int, dt: float) -> Floats:
    """A steady turn, and a force that changes steadily.

    They give the change of attitude and velocity exactly, and over two steps or more that of
    position. Over one, the position is off by jerk · dt³ / 12, which does not add up.
    """
    seconds, start = steps * dt, quaternion_at(before, TURN)
    turn = rotations.to_rotation_vector(compose(inverse(start), quaternion_at(after, TURN)))
    rate = scaled(turn, 1.0 / seconds)
    inertia = dt**3 * steps * (steps * steps - 1) / 12.0
    readings, force = np.empty((steps, 6)), np.empty(3)
    for step in range(steps):
        middle = (step + 0.5) * dt
        for i in range(3):
            force[i] = (after[SPEED + i] - before[SPEED + i]) / seconds
            if steps > 1:
                moved = after[PLACE + i] - before[PLACE + i] - seconds * before[SPEED + i]
                slope = (0.5 * force[i] * seconds**2 - moved) / inertia
                force[i] += slope * (middle - 0.5 * seconds)
        midway = compose(start, rotations.from_rotation_vector(scaled(rate, middle)))
        felt = rotate(inverse(midway), vector_at(force, 0))
        for i in range(3):
            readings[step, i], readings[step, 3 + i] = felt[i], rate[i]
    return readings


@kernel("vector vector int float")
def odometry_readings(before: Floats, after: Floats, steps: int, dt: float) -> Floats:
    """The one arc that gives the change of heading and position."""
    seconds, start = steps * dt, quaternion_at(before, TURN)
    turn = rotations.to_rotation_vector(compose(inverse(start), quaternion_at(after, TURN)))
    half_angle = 0.5 * turn[2]
    midway = compose(start, rotations.from_rotation_vector((0.0, 0.0, half_angle)))
    moved = rotate(inverse(midway), vector_at(after - before, PLACE))
    chord = seconds * (math.sin(half_angle) / half_angle if half_angle != 0.0 else 1.0)
    readings = np.empty((steps, 4))
    for step in range(steps):
        readings[step, 0], readings[step, 1] = moved[0] / chord, moved[1] / chord
        readings[step, 2], readings[step, 3] = moved[2] / seconds, 2.0 * half_angle / seconds
    return readings
