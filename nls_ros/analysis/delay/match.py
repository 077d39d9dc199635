"""Score how well a dead-reckoned path explains a window's ranges, at each lag."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from nls_ros.analysis.delay.reckoning import STEP_S, Reckoning
from nls_ros.analysis.delay.window import Window
from nls_ros.maths.arrays import Floats

_LEAST_FREEDOM = 8
_MOST_SCALE = 1.3  # Of the ranges' path over the sensor's, or the reverse
# The gains of each heading. A climb may be a descent, since level anchors have a mirror image.
_POSES = np.array(
    [(np.cos(yaw), np.sin(yaw), up) for yaw in np.radians(np.arange(360)) for up in (1, -1)]
)
_LEAST_SIGMA = 0.01  # m, below which the integration's own errors would decide


class Match(NamedTuple):
    costs: Floats  # The negative log-likelihood of each lag, less the least
    explained: Floats  # The share of the squared residuals that the path takes away at each


def match(
    window: Window, path: Reckoning, start_s: float, lags_s: Floats, degree: int
) -> Match | None:
    """Fit the path, which begins at `start_s`, with its stamps late by each lag.

    Its heading is free, and so are each link's bias and a polynomial of time on each axis, which
    takes up the place, the velocity, gravity and the sensor's biases. None if too little is left.
    """
    nuisance = _nuisance(window, degree)
    freedom = len(nuisance) - nuisance.shape[1] - 3
    if freedom < _LEAST_FREEDOM:
        return None
    columns = _columns(window, path, start_s, lags_s) * window.weights
    columns -= columns @ nuisance @ nuisance.T
    target = window.coordinates * window.weights
    target -= nuisance @ (nuisance.T @ target)
    residuals = target - np.einsum("li,lin->ln", _best_gains(columns, target), columns)
    floor = freedom * _LEAST_SIGMA**2
    squares = (residuals**2).sum(axis=1) + floor
    independent = freedom * _independent_share(residuals[squares.argmin()], window)
    costs = independent / 2 * np.log(squares / squares.min())
    return Match(costs, 1 - squares / (target @ target + floor))


def _nuisance(window: Window, degree: int) -> Floats:
    """An orthonormal basis of what the ranges may do at any lag."""
    seconds, links = window.ranges.seconds, window.ranges.links
    powers = np.vander((seconds - seconds.mean()) / max(np.ptp(seconds), STEP_S), degree + 1)
    drifts = (powers[:, :, None] * window.directions[:, None]).reshape(len(seconds), -1)
    biases = links[:, None] == np.unique(links)
    return np.asarray(orth(np.hstack([drifts, biases]) * window.weights[:, None]))


def _columns(window: Window, path: Reckoning, start_s: float, lags_s: Floats) -> Floats:
    """By lag, what the ranges gain from the cosine and the sine of the heading, and the climb."""
    steps = (window.ranges.seconds + lags_s[:, None] - start_s) / STEP_S
    rows = steps.astype(int).clip(0, len(path.positions) - 2)
    shares = (steps - rows)[:, :, None]
    radios = (1 - shares) * path.positions[rows] + shares * path.positions[rows + 1]
    if window.ranges.offsets_body.any():
        radios += np.einsum("lnij,nj->lni", path.attitudes[rows], window.ranges.offsets_body)
    radios -= radios.mean(axis=1, keepdims=True)
    level_from_path = _level(path.climbs[rows[:, -1]] - path.climbs[rows[:, 0]])
    x, y, z = (radios @ level_from_path.transpose(0, 2, 1)).transpose(2, 0, 1)
    east, north = window.directions.T[:2]
    up = window.directions[:, 2:].sum(axis=1)
    return np.stack([east * x + north * y, north * x - east * y, up * z], axis=1)


def _best_gains(columns: Floats, target: Floats) -> Floats:
    """By lag, the least-squares gains among those of a rigid path at about its true size."""
    powers = (_POSES @ (columns @ columns.transpose(0, 2, 1)) * _POSES).sum(axis=2)
    pulls = columns @ target @ _POSES.T
    scales = (pulls / powers.clip(1e-12)).clip(1 / _MOST_SCALE, _MOST_SCALE)
    best = (scales * (scales * powers - 2 * pulls)).argmin(axis=1)
    return np.asarray(_POSES[best] * scales[np.arange(len(best)), best, None])


def _level(ups: Floats) -> Floats:
    """For each vector, a rotation that makes it the z axis."""
    z = ups / np.linalg.norm(ups, axis=1, keepdims=True).clip(1e-9)
    x = np.cross(np.eye(3)[np.abs(z).argmin(axis=1)], z)
    x /= np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)
    return np.stack([x, np.cross(z, x), z], axis=1)


def _independent_share(residuals: Floats, window: Window) -> float:
    """How much a residual counts, given its correlation with the one before on its link."""
    order = window.ranges.links.argsort(kind="stable")
    own, same = residuals[order], np.diff(window.ranges.links[order]) == 0
    correlation = max(float((own[1:] * own[:-1])[same].sum() / (own @ own + 1e-12)), 0.0)
    return (1 - correlation) / (1 + correlation)
