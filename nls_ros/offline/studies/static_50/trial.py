"""One method on one layout: measure, solve and score."""

import math
import time
from itertools import islice
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.bp.nodes import GaussianNode, Node, ParticleNode
from nls_ros.estimators.sync.bp import MOST_ITERATIONS
from nls_ros.maths.arrays import Floats
from nls_ros.maths.peaks import COVARIANCE, MEAN, OFFSET, WEIGHT, make_peak, moments
from nls_ros.offline.studies import thesis_layout
from nls_ros.offline.studies.static_50 import packets
from nls_ros.offline.studies.static_50.network import Measured, Schedule, iterate
from nls_ros.offline.studies.thesis_layout import AGENTS, ANCHORS, NS_PER_METRE, SIDE, Placement
from nls_ros.swarm.config import BpSettings

JOINT = ("joint_alone", "joint")  # The methods whose nodes estimate a clock offset
PIPELINES = ("bp_clbp", "lp_clbp")
_EXCHANGES = 20  # Of each pair, for the linear programs
_SPAWN_ITERATIONS = 12  # If no message is missed; the thesis needs 4 to 6.
_SETTLED = 0.01  # Of the noise's deviation: the most that any mean moves over a quiet stretch
_QUIET = 5  # Iterations, if no message is missed

# The mean of x and y; and the variances of x, y and the offset in metres
_OFFSET_VARIANCE = (thesis_layout.LARGEST_OFFSET / NS_PER_METRE) ** 2 / 3.0
_PRIORS = {
    "square": (SIDE / 2.0, np.array([SIDE**2 / 12.0, SIDE**2 / 12.0, _OFFSET_VARIANCE])),
    "thesis": (0.0, np.array([100.0, 100.0, 1e3 / NS_PER_METRE**2])),
}


class Case(NamedTuple):
    """A method and its settings.

    The prior `square` fits the layouts; `thesis` is about a corner.
    """

    method: str
    variance: int = 1  # m², of the noise
    reach: int = 20  # m
    schedule: Schedule = Schedule()
    prior: str = "square"


class Score(NamedTuple):
    """One trial's means over the agents: squared errors in m², and NEES per degree of freedom."""

    squares: Floats  # Of the position's error after each iteration
    bound: float
    nees: float
    offset: tuple[float, float, float] | None  # Its squared error, bound and NEES
    settled: bool
    cpu_s: float


def trial(case: Case, seed: int) -> Score:
    random = np.random.default_rng(seed)
    layout = thesis_layout.draw_layout(random)
    measured, informing, clocks = _observe(case, layout, random)
    centre, variances = _PRIORS[case.prior]
    diagonal = [*variances[:2], 0.0, variances[2] * measured.one_way]
    prior = make_peak(np.full(2, centre), np.diag(diagonal))

    began_s = time.process_time()
    history, beliefs, settled = _solve(case, measured, prior, random)
    cpu_s = time.process_time() - began_s

    agents = slice(len(ANCHORS), None)
    bounds = least_variances(layout.places, len(ANCHORS), informing, _PRIORS["square"][1])
    errors = history[:, :, :2] - layout.places[agents]
    covariances = np.array([moments(peaks)[1] for peaks in beliefs])
    whitened = np.linalg.solve(covariances[:, :2, :2], errors[-1, :, :, None])[:, :, 0]
    offset = None
    if clocks is not None or measured.one_way:
        means, claimed = history[-1, :, OFFSET], covariances[:, OFFSET, OFFSET]
        if clocks is not None:
            means, claimed = clocks.offsets[agents], clocks.variances[agents]
        squares = (means - layout.offsets[agents] / NS_PER_METRE) ** 2
        offset = (squares.mean(), bounds[:, -1].mean(), (squares / claimed).mean())
    curve, bound = (errors**2).sum(axis=2).mean(axis=1), bounds[:, :2].sum(axis=1).mean()
    return Score(curve, bound, float(np.mean(whitened * errors[-1])), offset, settled, cpu_s)


def least_variances(places: Floats, anchors: int, measured: Measured, prior: Floats) -> Floats:
    """The bound on each axis and on the clock offset, with a row for each node but the anchors.

    `prior` has the prior variance of each. Its information is in the bound, as it is in the
    estimators, which keeps the bound finite for a node that the links leave undetermined.
    """
    first, second = measured.first, measured.second
    apart = places[second] - places[first]
    jacobian = np.full((len(first), len(prior)), float(measured.one_way))
    jacobian[:, :-1] = apart / np.linalg.norm(apart, axis=1, keepdims=True)
    blocks = jacobian[:, :, None] * jacobian[:, None] / measured.variances[:, None, None]
    information = np.zeros((len(places), len(places), len(prior), len(prior)))
    for one, other in ((first, second), (second, first)):
        np.add.at(information, (one, one), blocks)
        np.add.at(information, (one, other), -blocks)
    count = len(places) - anchors
    matrix = information[anchors:, anchors:].transpose(0, 2, 1, 3).reshape(count * len(prior), -1)
    inverse = np.linalg.inv(matrix + np.diag(np.tile(1.0 / prior, count)))
    return np.asarray(inverse.diagonal().reshape(count, -1), float)


def _observe(
    case: Case, layout: Placement, random: np.random.Generator
) -> tuple[Measured, Measured, packets.Synchronized | None]:
    """The links that the nodes get, those that the bound rests on, and a pipeline's clocks."""
    pairs = packets.pairs_within(layout, case.reach, cooperative=case.method != "joint_alone")
    if case.method not in PIPELINES:
        measured = packets.measure(layout, pairs, case.variance, case.method in JOINT, random)
        return measured, measured, None
    skews = np.zeros(len(layout.places))
    if case.method == "bp_clbp":
        stamps = packets.exchange(layout, pairs, case.variance, 1, skews, random)
        clocks = packets.by_belief_propagation(stamps, len(skews), case.schedule.missed, random)
    else:
        skews[len(ANCHORS) :] = random.uniform(*thesis_layout.SKEWS, AGENTS)
        stamps = packets.exchange(layout, pairs, case.variance, _EXCHANGES, skews, random)
        clocks = packets.by_linear_programs(stamps, len(skews))
    # A clock with no path to an anchor keeps its prior.
    clocks = clocks._replace(variances=np.minimum(clocks.variances, _OFFSET_VARIANCE))
    return packets.corrected_ranges(stamps, clocks), packets.packets_used(stamps, clocks), clocks


def _solve(
    case: Case, measured: Measured, prior: Floats, random: np.random.Generator
) -> tuple[Floats, Floats, bool]:
    """The means after each iteration, the last beliefs, and whether they had come to rest."""
    settings, slower = BpSettings(), 1.0 / (1.0 - case.schedule.missed)
    nodes: list[Node] = [GaussianNode() for _ in range(AGENTS)]
    most, quiet = MOST_ITERATIONS, round(_QUIET * slower)
    if case.method == "spawn":
        nodes = [ParticleNode(settings.particles, settings.peaks, random) for _ in nodes]
        most = round(_SPAWN_ITERATIONS * slower)
    anchors = np.array([make_peak(place, np.zeros((2, 2))) for place in ANCHORS])
    steps = iterate(anchors, nodes, prior, measured, case.schedule, random)
    means = []
    for beliefs in islice(steps, most):
        means.append((beliefs[:, :, [WEIGHT]] * beliefs[:, :, MEAN:COVARIANCE]).sum(axis=1))
        moved = np.ptp(means[-quiet - 1 :], axis=0).max() if len(means) > quiet else math.inf
        if settled := bool(moved < _SETTLED * math.sqrt(case.variance)):
            break
    return np.array(means), beliefs, settled
