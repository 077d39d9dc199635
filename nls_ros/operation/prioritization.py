"""Whom a robot ranges with in its turn (Win et al., section IV-B).

Each rule gives the candidate of each range, as its place among the candidates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.operation.allocation import allocate, fewest_anchors, whole_ranges
from nls_ros.operation.candidates import Candidates


class Turn(NamedTuple):
    """The input of a rule. There is at least one candidate."""

    covariance: Floats  # Of the robot's position
    candidates: Candidates
    ranges: int
    number: int  # Of the turns before it
    random: np.random.Generator


def _distributed(turn: Turn) -> Integers:
    links = turn.candidates.links
    amounts = allocate(turn.covariance, links, turn.ranges)
    return whole_ranges(turn.covariance, links, amounts, turn.ranges)


def _anchors(turn: Turn) -> Integers:
    """Allocate as `_distributed` does, but among as few anchors as possible and no robots."""
    if not turn.candidates.anchors:
        return np.empty(0, np.int64)
    links = turn.candidates.links.among(np.arange(turn.candidates.anchors))
    links = links._replace(variances=np.zeros_like(links.variances))
    amounts = fewest_anchors(links, allocate(turn.covariance, links, turn.ranges))
    used = np.flatnonzero(amounts)
    return used[whole_ranges(turn.covariance, links.among(used), amounts[used], turn.ranges)]


def _anchors_first(turn: Turn) -> Integers:
    order = turn.random.random(len(turn.candidates.radios))
    order[turn.candidates.anchors :] += 1.0
    return order.argsort()[: turn.ranges]


def _uniform(turn: Turn) -> Integers:
    """Give all candidates equal shares, by taking them in rotation."""
    first = turn.number * turn.ranges
    return np.arange(first, first + turn.ranges) % len(turn.candidates.radios)


def _random(turn: Turn) -> Integers:
    return turn.random.random(len(turn.candidates.radios)).argsort()[: turn.ranges]


RULES: dict[str, Callable[[Turn], Integers]] = {
    "distributed": _distributed,
    "anchors": _anchors,
    "central": _distributed,  # A proposal, which the controller replaces
    "anchors_first": _anchors_first,
    "uniform": _uniform,
    "random": _random,
}
