"""`nls check`."""

from pathlib import Path

import click

from nls_ros.agent.health.statistics import LINK
from nls_ros.analysis.findings import Checkup, Finding
from nls_ros.cli.options import PATH, SETTINGS, file_option, seconds_option
from nls_ros.cli.terminal import print_table, progress_bar
from nls_ros.logs.long import read_long_log
from nls_ros.offline.replay.check import check_log
from nls_ros.ros.launch.presence import require_ros
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import load_swarm

_MOST_ROBOTS = 24
_MOST_NAMES = 6


@click.command("check")
@click.argument("folder", metavar="[LOG]", type=PATH, required=False)
@click.option("--live", is_flag=True, help="Listen to the running swarm, in place of a log.")
@file_option(
    "--swarm", help="In place of the log's own; with --live, the robots that must be there."
)
@seconds_option(type=click.FloatRange(2, 3600), default=6.0, help="For how long --live listens.")
@SETTINGS
def command(
    folder: Path | None, live: bool, swarm: Path | None, seconds: float, settings: tuple[str, ...]
) -> None:
    """Name what is wrong with a recording or a running swarm. Exits with 1 if anything is."""
    if live == (folder is not None):
        raise InputError("give either a log folder or --live")
    if folder is not None:
        log = read_long_log(folder, settings, swarm)
        with progress_bar("Checking") as progress:
            checkup = check_log(log, progress)
    else:
        if settings:
            raise InputError("--set is for a log; a running node keeps its settings")
        expected = [robot.name for robot in load_swarm(swarm).robots] if swarm else []
        require_ros()
        from nls_ros.ros.nodes.check import check_live

        checkup = check_live(seconds, expected)
    _print_sources(checkup)
    for finding in checkup.findings:
        click.echo(f"Fault{_where(finding)}: {finding.text}\n  {finding.fault.remedy}")
    if checkup.findings:
        raise SystemExit(1)
    click.echo("Nothing is wrong.")


def _print_sources(checkup: Checkup) -> None:
    rows = []
    for name, sources in list(checkup.sources.items())[:_MOST_ROBOTS]:
        label = f"{name}, {checkup.states[name]}"
        for kind in sorted(kind for kind in sources if not kind.startswith(LINK)):
            own, fit = sources[kind], ["", "", ""]
            if own.fused:
                share = f"{100 * own.outliers / own.fused:.1f}"
                fit = [share, f"{own.recent_mean:+.2f}", f"{own.recent_nis:.2f}"]
            rows.append([label, kind, f"{checkup.rates[name][kind]:.1f}", str(own.rejected), *fit])
            label = ""
    if rows:
        header = ("robot", "source", "rate, Hz", "rejected", "outliers, %", "innovation", "NIS")
        print_table(header, rows)


def _where(finding: Finding) -> str:
    if finding.first_s is None:
        return ""
    names = sorted(finding.robots)
    others = [f"{len(names) - _MOST_NAMES} more"] * (len(names) > _MOST_NAMES)
    robots = ", ".join(names[:_MOST_NAMES] + others)
    return f" ({robots}; {finding.first_s:.0f} to {finding.last_s:.0f} s)"
