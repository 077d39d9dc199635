"""What a node's links say of its state, given its neighbours' beliefs.

A link is a row. Its LENGTH is the distance plus SIGN times this node's clock offset less the
neighbour's: 0 for a range, 1 for a packet that this node received, and -1 for one that it sent.
BLUR adds to the squared distance, as a doubt across the line of sight does on average.
`heard[k]` is the table of peaks of link k's neighbour; it is all zero until that one has spoken.
"""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.maths.peaks import MEAN, OFFSET, WEIGHT, entry, total_variance

LENGTH, VARIANCE, SIGN, BLUR = range(4)
LINK = 4

State = tuple[float, float, float, float]

_EDGE = OUTLIER_SIGMAS**2
_AT_EDGE = math.exp(-_EDGE / 2.0)
_TINY = 1e-300
_WIDEST = 0.25  # Of a link's squared length: the most doubt across it that counts


@leaf
def along_and_across(peak: Floats, apart: Vector) -> tuple[float, float, float]:
    """The squared distance, and a peak's variance along a line of sight and across it.

    Within the peak itself no line of sight holds, so there all of it counts as across. That keeps
    the message smooth where two nodes are close, which would otherwise swap sides without end.
    """
    x, y, z = apart
    squared, whole = x * x + y * y + z * z + 1e-18, total_variance(peak)
    along = entry(peak, 0, 0) * x * x + entry(peak, 1, 1) * y * y + entry(peak, 2, 2) * z * z
    along += 2.0 * (x * (entry(peak, 0, 1) * y + entry(peak, 0, 2) * z) + entry(peak, 1, 2) * y * z)
    along = max(along / (squared + whole), 0.0)
    return squared, along, max(whole - along, 0.0)


@leaf
def curvature_variance(squared: float, across: float) -> float:
    """What a doubt across the line of sight adds to the variance of a distance."""
    return across * across / (2.0 * (squared + across))


@leaf
def separation(state: State, peak: Floats) -> Vector:
    return state[0] - peak[MEAN], state[1] - peak[MEAN + 1], state[2] - peak[MEAN + 2]


@leaf
def miss(state: State, link: Floats, peak: Floats) -> tuple[float, float, State]:
    """A link's residual if the neighbour is at one of its peaks, and that residual's variance.

    Also the length's Jacobian by this node's state (Samonaki, equation 3.58).
    """
    x, y, z = separation(state, peak)
    squared, along, across = along_and_across(peak, (x, y, z))
    distance = math.sqrt(squared + across + link[BLUR])
    scale = 1.0 / distance
    x, y, z = x * scale, y * scale, z * scale
    residual = link[LENGTH] - distance - link[SIGN] * (state[OFFSET] - peak[MEAN + OFFSET])
    if link[SIGN] != 0.0:
        coupling = x * entry(peak, 0, OFFSET) + y * entry(peak, 1, OFFSET)
        coupling += z * entry(peak, 2, OFFSET)
        along = max(along + entry(peak, OFFSET, OFFSET) + 2.0 * link[SIGN] * coupling, 0.0)
    variance = link[VARIANCE] + along + curvature_variance(squared, across)
    return residual, variance, (x, y, z, link[SIGN])


@leaf
def density(residual: float, variance: float) -> float:
    """A Gaussian whose tails are those that `softened` implies, less the constant factor."""
    size = residual * residual / variance
    if size <= _EDGE:
        return math.exp(-0.5 * size) / math.sqrt(variance)
    share = _EDGE / size
    return _AT_EDGE * (share * share) * (share * share) * math.sqrt(share / variance)


@leaf
def softened(residual: float, variance: float) -> float:
    """As in the filters, an outlier's variance grows until it lies at the threshold."""
    return max(variance, residual * residual / _EDGE)


@leaf
def link_cost(state: State, link: Floats, peaks: Floats) -> tuple[float, int]:
    """The negative logarithm of a link's message (Samonaki, equation 3.44), and its best peak."""
    total, most, best = 0.0, -1.0, 0
    for k in range(len(peaks)):
        if peaks[k, WEIGHT] == 0.0:
            break
        residual, variance, _ = miss(state, link, peaks[k])
        part = peaks[k, WEIGHT] * density(residual, variance)
        total += part
        if part > most:
            most, best = part, k
    return -math.log(total + _TINY), best


@leaf
def mean_of(peak: Floats) -> State:
    return peak[MEAN], peak[MEAN + 1], peak[MEAN + 2], peak[MEAN + OFFSET]


@leaf
def blur(links: Floats, heard: Floats, last: Floats) -> None:
    """Linearize over the node's last belief, not at a point: a wide one trusts no tangent."""
    for k in range(len(links)):
        squared, _, across = along_and_across(last, separation(mean_of(last), heard[k, 0]))
        # Without these limits a wide belief would weaken its links so much as to stay wide.
        across = min(across, _WIDEST * (links[k, LENGTH] ** 2 + links[k, VARIANCE]))
        links[k, BLUR] += min(across, links[k, VARIANCE])
        links[k, VARIANCE] += curvature_variance(squared, across)


@kernel("vector matrix matrices")
def surprises(belief: Floats, links: Floats, heard: Floats) -> Floats:
    """For each range, its residual and that one's variance, if the node is at a peak of its own."""
    result, state = np.empty((len(links), 2)), mean_of(belief)
    for k in range(len(links)):
        peak = heard[k, link_cost(state, links[k], heard[k])[1]]
        residual, variance, _ = miss(state, links[k], peak)
        across = along_and_across(belief, separation(state, peak))[2]
        curved = curvature_variance(links[k, LENGTH] ** 2 + 1e-18, across)
        own = total_variance(belief) - across + curved
        result[k, 0], result[k, 1] = residual, variance + own
    return result
