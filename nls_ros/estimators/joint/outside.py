"""Compare a neighbour's own belief of its position with this robot's estimate of it.

The neighbour's rests on a different neighbourhood, so it is the way by which what is known beyond
this one comes in. It also rests on much the same measurements, so it can be taken only by
covariance intersection, and is worth taking only where it is much the narrower.
"""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.state.layout import POSITION, axes
from nls_ros.state.stack import Stack

_WEIGHTS = np.array([0.5, 0.7, 0.8, 0.9, 0.95])[:, None, None]


class Comparison(NamedTuple):
    mismatch: float  # Squared sigmas, were the two independent. Sharing makes it smaller.
    weight: float  # The best for the intersection
    remaining: float  # The share of this robot's position variance that it would leave


def compare(stack: Stack, own: str, other: str, position: Floats, covariance: Floats) -> Comparison:
    size = len(position)
    places = np.concatenate([stack.places(name, axes(POSITION)) for name in (own, other)])
    block = stack.covariance[places][:, places]
    variance = np.trace(block[:size, :size])
    cross, theirs = block[size:, :size], block[size:, size:]
    apart = position - stack.rows[stack.bodies[other], :size]
    covariance = covariance + 1e-9 * np.trace(covariance + theirs) * np.eye(size)  # Never singular
    mismatch = float(apart @ np.linalg.solve(theirs + covariance, apart))
    if np.trace(covariance) > 0.5 * np.trace(theirs):
        return Comparison(mismatch, 1.0, 1.0)
    innovation_covariances = theirs + covariance * _WEIGHTS / (1.0 - _WEIGHTS)
    gains = np.linalg.solve(innovation_covariances, cross[None].repeat(len(_WEIGHTS), 0))
    gained = (cross * gains).sum(axis=(1, 2))
    remaining = (1.0 - gained / variance) / _WEIGHTS.ravel()
    best = remaining.argmin()
    return Comparison(mismatch, float(_WEIGHTS[best, 0, 0]), float(remaining[best]))
