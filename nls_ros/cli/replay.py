"""`nls replay`."""

from dataclasses import replace
from pathlib import Path

import click

from nls_ros.analysis.alignment import with_aligned_truth
from nls_ros.analysis.metrics import summarize
from nls_ros.cli.options import END, PATH, START, RunOptions, run_options
from nls_ros.cli.results import print_results, write_results
from nls_ros.cli.terminal import progress_bar, warn
from nls_ros.logs.cut import cut_log
from nls_ros.logs.long import read_long_log
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.offline.replay.replay import replay
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import parse_override, with_overrides


@click.command("replay")
@click.argument("folder", metavar="LOG", type=PATH)
@run_options
@START
@END
@click.option("--align", is_flag=True, help="Score after the best rigid fit to the truth.")
def command(folder: Path, options: RunOptions, start: float, end: float, align: bool) -> None:
    """Run one agent per robot over a log folder, causally."""
    check_apart(options.out, folder)
    log = cut_log(read_long_log(folder, options.overrides), start, end)
    if start:  # A pose on the command line is meant for this start.
        poses = [own for own in options.overrides if "initial" in parse_override(own)[0]]
        log = replace(log, swarm=with_overrides(log.swarm, poses))
    if align and not log.truth:
        raise InputError(f"--align: {folder} has no ROBOT/truth.csv to align with")
    warn(log.warnings)
    with staged_folder(options.out) as stage:
        with progress_bar("Replaying") as progress:
            run = replay(log, options.channel, alone=options.alone, progress=progress)
        aligned = with_aligned_truth(run, log) if align else None
        log = aligned or log
        summary = summarize(run, log) | {"aligned": aligned is not None}
        write_results(run, log, summary, folder.resolve().name, options, stage)
    print_results(summary, options)
