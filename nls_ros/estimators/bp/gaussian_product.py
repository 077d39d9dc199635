"""One node's update in Gaussian BP on linearized links (Samonaki, sections 3.3.2, 4.1 and 4.2).

docs/methods/belief-propagation.md lists where this departs from the thesis, and why.
"""

import math

import numpy as np

from nls_ros.estimators.bp.links import LENGTH, VARIANCE, State, blur, mean_of, miss, softened
from nls_ros.estimators.bp.modes import Problem, bearing, descend, root_of, solve_lower
from nls_ros.maths.arrays import Floats
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.peaks import MEAN, OFFSET, PEAK, SIZE, WEIGHT, entry

_TRIES = 10
_RIVALS = 2  # Other starts that an update tries
_MARGIN = 1.0  # By which a rival's cost must be lower
_RIVAL_REACH = 0.7  # Of the links' usual length, from the neighbours' middle
_SEARCHES = 8  # Starts from which a second mode is sought
_DISTINCT = 4.0  # Deviations of the belief, from which on a mode is another one


@leaf
def _rival_start(problem: Problem, offset: float, number: int) -> State:
    _, root, links, heard = problem
    count = x = y = z = squares = 0.0
    for k in range(len(links)):
        if heard[k, 0, WEIGHT] > 0.0:
            count, squares = count + 1.0, squares + links[k, LENGTH] ** 2
            x, y, z = x + heard[k, 0, MEAN], y + heard[k, 0, MEAN + 1], z + heard[k, 0, MEAN + 2]
    count = max(count, 1.0)
    reach, way = _RIVAL_REACH * math.sqrt(squares / count), bearing(number, root[2, 2] == 0.0)
    x, y, z = x / count, y / count, z / count
    return x + reach * way[0], y + reach * way[1], z + reach * way[2], offset


@helper
def _echoes(links: Floats, heard: Floats, belief: Floats) -> Floats:
    """Divide the belief by each link's message (equation 3.71), as far as that link can tell."""
    echoes = np.zeros((len(links), 2))
    for k in range(len(links)):
        if heard[k, 0, WEIGHT] > 0.0:
            residual, variance, jacobian = miss(mean_of(belief), links[k], heard[k, 0])
            variance, own = softened(residual, variance), 0.0
            for i in range(SIZE):
                for j in range(SIZE):
                    own += jacobian[i] * entry(belief, i, j) * jacobian[j]
            without = own / max(1.0 - own / variance, 1e-9)
            echoes[k, LENGTH], echoes[k, VARIANCE] = without * residual / variance, without - own
    return echoes


@kernel("vector matrix matrices vector int float")
def gaussian_product(
    prior: Floats, links: Floats, heard: Floats, last: Floats, turn: int, stride: float
) -> tuple[Floats, Floats]:
    """The node's new belief, as one peak, and an echo for each link.

    An echo is what the neighbour must add to that link's length and variance, so as not to hear
    its own word back. The belief goes `stride` of the way from the last one, unless a rival start,
    which `turn` picks, has found a better mode.
    """
    blurred = links.copy()
    blur(blurred, heard, last)
    problem = (prior, root_of(prior), blurred, heard)
    belief, rival = np.empty(PEAK), np.empty(PEAK)
    cost = descend(problem, mean_of(last), _TRIES, belief, 0.0)
    for number in range(turn * _RIVALS, (turn + 1) * _RIVALS):
        start = _rival_start(problem, last[MEAN + OFFSET], number)
        rival_cost = descend(problem, start, _TRIES, rival, 0.0)
        if rival_cost < cost - _MARGIN:
            belief, rival, cost, stride = rival, belief, rival_cost, 1.0
    echoes = _echoes(blurred, heard, belief)
    for i in range(MEAN, PEAK):
        belief[i] += (1.0 - stride) * (last[i] - belief[i])
    return belief, echoes


@kernel("vector matrix matrices vector")
def with_rival(prior: Floats, links: Floats, heard: Floats, belief: Floats) -> Floats:
    """The belief and the best mode outside it, such as its mirror image, weighted by their odds."""
    blurred = links.copy()
    blur(blurred, heard, belief)
    problem, root = (prior, root_of(prior), blurred, heard), root_of(belief)
    peaks, mode, apart = np.empty((2, PEAK)), np.empty(PEAK), np.empty(SIZE)
    own, least = descend(problem, mean_of(belief), _TRIES, mode, 0.0), math.inf
    for i in range(PEAK):
        peaks[0, i] = belief[i]
    for number in range(_SEARCHES):
        start = _rival_start(problem, belief[MEAN + OFFSET], number)
        cost = descend(problem, start, 2 * _TRIES, mode, 0.0)
        for i in range(SIZE):
            apart[i] = mode[MEAN + i] - belief[MEAN + i]
        solve_lower(root, apart)
        if cost < least and apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2 > _DISTINCT**2:
            least = cost
            for i in range(PEAK):
                peaks[1, i] = mode[i]
    if not least - own < 50.0:
        return peaks[:1]
    peaks[1, WEIGHT] = 1.0 / (1.0 + math.exp(least - own))
    peaks[0, WEIGHT] = 1.0 - peaks[1, WEIGHT]
    return peaks
