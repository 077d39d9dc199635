"""Rotations as unit quaternions (x, y, z, w). Tuples, so that kernels allocate nothing."""

import math

from nls_ros.maths.arrays import Floats, Matrix, Quaternion, Vector
from nls_ros.maths.compiled import leaf

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


@leaf
def vector_at(values: Floats, start: int) -> Vector:
    return values[start], values[start + 1], values[start + 2]


@leaf
def quaternion_at(values: Floats, start: int) -> Quaternion:
    return values[start], values[start + 1], values[start + 2], values[start + 3]


@leaf
def scaled(v: Vector, factor: float) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@leaf
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf
def from_rotation_vector(v: Vector) -> Quaternion:
    square = v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
    if square < 1e-8:
        sine, cosine = 0.5 - square / 48.0, 1.0 - square / 8.0
    else:
        angle = math.sqrt(square)
        sine, cosine = math.sin(angle / 2.0) / angle, math.cos(angle / 2.0)
    return v[0] * sine, v[1] * sine, v[2] * sine, cosine


@leaf
def to_rotation_vector(q: Quaternion) -> Vector:
    """The shorter way round."""
    sine = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])
    scale = 2.0 * math.atan2(sine, abs(q[3])) / sine if sine > 1e-12 else 2.0
    return scaled((q[0], q[1], q[2]), scale if q[3] >= 0.0 else -scale)


@leaf
def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b followed by a, normalized so that rounding does not build up."""
    x = a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1]
    y = a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0]
    z = a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3]
    w = a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
    scale = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return x * scale, y * scale, z * scale, w * scale


@leaf
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@leaf
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = (q[0], q[1], q[2])
    t = scaled(cross(axis, v), 2.0)
    u = cross(axis, t)
    return v[0] + q[3] * t[0] + u[0], v[1] + q[3] * t[1] + u[1], v[2] + q[3] * t[2] + u[2]


@leaf
def to_matrix(q: Quaternion) -> Matrix:
    """The rotation matrix, row by row."""
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


def from_yaw(yaw: float) -> Quaternion:
    return 0.0, 0.0, math.sin(yaw / 2.0), math.cos(yaw / 2.0)


def yaw_of(q: Quaternion) -> float:
    """The heading of the body's x axis."""
    forward = rotate(q, (1.0, 0.0, 0.0))
    return math.atan2(forward[1], forward[0])


def with_yaw(q: Quaternion, yaw: float) -> Quaternion:
    """The same tilt at another heading."""
    return compose(from_yaw(yaw - yaw_of(q)), q)


def level(up_body: Vector) -> Quaternion:
    """The attitude, heading along x, of a body in whose frame `up_body` points up."""
    x, y, z = up_body
    roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
    return compose(from_rotation_vector((0.0, pitch, 0.0)), from_rotation_vector((roll, 0.0, 0.0)))
