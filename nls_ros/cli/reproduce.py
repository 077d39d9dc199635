"""`nls reproduce`."""

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from nls_ros.analysis.curves import Panel, draw_panels
from nls_ros.cli.options import CLUSTER, PATH
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.run import write_json
from nls_ros.logs.staging import staged_folder
from nls_ros.offline.simulation.monte_carlo import pool
from nls_ros.offline.simulation.workers import Workers, usual_store
from nls_ros.offline.studies import (
    asynchronous,
    cold_start,
    detection,
    endurance,
    installation,
    radio_time,
    stadium,
    sync_12,
    thesis_sync,
)
from nls_ros.offline.studies.experiments import EXPERIMENTS, Case
from nls_ros.offline.studies.shape import tiers_shape
from nls_ros.offline.studies.static_50 import study as static_50
from nls_ros.offline.studies.study import Study
from nls_ros.swarm.errors import InputError, suggest


class Listed(NamedTuple):
    """How a study is run."""

    measure: Callable[..., Study]  # Of the runs, the first seed and the workers; or of a recording
    runs: int = 1  # By default
    cases: Collection[str] = ()  # Of which it can be given some
    takes_data: bool = False  # Whether it is also given the data folder, if there is one
    recording: str | None = None  # Its folder, below the data folder


STUDIES = {
    "sync_12": Listed(sync_12.study, 20),
    "thesis_sync": Listed(thesis_sync.study, 100),
    "static_50": Listed(static_50.study, 100),
    "chain": Listed(radio_time.chain, 10),
    "cold_start": Listed(cold_start.study, 50, takes_data=True),
    "async_ground": Listed(partial(asynchronous.study, "async_ground"), 100, asynchronous.CASES),
    "async_uav": Listed(partial(asynchronous.study, "async_uav"), 100, asynchronous.CASES),
    **{name: Listed(partial(stadium.study, name), 10, own) for name, own in stadium.CASES.items()},
    "stadium_scale": Listed(stadium.scale, 3, stadium.SIZES),
    "survey": Listed(installation.simulated_survey, 10),
    "calibration": Listed(installation.simulated_calibration, 10),
    "detection": Listed(detection.study, 50),
    "endurance": Listed(endurance.study),
    "hanyang": Listed(radio_time.hanyang, recording="hanyang"),
    "survey_miluv": Listed(installation.miluv_survey, recording="miluv/full_rate_30s"),
    "calibration_tiers": Listed(installation.tiers_calibration, recording="tiers/static"),
    "shape_tiers": Listed(tiers_shape, recording="tiers/static"),
}
_NAMES = [*EXPERIMENTS, *STUDIES]


@click.command("reproduce")
@click.argument("name", required=False, type=click.Choice(_NAMES))
@click.option(
    "--runs",
    type=click.IntRange(1),
    metavar="N",
    help="Seeds for each case; by default each experiment's own.",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The first seed.")
@click.option(
    "--jobs", type=click.IntRange(1), default=os.cpu_count() or 1, metavar="N", help="Processes."
)
@click.option(
    "--case",
    "cases",
    metavar="CASE",
    multiple=True,
    help="Of a study with cases, such as stadium_512, measure only this one. It can be repeated.",
)
@CLUSTER
@click.option(
    "--data",
    type=PATH,
    envvar="NLS_DATA",
    metavar="DIR",
    help="The folder that holds miluv/, hanyang/ and tiers/. Also NLS_DATA.",
)
@click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="Write every figure to DIR/reproduce.json, and each study's curves to DIR/NAME.png.",
)
def command(
    name: str | None,
    runs: int | None,
    seed: int,
    jobs: int,
    cases: tuple[str, ...],
    cluster: str | None,
    data: Path | None,
    out: Path | None,
) -> None:
    """Measure the accuracy figures of the documentation: all, or one experiment's."""
    with_cases = [title for title, listed in STUDIES.items() if listed.cases]
    for case in cases:
        if name is None or name not in with_cases:
            raise InputError(f"--case is for {', '.join(with_cases)} only")
        if case not in STUDIES[name].cases:
            raise InputError(
                f"--case: {name} has no '{case}'; {suggest(case, STUDIES[name].cases)}"
            )
    workers = Workers(jobs, cluster, usual_store())
    results: dict[str, dict[str, Any]] = {}
    curves: dict[str, list[Panel]] = {}
    for title in [name] if name else _NAMES:
        if data is None and (source := _recording(title)):
            cause = f"{title} needs --data or NLS_DATA, the folder that holds {source}"
            if name:
                raise InputError(cause)
            warn([f"skipped: {cause}"])
        elif title in EXPERIMENTS:
            results[title] = _experiment(title, runs, seed, workers, data)
        else:
            study = _study(title, runs, seed, workers, data, cases)
            results[title], curves[title] = study.data, study.curves
    if out is not None:
        with staged_folder(out) as stage:
            write_json(results, stage / "reproduce.json")
            for title, panels in curves.items():
                if panels:
                    draw_panels(panels, stage / f"{title}.png", 2 if len(panels) <= 6 else 4)
    workers.discard()


def _recording(title: str) -> str | None:
    if title in EXPERIMENTS and EXPERIMENTS[title].is_recorded:
        return EXPERIMENTS[title].source
    return STUDIES[title].recording if title in STUDIES else None


def _study(
    title: str,
    runs: int | None,
    seed: int,
    workers: Workers,
    data: Path | None,
    cases: tuple[str, ...],
) -> Study:
    measure, usual_runs, _, takes_data, recording = STUDIES[title]
    options = {"cases": tuple(dict.fromkeys(cases)), "data": data if takes_data else None}
    given = {key: value for key, value in options.items() if value}
    with progress_bar(title) as progress:
        if recording is not None:
            assert data is not None
            study = measure(data / recording)
        else:
            study = measure(runs or usual_runs, seed, replace(workers, progress=progress), **given)
    for table in study.tables:
        print_table(table.header, table.rows, f"{title}: {table.title}")
    return study


def _experiment(
    title: str, runs: int | None, seed: int, workers: Workers, data: Path | None
) -> dict[str, dict[str, Any]]:
    experiment = EXPERIMENTS[title]
    count = 1 if experiment.is_recorded else runs or experiment.runs
    with progress_bar(title) as progress:
        seeds = range(seed, seed + count)
        outcomes = experiment.outcomes(seeds, replace(workers, progress=progress), data)
    summaries = {label: pool(own) for label, own in outcomes.items()}
    cells = [_cells(case, summaries) for case in experiment.cases]
    header = [column for column in cells[0] if any(row[column] for row in cells)]
    rows = ([row[column] for column in header] for row in cells)
    print_table(header, rows, title if count == 1 else f"{title}: medians of {count} runs")
    return summaries


def _cells(case: Case, summaries: dict[str, dict[str, Any]]) -> dict[str, str]:
    """One row, by column. A figure that a case does not have is empty."""
    summary = summaries[case.label]
    median, errors = summary["median"], [run["rmse"] for run in summary["runs"]]
    peer = summaries.get(case.beside, summary)
    robot_seconds = len(summary["robots"]) * summary["duration_s"]
    figures = {
        "RMSE, m": median["rmse"],
        "ratio": None if peer is summary else median["rmse"] / peer["median"]["rmse"],
        "horizontal": median["rmse_horizontal"],
        "NEES": median["nees"],
        "worst, m": max(errors),
        "over 1 m, %": 100 * sum(error > 1.0 for error in errors) / len(errors),
        "CPU, %": 100 * summary["cpu_s"] / robot_seconds,
        "MB": summary["memory_per_robot"] / 1e6,
        "kB/s": summary["bytes_per_robot_s"] / 1000,
        "most kB/s": summary["most_bytes_per_s"] / 1000,
        "neighbours, m": median.get("neighbour_rmse"),
        "their NEES": median.get("neighbour_nees"),
        "distances, m": median.get("neighbour_distance_rmse"),
    }
    return {"case": case.label} | {
        column: "" if figure is None else f"{figure:.3f}" if figure < 10 else f"{figure:.0f}"
        for column, figure in figures.items()
    }
