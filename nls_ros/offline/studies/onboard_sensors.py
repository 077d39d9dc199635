"""The study of a compass, sound and faulty, and of fixes whose errors last."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from nls_ros.agent.agent import Agent
from nls_ros.analysis.headings import heading_errors
from nls_ros.analysis.metrics import run_errors, run_promises, summarize
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table

_OFF = "errors.heading.disturbances=[{{angle: 0.698, start: {}, end: {}}}]"  # 40°
_ROVER = ("swarm.motion=odometry", "swarm.dimensions=2")
_WHITE = ("errors.fix.slow_sigma=0",)
_UNSTATED = ("errors.fix.stated=false", "fix_sigma=0.3")
_ANCHORS = ("grid=[2, 2, 2]", "rates.ranges=20")
# By name: the scenario, and its settings
CASES: dict[str, tuple[str, ...]] = {
    "stated_yaw": ("compass", "rates.heading=0", "headings=true"),
    "compass": ("compass",),
    "disturbed": ("compass", _OFF.format(15, 25)),
    "disturbed_on_pad": ("compass", _OFF.format(0, 10)),
    "no_map_yaw": ("compass", "swarm.map_yaw=null"),
    "map_yaw_40_off": ("compass", "errors.heading.offset=0.698"),
    "map_yaw_reversed": ("compass", "errors.heading.offset=3.14"),
    "rover": ("compass", *_ROVER),
    "rover_disturbed": ("compass", *_ROVER, _OFF.format(15, 25)),
    "lasting_fixes": ("satellites",),
    "lasting_unstated": ("satellites", *_UNSTATED),
    "lasting_unstated_anchors": ("satellites", *_UNSTATED, *_ANCHORS),
    "white_fixes": ("satellites", *_WHITE, "fix_sigma=1"),
    "rtk": ("satellites", *_WHITE, "fix_sigma=0.02"),
}
_HEADINGS = {
    "rmse": "RMSE, m",
    "nees": "NEES",
    "yaw_rmse": "yaw RMSE, rad",
    "yaw_nees": "yaw NEES",
    "ready": "ready, %",
    "over_bound": "over the bound, %",
    "named": "compass named, %",
}


def study(runs: int, seed: int, workers: Workers, cases: Collection[str] = CASES) -> Study:
    made = workers.by_case(measure, {name: [name] for name in cases}, runs, seed)
    data = {name: _pooled(own) for name, own in made.items()}
    cells = {name: {_HEADINGS[k]: v for k, v in own.items()} for name, own in data.items()}
    return Study([Table.of_figures(f"default settings, {runs} runs", cells)], data)


def measure(case: str, seed: int) -> dict[str, float]:
    """One run's figures, past its settling time. The bound counts at every pose, in any state."""
    scenario, *settings = CASES[case]
    log, named = simulate(load_scenario(scenario, settings), seed), set[str]()

    def watch(now_ns: int, agents: Mapping[str, Agent]) -> None:
        for name, agent in agents.items():
            if any(own.subject in ("heading", "map_yaw") for own in agent.faults()):
                named.add(name)

    run = replay(log, _watch=watch)
    summary: Any = summarize(run, log)
    errors, sigmas = [], []
    for name, track in run.tracks.items():
        assert track.yaw_sigmas is not None
        settled = track.times_ns > log.settling_s * 1e9
        errors.append(heading_errors(track, log.truth[name])[settled])
        sigmas.append(track.yaw_sigmas[settled])
    promises = run_promises(run, run_errors(run, log)).values()
    passed = [own.distances > own.bounds for own in promises]
    yaws = np.concatenate(errors)
    return {
        "rmse": summary["rmse"],
        "nees": summary["nees"],
        "yaw_rmse": float(np.sqrt(np.nanmean(yaws**2))),
        "yaw_nees": float(np.nanmean((yaws / np.concatenate(sigmas)) ** 2)),
        "ready": 100.0 * summary["ready_share"],
        "over_bound": 100.0 * float(np.concatenate(passed).mean()),
        "named": 100.0 * len(named) / len(run.tracks),
    }


def _pooled(runs: list[dict[str, float]]) -> dict[str, float]:
    columns = {key: np.array([own[key] for own in runs]) for key in _HEADINGS}
    pooled = {key: float(own.mean()) for key, own in columns.items()}
    return pooled | {key: math.sqrt((columns[key] ** 2).mean()) for key in ("rmse", "yaw_rmse")}
