"""What the radios of a layout measure, and what the sequential pipelines make of their stamps.

Stamps are in nanoseconds. Lengths and the clocks' results are in metres.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.sync.bp import MOST_ITERATIONS, Graph, propagate, two_way_offset
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.studies import thesis_layout
from nls_ros.offline.studies.static_50.network import Measured
from nls_ros.offline.studies.thesis_layout import ANCHORS, NS_PER_METRE, Placement
from nls_ros.radio.lp import fit_clock

Pairs = tuple[Integers, Integers]  # The first node of each, and the second


class Exchanges(NamedTuple):
    """A row of two-way exchanges for each pair, which its first begins. Their middle is time 0."""

    first: Integers
    second: Integers
    tx1: Floats
    rx1: Floats
    tx2: Floats
    rx2: Floats
    variance: float  # m², of one arrival


class Synchronized(NamedTuple):
    """Every node's clock, and the links whose return packets went into them."""

    offsets: Floats
    variances: Floats
    skews: Floats
    returned: Integers


def pairs_within(layout: Placement, reach: float, cooperative: bool) -> Pairs:
    """The pairs within `reach`, except pairs of anchors. An anchor is the first of its pair."""
    first, second = np.nonzero(np.triu(layout.distances <= reach, 1))
    kept = (second >= len(ANCHORS)) & (cooperative | (first < len(ANCHORS)))
    return first[kept], second[kept]


def measure(
    layout: Placement, pairs: Pairs, variance: float, one_way: bool, random: np.random.Generator
) -> Measured:
    """One packet for each pair: equation 2.5, or 3.41 if the clocks are taken as right."""
    first, second = pairs
    lengths = thesis_layout.delays(layout.distances[pairs], variance, random)[0]
    lengths += one_way * (layout.offsets[second] - layout.offsets[first])
    return Measured(first, second, lengths / NS_PER_METRE, np.full(len(first), variance), one_way)


def exchange(
    layout: Placement,
    pairs: Pairs,
    variance: float,
    count: int,
    skews: Floats,
    random: np.random.Generator,
) -> Exchanges:
    """Simulate `count` two-way exchanges for each pair (equations 2.2 and 2.3)."""
    first, second = pairs
    distances = np.tile(layout.distances[pairs][:, None], count)
    out, back = thesis_layout.delays(distances, variance, random)
    sent = thesis_layout.INTERVAL * (np.arange(count) - (count - 1) / 2)
    replied = sent + out + thesis_layout.REPLY
    times = (sent, sent + out, replied, replied + back)
    tx1, rx1, tx2, rx2 = (
        (1.0 + skews[node, None]) * time + layout.offsets[node, None]
        for node, time in zip((first, second, second, first), times, strict=True)
    )
    return Exchanges(first, second, tx1, rx1, tx2, rx2, variance)


def by_belief_propagation(
    stamps: Exchanges, nodes: int, missed: float, random: np.random.Generator
) -> Synchronized:
    """Synchronize clocks that have no skew by belief propagation (section 3.1)."""
    differences = two_way_offset(*stamps[2:6]).mean(axis=1) / NS_PER_METRE
    variances = np.full(len(differences), stamps.variance / (2 * stamps.tx1.shape[1]))
    graph = Graph(nodes, range(len(ANCHORS)), stamps.first, stamps.second, variances)
    steps = propagate(graph, differences, lambda count: random.random(count) >= missed)
    beliefs = next(islice(steps, MOST_ITERATIONS - 1, None))
    return Synchronized(*beliefs, np.zeros(nodes), np.arange(len(differences)))


def by_linear_programs(stamps: Exchanges, nodes: int) -> Synchronized:
    """Synchronize by linear programs (section 3.2), from an anchor or a synchronized neighbour.

    The program gives no variance. It is taken as that of least squares plus the square of the
    program's departure from it, which under Gaussian noise is independent of its error.
    """
    offsets, variances, skews = np.zeros(nodes), np.full(nodes, math.inf), np.zeros(nodes)
    variances[: len(ANCHORS)] = 0.0
    returned = []
    for link, node, reference in _references(stamps, nodes):
        tx1, rx1, tx2, rx2 = (column[link] for column in stamps[2:6])
        own, theirs = ((tx2, rx1), (rx2, tx1))[:: 1 if node == stamps.second[link] else -1]
        times = (np.array(theirs) - NS_PER_METRE * offsets[reference]) / (1.0 + skews[reference])
        leads = np.array(own) - times
        line = fit_clock(times[0], leads[0], times[1], leads[1])
        departure = (line.offset + line.slope * times.mean() - leads.mean()) / NS_PER_METRE
        offsets[node], skews[node] = line.offset / NS_PER_METRE, line.slope
        variances[node] = variances[reference] + stamps.variance / leads.size + departure**2
        returned.append(link)
    return Synchronized(offsets, variances, skews, np.array(returned, np.int64))


def _references(stamps: Exchanges, nodes: int) -> Iterator[tuple[int, int, int]]:
    """Yield (link, node, its reference), in the order in which time spreads from the anchors."""
    trips = ((stamps.rx2 - stamps.tx1) - (stamps.tx2 - stamps.rx1)).mean(axis=1)
    has_time = np.arange(nodes) < len(ANCHORS)
    while len(border := np.flatnonzero(has_time[stamps.first] != has_time[stamps.second])):
        for link in border[np.argsort(trips[border])].tolist():
            ends = int(stamps.first[link]), int(stamps.second[link])
            if not all(has_time[end] for end in ends):
                reference, node = ends if has_time[ends[0]] else ends[::-1]
                has_time[node] = True
                yield link, node, reference


def corrected_ranges(stamps: Exchanges, clocks: Synchronized) -> Measured:
    """Ranges from the outward packets and estimated clocks, whose variance adds to the noise."""
    first, second = stamps.first, stamps.second
    sent, received = (
        (readings / NS_PER_METRE - clocks.offsets[node, None]) / (1.0 + clocks.skews[node, None])
        for node, readings in ((first, stamps.tx1), (second, stamps.rx1))
    )
    variances = stamps.variance / sent.shape[1] + clocks.variances[first] + clocks.variances[second]
    return Measured(first, second, (received - sent).mean(axis=1), variances)


def packets_used(stamps: Exchanges, clocks: Synchronized) -> Measured:
    """The packets that a pipeline has used, for its bound. The lengths are left at zero."""
    first = np.concatenate([stamps.first, stamps.second[clocks.returned]])
    second = np.concatenate([stamps.second, stamps.first[clocks.returned]])
    variances = np.full(len(first), stamps.variance / stamps.tx1.shape[1])
    return Measured(first, second, np.zeros(len(first)), variances, one_way=True)
