"""`nls import`."""

from pathlib import Path

import click

from nls_ros.cli.options import PATH, file_option, folder_option
from nls_ros.cli.terminal import print_table, progress_bar, warn
from nls_ros.logs.folder import write_log
from nls_ros.logs.mapping.drivers import load_drivers
from nls_ros.logs.mapping.file import load_mapping
from nls_ros.logs.miluv import import_miluv
from nls_ros.logs.staging import check_apart, staged_folder
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.samples import SECOND

_LOG_OUT = folder_option("--out", required=True, metavar="LOG", help="The log folder to write.")


@click.group("import")
def command() -> None:
    """Make a log folder from a bag or a data set."""


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@_LOG_OUT
@folder_option("--config", help="The development kit's config/, if it is not beside DIR.")
@click.option(
    "--constellation",
    metavar="NAME",
    help="The anchor layout, if the kit does not list the experiment.",
)
@click.option("--no-initial", is_flag=True, help="Let the robots find their own first positions.")
def miluv(
    folder: Path, out: Path, config: Path | None, constellation: str | None, no_initial: bool
) -> None:
    """Import a MILUV experiment, or the folder of the development kit's range_data.csv."""
    check_apart(out, folder)
    with progress_bar("Importing") as progress:
        log = import_miluv(folder, config, constellation, initial=not no_initial)
        progress(0.6)
        with staged_folder(out) as stage:
            write_log(log, stage)
    counts = f"{len(log.swarm.robots)} robots, {len(log.ranges)} ranges"
    counts += f", {len(log.stamps)} rows of stamps"
    click.echo(f"{out}: {counts}, {log.duration_ns / SECOND:.0f} s")


@command.command()
@click.argument("path", metavar="BAG", type=PATH)
@file_option("--swarm", required=True, help="The swarm file.")
@_LOG_OUT
@click.option(
    "--mapping",
    "--preset",
    "mappings",
    multiple=True,
    metavar="NAME|FILE",
    help="A preset or a mapping file. Repeatable. By default, the swarm's drivers and presets.",
)
@click.option(
    "--rename",
    "renamings",
    multiple=True,
    metavar="OLD=NEW",
    help="The swarm file's name for a radio or a robot of the bag. Repeatable.",
)
@folder_option(
    "--definitions",
    multiple=True,
    help="A folder of .msg files, for a bag that has none. Repeatable.",
)
def bag(
    path: Path,
    swarm: Path,
    out: Path,
    mappings: tuple[str, ...],
    renamings: tuple[str, ...],
    definitions: tuple[Path, ...],
) -> None:
    """Import a ROS 1 bag, or a ROS 2 bag in SQLite or MCAP."""
    from nls_ros.logs.bags.importer import import_bag  # Only this command needs rosbags.

    check_apart(out, path)
    if (out / "swarm.yaml").resolve() == swarm.resolve():
        raise InputError(f"{out}: its swarm.yaml is the input; keep the swarm file elsewhere")
    told, chosen = load_swarm(swarm, _robots=False), list(map(load_mapping, mappings))
    with progress_bar("Importing") as progress:
        rename = dict(map(_renaming, renamings))
        hookups = [] if chosen else load_drivers(swarm, told)
        log, topics, rows = import_bag(path, told, chosen, rename, definitions, progress, hookups)
        with staged_folder(out) as stage:
            write_log(log, stage)
    lines = (
        (name, str(rows[name]), own[0] + (f" and {len(own) - 1} more" if own[1:] else ""))
        for name, own in topics.items()
    )
    print_table(("file", "rows", "from"), lines, f"{out}: {log.duration_ns / SECOND:.0f} s")
    warn(log.warnings)


def _renaming(text: str) -> tuple[str, str]:
    old, _, new = text.partition("=")
    if not old or not new:
        raise InputError(f"--rename {text}: expected OLD=NEW, as in 5=uav0_front")
    return old, new
