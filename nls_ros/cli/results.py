"""Read the log of a run, write its output folder, and say what is in that."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from nls_ros.analysis.alignment import with_aligned_truth
from nls_ros.analysis.integrity import breaches
from nls_ros.analysis.metrics import summarize
from nls_ros.analysis.report.single import write_report
from nls_ros.cli.options import RunOptions
from nls_ros.cli.terminal import print_table, warn
from nls_ros.logs.cut import cut_log
from nls_ros.logs.log import Log
from nls_ros.logs.long import read_long_log
from nls_ros.logs.reference import with_reference
from nls_ros.logs.run import Run, write_run
from nls_ros.logs.staging import check_apart
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import parse_override, with_overrides

_MOST_ROWS = 24


def log_to_run(
    folder: Path,
    options: RunOptions,
    start: float,
    end: float,
    *,
    align: bool,
    reference: Path | None = None,
) -> Log:
    check_apart(options.out, folder, *filter(None, [reference]))
    log = cut_log(read_long_log(folder, options.overrides), start, end)
    if start:  # A pose on the command line is meant for this start.
        poses = [own for own in options.overrides if "initial" in parse_override(own)[0]]
        log = replace(log, swarm=with_overrides(log.swarm, poses))
    log = log if reference is None else with_reference(log, reference)
    if align and not log.truth:
        raise InputError(f"--align: {folder} has no ROBOT/truth.csv to align with")
    warn(log.warnings)
    return log


def write_scored(
    run: Run, log: Log, folder: Path, options: RunOptions, stage: Path, *, align: bool
) -> dict[str, Any]:
    """Write the output of a run over the log in `folder`, and return its summary."""
    aligned = with_aligned_truth(run, log) if align else None
    summary = summarize(run, aligned or log) | {"aligned": aligned is not None}
    write_results(run, aligned or log, summary, folder.resolve().name, options, stage)
    return summary


def write_results(
    run: Run, log: Log, summary: dict[str, Any], title: str, options: RunOptions, folder: Path
) -> None:
    summary = summary | {"alone": options.alone}
    write_run(run, summary, log.epoch_ns, folder)
    if options.report:
        write_report(run, log, summary, title, folder)


def print_results(summary: dict[str, Any], options: RunOptions) -> None:
    robots = list(summary["robots"].items())[:_MOST_ROWS]
    rows = []
    for name, own in (*robots, ("all", summary)):
        figures = (f"{own[k]:.3f}" if k in own else "-" for k in ("rmse", "nees", "p90", "p99"))
        rows.append((name, *figures, own.get("status", "")))
    print_table(("robot", "RMSE, m", "NEES", "90%, m", "99%, m", "status"), rows)
    if "reference" in summary:
        click.echo(f"These errors are against the run {summary['reference']}, and not a truth.")
    if summary.get("aligned"):
        click.echo("These errors are after the best rigid fit to the truth.")
    for name, own in robots:
        warn(f"{name} dropped {count}: {cause}" for cause, count in own["dropped"].items())
        if own["warning"]:
            warn([f"{name}: {own['warning']}"])
        if own["reason"]:
            warn([f"{name} ended {own['status']}: {own['reason']}"])
    warn([f"{name}: {text}" for name, text in breaches(summary).items()][:_MOST_ROWS])
    name = "report.html" if options.report else "summary.json"
    click.echo(f"{'Report' if options.report else 'Summary'}: {(options.out / name).absolute()}")
