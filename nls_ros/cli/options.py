"""The kinds of option, and the options, that several commands share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from nls_ros.offline.replay.channel import LINKS, Air, Bursts, Channel, Partition
from nls_ros.swarm.document import Document
from nls_ros.swarm.schema import validate

PATH = click.Path(path_type=Path)
file_option = partial(click.option, type=PATH, metavar="FILE")
folder_option = partial(click.option, type=PATH, metavar="DIR")
count_option = partial(click.option, type=click.IntRange(1), metavar="N")
seconds_option = partial(click.option, "--seconds", metavar="S")

CLUSTER = click.option(
    "--cluster", metavar="ADDRESS", help="Send the runs to this Dask scheduler, in place of --jobs."
)
SETTINGS = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable."
)
FOLDER_OUT = folder_option("--out", required=True, help="The output folder.")
SWARM_IN = file_option("--swarm", help="In place of the log's own.")
SWARM_OUT = file_option("--out", required=True, help="The swarm file to write.")
START = click.option(
    "--start",
    default=0.0,
    metavar="S",
    help="Begin this long after the first sample, without the swarm file's initial poses.",
)
END = click.option(
    "--end", default=math.inf, metavar="S", help="Stop this long after the first sample."
)
ALIGN = click.option("--align", is_flag=True, help="Score after the best rigid fit to the truth.")
NO_REPORT = click.option("--no-report", is_flag=True, help="Write no report.html.")

_OPTIONS = (
    FOLDER_OUT,
    click.option("--estimator", metavar="NAME", help="In place of the swarm file's."),
    click.option("--alone", is_flag=True, help="No ranges or messages between robots."),
    SETTINGS,
    click.option("--seed", default=0, metavar="N", help="Of the simulation and of the losses."),
    click.option(
        "--loss",
        default=0.0,
        metavar="P",
        help="The share of messages between robots that is lost.",
    ),
    click.option(
        "--delay", default=0.0, metavar="S", help="The seconds that such a message takes."
    ),
    click.option(
        "--link",
        type=click.Choice(LINKS),
        default="shared",
        help="Who hears whom: all, or those that ranged in the last 2 s.",
    ),
    click.option(
        "--bursts",
        type=(float, float),
        metavar="P S",
        help="Each link is down for this share of the time, S seconds at a time on average.",
    ),
    click.option(
        "--partition",
        "partitions",
        type=(str, float, float),
        multiple=True,
        metavar="ROBOT,... START END",
        help="Cut these robots off from the rest between two times. Repeatable.",
    ),
    click.option("--air", is_flag=True, help="Send messages over a shared, fading radio band."),
    NO_REPORT,
)


@dataclass(frozen=True)
class RunOptions:
    out: Path
    overrides: tuple[str, ...]
    alone: bool
    channel: Channel
    report: bool


def _bursts(share: float, length: float) -> Bursts:
    return validate(Bursts, Document("--bursts", {"share": share, "length": length}))


def _partition(robots: str, start: float, end: float) -> Partition:
    keys = {"robots": robots.split(","), "start": start, "end": end}
    return validate(Partition, Document("--partition", keys))


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, which gets them as `options`."""

    @wraps(command)
    def gather(
        out: Path,
        estimator: str | None,
        alone: bool,
        settings: tuple[str, ...],
        seed: int,
        loss: float,
        delay: float,
        link: str,
        bursts: tuple[float, float] | None,
        partitions: tuple[tuple[str, float, float], ...],
        air: bool,
        no_report: bool,
        **others: Any,
    ) -> None:
        if estimator is not None:
            settings += (f"estimator={estimator}",)
        spells = _bursts(*bursts) if bursts else None
        cuts = tuple(_partition(*values) for values in partitions)
        channel = Channel(loss, delay, link, seed, spells, cuts, Air() if air else None)
        command(options=RunOptions(out, settings, alone, channel, not no_report), **others)

    decorated: Callable[..., None] = gather
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
