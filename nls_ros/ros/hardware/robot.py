"""Which processes a real robot runs."""

from pathlib import Path
from typing import Any

from nls_ros.logs.mapping.drivers import INPUTS, load_drivers, outputs
from nls_ros.ros.launch.plan import Process
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.config import Robot
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.schema import validate


def plan_robot(
    swarm_file: Path, name: str, estimator: str = "", simulated_time: bool = False
) -> list[Process]:
    """Its localizer, and an adapter if it has drivers. A fault in the file starts neither."""
    swarm = load_swarm(swarm_file)
    robot = Roster(swarm).robot(name)
    hookups = load_drivers(swarm_file, swarm, [name])
    common: dict[str, Any] = {"swarm_file": str(swarm_file.absolute())}
    common |= {"use_sim_time": True} if simulated_time else {}
    own: dict[str, Any] = {"autopilot": True} if robot.autopilot else {}
    if any("z" in source.paths for hookup in hookups for source in hookup.sources):
        own["height_tilts"] = False
    own |= _stated(robot, swarm_file) | ({"estimator": estimator} if estimator else {})
    moved = {INPUTS[kind]: to for kind, to in outputs(hookups).items() if to != INPUTS[kind]}
    localizer = Process("localizer", name, own | common, remappings=moved)
    return [localizer, Process("adapter", name, common)] if hookups else [localizer]


def _stated(robot: Robot, swarm_file: Path) -> dict[str, Any]:
    """The robot's `parameters`, checked as the node will check them."""
    place = f"{swarm_file}: {robot.name}'s parameters"
    for key in robot.parameters.keys() & {"swarm_file", "robot"}:
        raise InputError(f"{place}: {key}: the launch file sets this")
    validate(Parameters, Document(place, robot.parameters | {"swarm_file": ""}))
    # ROS cannot tell the type of an empty list.
    return {key: value for key, value in robot.parameters.items() if value != []}
