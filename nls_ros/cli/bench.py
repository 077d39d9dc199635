"""`nls bench`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from nls_ros.cli.options import folder_option, seconds_option
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.run import write_json
from nls_ros.logs.staging import staged_folder
from nls_ros.maths.compiled import COMPILED
from nls_ros.ros.launch.presence import has_ros
from nls_ros.swarm.errors import InputError

_NODE_BATCH = 4  # IMU readings in a tick: 200 Hz in, 50 Hz out
_PARTS = ("steps", "stadium", "smoother", "nodes")


@click.command("bench")
@seconds_option(
    type=click.FloatRange(1, 3600), default=20.0, help="For how long the nodes are measured."
)
@click.option(
    "--part",
    "parts",
    type=click.Choice(_PARTS),
    multiple=True,
    default=_PARTS,
    help="Measure only this. It can be repeated.",
)
@folder_option("--data", envvar="NLS_DATA", help="The folder that holds league/. Also NLS_DATA.")
@folder_option("--out", help="Write the figures to DIR/bench.json.")
def command(seconds: float, parts: tuple[str, ...], data: Path | None, out: Path | None) -> None:
    """Measure speed, beside FilterPy, GTSAM, CVXPY and a node that computes nothing."""
    if not all(map(find_spec, ("filterpy", "gtsam", "cvxpy"))):
        raise InputError("this needs FilterPy, GTSAM and CVXPY: pip install filterpy gtsam cvxpy")
    if not COMPILED:
        warn(["Numba is missing or disabled, so these are the figures of plain Python"])
    results: dict[str, Any] = {}
    rows: list[tuple[str, ...]] = []
    with progress_bar("Measuring") as progress:
        if "steps" in parts:
            rows += _step_rows(results)
        progress(0.2)
        if "stadium" in parts:
            rows += _stadium_rows(results)
        progress(0.4)
        if "smoother" in parts and data is not None:
            rows += _smoother_rows(data, results)
        elif "smoother" in parts:
            warn(["no --data or NLS_DATA, so the smoother is not measured"])
        progress(0.6)
        if "nodes" in parts and has_ros():
            for estimator in ("joint", "spbp"):
                rows += _node_rows(seconds, estimator, results)
        elif "nodes" in parts:
            warn(["no ROS 2, so the node is not measured; scripts/in-env provides one"])
    print_table(("what; peer", "ours", "peer", "ratio", "answers differ by"), rows)
    if out is not None:
        with staged_folder(out) as stage:
            write_json(results, stage / "bench.json")


def _step_rows(results: dict[str, Any]) -> list[tuple[str, ...]]:
    from nls_ros.bench.imu import compare_imu
    from nls_ros.bench.prioritization import compare_prioritization
    from nls_ros.bench.spbp import compare_spbp

    rows: list[tuple[str, ...]] = []
    for label, comparison in (
        ("SPBP update, 6 neighbours; FilterPy UKF", compare_spbp()),
        (f"IMU step, {_NODE_BATCH} a call as in the node; GTSAM", compare_imu(_NODE_BATCH)),
        ("IMU step, 1 a call; GTSAM", compare_imu(1)),
        ("Prioritization, 113 links; CVXPY", compare_prioritization()),
    ):
        results[label] = comparison._asdict() | {"speed_up": comparison.speed_up}
        times = (f"{1e6 * s:.2f} µs" for s in (comparison.ours_s, comparison.theirs_s))
        ratio = f"{comparison.speed_up:.1f} times as fast"
        rows.append((label, *times, ratio, f"{comparison.difference:.0e}"))
    return rows


def _stadium_rows(results: dict[str, Any]) -> list[tuple[str, ...]]:
    from nls_ros.bench.stadium import compare_stadium

    whole = compare_stadium()
    results["stadium_512"] = whole._asdict() | {"speed_up": whole.speed_up}
    pace = f"{whole.simulated_s / whole.command_s:.1f} times real time"
    times = (f"{s:.1f} s" for s in (whole.run_s, whole.filterpy_s))
    ratio, difference = f"{whole.speed_up:.1f} times as fast", f"{whole.difference:.0e}"
    gain = whole.linearized_s / whole.run_s
    linearized = f"{whole.linearized_s:.1f} s", f"{gain:.1f} times as fast"
    return [
        ("stadium_512, the run; its filter steps in FilterPy's UKF", *times, ratio, difference),
        ("stadium_512, the run; the same with linearized predictions", "", *linearized),
        ("stadium_512, the whole command", f"{whole.command_s:.1f} s", "", pace),
        ("stadium_512, its memory", f"{whole.memory_mb:.0f} MB"),
    ]


def _smoother_rows(data: Path, results: dict[str, Any]) -> list[tuple[str, ...]]:
    from nls_ros.bench.smoother import ON_RECORDINGS, race_on

    rows: list[tuple[str, ...]] = []
    for name in ON_RECORDINGS:
        race = race_on(name, data)
        results[f"smooth {name}"] = race._asdict()
        for what, ours_s in (
            ("in all", race.ours_s),
            ("after the filter", race.ours_s - race.filter_s),
        ):
            ratio = f"{race.theirs_s / ours_s:.2f} times as fast"
            rows.append(
                (
                    f"Smoothing {name}, {what}; GTSAM",
                    f"{ours_s:.1f} s",
                    f"{race.theirs_s:.1f} s",
                    ratio,
                )
            )
        errors = f"{race.ours_m:.3f} m; NEES {race.ours_nees:.2f}", f"{race.theirs_m:.3f} m"
        rows.append((f"Smoothing {name}, RMSE; GTSAM", *errors))
    return rows


def _node_rows(seconds: float, estimator: str, results: dict[str, Any]) -> list[tuple[str, ...]]:
    from nls_ros.ros.launch.load import measure_load

    load, node = measure_load(seconds, estimator), f"{estimator} node"
    results[node] = load._asdict()
    ratio = f"{load.cpu / load.idle_cpu:.2f} times the CPU"
    return [
        (f"{node}, share of a core; idle node", f"{load.cpu:.1%}", f"{load.idle_cpu:.1%}", ratio),
        (f"{node}, memory; idle node", f"{load.memory_mb:.0f} MB", f"{load.idle_memory_mb:.0f} MB"),
        (f"{node}, poses", f"{load.pose_rate:.1f} Hz"),
        (f"{node}, time to its first status", f"{load.start_s:.2f} s"),
        (f"{node}, functions compiled", str(load.compilations)),
    ]
