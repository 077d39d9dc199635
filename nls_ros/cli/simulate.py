"""`nls simulate`."""

from dataclasses import replace
from pathlib import Path

import click

from nls_ros.cli.options import CLUSTER, RunOptions, count_option, folder_option, run_options
from nls_ros.cli.results import print_results, write_results
from nls_ros.cli.terminal import progress_bar
from nls_ros.logs.folder import write_log
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.offline.simulation.cramer_rao import cramer_rao
from nls_ros.offline.simulation.monte_carlo import Outcome, Trial, pool
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.workers import Workers, usual_store


@click.command("simulate")
@click.argument("name", metavar="SCENARIO")
@run_options
@count_option("--runs", default=1, help="Seeds, from --seed on.")
@count_option("--jobs", default=1, help="Processes for the runs.")
@CLUSTER
@folder_option("--save-log", help="Write the first run's log folder.")
def command(
    name: str, options: RunOptions, runs: int, jobs: int, cluster: str | None, save_log: Path | None
) -> None:
    """Run a named scenario (such as formation or async_ground) or a scenario file."""
    if save_log is not None:
        check_apart(options.out, save_log)
    scenario, seed = load_scenario(name, options.overrides), options.channel.seed
    trial = Trial(scenario, options.channel, options.alone)
    workers = Workers(jobs, cluster, usual_store())
    with staged_folder(options.out) as stage:
        with progress_bar("Simulating") as progress:
            # The first run is made here, since its tracks are written out. It comes last, so that
            # a bad cluster is reported at once and a resumed command repeats nothing.
            others = replace(workers, progress=lambda share: progress(share * (runs - 1) / runs))
            tasks = [(trial, own) for own in range(seed + 1, seed + runs)]
            outcomes = others.map(Trial.outcome, tasks)
            log, run = trial.run(seed, lambda share: progress((runs - 1 + share) / runs))
            outcomes.insert(0, Outcome.of(run, log, seed))
        summary = pool(outcomes) if runs > 1 else outcomes[0].summary
        if options.report and not options.alone:
            summary = summary | cramer_rao(log)
        write_results(run, log, summary, scenario.name, options, stage)
        if save_log is not None:
            with staged_folder(save_log) as log_stage:
                write_log(log, log_stage)
    workers.discard()
    print_results(summary, options)
