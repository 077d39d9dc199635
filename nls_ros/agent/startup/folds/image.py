"""Mirror a part of a filter's network in the plane of its pivots."""

from typing import NamedTuple

import numpy as np

from nls_ros.agent.startup.folds.hinges import Hinge
from nls_ros.maths.arrays import Floats
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.state.stack import Stack

_THINNEST = 0.5  # m; pivots that are nearly in a line are taken to be this far from it
_SENSED_SPEED_ERROR = 0.15  # m/s, of a velocity that is no state, as with odometry


class Image(NamedTuple):
    """How one robot of a part stands to the plane."""

    normal: Floats
    height: float  # m, along the normal
    nearest: float  # m, to a pivot
    roughness: float  # m; how far the pivots are from the plane, as a root mean square
    separation: float  # Of the whole part from the plane, in squared sigmas of heights and climbs

    @property
    def shift(self) -> Floats:
        """From the robot to its mirror image."""
        return -2.0 * self.height * self.normal


def mirrored(stack: Stack, robot: str, hinge: Hinge, size: int, seconds: float) -> Image:
    """The image in the first `size` axes. Its separation is the least within so many seconds."""
    part = [stack.bodies[name] for name in (robot, *sorted(hinge.part - {robot}))]
    pivots = [stack.bodies[name] for name in sorted(hinge.pivots)]
    bodies = part + pivots
    centre = stack.rows[pivots, :size].mean(axis=0)
    spread = stack.rows[pivots, :size] - centre
    squares, directions = np.linalg.eigh(spread.T @ spread)
    normal, along = directions[:, 0], directions[:, 1:]

    # Each robot's foot on the plane is a weighted mean of the pivots, and moves with them.
    feet = (stack.rows[part, :size] - centre) @ along / squares[1:].clip(_THINNEST**2)
    weights = np.hstack([np.eye(len(part)), -1.0 / len(pivots) - feet @ (spread @ along).T])
    jacobian = np.kron(np.eye(2), np.kron(weights, normal))
    columns = np.add.outer([POSITION, VELOCITY], np.arange(size))
    values = stack.rows[bodies][:, columns].swapaxes(0, 1).ravel()
    places = stack.index[bodies][:, columns].swapaxes(0, 1).ravel()
    heights, climbs = (jacobian @ values).reshape(2, -1)
    is_state = places >= 0
    covariance = stack.covariance[np.ix_(places, places)] * np.outer(is_state, is_state)
    is_velocity = np.arange(len(places)) >= len(places) // 2
    covariance += np.diag(_SENSED_SPEED_ERROR**2 * (is_velocity & ~is_state))
    covariance = jacobian @ covariance @ jacobian.T

    least = np.sign(heights) * (abs(heights) - seconds * abs(climbs)).clip(0.0)
    apart = np.concatenate([least, climbs])
    separation = apart @ np.linalg.solve(covariance + 1e-6 * np.eye(len(apart)), apart)
    roughness = (max(squares[0], 0.0) / len(pivots)) ** 0.5
    nearest = np.linalg.norm(stack.rows[pivots, :3] - stack.rows[part[0], :3], axis=1).min()
    upright = np.pad(normal, (0, 3 - size))
    return Image(upright, float(heights[0]), float(nearest), roughness, float(separation))
