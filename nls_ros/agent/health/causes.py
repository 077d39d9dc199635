"""Weigh what may make the ranges to some anchors miss a fitted position.

With few anchors, two links that are blocked look like one anchor that has moved, and are no rarer.
So every account of the residuals gets a cost, which is minus twice the logarithm of its
probability, and an anchor is blamed by the sum of the accounts in which it is wrong.
"""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats

FREE_ERROR = 5.0  # The cost of an error that may have any size
_EXCESS, _EXCESS_SIGMA = 0.65, 0.3  # m, by which a blocked link is long
_MOST_BLOCKED = 4
_ONE_MORE = 0.6  # The odds of one more blocked link


class Medians(NamedTuple):
    """The median residual of each anchor, and their information under one set of priors."""

    metres: Floats
    information: Floats
    price: float = 0.0  # The cost of those priors


class Verdict(NamedTuple):
    """A test of the medians. Gains are the squared sigmas that a cause explains."""

    misfit: float
    gains: Floats  # Of each anchor being wrong, and last of all being wrong alike
    errors: Floats  # m, by which they then are


class Blockages(NamedTuple):
    """By each set of links that may be blocked."""

    members: Floats  # [set, anchor]: 1 or 0
    costs: Floats
    errors: Floats  # [set, anchor], in m


def judge(priors: list[Medians]) -> Verdict:
    """Test the medians as one snapshot (Baarda's w-test), under the best priors for each cause."""
    count = len(priors[0].metres)
    causes, misfits, left, errors = np.hstack([np.eye(count), np.ones((count, 1))]), [], [], []
    for metres, information, price in priors:
        gradients = metres @ information @ causes
        curvatures = np.einsum("ik,ij,jk->k", causes, information, causes)
        misfits.append(float(metres @ information @ metres) + price)
        left.append(misfits[-1] - gradients**2 / curvatures)
        errors.append(gradients / curvatures)
    best = np.argmin(left, axis=0)
    return Verdict(min(misfits), min(misfits) - np.min(left, axis=0), np.choose(best, errors))


def blockages(priors: list[Medians]) -> Blockages:
    """Weigh each set of a few links being blocked, likewise."""
    members, rarities = _sets(len(priors[0].metres))
    costs, errors = [], []
    for metres, information, price in priors:
        rest = metres - _EXCESS * members
        pulls = rest @ information
        scales = _EXCESS_SIGMA * members
        curvatures = np.eye(len(metres)) + scales[:, :, None] * information * scales[:, None]
        steps = scales * np.linalg.solve(curvatures, (scales * pulls)[..., None])[..., 0]
        misfits = (pulls * (rest - steps)).sum(axis=1)
        costs.append(misfits + np.linalg.slogdet(curvatures)[1] + price + rarities)
        errors.append(_EXCESS * members + steps)
    best = np.argmin(costs, axis=0)
    return Blockages(members, np.min(costs, axis=0), np.choose(best[:, None], errors))


@cache
def _sets(count: int) -> tuple[Floats, Floats]:
    """The sets, and the cost of each one's rarity. One blocked link is as rare as one move."""
    sizes = range(1, min(_MOST_BLOCKED, count - 1) + 1)
    sets = [own for size in sizes for own in combinations(range(count), size)]
    odds = [_ONE_MORE ** (len(own) - 1) * count / math.comb(count, len(own)) for own in sets]
    members = np.array([[place in own for place in range(count)] for own in sets], float)
    return members, -2.0 * np.log(odds)
