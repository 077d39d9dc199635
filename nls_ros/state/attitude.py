"""Read and write the attitude in a body's row."""

from nls_ros.maths.arrays import Floats, Quaternion
from nls_ros.maths.compiled import leaf
from nls_ros.maths.rotations import compose, from_rotation_vector, quaternion_at, vector_at
from nls_ros.state.layout import ATTITUDE, MOUNTING, ORIENTATION


@leaf
def orientation(row: Floats) -> Quaternion:
    """World from body, with any correction that has not been folded in yet."""
    stored = quaternion_at(row, ORIENTATION)
    turn = vector_at(row, ATTITUDE)
    if turn[0] == 0.0 and turn[1] == 0.0 and turn[2] == 0.0:
        return stored
    return compose(from_rotation_vector(turn), stored)


@leaf
def body_orientation(row: Floats) -> Quaternion:
    """`orientation`, which is the IMU's, less what has been learnt of that one's mounting."""
    if row[MOUNTING] == 0.0 and row[MOUNTING + 1] == 0.0:
        return orientation(row)
    return compose(orientation(row), from_rotation_vector((row[MOUNTING], row[MOUNTING + 1], 0.0)))


@leaf
def set_orientation(row: Floats, world_from_body: Quaternion) -> None:
    for i in range(3):
        row[ATTITUDE + i] = 0.0
    for i in range(4):
        row[ORIENTATION + i] = world_from_body[i]
