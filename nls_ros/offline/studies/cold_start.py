"""The study of starting with no `initial`: how soon robots are ready, and at what cost in error."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np

from nls_ros.analysis.starts import Start, score_start
from nls_ros.logs.miluv import import_miluv
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.offline.simulation.monte_carlo import Trial
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table

# By when all should be ready, and from when the error is scored, in s; and the share of the runs
_SCENARIOS = {"sparse_anchors": (25.0, 30.0, 1.0), "formation": (2.0, 5.0, 0.2)}
_WORST_RATIO = 1.5
_FLIGHT, _FLIGHT_FROM_S = "miluv/cirObstacles_3_random_0", 25.0
_COLD, _TOLD = ("priors=false",), ("priors=true",)


def study(runs: int, seed: int, workers: Workers, data: Path | None = None) -> Study:
    """Compare starts with and without priors. Given a data folder, add the real flight."""
    tasks = [
        (name, overrides, own)
        for name, (_, _, share) in _SCENARIOS.items()
        for own in range(seed, seed + math.ceil(share * runs))
        for overrides in (_COLD, _TOLD)
    ]
    made, figures = workers.map(_start, tasks), {}
    for name in _SCENARIOS:
        starts = [start for task, start in zip(tasks, made, strict=True) if task[0] == name]
        figures[name] = _figures(starts[::2], starts[1::2], _SCENARIOS[name][0])
    labels = [label for label in figures["formation"] if label != "each"]
    rows = [[label, *(_cell(own[label]) for own in figures.values())] for label in labels]
    found = Study([Table("joint with no priors", ["", *figures], rows)], figures)
    return found if data is None else _with_flight(found, data)


def _with_flight(found: Study, data: Path) -> Study:
    """Adds the real flight, with and without its `initial`."""
    figures = {}
    for label, initial in (("no initial", False), ("initial", True)):
        log = import_miluv(data / _FLIGHT, initial=initial)
        figures[label] = _plain(score_start(replay(log), log, _FLIGHT_FROM_S))
    header = ["", "all ready, s", "astray", "worst when ready, m", "its NEES", "RMSE, m", "NEES"]
    rows = [[label, *map(_cell, own.values())] for label, own in figures.items()]
    table = Table(f"the MILUV flight; RMSE from {_FLIGHT_FROM_S:g} s on", header, rows)
    return Study([*found.tables, table], found.data | {"miluv_flight": figures})


def _start(name: str, overrides: tuple[str, ...], seed: int) -> Start:
    log, run = Trial(load_scenario(name, [NO_ERRORS, *overrides])).run(seed)
    return score_start(run, log, _SCENARIOS[name][1])


def _figures(cold: Sequence[Start], told: Sequence[Start], ready_by_s: float) -> dict[str, Any]:
    ready_s, astray, _, ready_nees, rmse, nees = np.array(cold).T
    _, told_astray, _, _, told_rmse, told_nees = np.array(told).T
    prompt, close = ready_s <= ready_by_s, rmse <= _WORST_RATIO * told_rmse
    return {
        "runs": len(cold),
        "all ready by, s": ready_by_s,
        "runs in which they are": int(prompt.sum()),
        f"runs within {_WORST_RATIO:g} times the RMSE with priors": int(close.sum()),
        "runs with both": int((prompt & close).sum()),
        "runs with a robot ready astray": int(np.count_nonzero(astray)),
        "the same with priors": int(np.count_nonzero(told_astray)),
        "all ready, s: median": _finite(np.median(ready_s)),
        "all ready, s: latest": _finite(ready_s.max()),
        "RMSE, m: median": _finite(np.median(rmse)),
        "RMSE with priors, m: median": _finite(np.median(told_rmse)),
        "NEES: median": _finite(np.median(nees)),
        "NEES with priors: median": _finite(np.median(told_nees)),
        "NEES whenever ready: median": _finite(np.median(ready_nees)),
        "each": [{"cold": _plain(a), "priors": _plain(b)} for a, b in zip(cold, told, strict=True)],
    }


def _plain(start: Start) -> dict[str, float | None]:
    return {key: _finite(value) for key, value in start._asdict().items()}


def _finite(value: SupportsFloat) -> float | None:
    return float(value) if math.isfinite(value) else None


def _cell(figure: float | None) -> str:
    return "never" if figure is None else f"{figure:.3g}"
