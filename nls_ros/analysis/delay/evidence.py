"""Decide whether the windows of a log clearly agree on a large lag."""

import numpy as np

from nls_ros.analysis.delay.match import Match
from nls_ros.maths.arrays import Floats

LEARNT_S = 0.2  # The filter learns a delay up to this itself.
LEAST_WINDOWS = 2
_DISTANT_S = 0.4  # From the best lag
_OVER_SMALL, _OVER_DISTANT = 12.0, 6.0  # The log-likelihood by which the best must beat such lags
_LEAST_EXPLAINED = 0.4


def clear_lag(lags_s: Floats, matches: list[Match]) -> float | None:
    """The best of evenly spaced lags, if it explains the ranges and no small or far one does."""
    if len(matches) < LEAST_WINDOWS:
        return None
    costs = np.array([own.costs for own in matches])
    best = int(costs.sum(axis=0).argmin())
    if best in (0, len(lags_s) - 1) or not _explains(matches, best):  # A better may lie beyond.
        return None
    # Windows that prefer other lags show that the likelihood claims too much, as with a poor gyro.
    excesses = (costs - costs[:, [best]]) / max(costs[:, best].mean(), 1.0)
    if not _beats(excesses[:, np.abs(lags_s - lags_s[best]) > _DISTANT_S], _OVER_DISTANT):
        return None
    if not _beats(excesses[:, np.abs(lags_s) < LEARNT_S + 1e-6], _OVER_SMALL):
        return None
    before, _, after = excesses.sum(axis=0)[best - 1 : best + 2]  # A parabola goes through them.
    step_s = lags_s[1] - lags_s[0]
    return float(lags_s[best] + step_s / 2 * (before - after) / (before + after))


def _explains(matches: list[Match], place: int) -> bool:
    """Windows count by how well they tell lags apart, so those at rest hardly do."""
    weights = [own.costs.mean() + 1e-9 for own in matches]
    share = np.average([own.explained[place] for own in matches], weights=weights)
    return bool(share >= _LEAST_EXPLAINED)


def _beats(excesses: Floats, margin: float) -> bool:
    """Whether each rival, a column, loses by the margin, and still loses without any one window."""
    totals = excesses.sum(axis=0)
    return bool(totals.min() >= margin and (totals - excesses).min() > 0)
