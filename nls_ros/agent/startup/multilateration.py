"""A position from ranges to anchors alone, with no prior."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.positions import fit_positions
from nls_ros.swarm.samples import InitialPose

_RIVAL_COST = 8.0  # A solution within this of the best one's cost (half a χ²) is not ruled out.
_HUBER = 2.0  # Sigmas
GROSS, _USUAL_OFFSET = 4.5, 2.5  # Sigmas
_ITERATIONS = 30
_LOWEST_Z = -0.5  # m; robots are taken to be above the world's floor when all else is equal


class Position(NamedTuple):
    mean: Floats
    covariance: Floats
    mirror: Floats | None  # Another position, straight above or below, that fits as well

    def pose(self, time_ns: int) -> InitialPose:
        x, y, z = self.mean.tolist()
        return InitialPose(time_ns, (x, y, z), self.covariance)


def multilaterate(
    anchors: Floats,
    distances: Floats,
    sigmas: Floats,
    height: tuple[float, float] | None,
    offset_sigma: float = 0.0,
) -> Position | None:
    """The best fit, given z and its sigma if known. None if it is poor or ambiguous.

    All ranges may be long by one amount, whose prior deviation is `offset_sigma`.

    Anchors in one plane cannot tell its two sides apart. If the plane is level, as on a ceiling,
    the lowest position above the floor is returned, with the other as its `mirror`.
    """
    centre = anchors.mean(axis=0)
    offsets = np.linalg.svd(anchors - centre)[2] * distances.mean()
    positions = np.vstack([centre + offsets, centre - offsets])
    if height is not None:
        positions[:, 2] = height[0]

    def huber(residuals: Floats, _: int) -> Floats:
        return huber_weights(residuals / sigmas) / sigmas**2

    fits = fit_positions(positions, anchors, distances, huber, _ITERATIONS, 3, height, offset_sigma)
    residuals, strains = fits.residuals / sigmas, fits.offsets / (offset_sigma or 1.0)

    def is_confirmed(chosen: int) -> bool:
        strained = abs(strains[chosen]) > _USUAL_OFFSET
        return _is_confirmed(residuals[chosen], height is not None, strained)

    return best_fit(fits.positions, residuals, fits.information, 1.0, strains, is_confirmed)


def huber_weights(sigmas: Floats) -> Floats:
    return np.asarray(_HUBER / np.abs(sigmas).clip(_HUBER))


def best_fit(
    positions: Floats,
    residuals: Floats,
    informations: Floats,
    weight: float,
    strains: Floats | float,
    is_confirmed: Callable[[int], bool],
) -> Position | None:
    """Choose among the fits from several starts, as `multilaterate` describes.

    Args:
        residuals: [fits, readings], in sigmas. Each counts as `weight` independent ones.
        strains: How many sigmas each fit has had to move a prior by.
        is_confirmed: Whether enough readings agree with the fit of that number.
    """
    misfits = np.abs(residuals)
    costs = np.where(misfits < _HUBER, misfits**2 / 2, _HUBER * (misfits - _HUBER / 2)).sum(axis=1)
    costs = weight * costs + 0.5 * strains**2
    if np.median(misfits[costs.argmin()]) > 3.0:
        return None
    chosen, *rivals = sorted(
        np.flatnonzero(costs < costs.min() + _RIVAL_COST).tolist(),
        key=lambda i: (positions[i, 2] < _LOWEST_Z, positions[i, 2]),
    )
    if not is_confirmed(chosen):
        return None
    mirror = None
    for rival in rivals:
        apart = positions[rival] - positions[chosen]
        if apart @ informations[chosen] @ apart > 9.0:
            if np.hypot(*apart[:2]) > 0.5 * abs(apart[2]):
                return None
            mirror = positions[rival]
    return Position(positions[chosen], np.linalg.inv(informations[chosen]), mirror)


def _is_confirmed(residuals: Floats, has_height: bool, strained: bool) -> bool:
    """Whether enough readings agree. Any three fit some position, so it takes a fourth.

    A blocked range is long. If one is short, a blocked one may have moved the fit: that takes five.
    So does a fit that is `strained` by an unlikely offset, which one wrong range may pass for.
    """
    agreeing = int((np.abs(residuals) < GROSS).sum()) + has_height
    return agreeing >= (5 if strained or residuals.min() < -GROSS else 4)
