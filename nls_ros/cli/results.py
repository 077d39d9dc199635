"""Write a run's output folder, and say what is in it."""

from pathlib import Path
from typing import Any

import click

from nls_ros.analysis.integrity import breaches
from nls_ros.analysis.report.single import write_report
from nls_ros.cli.options import RunOptions
from nls_ros.cli.terminal import print_table, warn
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run, write_run

_MOST_ROWS = 24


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
