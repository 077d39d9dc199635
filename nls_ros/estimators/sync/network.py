"""Every clock at one instant, from the links between them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.sync.bp import Graph, link_gains
from nls_ros.estimators.sync.link import ClockLink, Hop, LineFit, bounding_line
from nls_ros.maths.arrays import Floats
from nls_ros.radio.ticks import signed


class Phase(NamedTuple):
    """A clock's reading, not wrapped."""

    ticks: float
    skew: float  # Its rate over the master's, less 1
    variance: float


class _Edge(NamedTuple):
    near: str
    far: str
    hop: Hop


class _Tree(NamedTuple):
    ticks: dict[str, float]  # By clock, in the order of reaching them from the master
    edges: list[_Edge]  # All that have a window, in the tree or not
    parents: dict[str, int]  # The edge by which each clock was reached

    @property
    def places(self) -> dict[str, int]:
        return {clock: place for place, clock in enumerate(self.ticks)}


class ClockNetwork:
    """Solves for all clocks. Results list the master first, and are empty while it has no link."""

    def __init__(self, links: Iterable[ClockLink], master: str, modulus: int) -> None:
        self._master = master
        self._modulus = modulus
        self._links: dict[str, list[ClockLink]] = defaultdict(list)
        for link in links:
            for clock in link.clocks:
                self._links[clock].append(link)

    def by_belief_propagation(self, time_ns: int) -> dict[str, Phase]:
        """Solve by Samonaki's Algorithm 1, once each link's line has removed its skew."""
        return self._phases(time_ns, None, _propagated_gains)

    def by_linear_programs(self, time_ns: int) -> dict[str, Phase]:
        """Solve hop by hop, with each clock as the reference of those one hop farther out."""
        return self._phases(time_ns, bounding_line, _path_gains)

    def _phases(
        self, time_ns: int, fit: LineFit | None, gains_of: Callable[[_Tree], Floats]
    ) -> dict[str, Phase]:
        tree = self._spanning_tree(time_ns, fit)
        if not tree.edges:
            return {}
        gains = gains_of(tree)
        misses = [signed(hop.ticks - tree.ticks[far], self._modulus) for _, far, hop in tree.edges]
        ticks = np.array(list(tree.ticks.values())) + gains @ misses
        skews = np.expm1(gains @ [edge.hop.log_rate for edge in tree.edges])
        rows = np.column_stack([ticks, skews, _variances(tree, gains)]).tolist()
        return {clock: Phase(*row) for clock, row in zip(tree.ticks, rows, strict=True)}

    def _spanning_tree(self, time_ns: int, fit: LineFit | None) -> _Tree:
        """Carry the master's reading outward, along the paths of least variance.

        This puts all links at one instant, which the host's time could not: 1 ms of its error is
        20 ns at 20 ppm. It also leaves differences so small that wraps no longer matter.
        """
        tree = _Tree({}, [], {})
        readings = (link.reading(self._master, time_ns) for link in self._links[self._master])
        start = next((ticks for ticks in readings if ticks is not None), None)
        queue = [] if start is None else [(0.0, -1, self._master, float(start))]
        while queue:
            variance, edge, near, ticks = heapq.heappop(queue)
            if near in tree.ticks:
                continue
            tree.ticks[near] = ticks
            if edge >= 0:
                tree.parents[near] = edge
            for link in self._links[near]:
                far = link.clocks[link.clocks[0] == near]
                if far not in tree.ticks and (hop := link.hop(near, ticks, time_ns, fit)):
                    total = variance + hop.noise + hop.wander + hop.departure**2
                    heapq.heappush(queue, (total, len(tree.edges), far, hop.ticks))
                    tree.edges.append(_Edge(near, far, hop))
        return tree


def _propagated_gains(tree: _Tree) -> Floats:
    places = tree.places
    near, far = np.array([(places[near], places[far]) for near, far, _ in tree.edges]).T
    variances = np.array([hop.noise + hop.wander for _, _, hop in tree.edges])
    return link_gains(Graph(len(places), [0], near, far, variances))


def _path_gains(tree: _Tree) -> Floats:
    places = tree.places
    gains = np.zeros((len(places), len(tree.edges)))
    for clock, edge in tree.parents.items():
        gains[places[clock]] = gains[places[tree.edges[edge].near]]
        gains[places[clock], edge] = 1.0
    return gains


def _variances(tree: _Tree, gains: Floats) -> Floats:
    """The variance of each clock's phase, from stamp noise and from wander.

    A clock's wander is common to all its links, so it cancels in a relay and never averages out.
    Half of a link's wander is assigned to each end.
    """
    places = tree.places
    wanders = np.zeros((len(tree.edges), len(places)))
    for row, (near, far, hop) in enumerate(tree.edges):
        wanders[row, places[far]] = math.sqrt(hop.wander / 2)
        wanders[row, places[near]] = -math.sqrt(hop.wander / 2)
    noise = gains**2 @ np.array([edge.hop.noise for edge in tree.edges])
    # Under Gaussian noise, a departure from least squares is independent of its error.
    departures = gains @ [edge.hop.departure for edge in tree.edges]
    return np.asarray(noise + departures**2 + ((gains @ wanders) ** 2).sum(axis=1))
