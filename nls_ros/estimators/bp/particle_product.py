"""One node's update in SPAWN (Samonaki, section 3.3.1): a product of messages, by particles.

Drawing from the prior would waste nearly all of them, since ranges are far narrower. They are
drawn about the product's modes, which a search finds, and on the thinnest ring among the messages.
Their weights make up for that, so the result is of the product itself.
"""

import math

import numpy as np

from nls_ros.estimators.bp.links import LENGTH, VARIANCE, State, link_cost, mean_of
from nls_ros.estimators.bp.modes import Problem, bearing, descend, root_of, solve_lower
from nls_ros.maths.arrays import Floats
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.peaks import MEAN, PEAK, SIZE, WEIGHT, total_variance

_TRIES = 8
_STARTS = 12  # On the ring, for each of its dimensions
_STARTS_IF_SURE = 3
_FAINTEST = 10.0  # The cost above the best mode's at which one is left out
_WIDENING = 1.3  # Of a mode's deviations, where the product may be far from Gaussian


@leaf
def _ring(link: Floats, peak: Floats, prior: Floats, flat: bool) -> tuple[float, float]:
    """The radius and width of a message about one peak. In 2-D it is cut by the node's plane."""
    length, width = max(link[LENGTH], 0.0), math.sqrt(link[VARIANCE] + total_variance(peak) / 2.0)
    rise = prior[MEAN + 2] - peak[MEAN + 2] if flat else 0.0
    squared = max(length * length - rise * rise, 0.0)
    radius, growth = math.sqrt(squared), width * (2.0 * length + width)
    return radius, growth / (math.sqrt(squared + growth) + radius)


@leaf
def _thinnest(problem: Problem, flat: bool) -> tuple[int, float]:
    """The link whose rings cover least, or -1, and the squared stretch of them that is straight."""
    prior, _, links, heard = problem
    chosen, least, straight = -1, math.inf, math.inf
    for k in range(len(links)):
        cover = bend = 0.0
        for j in range(heard.shape[1]):
            if heard[k, j, WEIGHT] > 0.0:
                radius, width = _ring(links[k], heard[k, j], prior, flat)
                cover += width * (radius + width) ** (1 if flat else 2)
                bend += heard[k, j, WEIGHT] * 2.0 * width * (radius + width)
        if 0.0 < cover < least:
            chosen, least, straight = k, cover, bend
    return chosen, straight


@leaf
def _on_ring(
    link: Floats, peaks: Floats, prior: Floats, flat: bool, number: int, share: float, out: float
) -> State:
    """A point `out` widths from a ring, about the peak in which `share` of the weight falls."""
    j = 0
    while j + 1 < len(peaks) and peaks[j + 1, WEIGHT] > 0.0 and share > peaks[j, WEIGHT]:
        share -= peaks[j, WEIGHT]
        j += 1
    radius, width = _ring(link, peaks[j], prior, flat)
    reach, way, centre = radius + out * width, bearing(number, flat), mean_of(peaks[j])
    z = prior[MEAN + 2] if flat else centre[2] + reach * way[2]
    return centre[0] + reach * way[0], centre[1] + reach * way[1], z, 0.0


@leaf
def _ring_density(link: Floats, peaks: Floats, prior: Floats, flat: bool, point: State) -> float:
    total = 0.0
    for j in range(len(peaks)):
        if peaks[j, WEIGHT] > 0.0:
            radius, width = _ring(link, peaks[j], prior, flat)
            squared = 1e-18
            for i in range(2 if flat else 3):
                squared += (point[i] - peaks[j, MEAN + i]) ** 2
            reach = math.sqrt(squared)
            radial = math.exp(-0.5 * ((reach - radius) / width) ** 2)
            radial += math.exp(-0.5 * ((reach + radius) / width) ** 2)
            surface = 2.0 * math.pi * (reach if flat else 2.0 * squared)
            total += peaks[j, WEIGHT] * radial / (math.sqrt(2.0 * math.pi) * width * surface)
    return total


@leaf
def _squared_sigmas(point: State, peak: Floats, root: Floats, work: Floats) -> float:
    for i in range(SIZE):
        work[i] = point[i] - peak[MEAN + i]
    solve_lower(root, work)
    return float(work[0] ** 2 + work[1] ** 2 + work[2] ** 2)


@helper
def _find_modes(
    problem: Problem, last: Floats, ring: int, straight: float, flat: bool, turn: int
) -> tuple[Floats, Floats]:
    """Distinct Gaussians near the product's modes, the best first, and their roots.

    Along a ring there is no one mode, so none is let be longer than the ring is straight.
    """
    prior, _, links, heard = problem
    sure = len(last) == 1 and 9.0 * total_variance(last[0]) < straight
    fresh = _STARTS_IF_SURE if sure else _STARTS * (1 if flat else 2)
    found, costs = np.empty((len(last) + fresh, PEAK)), np.empty(len(last) + fresh)
    for s in range(len(found)):
        if s < len(last):
            start = mean_of(last[s])
        else:
            share = (s - len(last) + 0.5) / fresh
            start = _on_ring(links[ring], heard[ring], prior, flat, turn * fresh + s, share, 0.0)
        costs[s] = descend(problem, start, _TRIES, found[s], 0.25 / straight)
    modes, roots = np.empty((len(found), PEAK)), np.empty((len(found), SIZE, SIZE))
    work, count, lowest = np.empty(SIZE), 0, math.inf
    for _ in range(len(found)):
        best = 0
        for s in range(len(found)):
            best = s if costs[s] < costs[best] else best
        lowest = min(lowest, costs[best])
        if count and costs[best] > lowest + _FAINTEST:
            break
        costs[best], distinct = math.inf, True
        for m in range(count):
            distinct &= _squared_sigmas(mean_of(found[best]), modes[m], roots[m], work) > 1.0
        if distinct:
            root = root_of(found[best])
            for i in range(PEAK):
                modes[count, i] = found[best, i]
            for i in range(SIZE):
                for j in range(SIZE):
                    roots[count, i, j] = root[i, j]
            count += 1
    return modes[:count], roots[:count]


@kernel("vector matrix matrices matrix matrix int")
def particle_product(
    prior: Floats, links: Floats, heard: Floats, last: Floats, normals: Floats, turn: int
) -> tuple[Floats, Floats]:
    """Particles of the node's position, and their weights (equation 3.45).

    `last` is its last belief, where the search begins, and `turn` varies the other starts. There
    is a particle for each row of `normals`: three standard normal draws, in pairs of opposite sign.
    Some neighbour must have been heard.
    """
    prior_root = root_of(prior)
    problem, flat = (prior, prior_root, links, heard), prior_root[2, 2] == 0.0
    ring, straight = _thinnest(problem, flat)
    modes, roots = _find_modes(problem, last, ring, straight, flat, turn)
    # A lone, narrow mode is the product but for a trifle, and balanced draws of it add no noise.
    plain = len(modes) == 1 and 9.0 * total_variance(modes[0]) < straight
    count, free, widening = len(normals), 2 if flat else 3, 1.0 if plain else _WIDENING
    pairs = count // 2 if plain else max(count // 4, len(modes))
    each = pairs // len(modes)
    about_modes = 2 * each * len(modes)
    heights = np.empty(len(modes))
    for m in range(len(modes)):
        heights[m] = 2.0 * each
        for i in range(free):
            heights[m] /= math.sqrt(2.0 * math.pi) * widening * roots[m, i, i]

    points, weights, work = np.empty((count, 3)), np.empty(count), np.empty(SIZE)
    lowest = math.inf
    for p in range(count):
        if p < about_modes:
            m = p // (2 * each)
            for i in range(3):
                work[i] = modes[m, MEAN + i]
                for j in range(i + 1):
                    work[i] += widening * roots[m, i, j] * normals[p, j]
            point = (work[0], work[1], work[2], 0.0)
        else:
            share = (p - about_modes + 0.5) / (count - about_modes)
            point = _on_ring(links[ring], heard[ring], prior, flat, p, share, normals[p, 0])
        drawn = 1e-300
        if about_modes < count:
            ringed = _ring_density(links[ring], heard[ring], prior, flat, point)
            drawn += (count - about_modes) * ringed
        for m in range(len(modes)):
            size = _squared_sigmas(point, modes[m], roots[m], work) / widening**2
            drawn += heights[m] * math.exp(-0.5 * size) if size < 100.0 else 0.0
        cost = math.log(drawn) + 0.5 * _squared_sigmas(point, prior, prior_root, work)
        for k in range(len(links)):
            if heard[k, 0, WEIGHT] > 0.0:
                cost += link_cost(point, links[k], heard[k])[0]
        points[p, 0], points[p, 1], points[p, 2], weights[p] = point[0], point[1], point[2], cost
        lowest = min(lowest, cost)
    total = 0.0
    for p in range(count):
        weights[p] = math.exp(lowest - weights[p])
        total += weights[p]
    for p in range(count):
        weights[p] /= total
    return points, weights
