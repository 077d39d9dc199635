"""Share a budget of ranges among links, to leave the least error (Win et al., section IV-B).

A link has a direction v, a quality ξ (the information in one range), and a doubt c (the variance of
its far end along v). With y ranges it adds g(y) v vᵀ to the information, where

    g(y) = y ξ / (1 + y ξ c).

The paper prints that without the second ξ. The error is the trace of the inverse information, which
is convex in the ys. The same form serves one robot's position and, with no doubts, all robots' at
once. `programs` states these as cone programs; this solves them with no library.
"""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import cholesky, factorize, whiten

_GAP = 5e-3  # Of the error: the solver stops once it has proved itself this near the optimum.
_MOST_ROUNDS = 500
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
    directions = links.directions
    if len(directions) < len(covariance) > 3:
        # Ranges change the covariance only within the span of their gains.
        gains = directions @ covariance
        basis = np.linalg.qr(gains.T)[0]
        inner = np.linalg.pinv(gains @ directions.T, 1e-12, hermitian=True)
        directions, covariance = directions @ basis, basis.T @ gains.T @ inner @ gains @ basis
    return _allocate(covariance, directions, links.qualities, links.doubts, float(budget))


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


@leaf
def _dot(a: Floats, i: int, b: Floats, j: int) -> float:
    total = 0.0
    for axis in range(a.shape[1]):
        total += a[i, axis] * b[j, axis]
    return total


@helper
def _posterior(root: Floats, scaled: Floats, added: Floats) -> Floats:
    """The covariance after each link's g. `scaled` is the directions times the prior's root."""
    size = len(root)
    inner, half, after = np.zeros((size, size)), np.empty((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            half[i, j] = root[j, i]
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for k in range(len(added)):
                total += added[k] * scaled[k, i] * scaled[k, j]
            inner[i, j] = total
    factorize(inner, size)
    whiten(inner, half)
    for k in range(size):
        for i in range(size):
            for j in range(size):
                after[i, j] += half[k, i] * half[k, j]
    return after


@helper
def _product(a: Floats, b: Floats) -> Floats:
    out = np.zeros((len(a), b.shape[1]))
    for i in range(len(a)):
        for k in range(len(b)):
            if a[i, k] != 0.0:
                for j in range(b.shape[1]):
                    out[i, j] += a[i, k] * b[k, j]
    return out


@leaf
def _gap(
    worths: Floats, added: Floats, qualities: Floats, doubts: Floats, price: float, budget: float
) -> float:
    """The most that the error can be above its least.

    The error is convex in the gs, so it falls by no more than their gains times its slopes
    `worths`. Any price on ranges bounds that sum, link by link (Lagrange).
    """
    for k in range(len(worths)):
        if doubts[k] == 0.0:
            price = max(price, worths[k] * qualities[k])
    gap = price * budget
    for k in range(len(worths)):
        gap -= worths[k] * added[k]
        if doubts[k] > 0.0 and worths[k] * qualities[k] > price:
            gap += (math.sqrt(worths[k]) - math.sqrt(price / qualities[k])) ** 2 / doubts[k]
    return gap


@kernel("matrix matrix vector vector float")
def _allocate(
    covariance: Floats, directions: Floats, qualities: Floats, doubts: Floats, budget: float
) -> Floats:
    """From equal shares, scale each by a power of its slope, as in optimal design (Torsney).

    The power ½ never raises the error. ¾ is faster while a link's doubt does not yet count.
    """
    count, root = len(directions), cholesky(covariance)
    scaled = _product(directions, root)
    amounts, added, slopes = np.full(count, budget / count), np.empty(count), np.empty(count)
    worths, last, bold = np.empty(count), math.inf, True
    for _ in range(_MOST_ROUNDS):
        for k in range(count):
            added[k] = amounts[k] * qualities[k] / (1.0 + amounts[k] * qualities[k] * doubts[k])
        after, error, price = _posterior(root, scaled, added), 0.0, 0.0
        gains = _product(directions, after)
        for i in range(len(after)):
            error += after[i, i]
        for k in range(count):
            worths[k] = _dot(gains, k, gains, k)
            slopes[k] = worths[k] * qualities[k] * (1.0 - added[k] * doubts[k]) ** 2
            price += amounts[k] * slopes[k] / budget
        gap = _gap(worths, added, qualities, doubts, price, budget)
        if not (price > 0.0 and gap > _GAP * error):
            break
        last, bold, total = error, bold and error <= last, 0.0
        for k in range(count):
            factor = math.sqrt(slopes[k] / price)
            amounts[k] *= (
                factor * math.sqrt(factor) if bold and added[k] * doubts[k] < 0.5 else factor
            )
            total += amounts[k]
        for k in range(count):
            amounts[k] *= budget / total
    return amounts


class _State(NamedTuple):
    """An allocation that changes one link at a time, by rank-one updates."""

    directions: Floats
    qualities: Floats
    doubts: Floats
    amounts: Floats
    gains: Floats  # The covariance times each direction
    spare: Floats


@helper
def _begin(covariance: Floats, directions: Floats, qualities: Floats, doubts: Floats) -> _State:
    (count, size), gains = directions.shape, _product(directions, covariance)
    return _State(directions, qualities, doubts, np.zeros(count), gains, np.empty(size))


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
