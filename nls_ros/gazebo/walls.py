"""Which straight lines pass through a wall."""

import math

import numpy as np

from nls_ros.maths.arrays import Flags, Floats
from nls_ros.offline.simulation.scenario import Wall


def placement(wall: Wall, floor_z: float) -> tuple[Floats, float, Floats]:
    """A wall as a box: its centre, its yaw and its sides."""
    start, end = np.array(wall.start), np.array(wall.end)
    dx, dy = end - start
    centre = np.array([*(start + end) / 2, floor_z + wall.height / 2])
    return centre, math.atan2(dy, dx), np.array([math.hypot(dx, dy), wall.thickness, wall.height])


def crosses(
    wall: Wall, floor_z: float, first: Floats, second: Floats, margin: float = 0.0
) -> Flags:
    """For each row of the two ends, whether the line between them meets the wall.

    A line meets a box where it is between all three pairs of faces at once.
    """
    centre, yaw, sides = placement(wall, floor_z)
    cos, sin = math.cos(yaw), math.sin(yaw)
    world_from_wall = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    origin, along = (first - centre) @ world_from_wall, (second - first) @ world_from_wall
    along[abs(along) < 1e-12] = 1e-12
    low, high = ((sign * (sides / 2 + margin) - origin) / along for sign in (-1, 1))
    enters = np.minimum(low, high).max(axis=1).clip(min=0.0)
    leaves = np.maximum(low, high).min(axis=1).clip(max=1.0)
    return np.asarray(enters < leaves)
