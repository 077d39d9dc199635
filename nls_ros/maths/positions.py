"""Fit positions to their distances from known places, for many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats


class PositionFits(NamedTuple):
    """A fit for each start. All but the positions are as the last iteration found them."""

    positions: Floats  # [..., 3]
    residuals: Floats  # [..., places]
    directions: Floats  # [..., places, free]: the distances' Jacobian
    information: Floats  # [..., free, free]


def fit_positions(
    starts: Floats,
    places: Floats,
    distances: Floats,
    weigh: Callable[[Floats, int], Floats],
    iterations: int,
    free: int = 3,
    height: tuple[float, float] | None = None,
) -> PositionFits:
    """Robust Gauss-Newton. SciPy's would add half a second to a node's start, and stall a tick.

    Args:
        starts: [..., 3]. `places` is [..., n, 3] and `distances` [..., n], or they broadcast so.
        weigh: The weights of some residuals, given how many iterations are left.
        free: How many of the axes are fitted.
        height: A measured z and its deviation.
    """
    positions, longest = np.array(starts), 0.5 * distances.mean()
    for left in reversed(range(iterations)):
        apart = positions[..., None, :] - places
        lengths = np.sqrt(np.einsum("...i,...i", apart, apart)).clip(1e-9)
        residuals, directions = distances - lengths, apart[..., :free] / lengths[..., None]
        weighted = np.swapaxes(directions * weigh(residuals, left)[..., None], -1, -2)
        information = weighted @ directions + 1e-6 * np.eye(free)
        gradient = weighted @ residuals[..., None]
        if height is not None:
            information[..., 2, 2] += 1.0 / height[1] ** 2
            gradient[..., 2, 0] += (height[0] - positions[..., 2]) / height[1] ** 2
        steps = np.linalg.solve(information, gradient)[..., 0]
        sizes = np.linalg.norm(steps, axis=-1, keepdims=True)
        positions[..., :free] += steps * longest / sizes.clip(longest)
        longest *= 0.8  # Near the places' plane, full steps would swing to and fro for ever.
    return PositionFits(positions, residuals, directions, information)
