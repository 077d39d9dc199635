"""`nls compare`."""

from pathlib import Path

import click

from nls_ros.analysis.report.comparison import comparison_page, read_entries
from nls_ros.analysis.report.figures import FIGURES, value_of, written
from nls_ros.cli.options import PATH, file_option
from nls_ros.cli.terminal import print_table
from nls_ros.logs.staging import write_file
from nls_ros.swarm.errors import InputError

_PRINTED = ("rmse", "nees", "bytes_per_robot_s", "cpu_share")


@click.command("compare")
@click.argument("folders", metavar="DIR DIR...", nargs=-1, type=PATH)
@file_option("--out", required=True, help="The page to write.")
def command(folders: tuple[Path, ...], out: Path) -> None:
    """Put the output folders of several runs side by side, on one page."""
    entries = read_entries(folders)
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: name the page to write, as in comparison.html")
    if any(out.resolve() == (folder / "report.html").resolve() for folder in folders):
        raise InputError(f"{out}: the output must not replace a file of the input")
    write_file(out, comparison_page(entries))
    rows = ([name, *(written(value_of(own, k)) for k in _PRINTED)] for name, own, _ in entries)
    print_table(["run", *(FIGURES[key].heading for key in _PRINTED)], rows)
    click.echo(f"Report: {out.absolute()}")
