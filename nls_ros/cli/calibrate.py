"""`nls calibrate`."""

from pathlib import Path

import click

from nls_ros.cli.options import END, PATH, SETTINGS, START, SWARM_IN, SWARM_OUT
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.folder import read_log
from nls_ros.logs.staging import check_no_input, write_file
from nls_ros.offline.replay.calibrate import Lessons, calibrate_log
from nls_ros.swarm.figures import Figure
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.roster import Roster


@click.command("calibrate")
@click.argument("folder", metavar="LOG", type=PATH)
@SWARM_OUT
@click.option("--no-truth", is_flag=True, help="Do not use the log's truth.")
@click.option("--no-pairs", is_flag=True, help="Write each radio's bias, and no pair's.")
@START
@END
@SWARM_IN
@SETTINGS
def command(
    folder: Path,
    out: Path,
    no_truth: bool,
    no_pairs: bool,
    start: float,
    end: float,
    swarm: Path | None,
    settings: tuple[str, ...],
) -> None:
    """Write a swarm file with all that a log teaches about the sensors."""
    check_no_input(out, folder, swarm)
    log = read_log(folder, settings, _robots=False, _swarm=swarm)
    warn(log.warnings)
    with progress_bar("Replaying") as progress:
        found = calibrate_log(
            log,
            str(folder),
            truth=not no_truth,
            pairs=not no_pairs,
            span_s=(start, end),
            progress=progress,
        )
    tracked = ", ".join(sorted(found.fit.tracked)) if found.fit else ""
    basis = f"with the truth of {tracked}" if tracked else "without truth"
    remarks = [f"Figures from nls calibrate, {basis}", *found.notes]
    write_file(out, dump_swarm(found.swarm, remarks))
    _print_figures(found)
    warn(found.notes)
    click.echo(f"Found {basis}.\nSwarm file: {out.absolute()}")


def _print_figures(found: Lessons) -> None:
    radios = Roster(found.swarm).radios
    biases = {
        name: (radios[name].bias, found.swarm.bias_sigma(radios[name]))
        for name in (own.radio for own in found.figures if own.radio)
    }
    if found.fit:
        biases |= {" and ".join(pair): bias for pair, bias in found.fit.pairs.items()}
    if figures := [own for own in found.figures if not own.radio]:
        print_table(("key", "of", "value"), map(_row, sorted(figures, key=lambda own: own.robot)))
    if biases:
        rows = ([name, f"{value:+.3f}", f"{sigma:.3f}"] for name, (value, sigma) in biases.items())
        print_table(("radios", "bias, m", "sigma, m"), rows)


def _row(figure: Figure) -> list[str]:
    values = figure.value if isinstance(figure.value, tuple) else (figure.value,)
    return [figure.key, figure.robot or "the swarm", ", ".join(f"{own:g}" for own in values)]
