"""Share a budget of ranges among links, to leave the least error (Win et al., section IV-B).

A link has a direction v, a quality ξ (the information in one range), and a doubt c (the variance of
its far end along v). With y ranges it adds g(y) v vᵀ to the information, where

    g(y) = y ξ / (1 + y ξ c).

The paper prints that without the second ξ. The error is the trace of the inverse information, which
is convex in the ys. The same form serves one robot's position and, with no doubts, all robots' at
once. `programs` states these as cone programs; this solves them with no library.

Nothing is inverted. Each link keeps its gain, the covariance times v, through rank-one updates.
"""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf

_GAP = 2e-3  # Of the error: the solver stops once it has proved itself this near the optimum.
_MOST_EXCHANGES = 2000
_FIRST_PIECES = 6
_SEARCH_STEPS = 14
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_SWEEPS = 3


class Links(NamedTuple):
    directions: Floats  # A row each
    qualities: Floats  # 1/m²
    doubts: Floats  # m²

    def among(self, chosen: Integers) -> "Links":
        return Links(self.directions[chosen], self.qualities[chosen], self.doubts[chosen])

    def information(self, amounts: Floats) -> Floats:
        """Each link's g."""
        return np.asarray(amounts * self.qualities / (1.0 + amounts * self.qualities * self.doubts))


def error_after(covariance: Floats, links: Links, amounts: Floats) -> float:
    """The objective, worked out directly."""
    added = links.directions.T * links.information(amounts) @ links.directions
    return float(np.trace(np.linalg.inv(np.linalg.inv(covariance) + added)))


def allocate(covariance: Floats, links: Links, budget: float) -> Floats:
    """Each link's share of the budget, in fractions of a range."""
    return _allocate(covariance, *links, float(budget))


def whole_ranges(covariance: Floats, links: Links, amounts: Floats, budget: int) -> Integers:
    """The link of each range: the amounts rounded down, the rest by worth, then single swaps."""
    return _round(covariance, *links, amounts, budget)


def fewest_anchors(links: Links, amounts: Floats) -> Floats:
    """As good an allocation on at most D(D+1)/2 links, if they have no doubts (their remark 4).

    The information has that many free entries. So among more links some shift of the amounts leaves
    it as it is and spends no more, and that shift goes on until one link has nothing.
    """
    amounts, budget = amounts.copy(), amounts.sum()
    rows, columns = np.triu_indices(links.directions.shape[1])
    entries = links.directions[:, rows] * links.directions[:, columns] * links.qualities[:, None]
    while len(used := np.flatnonzero(amounts)) > len(rows):
        shift = np.linalg.svd(entries[used].T)[2][-1]
        shift *= -1.0 if shift.sum() > 0.0 else 1.0
        falling = np.flatnonzero(shift < 0.0)
        first = falling[(amounts[used[falling]] / -shift[falling]).argmin()]
        amounts[used] = (amounts[used] - shift * amounts[used[first]] / shift[first]).clip(0.0)
        amounts[used[first]] = 0.0
    return np.asarray(amounts * budget / amounts.sum())


class _State(NamedTuple):
    directions: Floats
    qualities: Floats
    doubts: Floats
    amounts: Floats
    gains: Floats  # A row for each link
    spare: Floats


@helper
def _begin(covariance: Floats, directions: Floats, qualities: Floats, doubts: Floats) -> _State:
    count, size = directions.shape
    gains = np.zeros((count, size))
    for k in range(count):
        for i in range(size):
            if directions[k, i] != 0.0:
                for j in range(size):
                    gains[k, j] += directions[k, i] * covariance[i, j]
    return _State(directions, qualities, doubts, np.zeros(count), gains, np.empty(size))


@leaf
def _dot(a: Floats, i: int, b: Floats, j: int) -> float:
    total = 0.0
    for axis in range(a.shape[1]):
        total += a[i, axis] * b[j, axis]
    return total


@leaf
def _added(state: _State, link: int, change: float) -> float:
    """What g gains if the link's amount changes."""
    quality, doubt = state.qualities[link], state.doubts[link]
    before = 1.0 + state.amounts[link] * quality * doubt
    return change * quality / (before * (before + change * quality * doubt))


@leaf
def _worth(state: _State, link: int, change: float) -> float:
    """What the error then loses."""
    added, gains = _added(state, link, change), state.gains
    along = _dot(state.directions, link, gains, link)
    return added * _dot(gains, link, gains, link) / (1.0 + added * along)


@leaf
def _spend(state: _State, link: int, change: float) -> float:
    """Change a link's amount. Returns what the error has lost."""
    directions, gains, gain = state.directions, state.gains, state.spare
    added, lost = _added(state, link, change), _worth(state, link, change)
    scale = added / (1.0 + added * _dot(directions, link, gains, link))
    for i in range(len(gain)):
        gain[i] = gains[link, i]
    for k in range(len(gains)):
        along = 0.0
        for i in range(len(gain)):
            along += directions[k, i] * gain[i]
        for i in range(len(gain)):
            gains[k, i] -= scale * along * gain[i]
    state.amounts[link] += change
    return lost


@leaf
def _best_for(state: _State, change: float) -> int:
    best, most = 0, -1.0
    for link in range(len(state.amounts)):
        worth = _worth(state, link, change)
        if worth > most:
            best, most = link, worth
    return best


@leaf
def _worth_of_exchange(state: _State, up: int, down: int, change: float) -> float:
    """Of moving some of one link's amount to another, by Woodbury's identity."""
    directions, gains = state.directions, state.gains
    a, b = _added(state, up, change), _added(state, down, -change)
    first = 1.0 + a * _dot(directions, up, gains, up)
    second = 1.0 + b * _dot(directions, down, gains, down)
    shared = _dot(directions, up, gains, down)
    apart = a * second * _dot(gains, up, gains, up) + b * first * _dot(gains, down, gains, down)
    together = 2.0 * a * b * shared * _dot(gains, up, gains, down)
    return (apart - together) / (first * second - a * b * shared * shared)


@leaf
def _best_exchange(state: _State, up: int, down: int) -> float:
    """By golden section, since the worth is concave."""
    everything = state.amounts[down]
    low, high = 0.0, everything
    left, right = (1.0 - _GOLDEN) * high, _GOLDEN * high
    at_left = _worth_of_exchange(state, up, down, left)
    at_right = _worth_of_exchange(state, up, down, right)
    steps = 0
    while steps < _SEARCH_STEPS or (low == 0.0 and steps < 4 * _SEARCH_STEPS):
        steps += 1
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _worth_of_exchange(state, up, down, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _worth_of_exchange(state, up, down, right)
    return everything if high == everything else 0.5 * (low + high)


@kernel("matrix matrix vector vector float")
def _allocate(
    covariance: Floats, directions: Floats, qualities: Floats, doubts: Floats, budget: float
) -> Floats:
    """Start greedily, then move budget from the least useful link to the most (Böhning's exchange).

    The error is convex, so its slopes bound how far it is from the optimum.
    """
    state, error = _begin(covariance, directions, qualities, doubts), 0.0
    amounts = state.amounts
    for i in range(len(covariance)):
        error += covariance[i, i]
    for _ in range(_FIRST_PIECES):
        error -= _spend(state, _best_for(state, budget / _FIRST_PIECES), budget / _FIRST_PIECES)
    for _ in range(_MOST_EXCHANGES):
        up, down, steepest, flattest, spent = 0, 0, -1.0, math.inf, 0.0
        for k in range(len(amounts)):
            slope = _dot(state.gains, k, state.gains, k) * qualities[k]
            slope /= (1.0 + amounts[k] * qualities[k] * doubts[k]) ** 2
            spent += amounts[k] * slope
            if slope > steepest:
                up, steepest = k, slope
            if amounts[k] > 0.0 and slope < flattest:
                down, flattest = k, slope
        if up == down or not budget * steepest - spent > _GAP * error:
            break
        change = _best_exchange(state, up, down)
        error -= _spend(state, up, change)
        error -= _spend(state, down, -change)
    return amounts


@kernel("matrix matrix vector vector vector int")
def _round(
    covariance: Floats,
    directions: Floats,
    qualities: Floats,
    doubts: Floats,
    amounts: Floats,
    budget: int,
) -> Integers:
    state, chosen, count = (
        _begin(covariance, directions, qualities, doubts),
        np.empty(budget, np.int64),
        0,
    )
    for link in range(len(amounts)):
        for _ in range(min(int(amounts[link]), budget - count)):
            chosen[count], count = link, count + 1
            _spend(state, link, 1.0)
    for place in range(count, budget):
        chosen[place] = _best_for(state, 1.0)
        _spend(state, chosen[place], 1.0)
    for _ in range(_SWEEPS):
        settled = True
        for place in range(budget):
            _spend(state, chosen[place], -1.0)
            best = _best_for(state, 1.0)
            _spend(state, best, 1.0)
            settled, chosen[place] = settled and best == chosen[place], best
        if settled:
            break
    return chosen


@helper
def reduction(
    covariance: Floats, directions: Floats, qualities: Floats, doubts: Floats, amounts: Floats
) -> float:
    """What an allocation takes off the error: Win et al.'s χ."""
    state, lost = _begin(covariance, directions, qualities, doubts), 0.0
    for link in range(len(amounts)):
        lost += _spend(state, link, amounts[link])
    return lost
