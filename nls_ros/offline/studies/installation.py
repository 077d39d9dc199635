"""The studies of `nls survey` and `nls calibrate`, in simulation and on recordings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from nls_ros.analysis.adjustment.ranges import usable_ranges
from nls_ros.analysis.calibration import calibrate
from nls_ros.analysis.residuals import known_bias
from nls_ros.analysis.survey import aligned, survey
from nls_ros.analysis.truth import true_places
from nls_ros.logs.log import Log
from nls_ros.logs.mapping.file import load_mapping
from nls_ros.logs.miluv import import_miluv
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.figures import radio_entries
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.schema import to_data

Figures = dict[str, float]

_UNCALIBRATED = "six roaming, uncalibrated"
_SURVEYS = {
    "six robots in formation": (),
    "six robots roaming": ("path=roam",),
    "one robot roaming for 2 min": ("path=roam", "count=1", "duration=120"),
    "ranges between anchors": ("uwb.links=anchors", "rates.ranges=5", "duration=10"),
    "six roaming, raw exchanges": ("path=roam", "uwb.mode=exchanges"),
    "six roaming, 5% blocked": ("path=roam", "outlier_share=0.05"),
    _UNCALIBRATED: ("path=roam",),
}
_BIASES = (0.1, 0.25)  # m, between which each simulated radio's is drawn
# Radio N is on robot N, and radio 8 on robot 5. Their offsets were not published.
_TIERS_RADIOS = {f"turtlebot{n}": [n, 8] if n == 5 else [n] for n in range(1, 8)}


def simulated_survey(runs: int, seed: int, workers: Workers) -> Study:
    cases = {label: (settings, label == _UNCALIBRATED) for label, settings in _SURVEYS.items()}
    made = workers.by_case(_simulated_survey, cases, runs, seed)
    return _study(f"8 unknown anchors, after alignment, over {runs} runs", made)


def _simulated_survey(settings: Sequence[str], biased: bool, seed: int) -> Figures:
    if biased:
        log = with_unknown_biases(settings, seed)[0]
    else:
        log = simulate(load_scenario("formation", [NO_ERRORS, *settings]), seed)
    return survey_accuracy(log, [anchor.id for anchor in log.swarm.anchors])


def miluv_survey(folder: Path) -> Study:
    cases = {}
    for label, initial in (("with initial positions", True), ("without", False)):
        log = import_miluv(folder, initial=initial)
        ids = [anchor.id for anchor in log.swarm.anchors]
        cases[label] = [survey_accuracy(log, unknown) for unknown in combinations(ids, 3)]
    return _study("each choice of three unknown anchors", cases, worst="horizontal, m")


def without_positions(swarm: Swarm, unknown: Collection[str]) -> Swarm:
    data = to_data(swarm)
    for entry in data["anchors"]:
        if entry["id"] in unknown:
            del entry["position"]
    return build_swarm(Document("the study", data))


def survey_accuracy(log: Log, unknown: Collection[str]) -> Figures:
    """Score the anchors that a survey writes. If none was known, align the truth first."""
    found = survey(replace(log, swarm=without_positions(log.swarm, unknown)))
    names, written = list(found.places), Roster(found.swarm).anchors
    positions = np.array([written[name].position for name in names])
    true = np.array([Roster(log.swarm).anchors[name].position for name in names])
    errors = positions - (aligned(true, positions) if len(unknown) == len(written) else true)
    sigmas = np.array([[written[name].position_sigma] for name in names])
    covariances = np.array([found.places[name].covariance for name in names])
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return {
        "RMSE, m": _rms(np.linalg.norm(errors, axis=1)),
        "horizontal, m": _rms(np.linalg.norm(errors[:, :2], axis=1)),
        "NEES": float(np.mean((errors / sigmas) ** 2)),
        "NEES, full": float(np.mean(errors * weighted)),
        "not found": len(unknown) - len(names),
    }


def simulated_calibration(runs: int, seed: int, workers: Workers) -> Study:
    cases = {
        "with truth": ((), True),
        "without truth": ((), False),
        "without truth, raw exchanges": (("uwb.mode=exchanges",), False),
    }
    made = workers.by_case(bias_accuracy, cases, runs, seed)
    return _study(f"biases of {_BIASES[0]} to {_BIASES[1]} m, over {runs} runs", made)


def with_unknown_biases(settings: Sequence[str], seed: int) -> tuple[Log, Swarm]:
    """A log whose swarm file states no bias, and the swarm that has the true ones."""
    scenario = load_scenario("formation", [NO_ERRORS, *settings])
    data, random = to_data(scenario.swarm), np.random.default_rng([seed, 1])
    for entry in radio_entries(data):
        entry |= {"bias": random.uniform(*_BIASES), "bias_sigma": 0.0}
    biased = build_swarm(Document("the study", data))
    log = simulate(replace(scenario, swarm=biased), seed)
    told = to_data(log.swarm)  # With the initial poses that the simulator drew
    for entry in radio_entries(told):
        del entry["bias"], entry["bias_sigma"]
    return replace(log, swarm=build_swarm(Document("the study", told))), biased


def bias_accuracy(settings: Sequence[str], truth: bool, seed: int) -> Figures:
    """Score the radios' calibrated biases, for roaming robots whose swarm file states none."""
    log, biased = with_unknown_biases(["path=roam", *settings], seed)
    found = calibrate(log, truth=truth)
    written, true = Roster(found.swarm).radios, Roster(biased).radios
    errors = np.array([written[name].bias - true[name].bias for name in true])
    sigmas = np.array([found.swarm.bias_sigma(written[name]) for name in true])
    return {
        "RMSE, m": _rms(errors),
        "NEES": float(np.mean((errors / sigmas) ** 2)),
        "pairs written": len(found.pairs),
    }


def tiers_swarm() -> Swarm:
    robots = [
        {"name": name, "motion": "static", "radios": [{"id": str(radio)} for radio in radios]}
        for name, radios in _TIERS_RADIOS.items()
    ]
    return build_swarm(Document("TIERS", {"format": 1, "dimensions": 2, "robots": robots}))


def tiers_halves(folder: Path) -> tuple[Log, Log, Log]:
    """The whole recording, and the same with the first and the second half of its ranges."""
    from nls_ros.logs.bags.importer import import_bag  # Only these studies need rosbags.

    log = import_bag(folder, tiers_swarm(), [load_mapping("tiers")]).log
    first = replace(log, ranges=[r for r in log.ranges if 2 * r.time_ns < log.duration_ns])
    return log, first, replace(log, ranges=log.ranges[len(first.ranges) :])


def tiers_calibration(folder: Path) -> Study:
    log, first, second = tiers_halves(folder)
    swarms = {
        "not calibrated": log.swarm,
        "per radio": calibrate(first, pairs=False).swarm,
        "per pair": calibrate(first).swarm,
        "without truth": calibrate(first, truth=False).swarm,
    }
    cases = {label: [range_accuracy(second, own)] for label, own in swarms.items()}
    return _study("the second half's ranges, with biases from the first half", cases)


def range_accuracy(log: Log, swarm: Swarm) -> Figures:
    """Score a log's ranges after removing a swarm's biases. NEES is of each pair's mean error."""
    roster = Roster(swarm)
    ranges = usable_ranges(log, roster, [])
    pairs, pair_of = ranges.pairs()
    errors, scores = [], []
    for place, numbers in enumerate(pairs):
        own, ids = ranges.only(pair_of == place), [roster.radio_ids[n] for n in numbers]
        near, far = (_true_place(log, roster, radio, own.times) for radio in ids)
        radios = [roster.radios[radio] for radio in ids]
        bias = known_bias(roster, *ids)
        errors.append(error := own.distances - bias - np.linalg.norm(near - far, axis=1))
        stated = sum(swarm.bias_sigma(radio) ** 2 for radio in radios) + swarm.ranging.pair_variance
        scores.append(error.mean() ** 2 / (stated + error.var() / len(error)))
    return {
        "RMSE, m": _rms(np.concatenate(errors)),
        "worst pair, m": max(map(_rms, errors)),
        "NEES": float(np.mean(scores)),
    }


def _true_place(log: Log, roster: Roster, radio: str, times: Floats) -> Any:
    robot, _, offset_body = roster.mounts[radio]
    if robot is None:
        return np.tile(np.array(roster.anchors[radio].position), (len(times), 1))
    return true_places(log.truth[robot], times, offset_body, still=True)


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _study(title: str, cases: dict[str, list[Figures]], worst: str = "RMSE, m") -> Study:
    """Pool runs into a table: lengths as root mean squares, and other figures as means."""
    pooled = {}
    for label, runs in cases.items():
        columns = {key: [run[key] for run in runs] for key in runs[0]}
        pooled[label] = {
            key: _rms(own) if key.endswith(", m") else float(np.mean(own))
            for key, own in columns.items()
        } | ({f"worst {worst}": max(columns[worst])} if len(runs) > 1 else {})
    data = {label: pooled[label] | {"runs": runs} for label, runs in cases.items()}
    return Study([Table.of_figures(title, pooled)], data)
