"""Turn a plan into `launch` actions. Only the launch files import this."""

import atexit
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    SetEnvironmentVariable,
    Shutdown,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from nls_ros.offline.replay.channel import Channel
from nls_ros.ros.launch.isolation import localhost_only
from nls_ros.ros.launch.plan import Conditions, Plan, Process, plan_markers
from nls_ros.ros.launch.tether import PARENT_VARIABLE, tethered
from nls_ros.ros.view.viewer import rviz_command
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.schema import Section, keys_of, number, validate


class _Arguments(Section, frozen=True):
    estimator: str
    set: str
    alone: bool
    seed: int
    loss: float
    delay: float
    link: str
    speed: float = number(1.0, 0.01, 100)


def trial_arguments() -> list[Any]:
    """The launch arguments that a simulated swarm and a played log share."""
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in (
            ("estimator", "", "In place of the swarm file's"),
            ("set", "", "KEY=VALUE settings, separated by spaces"),
            ("alone", "false", "No ranges or messages between robots"),
            ("seed", "0", "Of the simulation and of the losses"),
            ("loss", "0", "The share of messages between robots that is lost"),
            ("delay", "0", "The seconds that such a message takes"),
            ("link", "shared", "Who hears whom: shared or ranging"),
            ("speed", "1", "Simulated seconds for each real one"),
        )
    ] + [rviz_argument()]


def rviz_argument(default: str = "false") -> Any:
    return DeclareLaunchArgument(
        "rviz",
        default_value=default,
        choices=["true", "false", "True", "False"],
        description="Show the swarm in rviz2",
    )


def view_actions(
    context: Any,
    swarm_file: Path,
    frame: str = "map",
    *,
    walls: Sequence[float] = (),
    alone: bool = False,
) -> list[Any]:
    """With `rviz:=true`, the `markers` node and rviz2. If they run `alone`, the node always does.

    Closing the window ends nothing that flies.
    """
    markers = node_action(plan_markers(swarm_file, frame, walls))
    if context.launch_configurations["rviz"].lower() != "true":
        return [markers] if alone else []
    command = rviz_command(load_swarm(swarm_file), _scratch(), frame)
    return [markers, process_action(Process("rviz2", "", {}, command=command, optional=not alone))]


def _scratch() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="nls-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def trial_actions(
    context: Any, make_plan: Callable[[Conditions, Path], Plan], *overrides: str
) -> list[Any]:
    """The nodes of a plan, kept to this machine. All end when any one does."""
    values = {name: context.launch_configurations[name] for name in keys_of(_Arguments)}
    given = validate(_Arguments, Document("launch arguments", values))
    chosen = [f"estimator={given.estimator}"] if given.estimator else []
    channel = Channel(given.loss, given.delay, given.link, given.seed)
    settings = [*overrides, *shlex.split(given.set), *chosen]
    plan = make_plan(Conditions(settings, channel, given.alone, given.speed), _scratch())
    return [
        *(SetEnvironmentVariable(name, value) for name, value in localhost_only().items()),
        *(LogInfo(msg=f"Warning: {warning}") for warning in plan.log.warnings),
        *view_actions(context, plan.swarm_file, walls=plan.walls),
        *map(process_action, (*plan.localizers, *plan.others, plan.source)),
    ]


def process_action(process: Process) -> Any:
    """An action that runs a process. The launch ends with it, unless it is optional."""
    on_exit = None if process.optional else Shutdown(reason=f"{process.label} has ended")
    if not process.command:
        return node_action(process, on_exit=on_exit)
    return ExecuteProcess(
        cmd=list(tethered(*process.command)),
        name=process.label,
        additional_env=_environment(process),
        output="screen",
        on_exit=on_exit,
    )


def _environment(process: Process) -> dict[str, str]:
    return process.environment | {PARENT_VARIABLE: str(os.getpid())}


def node_action(process: Process, files: tuple[str, ...] = (), **options: Any) -> Any:
    """A node with the process's parameters, which take precedence over those in `files`."""
    parameters = {
        # Unless told the type, launch_ros would read a text such as 007 as a number.
        name: ParameterValue(value, value_type=_type_of(value))
        for name, value in process.parameters.items()
    }
    return Node(
        package=process.package,
        executable=process.executable,
        exec_name=process.executable,
        namespace=process.namespace,
        parameters=[*files, parameters],
        additional_env=_environment(process),
        # Our own nodes tie themselves to their parent.
        prefix=None if process.package == "nls_ros" else shlex.join(tethered()),
        remappings=list(process.remappings.items()),
        output="screen",
        **options,
    )


def _type_of(value: Any) -> Any:
    if isinstance(value, list):
        return list[str] if isinstance(value[0], str) else list[float]
    return type(value)
