"""`nls replay`."""

from pathlib import Path

import click

from nls_ros.analysis.metrics import summarize
from nls_ros.cli.options import PATH, RunOptions, run_options
from nls_ros.cli.results import print_results, write_results
from nls_ros.cli.terminal import progress_bar, warn
from nls_ros.logs.long import read_long_log
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.offline.replay.replay import replay


@click.command("replay")
@click.argument("folder", metavar="LOG", type=PATH)
@run_options
def command(folder: Path, options: RunOptions) -> None:
    """Run one agent per robot over a log folder, causally."""
    check_apart(options.out, folder)
    log = read_long_log(folder, options.overrides)
    warn(log.warnings)
    with staged_folder(options.out) as stage:
        with progress_bar("Replaying") as progress:
            run = replay(log, options.channel, alone=options.alone, progress=progress)
        summary = summarize(run, log)
        write_results(run, log, summary, folder.resolve().name, options, stage)
    print_results(summary, options)
