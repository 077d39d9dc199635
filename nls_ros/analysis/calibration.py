"""Find range biases from a log: each radio's, and each pair's where the data tells them."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nls_ros.analysis.adjustment.frame import oddness
from nls_ros.analysis.adjustment.network import BiasPriors, SurveyNetwork
from nls_ros.analysis.adjustment.noise import NoiseFit, learn, misfits
from nls_ros.analysis.adjustment.ranges import Ranges, check_any, usable_ranges
from nls_ros.analysis.adjustment.search import coarse_network, search
from nls_ros.analysis.adjustment.solver import posterior, solve
from nls_ros.analysis.truth import true_places
from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.figures import Figure, radio_entries, with_figures
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.schema import to_data

# In m. Radios of one make share most of their antenna delay, which may be large.
_COMMON_SIGMA, _RADIO_SIGMA, _PAIR_SIGMA = 1.0, 0.15, 0.05
_LEAST_SCALES = {"radios": 0.0, "pairs": 0.0, "motion": 0.0}
_EVIDENCE = 3.0  # The logarithm of the odds at which pairs are held to have biases of their own
_INFORMED = 0.5  # The share of its prior variance that the data must take from a pair's bias
_UNDETERMINED = 0.2  # m; a radio whose ranges' biases are in more doubt keeps the swarm file's.
_STILL = 0.3  # m
_SCALE_INFORMED = 0.5  # The share of its prior deviation that the scale may keep
_UNSEEN = 0.1  # The share of the time for which they may fail to
_GLANCE = 2.0  # s, in which a robot's links are to fix its position, with one to spare


class Bias(NamedTuple):
    value: float  # m
    sigma: float  # m


@dataclass(frozen=True)
class Calibration:
    swarm: Swarm
    radios: dict[str, Bias]  # Those that were determined
    pairs: dict[tuple[str, str], Bias]  # Beyond the radios'; the sigma is that of all three's sum.
    tracked: frozenset[str]  # The robots whose truth was used
    noise: float  # m; what is left of a range's error
    notes: list[str]  # What the data could not determine
    doubts: list[str]  # Those of the notes by which the whole result may be wrong
    scale: Bias | None = None  # A range over its distance, if that was fitted


def calibrate(
    log: Log,
    source: str = "the log",
    *,
    truth: bool = True,
    pairs: bool = True,
    scale_sigma: float = 0.0,
) -> Calibration:
    """Estimate a log's range biases. Paths come from the truth, or else are estimated too.

    Given a prior `scale_sigma`, the ranges' scale is estimated as well, if the truth tells it.
    """
    notes, log = list[str](), log if truth else replace(log, truth={})
    network = _network(log, source, notes, scale_sigma if log.truth else 0.0)
    start = _start(network)
    fit = learn(network, network.with_scale(start), start, _LEAST_SCALES)
    plain = _without_pairs(fit)
    has_pairs = _evidence(fit) > _evidence(plain) + _EVIDENCE
    biases = _Biases(network, fit if has_pairs else plain)
    scale = biases.scale
    if scale and (scale.sigma > _SCALE_INFORMED * scale_sigma or not 0.5 <= scale.value <= 2.0):
        return calibrate(log, source, pairs=pairs)
    radios = biases.of_radios()
    if not radios:
        remedy = "record truth, or move the robots among anchors whose positions are known"
        raise InputError(f"{source}: its ranges do not determine any bias; {remedy}")
    # On a path that is itself estimated, a pair's slow errors would pass for a bias of its own.
    blind = bool(network.robots) and _longest_change(network, fit.solution.x) > _STILL
    own = biases.of_pairs(radios) if pairs and has_pairs and not blind else {}
    doubts = misfits(network, fit.solution.x)
    notes += doubts + _caveats(network, fit.solution.x, radios, own)
    if pairs and has_pairs and blind:
        notes.append("without truth, no pair gets a bias of its own")
    elif pairs and not own:
        notes.append("the data shows no pair to have a bias of its own, so none is written")
    left = biases.pair_sigma if has_pairs and not (own or blind) else 0.0
    if own:
        radios = biases.with_pairs_known(radios, own)
    swarm = _written(log.swarm, radios, own, left)
    if scale:
        swarm = with_figures(swarm, [Figure("ranging.scale", round(scale.value, 4))])
    noise = float(np.sqrt(np.mean(fit.problem.sigmas**2)))
    return Calibration(swarm, radios, own, network.tracked, noise, notes, doubts, scale)


def _network(log: Log, source: str, notes: list[str], scale_sigma: float) -> SurveyNetwork:
    """The problem to solve. It omits stated pair biases, which depend on the old radio biases."""
    roster = Roster(log.swarm)
    ranges = _placed(log, roster, usable_ranges(log, roster, notes), notes)
    ranges = _followed(log, roster, ranges, notes)
    check_any(ranges, source, notes)
    unpaired = Document("the swarm", to_data(log.swarm) | {"pair_biases": []})
    log = replace(log, swarm=build_swarm(unpaired, needs_robots=False))
    radios = dict.fromkeys(roster.radios, _RADIO_SIGMA)
    priors = BiasPriors(radios, _COMMON_SIGMA, _PAIR_SIGMA, scale_sigma)
    return SurveyNetwork(log, Roster(log.swarm), ranges, priors, frozenset(log.truth))


def _placed(log: Log, roster: Roster, ranges: Ranges, notes: list[str]) -> Ranges:
    """Drop the ranges to anchors with no position, and those in gaps of a robot's truth."""
    kept = np.ones(len(ranges.times), bool)
    for number in np.unique(ranges.ends):
        radio, rows = roster.radio_ids[number], (ranges.ends == number).any(axis=1)
        robot, _, offset_body = roster.mounts[radio]
        if not roster.has_place(radio):
            notes.append(f"{radio} has no position, so its ranges are not used; run nls survey")
            kept[rows] = False
        elif robot in log.truth:
            still = roster.robots[robot].motion == "static"
            places = true_places(log.truth[robot], ranges.times[rows], offset_body, still)
            kept[rows] &= (covered := np.isfinite(places[:, 0]))
            if covered.mean() < 0.9:
                notes.append(f"{robot}'s truth covers {covered.mean():.0%} of {radio}'s ranges")
    return ranges.only(kept)


def _followed(log: Log, roster: Roster, ranges: Ranges, notes: list[str]) -> Ranges:
    """Drop the ranges of robots that have too few to show their paths, and no truth or fixes."""
    pair_of, kept, rare = ranges.pairs()[1], np.ones(len(ranges.times), bool), []
    for name, robot in roster.robots.items():
        if robot.motion == "static" or name in log.truth or "fix" in log.sensors.get(name, ()):
            continue
        numbers = [roster.radio_numbers[radio.id] for radio in robot.radios]
        if (rows := np.isin(ranges.ends, numbers).any(axis=1)).any():
            glances = (ranges.times[rows] - ranges.times[rows].min()) // _GLANCE
            links = np.unique(np.c_[glances.astype(np.int64), pair_of[rows]], axis=0)
            if np.quantile(np.bincount(links[:, 0]), _UNSEEN) <= log.swarm.dimensions:
                kept[rows] = False
                rare.append(name)
    if rare:
        notes.append(f"the ranges of {', '.join(rare)} are too rare to give a path without truth")
    return ranges.only(kept)


def _start(network: SurveyNetwork) -> Floats:
    if not network.robots:
        start = np.zeros(network.layout.size)
        start[network.layout.anchor_points] = network.pins[1]  # All the anchors have positions.
        return start
    coarse = coarse_network(network)
    best = min(search(coarse), key=lambda own: own.cost + oddness(coarse, own.x))
    return network.layout.carried(best.x, coarse.layout)


def _without_pairs(fit: NoiseFit) -> NoiseFit:
    shrink = 0.01
    priors = fit.problem.priors | {"pairs": fit.problem.priors["pairs"].scaled(shrink)}
    problem = replace(fit.problem, priors=priors)
    scales = fit.scales | {"pairs": fit.scales["pairs"] * shrink}
    return NoiseFit(problem, solve(problem, fit.solution.x), scales)


def _evidence(fit: NoiseFit) -> float:
    """The log evidence (Laplace's approximation), less terms that the pairs' prior leaves alone."""
    count = len(fit.problem.priors["pairs"].target)
    log_volume = posterior(fit.problem, fit.solution.x).half_log_determinant()
    return float(-fit.solution.cost - log_volume - count * np.log(fit.scales["pairs"]))


class _Biases:
    """The joint Gaussian of the radios' biases and the pairs'."""

    def __init__(self, network: SurveyNetwork, fit: NoiseFit) -> None:
        self._network = network
        rows = sparse.vstack([network.radio_biases, network.pair_biases], "csr")
        self._means = rows @ fit.solution.x
        normal = posterior(fit.problem, fit.solution.x)
        self._covariance = normal.covariance(rows)
        self._places = {key: i for i, key in enumerate([*network.radios, *network.pairs])}
        self.pair_sigma = _PAIR_SIGMA * fit.scales["pairs"]
        self.scale: Bias | None = None
        self._gain = 1.0  # The new scale over the stated one. A radio's bias counts after it.
        if network.bias_priors.scale:
            self._gain += float((network.scale_error @ fit.solution.x)[0])
            sigma = float(normal.covariance(network.scale_error)[0, 0]) ** 0.5
            self.scale = Bias(network.log.swarm.ranging.scale * self._gain, sigma)

    def of_radios(self) -> dict[str, Bias]:
        network, found = self._network, {}
        for radio in network.radios:
            sums = [self._variance(*pair, pair) for pair in network.pairs if radio in pair]
            if min(sums) < _UNDETERMINED**2:
                value = network.roster.radios[radio].bias + self._means[self._places[radio]]
                found[radio] = Bias(float(value) / self._gain, self._variance(radio) ** 0.5)
        return found

    def of_pairs(self, radios: dict[str, Bias]) -> dict[tuple[str, str], Bias]:
        return {
            pair: Bias(float(self._means[self._places[pair]]), variance**0.5)
            for pair in self._network.pairs
            if set(pair) <= radios.keys()
            and (variance := self._variance(*pair, pair)) < _INFORMED * self.pair_sigma**2
        }

    def with_pairs_known(
        self, radios: dict[str, Bias], pairs: dict[tuple[str, str], Bias]
    ) -> dict[str, Bias]:
        """Restate the radios' sigmas for use together with the pairs' biases.

        Only sums of biases are then well determined, so each end takes half of a sum's variance.
        """
        roster, halves = self._network.roster, {radio: list[float]() for radio in radios}
        for pair in combinations(radios, 2):
            if pair in pairs:
                variance = pairs[pair].sigma ** 2
            elif roster.robot_of(pair[0]) != roster.robot_of(pair[1]):
                variance = self._variance(*pair) + self.pair_sigma**2
            else:
                continue
            for radio in pair:
                halves[radio].append(variance / 2)
        return {
            radio: Bias(bias.value, float(np.sqrt(np.mean(halves[radio] or bias.sigma**2))))
            for radio, bias in radios.items()
        }

    def _variance(self, *keys: str | tuple[str, str]) -> float:
        """The variance of the sum of these biases."""
        places = [self._places[key] for key in keys]
        return max(float(self._covariance[np.ix_(places, places)].sum()), 0.0)


def _caveats(
    network: SurveyNetwork, x: Floats, radios: dict[str, Bias], pairs: dict[tuple[str, str], Bias]
) -> list[str]:
    """Notes for the user on what the data could not determine."""
    notes = []
    if silent := [name for name in network.roster.radios if name not in network.radios]:
        notes.append(f"no ranges of {', '.join(silent)} were used; their biases are as they were")
    if loose := [name for name in network.radios if name not in radios]:
        notes.append(f"the ranges do not determine the bias of {', '.join(loose)}; it is as it was")
    if _has_two_sides(network):
        notes.append(
            "only sums are determined: no three radios range with each other, so one side's biases "
            "could be more and the other's less; they are made alike"
        )
    if pairs and len(pairs) < len(network.pairs):
        notes.append(f"{len(network.pairs) - len(pairs)} pairs have too little data for a bias")
    if pairs and _longest_change(network, x) < _STILL:
        notes.append(
            "nothing moved, so the pairs' biases include these places' reflections and any error "
            "in a radio's offset; for other places, use --no-pairs"
        )
    return notes


def _has_two_sides(network: SurveyNetwork) -> bool:
    """Whether any component of the graph of pairs is bipartite.

    Such a component splits in two in the graph's double cover.
    """
    ends = np.array([[network.radios.index(radio) for radio in pair] for pair in network.pairs])
    links = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (len(network.radios),) * 2)
    pieces = csgraph.connected_components(sparse.bmat([[None, links], [links, None]]), False)[1]
    return bool(np.any(np.not_equal(*pieces.reshape(2, -1))))


def _longest_change(network: SurveyNetwork, x: Floats) -> float:
    """The most that the distance of any pair changes."""
    lengths, pair_of = network.problem.lengths(x), network.ranges.pairs()[1]
    return max(float(np.ptp(lengths[pair_of == pair])) for pair in range(len(network.pairs)))


def _written(
    swarm: Swarm, radios: dict[str, Bias], pairs: dict[tuple[str, str], Bias], pair_sigma: float
) -> Swarm:
    """The swarm with the new biases in it."""
    data = to_data(swarm)
    for entry in radio_entries(data):
        if (bias := radios.get(entry["id"])) is not None:
            entry["bias"], entry["bias_sigma"] = round(bias.value, 4), round(bias.sigma, 4)
    stated = data.pop("pair_biases", [])
    untouched = [own for own in stated if radios.keys().isdisjoint(own["radios"])]
    found = [{"radios": list(pair), "bias": round(own.value, 4)} for pair, own in pairs.items()]
    if untouched or found:
        data["pair_biases"] = untouched + found
    if pair_sigma or (pairs and swarm.ranging.pair_bias_sigma):
        data.setdefault("ranging", {})["pair_bias_sigma"] = round(pair_sigma, 4)
    return build_swarm(Document("the calibration", data), needs_robots=False)
