"""`nls sync`."""

from pathlib import Path

import click

from nls_ros.cli.options import FOLDER_OUT, PATH, SETTINGS
from nls_ros.cli.terminal import print_table, warn
from nls_ros.logs.folder import read_log
from nls_ros.logs.run import write_clocks, write_json
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.offline.replay.sync import METHODS, synchronize

_COLUMNS = {
    "rows": ("rows", "d"),
    "longest_gap_s": ("longest gap, s", ".1f"),
    "skew_ppm": ("skew, ppm", ".3f"),
    "sigma_ns": ("sigma, ns", ".3f"),
    "clock_rmse_ns": ("RMSE, ns", ".3f"),
    "clock_nees": ("NEES", ".2f"),
}


@click.command("sync")
@click.argument("folder", metavar="LOG", type=PATH)
@FOLDER_OUT
@click.option(
    "--method", type=click.Choice(list(METHODS)), default=next(iter(METHODS)), show_default=True
)
@SETTINGS
def command(folder: Path, out: Path, method: str, settings: tuple[str, ...]) -> None:
    """Give a log's radios a common time, from their raw stamps alone."""
    check_apart(out, folder)
    log = read_log(folder, settings, _robots=False)
    warn(log.warnings)
    with staged_folder(out) as stage:
        clocks, summary, warnings = synchronize(log, method, str(folder))
        write_clocks(clocks, log.epoch_ns, stage)
        write_json(summary, stage / "summary.json")
    radios = summary["radios"]
    keys = [key for key in _COLUMNS if any(key in own for own in radios.values())]
    rows = (
        [radio, *(format(own[key], _COLUMNS[key][1]) if key in own else "-" for key in keys)]
        for radio, own in radios.items()
    )
    title = f"{method}: against {summary['master']}"
    print_table(["radio", *(_COLUMNS[key][0] for key in keys)], rows, title)
    warn(warnings)
    click.echo(f"Clocks: {(out / 'clocks.csv').absolute()}")
