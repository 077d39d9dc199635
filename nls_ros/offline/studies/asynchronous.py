"""Cong et al., section VI: error against time on the ground (figure 7) and in the air (9)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.curves import Panel
from nls_ros.analysis.metrics import run_errors
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.monte_carlo import Trial, means
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table

CASES = ("prior_cut", "joint", "centralized", "alone")
_STEP = 0.1  # s, between the points of a curve
INSTANTS = {"async_ground": (2, 5, 50), "async_uav": (5, 30)}  # s
_PUBLISHED = {
    "async_ground": {
        "prior_cut": "0.43 m from 2 s",
        "centralized": "comparable to prior_cut",
        "alone": "1.7 m at 5 s, 2.3 m at 50 s",
    },
    "async_uav": {
        "prior_cut": "3.5 m at 5 s, 1.5 m at 30 s",
        "centralized": "comparable to prior_cut",
        "alone": "17 m or more",
    },
}


class Measured(NamedTuple):
    """One run. The curves are means over the robots that are not anchors."""

    squares: Floats  # Of the error
    nees: Floats
    bytes_per_robot_s: float
    channel: dict[str, float]
    cpu_s: float


def study(
    name: str, runs: int, seed: int, workers: Workers, *overrides: str, cases: Sequence[str] = CASES
) -> Study:
    trials = {case: _trial(name, case, overrides) for case in cases}
    measured = workers.by_case(measure, {case: [own] for case, own in trials.items()}, runs, seed)
    settling_s = trials[cases[0]].scenario.world.settling_time
    data = {
        case: _pool(own, settling_s, INSTANTS[name]) | {"published": _PUBLISHED[name].get(case, "")}
        for case, own in measured.items()
    }
    title = f"RMSE over {runs} runs and the robots that are not anchors, m"
    table = Table.of(title, [_row(case, own, settling_s) for case, own in data.items()])
    return Study([table], data, [_panel(name, label, data) for label in ("RMSE, m", "NEES")])


def _trial(name: str, case: str, overrides: Sequence[str]) -> Trial:
    estimator = "joint" if case == "alone" else case
    return Trial(load_scenario(name, [*overrides, f"estimator={estimator}"]), alone=case == "alone")


def measure(trial: Trial, seed: int) -> Measured:
    log, run = trial.run(seed)
    seconds = np.arange(round(trial.scenario.world.duration / _STEP) + 1) * _STEP
    errors = run_errors(run, log).values()
    sent = np.mean([track.bytes_sent for track in run.tracks.values()])
    return Measured(
        np.mean([np.interp(seconds, own.seconds, own.distances**2) for own in errors], axis=0),
        np.mean([np.interp(seconds, own.seconds, own.nees) for own in errors], axis=0),
        float(sent / seconds[-1]),
        run.channel,
        run.cpu_s,
    )


def _pool(runs: list[Measured], settling_s: float, instants: tuple[int, ...]) -> dict[str, Any]:
    squares, nees = np.array([run.squares for run in runs]), np.array([run.nees for run in runs])
    curve, settled = np.sqrt(squares.mean(axis=0)), round(settling_s / _STEP)
    each = np.sqrt(squares[:, settled:].mean(axis=1))
    counts = means([run.channel for run in runs])
    wanted = counts["delivered"] + counts["lost"] + counts.get("outages", 0.0)
    aired = 1.0 - counts.get("overflows", 0.0) / (counts["sent"] or 1.0)
    return {
        "rmse": float(np.sqrt(np.mean(each**2))),
        "median_rmse": float(np.median(each)),
        "worst_rmse": float(each.max()),
        "rmse_at": {
            f"{t} s": float(curve[round(t / _STEP)]) for t in instants if t / _STEP < len(curve)
        },
        "nees": float(nees[:, settled:].mean()),
        "median_nees": float(np.median(nees[:, settled:].mean(axis=1))),
        "bytes_per_robot_s": float(np.mean([run.bytes_per_robot_s for run in runs])),
        "delivered": aired * counts["delivered"] / wanted if wanted else None,
        "channel": counts,
        "cpu_s": float(np.mean([run.cpu_s for run in runs])),
        "rmse_by_run": each.tolist(),
        "step_s": _STEP,
        "curves": {"RMSE, m": curve.tolist(), "NEES": nees.mean(axis=0).tolist()},
    }


def _row(case: str, own: dict[str, Any], settling_s: float) -> dict[str, str]:
    return {
        "case": case,
        f"from {settling_s:g} s": f"{own['rmse']:.2f}",
        "median run": f"{own['median_rmse']:.2f}",
        "worst run": f"{own['worst_rmse']:.2f}",
        **{f"at {instant}": f"{rmse:.2f}" for instant, rmse in own["rmse_at"].items()},
        "NEES": f"{own['nees']:.2f}",
        "its median": f"{own['median_nees']:.2f}",
        "kB/s": f"{own['bytes_per_robot_s'] / 1000:.1f}",
        "delivered, %": "" if own["delivered"] is None else f"{100 * own['delivered']:.0f}",
        "CPU, s": f"{own['cpu_s']:.1f}",
        "published": own["published"],
    }


def _panel(name: str, label: str, data: dict[str, Any]) -> Panel:
    curves = {case: own["curves"][label] for case, own in data.items()}
    series = {case: ([_STEP * i for i in range(len(y))], y) for case, y in curves.items()}
    return Panel(name, "time, s", label, series, logarithmic=True)
