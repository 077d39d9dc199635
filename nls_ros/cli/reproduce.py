"""`nls reproduce`."""

import os
from pathlib import Path
from typing import Any

import click

from nls_ros.cli.options import PATH
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.run import write_json
from nls_ros.logs.staging import staged_folder
from nls_ros.offline.experiments import EXPERIMENTS
from nls_ros.offline.monte_carlo import pool
from nls_ros.swarm.errors import InputError

_HEADER = ("case", "RMSE, m", "horizontal", "NEES", "mean NEES", "worst RMSE", "kB/s a robot")


@click.command("reproduce")
@click.argument("name", required=False, type=click.Choice(list(EXPERIMENTS)))
@click.option(
    "--runs", type=click.IntRange(1), default=20, metavar="N", help="Seeds for each case."
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The first seed.")
@click.option(
    "--jobs", type=click.IntRange(1), default=os.cpu_count() or 1, metavar="N", help="Processes."
)
@click.option(
    "--data",
    type=PATH,
    envvar="NLS_DATA",
    metavar="DIR",
    help="The folder that holds miluv/. Also NLS_DATA.",
)
@click.option("--out", type=PATH, metavar="DIR", help="Write every figure to DIR/reproduce.json.")
def command(
    name: str | None, runs: int, seed: int, jobs: int, data: Path | None, out: Path | None
) -> None:
    """Measure the accuracy figures of the documentation: all, or one experiment's."""
    results: dict[str, dict[str, Any]] = {}
    for title in [name] if name else EXPERIMENTS:
        experiment = EXPERIMENTS[title]
        if experiment.is_recorded and data is None:
            cause = f"{title} needs --data or NLS_DATA, the folder that holds {experiment.source}"
            if name:
                raise InputError(cause)
            warn([f"skipped: {cause}"])
            continue
        count = 1 if experiment.is_recorded else runs
        results[title] = {}
        with progress_bar(title) as progress:
            for place, case in enumerate(experiment.cases):
                outcomes = []
                for outcome in experiment.outcomes(case, range(seed, seed + count), jobs, data):
                    outcomes.append(outcome)
                    progress((place + len(outcomes) / count) / len(experiment.cases))
                results[title][case.label] = pool(outcomes)
        rows = (_row(label, summary) for label, summary in results[title].items())
        print_table(_HEADER, rows, title if count == 1 else f"{title}: medians of {count} runs")
    if out is not None:
        with staged_folder(out) as stage:
            write_json(results, stage / "reproduce.json")


def _row(label: str, summary: dict[str, Any]) -> list[str]:
    medians = [summary["median"][key] for key in ("rmse", "rmse_horizontal", "nees")]
    worst = max(run["rmse"] for run in summary["runs"])
    figures = (*medians, summary["nees"], worst, summary["bytes_per_robot_s"] / 1000)
    return [label, *(f"{figure:.3f}" if figure < 10 else f"{figure:.0f}" for figure in figures)]
