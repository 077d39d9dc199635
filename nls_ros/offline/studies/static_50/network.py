"""Run nodes that stand still, on a schedule, over links that lose messages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.bp.links import LENGTH, LINK, SIGN, VARIANCE
from nls_ros.estimators.bp.nodes import Node
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.peaks import PEAK


class Measured(NamedTuple):
    """One length for each pair of nodes, which both of them know. Anchors are numbered first."""

    first: Integers
    second: Integers
    lengths: Floats  # m
    variances: Floats
    one_way: bool = False  # Of a packet from first to second, and so with their clocks' offset


class Schedule(NamedTuple):
    """How nodes exchange messages: all at once, or in turn in a new random order each time.

    Each message is missed by each listener with the probability `missed`.
    """

    synchronous: bool = True
    missed: float = 0.0


def iterate(
    anchors: Floats,
    nodes: Sequence[Node],
    prior: Floats,
    measured: Measured,
    schedule: Schedule,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """The nodes' tables of peaks after each iteration, without end. `anchors` has a peak each.

    A node is handed its own links, and the last word that reached it on each, and nothing else.
    """
    listeners = np.concatenate([measured.second, measured.first])
    order = np.argsort(listeners, kind="stable")
    speakers = np.concatenate([measured.first, measured.second])[order]
    reverse = np.argsort(order)[(order + len(measured.first)) % max(len(order), 1)]
    plain = np.zeros((len(order), LINK))
    plain[:, LENGTH] = np.tile(measured.lengths, 2)[order]
    plain[:, VARIANCE] = np.tile(measured.variances, 2)[order]
    plain[:, SIGN] = measured.one_way * np.repeat([1.0, -1.0], len(measured.first))[order]
    edges = np.searchsorted(listeners[order], len(anchors) + np.arange(len(nodes) + 1)).tolist()

    said = np.zeros((len(anchors) + len(nodes), max(node.most_peaks for node in nodes), PEAK))
    said[: len(anchors), 0] = anchors
    beliefs, echoes = said[len(anchors) :], np.zeros_like(plain)
    links, heard = plain.copy(), np.zeros((len(order), *said.shape[1:]))

    def deliver(places: Integers) -> None:
        heard[places] = said[speakers[places]]
        links[places] = plain[places] + echoes[reverse[places]]

    while True:
        arriving = np.flatnonzero(random.random(len(order)) >= schedule.missed)
        if schedule.synchronous:
            deliver(arriving)
        cuts = np.searchsorted(arriving, edges).tolist()
        for i in random.permutation(len(nodes)).tolist():
            if not schedule.synchronous:
                deliver(arriving[cuts[i] : cuts[i + 1]])
            node, own = nodes[i], slice(edges[i], edges[i + 1])
            peaks = node.update(prior, links[own], heard[own])
            beliefs[i, : len(peaks)], beliefs[i, len(peaks) :] = peaks, 0.0
            if node.echoes is not None:
                echoes[own, LENGTH : VARIANCE + 1] = node.echoes
        yield beliefs
