"""`nls smooth`."""

from pathlib import Path

import click

from nls_ros.cli.options import ALIGN, END, FOLDER_OUT, NO_REPORT, PATH, SETTINGS, START, RunOptions
from nls_ros.cli.results import log_to_run, print_results, write_scored
from nls_ros.cli.terminal import progress_bar
from nls_ros.logs.staging import staged_folder
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.smooth import smooth


@click.command("smooth")
@click.argument("folder", metavar="LOG", type=PATH)
@FOLDER_OUT
@SETTINGS
@START
@END
@ALIGN
@NO_REPORT
def command(
    folder: Path,
    out: Path,
    settings: tuple[str, ...],
    start: float,
    end: float,
    align: bool,
    no_report: bool,
) -> None:
    """Find the best trajectories that a whole log allows, and write them as an output folder."""
    options = RunOptions(out, settings, False, Channel(), not no_report)
    log = log_to_run(folder, options, start, end, align=align)
    with staged_folder(out) as stage:
        with progress_bar("Smoothing") as progress:
            run = smooth(log, progress=progress)
        summary = write_scored(run, log, folder, options, stage, align=align)
    print_results(summary, options)
