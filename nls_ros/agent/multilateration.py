"""A position from ranges to anchors alone, with no prior."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from nls_ros.maths.arrays import Floats

_RIVAL_COST = 8.0  # A solution within this of the best one's cost (half a χ²) is not ruled out.
_LOWEST_Z = -0.5  # m; robots are taken to be above the world's floor when all else is equal


class Position(NamedTuple):
    mean: Floats
    covariance: Floats
    mirror: Floats | None  # Another position, straight above or below, that fits as well


def multilaterate(
    anchors: Floats, distances: Floats, sigmas: Floats, height: tuple[float, float] | None
) -> Position | None:
    """The best fit, given z and its sigma if known. None if it is poor or ambiguous.

    Anchors in one plane cannot tell its two sides apart. If the plane is level, as on a ceiling,
    the lowest position above the floor is returned, with the other as its `mirror`.
    """

    def residuals(position: Floats) -> Floats:
        misfit = (np.linalg.norm(position - anchors, axis=1) - distances) / sigmas
        return (
            misfit if height is None else np.append(misfit, (position[2] - height[0]) / height[1])
        )

    def jacobian(position: Floats) -> Floats:
        apart = position - anchors
        slopes = apart / (np.linalg.norm(apart, axis=1).clip(1e-9) * sigmas)[:, None]
        return slopes if height is None else np.vstack([slopes, (0.0, 0.0, 1.0 / height[1])])

    centre = anchors.mean(axis=0)
    spreads = np.linalg.svd(anchors - centre)[2] * distances.mean()
    starts = np.vstack([centre + spreads, centre - spreads])
    if height is not None:
        starts[:, 2] = height[0]
    fits = [
        least_squares(residuals, start, jacobian, loss="huber", f_scale=2.0) for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    if np.median(np.abs(best.fun)) > 3.0:
        return None
    rivals = sorted(
        (fit for fit in fits if fit.cost < best.cost + _RIVAL_COST),
        key=lambda fit: (fit.x[2] < _LOWEST_Z, fit.x[2]),
    )
    chosen, mirror = rivals[0], None
    covariance = np.linalg.inv(chosen.jac.T @ chosen.jac + 1e-6 * np.eye(3))
    for rival in rivals[1:]:
        apart = rival.x - chosen.x
        if apart @ np.linalg.solve(covariance, apart) > 9.0:
            if np.hypot(*apart[:2]) > 0.5 * abs(apart[2]):
                return None
            mirror = rival.x
    return Position(chosen.x, covariance, mirror)
