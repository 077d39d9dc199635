"""Dead-reckon a stretch of a robot's path from its motion sensor alone."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats

STEP_S = 0.01


class Reckoning(NamedTuple):
    """A path with a row for each step, in the frame that the body had at the first."""

    positions: Floats  # An IMU's hold gravity's parabola, and lack the first velocity.
    attitudes: Floats  # 3 by 3
    climbs: Floats  # A vector that grows upward: between two rows, its change is the vertical


def reckon(kind: str, seconds: Floats, readings: Floats, start_s: float, end_s: float) -> Reckoning:
    """Integrate the readings of an `imu` or of `odometry` between two times."""
    edges = start_s + STEP_S * (np.arange(round((end_s - start_s) / STEP_S) + 2) - 0.5)
    # Means over each step, since samples of a fast sensor would alias its vibration
    sums = cumulative_trapezoid(readings, seconds, axis=0, initial=0)
    means = np.diff([np.interp(edges, seconds, column) for column in sums.T]).T / STEP_S
    rates = means[:, 3:] if kind == "imu" else np.outer(means[:, 3], [0, 0, 1])
    attitudes = _chain(Rotation.from_rotvec((rates[:-1] + rates[1:]) * STEP_S / 2).as_matrix())
    integral = _integrate(np.einsum("nij,nj->ni", attitudes, means[:, :3]))
    if kind == "imu":
        return Reckoning(_integrate(integral), attitudes, integral)
    return Reckoning(integral, attitudes, np.outer(np.arange(len(means)), [0.0, 0.0, 1.0]))


def _integrate(rows: Floats) -> Floats:
    return np.asarray(cumulative_trapezoid(rows, dx=STEP_S, axis=0, initial=0))


def _chain(turns: Floats) -> Floats:
    """The identity, then the product of the turns up to each, by doubling."""
    products, span = np.concatenate([np.eye(3)[None], turns]), 1
    while span < len(products):
        products[span:] = products[:-span] @ products[span:]
        span *= 2
    return products
