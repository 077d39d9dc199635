"""Find the positions of anchors from a log's ranges. The truth is not used."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from nls_ros.analysis.adjustment.frame import Freedom, freedom, held, in_ruled_frame, oddness
from nls_ros.analysis.adjustment.layout import radio_centre
from nls_ros.analysis.adjustment.network import BiasPriors, SurveyNetwork
from nls_ros.analysis.adjustment.noise import NoiseFit, learn, misfits
from nls_ros.analysis.adjustment.ranges import Ranges, check_any, usable_ranges
from nls_ros.analysis.adjustment.search import coarse_network, search
from nls_ros.analysis.adjustment.solver import Problem, Solution, posterior, solve
from nls_ros.logs.log import Log
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.schema import to_data

_PAIR_SIGMA = 0.05  # m; where the learning of it starts, if the swarm file states less
_WORTH_REFINING = 15.0  # Cost above the best, in the coarse network
_MOST_RIVALS = 3
_RIVAL_COST = 4.0  # A layout within this of the best (half a χ²) is not ruled out.
_DISTINCT = 0.3  # m
_UNDETERMINED = 0.25  # Of a typical range: the horizontal deviation beyond which nothing is written
_WEAK_HEIGHT = 0.3  # m
_NOTABLE_BIAS = 0.02  # m


class Place(NamedTuple):
    position: Floats  # m
    covariance: Floats  # m²


@dataclass(frozen=True)
class Survey:
    swarm: Swarm
    places: dict[str, Place]  # Of the anchors that were found
    frame: str  # How it was fixed, in words
    notes: list[str]  # What the data could not determine


def survey(log: Log, source: str = "the log") -> Survey:
    """Find the anchors that have no position, and refine those that have a `position_sigma`."""
    roster, notes = Roster(log.swarm), list[str]()
    sought = [a.id for a in log.swarm.anchors if a.position is None or a.position_sigma > 0.0]
    if not sought:
        remedy = "leave out the position of each anchor to find, or give it a position_sigma"
        raise InputError(f"{source}: no anchor of its swarm file is unknown; {remedy}")
    ranges = usable_ranges(log, roster, notes)
    check_any(ranges, source, notes)
    network = _network(log, roster, _connected(ranges, roster))
    if not set(sought) & set(network.radios):
        raise InputError(f"{source}: no ranges reach the anchors to find: {', '.join(sought)}")
    fit, rivals = _adjust(network)
    free = freedom(network, fit.solution.x)
    _check_one_frame(network, free, source)
    places = _places(network, fit, rivals, sought, notes)
    if not places or (free.shift and len(network.layout.anchors) == 1):  # That is just the rule.
        remedy = "range between the anchors, or fly among them in all three directions"
        raise InputError(f"{source}: its ranges do not determine any anchor; {remedy}")
    notes += misfits(network, fit.solution.x) + _caveats(network, fit, free)
    return Survey(_written(network, fit.solution.x, places), places, _frame_rule(free), notes)


def _check_one_frame(network: SurveyNetwork, free: Freedom, source: str) -> None:
    """Refuse to invent a frame while anchors with no ranges are stated in another."""
    roster, ranged = network.roster, network.layout.anchors
    apart = [name for name in roster.anchors if roster.has_place(name) and name not in ranged]
    if apart and (free.shift or free.yaw or _is_tilt_free(network, free)):
        names = ", ".join(apart)
        cause = f"too few known anchors have ranges to put the rest in the frame of {names}"
        raise InputError(f"{source}: {cause}; range to those, or leave out their positions")


def _is_tilt_free(network: SurveyNetwork, free: Freedom) -> bool:
    return free.tilt and network.log.swarm.dimensions == 3


def _network(log: Log, roster: Roster, ranges: Ranges) -> SurveyNetwork:
    swarm = log.swarm
    ranged = {roster.radio_ids[number] for number in np.unique(ranges.ends)}
    sigmas = {name: swarm.bias_sigma(radio) for name, radio in roster.radios.items()}
    # Uncalibrated radios all read long, which would otherwise push the anchors apart.
    common = float(np.median(list(sigmas.values())))
    priors = BiasPriors(sigmas, common, max(swarm.ranging.pair_bias_sigma, _PAIR_SIGMA))
    # Initial positions alone are too rough to be a frame: it would be tilted.
    framed = any(map(roster.has_place, ranged & roster.anchors.keys()))
    framed |= any("fix" in own for own in log.sensors.values())
    return SurveyNetwork(replace(log, truth={}), roster, ranges, priors, initials=framed)


def _connected(ranges: Ranges, roster: Roster) -> Ranges:
    """The ranges of the component with the known anchors, or else with the most anchors."""
    owners = [roster.robot_of(radio) or roster.has_place(radio) for radio in roster.radio_ids]
    bodies = np.array([owners.index(own) if own else i for i, own in enumerate(owners)])
    ends = bodies[ranges.ends]
    links = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (len(bodies),) * 2)
    pieces = csgraph.connected_components(links, directed=False)[1][bodies]
    worth = [
        (radio in roster.anchors) * (len(owners) if own else 1) * (number in ranges.ends)
        for number, (radio, own) in enumerate(zip(roster.radio_ids, owners, strict=True))
    ]
    own_robot = np.array([isinstance(own, str) for own in owners])[ranges.ends[:, 0]]
    best = pieces[ranges.ends[:, 0]] == np.bincount(pieces, worth).argmax()
    return ranges.only(best & ~(own_robot & (ends[:, 0] == ends[:, 1])))


def _adjust(network: SurveyNetwork) -> tuple[NoiseFit, list[Floats]]:
    """The best fit, and the anchors' positions in each other layout that fits about as well."""
    coarse = coarse_network(network)
    # A bias may be larger than the swarm file states, but is never taken to be smaller.
    stated = network.log.swarm.ranging.pair_bias_sigma / network.bias_priors.pairs
    least = {"radios": 1.0, "common": 0.0, "pairs": stated, "motion": 0.0}
    first, *others = (
        network.layout.carried(x, coarse.layout) for x in _distinct(coarse, search(coarse))
    )
    fit = learn(network, held(network, network.problem, first), first, least)
    options = [fit.solution, *(_refined(network, fit.problem, x) for x in others)]
    best = min(options, key=lambda option: option.cost + oddness(network, option.x))
    if best is not fit.solution:
        fit = learn(network, held(network, network.problem, best.x), best.x, least)
    if freedom(network, fit.solution.x).motions.size:
        x = in_ruled_frame(network, fit.solution.x)
        problem = held(network, fit.problem, x)
        fit = NoiseFit(problem, solve(problem, x), fit.scales)
    near = (own for own in options if own is not best and own.cost < best.cost + _RIVAL_COST)
    return fit, [option.x[network.layout.anchor_points] for option in near]


def _distinct(coarse: SurveyNetwork, found: list[Solution]) -> list[Floats]:
    """The good layouts that differ from each other, in the ruled frame. The best is first."""
    kept, seen = list[Floats](), list[Floats]()
    good = (own for own in found if own.cost < found[0].cost + _WORTH_REFINING)
    is_free = bool(freedom(coarse, found[0].x).motions.size)
    for x, _ in sorted(good, key=lambda own: own.cost + (not is_free) * oddness(coarse, own.x)):
        anchors = x[coarse.layout.anchor_points]
        shifts = (aligned(anchors, own) - own if is_free else anchors - own for own in seen)
        if len(kept) <= _MOST_RIVALS and all(np.abs(own).max() > _DISTINCT for own in shifts):
            kept.append(in_ruled_frame(coarse, x))
            seen.append(anchors)
    return kept


def _refined(network: SurveyNetwork, problem: Problem, x: Floats) -> Solution:
    problem = held(network, problem, x)
    return solve(problem, solve(replace(problem, rejects=False), x, 1.0).x)


def aligned(points: Floats, target: Floats) -> Floats:
    """The points, shifted, turned and perhaps mirrored to be nearest to `target`."""
    centred = points - points.mean(axis=0)
    turn = linalg.orthogonal_procrustes(centred, target - target.mean(axis=0))[0]
    return np.asarray(centred @ turn + target.mean(axis=0))


def _places(
    network: SurveyNetwork, fit: NoiseFit, rivals: list[Floats], sought: list[str], notes: list[str]
) -> dict[str, Place]:
    """Each sought anchor's position and covariance, widened to cover layouts that fit as well."""
    layout, x = network.layout, fit.solution.x
    normal, anchors = posterior(fit.problem, x), x[layout.anchor_points]
    if freedom(network, x).motions.size:
        rivals = [aligned(rival, anchors) for rival in rivals]
    congruent = [np.abs(aligned(rival, anchors) - anchors).max() < _DISTINCT for rival in rivals]
    if any(np.abs(rival - anchors).max() > _DISTINCT for rival in compress(rivals, congruent)):
        notes.append(
            "the layout's mirror image in the known anchors fits as well; check the positions, or "
            "give one more anchor a rough position with a position_sigma"
        )
    rivals = [rival for rival, own in zip(rivals, congruent, strict=True) if not own]
    places, rows = {}, {name: row for row, name in enumerate(layout.anchors)}
    for name in sought:
        if name not in rows:
            notes.append(f"{name} is not determined: no ranges connect it with the others")
            continue
        position, found = anchors[rows[name]], layout.pick(layout.points[rows[name]])
        covariance = normal.covariance(found)
        shifts = [rival[rows[name]] - position for rival in rivals] + [np.zeros(3)]
        shift = max(shifts, key=lambda own: float(own @ own))
        beyond = shift @ np.linalg.solve(covariance, shift) > 9.0
        if doubtful := beyond and shift @ shift > _DISTINCT**2:
            covariance = covariance + np.outer(shift, shift) / 2
        if np.linalg.eigvalsh(covariance[:2, :2])[-1] > (_UNDETERMINED * network.reach) ** 2:
            notes.append(f"{name} is not determined: its ranges come from too few directions")
            continue
        places[name] = Place(position, covariance)
        if doubtful:
            other = ", ".join(f"{value:.2f}" for value in position + shift)
            notes.append(f"{name} fits as well at [{other}]; its position_sigma covers both")
    if weak := [name for name, own in places.items() if own.covariance[2, 2] > _WEAK_HEIGHT**2]:
        notes.append(f"the height of {', '.join(weak)} is in doubt by over {_WEAK_HEIGHT} m")
    return places


def _caveats(network: SurveyNetwork, fit: NoiseFit, free: Freedom) -> list[str]:
    """Notes for the user on what the data could not determine."""
    notes = []
    if _is_tilt_free(network, free):
        notes.append(
            "ranges do not tell which way is up, and an IMU needs that; unless the anchors' plane "
            "is level, record heights too, or give three anchors' positions"
        )
    if free.yaw:
        notes.append("ranges do not tell a layout from its mirror image; check it against the room")
    if not network.initials and any(r.initial.position for r in network.log.swarm.robots):
        notes.append(
            "the frame is new, so each robot's initial position is moved into it, and its initial "
            "yaw is left out"
        )
    if network.log.swarm.dimensions == 2 and network.robots:
        notes.append("robots in a plane do not tell above from below; anchors are put above them")
    biases = float(np.sqrt(np.mean((network.radio_biases @ fit.solution.x) ** 2)))
    if biases > max(2.0 * network.bias_priors.common, _NOTABLE_BIAS):
        cause = f"the radios' biases are about {biases:.2f} m from the stated ones"
        notes.append(f"{cause}; run nls calibrate with the new file")
    return notes


def _frame_rule(free: Freedom) -> str:
    rules = (
        (free.shift, "the first anchor is at x = y = 0"),
        (free.yaw, "the second lies along +x from it, and the third toward +y"),
        (free.tilt, "the anchors' plane is as level as can be"),
        (free.lift, "the lowest anchor or starting robot is at z = 0"),
    )
    return "; ".join(text for used, text in rules if used) or "that of the known positions"


def _written(network: SurveyNetwork, x: Floats, places: dict[str, Place]) -> Swarm:
    swarm = network.log.swarm
    data: dict[str, Any] = to_data(swarm)
    for entry in data["anchors"]:
        if (place := places.get(entry["id"])) is not None:
            entry["position"] = (place.position.round(3) + 0.0).tolist()
            variance = place.covariance.diagonal()[: swarm.dimensions].mean()  # One for all axes
            entry["position_sigma"] = max(round(float(np.sqrt(variance)), 3), 0.001)
    for robot, entry in zip(swarm.robots, data.get("robots", []), strict=True):
        if not network.initials and "initial" in entry:
            del entry["initial"]
            if robot.name in network.layout.robots and robot.initial.position is not None:
                start = network.layout.position(x, robot.name, np.zeros(1))[0]
                start[2] -= radio_centre(robot)[2]
                entry["initial"] = {"position": start.round(2).tolist()}
    return build_swarm(Document("the survey", data), needs_robots=False)
