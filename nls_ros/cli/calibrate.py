"""`nls calibrate`."""

from pathlib import Path

import click

from nls_ros.analysis.calibration import calibrate
from nls_ros.cli.options import PATH, SETTINGS, SWARM_IN, SWARM_OUT
from nls_ros.cli.terminal import print_table, warn
from nls_ros.logs.folder import read_log
from nls_ros.logs.staging import check_no_input, write_file
from nls_ros.swarm.file import dump_swarm


@click.command("calibrate")
@click.argument("folder", metavar="LOG", type=PATH)
@SWARM_OUT
@click.option("--no-truth", is_flag=True, help="Do not use the log's truth.")
@click.option("--no-pairs", is_flag=True, help="Write each radio's bias, and no pair's.")
@SWARM_IN
@SETTINGS
def command(
    folder: Path,
    out: Path,
    no_truth: bool,
    no_pairs: bool,
    swarm: Path | None,
    settings: tuple[str, ...],
) -> None:
    """Find the radios' range biases from a log, and write a swarm file with them."""
    check_no_input(out, folder, swarm)
    log = read_log(folder, settings, _robots=False, _swarm=swarm)
    warn(log.warnings)
    found = calibrate(log, str(folder), truth=not no_truth, pairs=not no_pairs)
    tracked = ", ".join(sorted(found.tracked))
    basis = f"with the truth of {tracked}" if tracked else "without truth"
    write_file(out, dump_swarm(found.swarm, [f"Biases from nls calibrate, {basis}", *found.notes]))
    biases = found.radios | {" and ".join(pair): bias for pair, bias in found.pairs.items()}
    rows = ([name, f"{value:+.3f}", f"{sigma:.3f}"] for name, (value, sigma) in biases.items())
    print_table(("radios", "bias, m", "sigma, m"), rows)
    warn(found.notes)
    stated = log.swarm.ranging.sigma
    click.echo(f"Found {basis}. Noise: {found.noise:.3f} m, where ranging.sigma is {stated:g}.")
    click.echo(f"Swarm file: {out.absolute()}")
