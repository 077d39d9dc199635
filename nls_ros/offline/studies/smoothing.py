"""The smoother: on the league beside the filter, and in simulation beside the Cramér-Rao bound."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from nls_ros.analysis.metrics import summarize
from nls_ros.logs.cut import cut_log
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.replay.smooth import smooth
from nls_ros.offline.simulation.cramer_rao import cramer_rao
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import league
from nls_ros.offline.studies.study import Study, Table

SCENARIOS = ("formation", "sparse_anchors")
_FOLDED = 2.0  # m, of an error that is also over its bound
Figures = dict[str, float]


def on_league(
    data: Path,
    workers: Workers,
    cases: Collection[str] = league.RECORDINGS,
    seconds: float = math.inf,
) -> Study:
    figures, warnings = league.measure_each(_recorded, data, workers, cases, seconds)
    if not figures:
        return Study([], {}, warnings=warnings)
    mean = float(np.exp(np.mean([math.log(own["ratio"]) for own in figures.values()])))
    cases = {league.label_of(name): own for name, own in figures.items()}
    table = Table.of_figures(f"default settings; the ratios' geometric mean is {mean:.2f}", cases)
    return Study([table], {**figures, "mean_ratio": mean}, warnings=warnings)


def beside_bound(
    runs: int, seed: int, workers: Workers, cases: Collection[str] = SCENARIOS
) -> Study:
    """Errors and bounds are pooled as root mean squares, which is how a bound holds."""
    pooled = {}
    for name, each in workers.by_case(
        _simulated, {own: [own] for own in cases}, runs, seed
    ).items():
        columns = {key: np.array([own[key] for own in each]) for key in each[0]}
        pooled[name] = {
            key: float(np.sqrt(np.mean(own**2)) if key.endswith(", m") else np.mean(own))
            for key, own in columns.items()
        }
    return Study([Table.of_figures(f"{runs} runs", pooled)], pooled)


def _recorded(recording: league.Recording, data: Path, seconds: float) -> Figures:
    log = cut_log(league.load_recording(recording, data), end_s=seconds)
    blind = replace(log, truth={})
    ours, causal = (league.score(own(blind), log, recording.aligned) for own in (smooth, replay))
    return {
        "smoother, m": ours["rmse"],
        "NEES": ours["nees"],
        "filter, m": causal["rmse"],
        "its NEES": causal["nees"],
        "ratio": ours["rmse"] / causal["rmse"],
    }


def _simulated(name: str, seed: int) -> Figures:
    log = simulate(load_scenario(name, ["estimator=centralized"]), seed)
    causal, whole = (summarize(own(log), log) for own in (replay, smooth))
    bounds = cramer_rao(log)
    return {
        "centralized, m": causal["rmse"],
        "its NEES": causal["nees"],
        "its bound, m": bounds["crb_filter"],
        "smoother, m": whole["rmse"],
        "NEES": whole["nees"],
        "bound, m": bounds["crb_smoother"],
        "folded": float(whole["p99"] > _FOLDED and whole.get("over_bound_share", 0.0) > 0.0),
    }
