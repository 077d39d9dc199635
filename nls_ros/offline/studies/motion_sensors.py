"""The study of wheels and visual odometry: what they gain, and what their faults cost."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.integrity import Promises, integrity
from nls_ros.analysis.metrics import Errors, accuracy, run_errors, run_promises, summarize
from nls_ros.logs.log import Log
from nls_ros.offline.replay.check import checked_replay
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table

# Settings of `mixed`, for robots of one kind that all reach the anchors
_ALIKE = ("counts=[0, 3, 0]", "carried={}", "uwb={}", "duration=30")
DRONES, ROVERS = (*_ALIKE, "rovers=[]"), (*_ALIKE, "rovers=[uav*]", "swarm.dimensions=2")
VIO, WHEELS, FEW = "carried.pose=[uav*]", "carried.odometry=[uav*]", "rates.ranges=3"
PAIR = (*DRONES, "counts=[0, 2, 0]", "swarm.anchors=[]", "priors=false", "hall=[6, 6, 3]", VIO)
SLIP = "errors.odometry.slips=[{robots: [uav0], start: 15, end: 17}]"
DIVERGENCE = "errors.pose.divergences=[{robots: [uav0], start: 12, end: 17}]"
_FOUND_S = 22.0  # Its robots rest for the first 2 s.
_FAULT_S = 12.0, 22.0


class Case(NamedTuple):
    settings: tuple[str, ...]
    against: str = ""  # The case that it is compared with, on the same seeds
    culprit: str = ""  # The sensor that is wrong

    def log(self, seed: int, *settings: str) -> Log:
        log = simulate(load_scenario("mixed", [*self.settings, *settings]), seed)
        return log if log.swarm.anchors else replace(log, settling_s=_FOUND_S)


CASES = {
    "drones_imu": Case((*DRONES, FEW)),
    "drones_imu_vio": Case((*DRONES, FEW, VIO), "drones_imu"),
    "drones_vio": Case((*DRONES, FEW, "swarm.motion=pose"), "drones_imu"),
    "rovers_imu": Case((*ROVERS, FEW)),
    "rovers_imu_wheels": Case((*ROVERS, FEW, WHEELS), "rovers_imu"),
    "rovers_all_three": Case((*ROVERS, FEW, WHEELS, VIO), "rovers_imu"),
    "rovers_wheels": Case((*ROVERS, FEW, "swarm.motion=odometry")),
    "rovers_wheels_gyro": Case(
        (*ROVERS, FEW, "swarm.motion=odometry", "carried.imu=[uav*]"), "rovers_wheels"
    ),
    "rovers_wheels_vio": Case((*ROVERS, FEW, "swarm.motion=odometry", VIO), "rovers_wheels"),
    "no_slip": Case((*ROVERS, WHEELS)),
    "slip": Case((*ROVERS, WHEELS, SLIP), "no_slip", "odometry"),
    "no_divergence": Case((*DRONES, VIO)),
    "divergence": Case((*DRONES, VIO, DIVERGENCE), "no_divergence", "pose"),
    "pair_imu_vio": Case(PAIR),
    "pair_vio": Case((*PAIR, "swarm.motion=pose")),
    "mixed_centralized": Case(("estimator=centralized",)),
    "mixed": Case((), "mixed_centralized"),
}


class Score(NamedTuple):
    promises: list[Promises]
    figures: dict[str, float]


def study(runs: int, seed: int, workers: Workers, cases: Collection[str] = ()) -> Study:
    """Measure the cases, by default all, and those that they are compared with."""
    wanted = {*cases, *(CASES[name].against for name in cases)} if cases else set(CASES)
    scores = workers.by_case(_simulated, {k: [k] for k in CASES if k in wanted}, runs, seed)
    figures = {name: _pooled(own) for name, own in scores.items()}
    rows = [_row(name, figures) for name in figures]
    return Study([Table.of(f"{runs} runs of each case", rows)], figures)


def score(case: Case, log: Log) -> Score:
    """With no anchors, the errors are of where each robot sees the other."""
    run, checkup = checked_replay(log)
    summary, errors = summarize(run, log), run_errors(run, log)
    prefix = "" if log.swarm.anchors else "neighbour_"
    victim = errors[log.swarm.robots[0].name].after(_FAULT_S[0])
    during = Errors(*(values[victim.seconds < _FAULT_S[1]] for values in victim))
    named = {own.fault.subject for own in checkup.findings if own.fault.kind == "at odds"}
    figures = {
        "rmse": summary.get(f"{prefix}rmse", np.inf),
        "nees": summary.get(f"{prefix}nees", np.inf),
        "rmse_in_fault": accuracy([during]).get("rmse", 0.0),
        "named": float(case.culprit in named),
        "wrongly_named": float(bool(named - {case.culprit})),
        "bytes": max(own["bytes_per_s"] for own in summary["robots"].values()),
    }
    promises = run_promises(run, errors).values() if log.swarm.anchors else ()
    return Score(list(promises), figures)


def _simulated(name: str, seed: int) -> Score:
    return score(CASES[name], CASES[name].log(seed))


def _pooled(scores: Sequence[Score]) -> dict[str, Any]:
    """Means over the runs that have found a position."""
    each = [own.figures for own in scores if np.isfinite(own.figures["rmse"])]
    return {
        **integrity((one for own in scores for one in own.promises), 5.0),
        **{key: float(np.mean([own[key] for own in each])) for key in (each or [{}])[0]},
        "found_share": len(each) / len(scores),
        "each": each,
    }


def _row(name: str, figures: dict[str, dict[str, Any]]) -> dict[str, str]:
    case, own = CASES[name], figures[name]
    other = figures.get(case.against)

    def cell(key: str, style: str, factor: float = 1.0) -> str:
        return format(factor * own[key], style) if key in own else ""

    cost = own["rmse_in_fault"] - other["rmse_in_fault"] if other and case.culprit else None
    return {
        "": name,
        "found, %": cell("found_share", ".0f", 100),
        "RMSE, m": cell("rmse", ".3f"),
        "NEES": cell("nees", ".2f"),
        "ratio": cell("rmse", ".2f", 1.0 / other["rmse"]) if other and cost is None else "",
        "cost, m": "" if cost is None else f"{cost:.3f}",
        "named, %": cell("named", ".0f", 100) if case.culprit else "",
        "wrongly, %": cell("wrongly_named", ".0f", 100),
        "over bound, %": cell("over_bound_share", ".2f", 100),
        "kB/s": cell("bytes", ".1f", 1e-3),
    }
