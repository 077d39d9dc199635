"""One step of a Gauss-Newton fit from many starts at once."""

import numpy as np

from nls_ros.maths.arrays import Floats


def descend(
    unknowns: Floats,
    information: Floats,
    gradient: Floats,
    height: tuple[float, float] | None,
    longest: float,
) -> None:
    """Move each row of `unknowns`, whose third column is z, by at most `longest`.

    A `height`, with its deviation, is first added to `information` and `gradient`, in place.
    """
    if height is not None:
        information[:, 2, 2] += 1.0 / height[1] ** 2
        gradient[:, 2, 0] += (height[0] - unknowns[:, 2]) / height[1] ** 2
    steps = np.linalg.solve(information, gradient)[..., 0]
    unknowns += steps * longest / np.linalg.norm(steps, axis=1, keepdims=True).clip(longest)
