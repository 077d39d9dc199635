"""Cooperative synchronization by Gaussian belief propagation (Samonaki, section 3.1).

Offsets are in any one unit.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Flags, Floats, Integers

MOST_ITERATIONS = 200  # As in section 5.1
_SETTLED = 1e-4  # The largest change of a gain in one iteration


class Graph(NamedTuple):
    """A network of clocks. A link measures `second`'s offset less `first`'s; anchors have 0."""

    nodes: int
    anchors: Sequence[int]
    first: Integers
    second: Integers
    variances: Floats


class Beliefs(NamedTuple):
    """Every node's offset. One that no anchor has reached has mean 0 and infinite variance."""

    means: Floats
    variances: Floats  # Usable as weights, but too small, since loops count information twice


def two_way_offset(tx1: Floats, rx1: Floats, tx2: Floats, rx2: Floats) -> Floats:
    """The responder's offset less the initiator's: half of equation 3.3.

    The time of flight cancels because equation 3.2 subtracts it, where the thesis prints a plus.
    """
    return ((rx1 - tx1) - (rx2 - tx2)) / 2


def propagate(
    graph: Graph, differences: Floats | None = None, arrive: Callable[[int], Flags] | None = None
) -> Iterator[Beliefs]:
    """The beliefs after each iteration of Algorithm 1, without end.

    Without `differences`, a node's mean is a row: its gain on each link's difference. With them,
    `arrive` may say which of an iteration's messages get through.
    A receiver that misses one keeps the last that it heard.
    """
    links = np.tile(np.arange(len(graph.first)), 2)
    senders = np.concatenate([graph.first, graph.second])
    receivers = np.concatenate([graph.second, graph.first])
    signs = np.repeat([1.0, -1.0], len(graph.first))
    heeded = ~np.isin(receivers, graph.anchors)
    links, senders, receivers, signs = (a[heeded] for a in (links, senders, receivers, signs))

    means = np.zeros((graph.nodes, len(graph.first)) if differences is None else graph.nodes)
    variances = np.full(graph.nodes, np.inf)
    variances[list(graph.anchors)] = 0.0
    heard_means, heard_variances = np.zeros(len(links)), np.full(len(links), np.inf)
    while True:
        came = slice(None) if arrive is None else arrive(len(links))
        heard_variances[came] = variances[senders[came]]
        precisions = 1.0 / (graph.variances[links] + heard_variances)  # Equation 3.21
        totals = np.bincount(receivers, precisions, graph.nodes)
        shares = precisions / np.where(totals > 0, totals, 1.0)[receivers]
        if differences is None:
            of_beliefs = np.zeros((graph.nodes, graph.nodes))
            np.add.at(of_beliefs, (receivers, senders), shares)
            means = of_beliefs @ means
            means[receivers, links] += shares * signs
        else:
            heard_means[came] = means[senders[came]]
            told = heard_means + signs * differences[links]  # Equation 3.22
            means = np.bincount(receivers, shares * told, graph.nodes).astype(float)  # And 3.26
        variances = np.divide(1.0, totals, out=variances.copy(), where=totals > 0)  # Equation 3.24
        yield Beliefs(means, variances)


def link_gains(graph: Graph) -> Floats:
    """The matrix that takes the links' differences to the nodes' settled means.

    The means are linear in the differences, so this gives their true covariance too.
    """
    gains = np.zeros((graph.nodes, len(graph.first)))
    for beliefs in islice(propagate(graph), max(MOST_ITERATIONS, graph.nodes)):
        before, gains = gains, beliefs.means
        if np.abs(gains - before).max(initial=0.0) < _SETTLED:
            break
    return gains
