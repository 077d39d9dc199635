"""Win et al., section V: error outage by configuration (figure 6) and by activation (7)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.curves import Panel
from nls_ros.analysis.metrics import run_errors
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.monte_carlo import Trial, means
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.config import GRAVITY

_EDGES = np.geomspace(1e-3, 1e3, 6001)  # m. Errors are kept as counts, in bins of 0.23%.
_NO_IMU, _GRAVITY = "swarm.motion=constant_velocity", f"swarm.gravity={GRAVITY}"
_PRIORITIZED, _TDMA = "scheduler.prioritization=distributed", "scheduler.activation=tdma"
_ANCHORS_FIRST = "scheduler.prioritization=anchors_first"


class Case(NamedTuple):
    overrides: tuple[str, ...] = ()
    alone: bool = False
    published: str = ""
    beside: str = ""  # The case that it is to improve on
    share: float = 1.0  # Of the runs


CASES = {
    "stadium_512": {
        "cooperation_imu": Case(published="0.11, 0.17"),
        "imu": Case(alone=True, published="0.54, 4.21"),
        "cooperation": Case((_NO_IMU,), published="2.92, 5.00"),
        "baseline": Case((_NO_IMU,), alone=True),
        "prioritized": Case((_PRIORITIZED,), beside="cooperation_imu"),
        "anchors_first": Case((_ANCHORS_FIRST,), beside="cooperation_imu"),
        "gravity": Case((_GRAVITY,)),
        "gravity_prioritized": Case((_GRAVITY, _PRIORITIZED), beside="gravity"),
        "joint": Case(("estimator=joint", _PRIORITIZED), share=0.1),
    },
    "stadium_512_mixed": {
        "tdma_4": Case((_TDMA, "scheduler.ranges=4"), published="99%: 7.18"),
        "activation_4": Case(
            ("scheduler.ranges=4",), beside="tdma_4", published="99%: 2.29; 14.2% fewer; 2.1 J"
        ),
        "tdma_6": Case((_TDMA,), published="99%: 6.42"),
        "activation_6": Case(beside="tdma_6", published="99%: 0.85; 19.9% fewer; 4.2 J"),
    },
}
# Swarms of one density, in which a robot has as many turns
SIZES = {
    "64": ("count=64", "hall=[60, 60, 60]", "grid=[2, 2, 2]", "scheduler.channels=2"),
    "512": (),
    "5120": ("count=5120", "hall=[240, 240, 300]", "grid=[5, 5, 6]", "scheduler.channels=160"),
}


class Window(NamedTuple):
    """The errors of all robots over some time."""

    counts: Integers  # In each bin
    squares: float  # Their mean
    nees: float


class Measured(NamedTuple):
    settled: Window
    whole: Window
    costs: dict[str, float]


def measure(trial: Trial, seed: int) -> Measured:
    log, run = trial.run(seed)
    errors, robots = run_errors(run, log).values(), len(run.tracks)
    distances = np.concatenate([own.distances for own in errors])
    nees = np.concatenate([own.nees for own in errors])
    settled = np.concatenate([own.seconds for own in errors]) > log.settling_s
    robot_seconds = robots * trial.scenario.world.duration
    costs = run.radio | {
        "cpu_share": run.cpu_s / robot_seconds,
        "memory_per_robot": (run.memory_bytes or 0) / robots,
        "bytes_per_robot_s": sum(own.bytes_sent for own in run.tracks.values()) / robot_seconds,
    }
    return Measured(_window(distances[settled], nees[settled]), _window(distances, nees), costs)


def study(
    name: str, runs: int, seed: int, workers: Workers, *overrides: str, cases: Sequence[str] = ()
) -> Study:
    chosen = {label: CASES[name][label] for label in cases or CASES[name]}
    trials = {
        label: Trial(load_scenario(name, [*case.overrides, *overrides]), alone=case.alone)
        for label, case in chosen.items()
    }
    plan = [
        (label, seed + run)
        for run in range(runs)
        for label, case in chosen.items()
        if run < max(round(case.share * runs), 1)
    ]
    measured = workers.map(measure, [(trials[label], own) for label, own in plan])
    data = {
        label: _pool([own for own, task in zip(measured, plan, strict=True) if task[0] == label])
        for label in chosen
    }
    titles = {"settled": "past the settling time", "whole": "from the start"}
    tables = [
        Table.of(f"errors {title}, m", [_errors(*own, window, data) for own in chosen.items()])
        for window, title in titles.items()
    ]
    costs = Table.of("the radios, in one run", [_costs(*own, data) for own in chosen.items()])
    panels = [_outage(f"{name}, {title}", window, data) for window, title in titles.items()]
    return Study([*tables, costs], data, panels)


def scale(
    runs: int, seed: int, workers: Workers, *overrides: str, cases: Sequence[str] = ("64", "512")
) -> Study:
    """Measure a robot's cost in swarms of several sizes."""
    trials = {n: [Trial(load_scenario("stadium_512", [*SIZES[n], *overrides]))] for n in cases}
    data = {size: _pool(own) for size, own in workers.by_case(measure, trials, runs, seed).items()}
    first = data[cases[0]]
    rows = [
        [
            size,
            f"{own['settled']['rmse']:.3f}",
            f"{own['settled']['nees']:.2f}",
            f"{1e6 * own['cpu_share']:.0f}",
            f"{own['cpu_share'] / first['cpu_share']:.2f}",
            f"{own['memory_per_robot'] / 1e3:.1f}",
            f"{own['memory_per_robot'] / first['memory_per_robot']:.2f}",
        ]
        for size, own in data.items()
    ]
    header = ["robots", "RMSE, m", "NEES", "CPU, µs a second", "ratio", "memory, kB", "ratio"]
    return Study([Table("each robot's cost", header, rows)], data)


def _window(distances: Floats, nees: Floats) -> Window:
    counts = np.histogram(distances.clip(_EDGES[0], _EDGES[-1]), _EDGES)[0]
    return Window(counts, float(np.mean(distances**2)), float(nees.mean()))


def _pool(runs: list[Measured]) -> dict[str, Any]:
    return {
        "runs": len(runs),
        **means([run.costs for run in runs]),
        "settled": _figures([run.settled for run in runs]),
        "whole": _figures([run.whole for run in runs]),
    }


def _figures(windows: list[Window]) -> dict[str, Any]:
    counts = np.sum([window.counts for window in windows], axis=0)
    outage = 1.0 - counts.cumsum() / counts.sum()  # Beyond each bin's upper edge
    shown = np.flatnonzero((outage > 1e-4) & (outage < 0.99))[::10]
    return {
        "rmse": float(np.sqrt(np.mean([window.squares for window in windows]))),
        "nees": float(np.mean([window.nees for window in windows])),
        "p90": float(_EDGES[1:][np.argmax(outage <= 0.1)]),
        "p99": float(_EDGES[1:][np.argmax(outage <= 0.01)]),
        "rmse_by_run": [window.squares**0.5 for window in windows],
        "outage": {"threshold_m": _EDGES[1:][shown].tolist(), "share": outage[shown].tolist()},
    }


def _errors(label: str, case: Case, window: str, data: dict[str, Any]) -> dict[str, str]:
    own, other = data[label][window], data.get(case.beside, {}).get(window)
    return {
        "case": label,
        "runs": str(data[label]["runs"]),
        "RMSE": f"{own['rmse']:.3f}",
        "90%": f"{own['p90']:.3f}",
        "99%": f"{own['p99']:.3f}",
        "NEES": f"{own['nees']:.2f}",
        "RMSE cut": f"{1 - own['rmse'] / other['rmse']:.1%}" if other else "",
        "99% cut": f"{1 - own['p99'] / other['p99']:.1%}" if other else "",
    }


def _costs(label: str, case: Case, data: dict[str, Any]) -> dict[str, str]:
    own, other = data[label], data.get(case.beside)
    return {
        "case": label,
        "ranges tried": f"{own['attempts']:.0f}",
        "fewer": f"{1 - own['attempts'] / other['attempts']:.1%}" if other else "",
        "air, s": f"{own['air_time_s']:.0f}",
        "energy, J": f"{own['energy_j']:.1f}",
        "saved, J": f"{other['energy_j'] - own['energy_j']:.1f}" if other else "",
        "kB/s": f"{own['bytes_per_robot_s'] / 1000:.1f}",
        "published": case.published,
    }


def _outage(title: str, window: str, data: dict[str, Any]) -> Panel:
    curves = {label: own[window]["outage"] for label, own in data.items()}
    series = {label: (own["threshold_m"], own["share"]) for label, own in curves.items()}
    return Panel(
        title, "threshold, m", "share of errors above it", series, True, logarithmic_x=True
    )
