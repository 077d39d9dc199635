"""`nls replay`."""

from pathlib import Path

import click

from nls_ros.cli.options import ALIGN, END, PATH, START, RunOptions, folder_option, run_options
from nls_ros.cli.results import log_to_run, print_results, write_scored
from nls_ros.cli.terminal import progress_bar
from nls_ros.logs.staging import staged_folder
from nls_ros.offline.replay.replay import replay


@click.command("replay")
@click.argument("folder", metavar="LOG", type=PATH)
@run_options
@START
@END
@ALIGN
@folder_option("--reference", help="Score against this output folder, as from nls smooth.")
def command(
    folder: Path, options: RunOptions, start: float, end: float, align: bool, reference: Path | None
) -> None:
    """Run one agent per robot over a log folder, causally."""
    log = log_to_run(folder, options, start, end, align=align, reference=reference)
    with staged_folder(options.out) as stage:
        with progress_bar("Replaying") as progress:
            run = replay(log, options.channel, alone=options.alone, progress=progress)
        summary = write_scored(run, log, folder, options, stage, align=align)
    print_results(summary, options)
