"""Share a budget of ranges among links, to leave the least error (Win et al., section IV-B).

A link has a direction v, a quality ξ (the information in one range), and a far variance c (that of
its other end along v). With y ranges it adds g(y) v vᵀ to the information, where

    g(y) = y ξ / (1 + y ξ c).

The paper prints that without the second ξ. The error is the trace of the inverse information, which
is convex in the ys. The same form serves one robot's position and, with c = 0, all robots' at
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
    variances: Floats  # m², of the far end along the link

    def among(self, chosen: Integers) -> "Links":
        return Links(self.directions[chosen], self.qualities[chosen], self.variances[chosen])


def error_after(covariance: Floats, links: Links, amounts: Floats) -> float:
    """The objective: the trace of the covariance after an allocation."""
    gathered = amounts * links.qualities
    added = links.directions.T * (gathered / (1.0 + gathered * links.variances)) @ links.directions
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
    return _allocate(covariance, directions, links.qualities, links.variances, float(budget))


def whole_ranges(covariance: Floats, links: Links, amounts: Floats, budget: int) -> Integers:
    """Round an allocation to whole ranges, and return the link of each.

    It rounds down, spends the rest greedily, and then tries single swaps.
    """
    return _round(covariance, *links, amounts, budget)


def fewest_anchors(links: Links, amounts: Floats) -> Floats:
    """Reduce an allocation among exact anchors to at most D(D+1)/2 links (their remark 4).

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
    sensitivities: Floats,
    added: Floats,
    qualities: Floats,
    variances: Floats,
    price: float,
    budget: float,
) -> float:
    """The duality gap: an upper bound on how far the error is above its minimum.

    The error is convex in the gs, and `sensitivities` is minus its gradient. Any `price` on ranges
    (a Lagrange multiplier) then bounds the possible decrease, link by link.
    """
    for k in range(len(sensitivities)):
        if variances[k] == 0.0:
            price = max(price, sensitivities[k] * qualities[k])
    gap = price * budget
    for k in range(len(sensitivities)):
        gap -= sensitivities[k] * added[k]
        if variances[k] > 0.0 and sensitivities[k] * qualities[k] > price:
            excess = math.sqrt(sensitivities[k]) - math.sqrt(price / qualities[k])
            gap += excess**2 / variances[k]
    return gap


@kernel("matrix matrix vector vector float")
def _allocate(
    covariance: Floats, directions: Floats, qualities: Floats, variances: Floats, budget: float
) -> Floats:
    """Torsney's multiplicative algorithm: scale each share by a power of its gradient.

    The power ½ never raises the error. ¾ is faster while a link's far variance is negligible.
    """
    count, root = len(directions), cholesky(covariance)
    scaled = _product(directions, root)
    amounts, added, descent = np.full(count, budget / count), np.empty(count), np.empty(count)
    sensitivities, last, bold = np.empty(count), math.inf, True
    for _ in range(_MOST_ROUNDS):
        for k in range(count):
            added[k] = amounts[k] * qualities[k] / (1.0 + amounts[k] * qualities[k] * variances[k])
        after, error, price = _posterior(root, scaled, added), 0.0, 0.0
        gains = _product(directions, after)
        for i in range(len(after)):
            error += after[i, i]
        for k in range(count):
            sensitivities[k] = _dot(gains, k, gains, k)
            descent[k] = sensitivities[k] * qualities[k] * (1.0 - added[k] * variances[k]) ** 2
            price += amounts[k] * descent[k] / budget
        gap = _gap(sensitivities, added, qualities, variances, price, budget)
        if not (price > 0.0 and gap > _GAP * error):
            break
        last, bold, total = error, bold and error <= last, 0.0
        for k in range(count):
            factor = math.sqrt(descent[k] / price)
            is_bold = bold and added[k] * variances[k] < 0.5
            amounts[k] *= factor * math.sqrt(factor) if is_bold else factor
            total += amounts[k]
        for k in range(count):
            amounts[k] *= budget / total
    return amounts


class _State(NamedTuple):
    """An allocation that changes one link at a time, by rank-one updates."""

    directions: Floats
    qualities: Floats
    variances: Floats
    amounts: Floats
    gains: Floats  # The covariance times each direction
    spare: Floats


@helper
def _begin(covariance: Floats, directions: Floats, qualities: Floats, variances: Floats) -> _State:
    (count, size), gains = directions.shape, _product(directions, covariance)
    return _State(directions, qualities, variances, np.zeros(count), gains, np.empty(size))


@leaf
def _added(state: _State, link: int, change: float) -> float:
    """The change in a link's information g if its amount changes by `change`."""
    quality, variance = state.qualities[link], state.variances[link]
    before = 1.0 + state.amounts[link] * quality * variance
    return change * quality / (before * (before + change * quality * variance))


@leaf
def _worth(state: _State, link: int, change: float) -> float:
    """The decrease in the error if a link's amount changes by `change`."""
    added, gains = _added(state, link, change), state.gains
    along = _dot(state.directions, link, gains, link)
    return added * _dot(gains, link, gains, link) / (1.0 + added * along)


@leaf
def _spend(state: _State, link: int, change: float) -> float:
    """Change a link's amount, and return the decrease in the error."""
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
    variances: Floats,
    amounts: Floats,
    budget: int,
) -> Integers:
    state = _begin(covariance, directions, qualities, variances)
    chosen, count = np.empty(budget, np.int64), 0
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
    covariance: Floats, directions: Floats, qualities: Floats, variances: Floats, amounts: Floats
) -> float:
    """The decrease in the error that an allocation brings: Win et al.'s χ."""
    state, lost = _begin(covariance, directions, qualities, variances), 0.0
    for link in range(len(amounts)):
        lost += _spend(state, link, amounts[link])
    return lost
