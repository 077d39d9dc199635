"""The `nls` command."""

import importlib
import os
from typing import Any

import click

from nls_ros.swarm.errors import InputError, ProcessFailed

VERSION = "0.2.0"  # As in package.xml

# Each command is imported only when it runs, because loading the kernels takes a second.
_COMMANDS = {
    "replay": "Run one agent per robot over a log folder.",
    "smooth": "Find the best trajectories that a whole log allows.",
    "simulate": "Run a scenario.",
    "swarm": "Run a scenario or a log through ROS 2, one process per robot.",
    "compare": "Put several runs side by side, on one page.",
    "sync": "Give a log's radios a common time, from their raw stamps alone.",
    "import": "Make a log folder from a bag or a data set.",
    "check": "Name what is wrong with a recording or a running swarm.",
    "survey": "Find the anchors' positions from a log's ranges.",
    "calibrate": "Find the sensors' errors from a log.",
    "reproduce": "Measure the accuracy figures of the documentation.",
    "bench": "Measure speed, beside FilterPy, GTSAM and an idle node.",
    "compile": "Compile the inner loops now, so that no node has to.",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        command: click.Command = importlib.import_module(f"nls_ros.cli.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except (ProcessFailed, OSError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, message="nls_ros %(version)s")
def nls() -> None:
    """Network localization for robot swarms, from UWB ranges and IMUs."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are too small to share out.
    nls(prog_name="nls")
