"""Fit positions to their distances from known places, for many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats


class PositionFits(NamedTuple):
    """A fit for each start. All but positions and offsets are as the last iteration found them."""

    positions: Floats  # [..., 3]
    residuals: Floats  # [..., places]
    directions: Floats  # [..., places, free]: the distances' Jacobian
    information: Floats  # [..., free, free]
    offsets: Floats  # [...]: by how much all distances are long. The residuals are less that.


def fit_positions(
    starts: Floats,
    places: Floats,
    distances: Floats,
    weigh: Callable[[Floats, int], Floats],
    iterations: int,
    free: int = 3,
    height: tuple[float, float] | None = None,
    offset_sigma: float = 0.0,
) -> PositionFits:
    """Robust Gauss-Newton. SciPy's would add half a second to a node's start, and stall a tick.

    Args:
        starts: [..., 3]. `places` is [..., n, 3] and `distances` [..., n], or they broadcast so.
        weigh: The weights of some residuals, given how many iterations are left.
        free: How many of the axes are fitted.
        height: A measured z and its deviation.
        offset_sigma: The prior deviation of an error that all distances share, which is fitted too.
    """
    positions, longest = np.array(starts), 0.5 * distances.mean()
    offsets = np.zeros(positions.shape[:-1])
    for left in reversed(range(iterations)):
        apart = positions[..., None, :] - places
        lengths = np.sqrt(np.einsum("...i,...i", apart, apart)).clip(1e-9)
        residuals = distances - lengths - offsets[..., None]
        directions, weights = apart[..., :free] / lengths[..., None], weigh(residuals, left)
        weighted = np.swapaxes(directions * weights[..., None], -1, -2)
        information = weighted @ directions + 1e-6 * np.eye(free)
        gradient = weighted @ residuals[..., None]
        if height is not None:
            information[..., 2, 2] += 1.0 / height[1] ** 2
            gradient[..., 2, 0] += (height[0] - positions[..., 2]) / height[1] ** 2
        if offset_sigma:  # Eliminated, so that the information is the position's marginal one
            shared, variances = weighted.sum(axis=-1), 1.0 / (weights.sum(-1) + offset_sigma**-2)
            rises = variances * ((weights * residuals).sum(axis=-1) - offsets / offset_sigma**2)
            gains = variances[..., None] * shared
            information -= gains[..., :, None] * shared[..., None, :]
            gradient -= (rises[..., None] * shared)[..., None]
        steps = np.linalg.solve(information, gradient)[..., 0]
        steps *= longest / np.linalg.norm(steps, axis=-1, keepdims=True).clip(longest)
        positions[..., :free] += steps
        if offset_sigma:
            offsets = offsets + rises - (gains * steps).sum(axis=-1)
        longest *= 0.8  # Near the places' plane, full steps would swing to and fro for ever.
    return PositionFits(positions, residuals, directions, information, offsets)
