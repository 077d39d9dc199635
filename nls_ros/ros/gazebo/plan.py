"""The processes of a flight in Gazebo. This needs no ROS."""

import os
import secrets
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from nls_ros.gazebo import install
from nls_ros.gazebo.flight import Flight, as_scenario, load_flight
from nls_ros.gazebo.radios import LiveRadios
from nls_ros.gazebo.routes import bridge_configuration
from nls_ros.gazebo.walls import placement
from nls_ros.gazebo.world import world_sdf
from nls_ros.logs.log import Log
from nls_ros.offline.simulation.simulator import told_swarm
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.launch.plan import Conditions, Plan, Process, plan_localizers
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND, nanoseconds
from nls_ros.swarm.schema import to_data

_OWN_BRIDGE = "or pass bridge:=own, which installs Gazebo from conda-forge"


@dataclass(frozen=True)
class Setup:
    own_bridge: bool = True  # With our own Gazebo. Otherwise ros_gz_bridge, with the system's.
    gui: bool | None = None  # By default if there is a display
    controllers: bool = True


def plan_gazebo(name: str, conditions: Conditions, scratch: Path, setup: Setup) -> Plan:
    """Fly a scenario or a swarm file. The world and the other files go to the folder `scratch`."""
    seed, name = conditions.channel.seed, as_scenario(name, scratch)
    flight = load_flight(name, conditions.overrides, seed)
    scenario = flight.scenario
    warnings = flight.hazards() if setup.controllers else []
    if scenario.world.path != "formation":
        warnings.append(f"path: {scenario.world.path} is not flown in Gazebo, only the formation")
    gui = _has_window(setup.gui, warnings)
    log = Log(
        told_swarm(scenario, flight.planned_paths(), seed),
        [],
        {},
        settling_s=scenario.world.settling_time,
        warnings=tuple(warnings),
        true_clocks=LiveRadios(flight).true_clocks(),
    )
    conditions = replace(conditions, channel=scenario.channel(conditions.channel))
    localizers = plan_localizers(log, conditions, scratch)
    own = {"scenario": name, "seed": seed, "speed": conditions.speed}
    own |= {"controllers": setup.controllers, "own_bridge": setup.own_bridge}
    if conditions.overrides:  # ROS cannot tell the type of an empty list.
        own["set"] = list(conditions.overrides)
    others = _gazebo(flight, setup, gui, conditions.speed, scratch)
    others += _controllers(flight) if setup.controllers else []
    flown_ns = nanoseconds(scenario.world.duration)
    return Plan(log, Process("uwb", "", own), localizers, others, flown_ns, _walls(flight))


def require_gazebo(setup: Setup) -> None:
    """Install our own if need be, or say what the system lacks."""
    if setup.own_bridge:
        install.install()
        return
    from ament_index_python.packages import get_packages_with_prefixes

    advice = f"install it with `sudo apt install ros-$ROS_DISTRO-ros-gz`, {_OWN_BRIDGE}"
    if "ros_gz_bridge" not in get_packages_with_prefixes():
        raise InputError(f"ros_gz_bridge is not installed: {advice}")
    asked = ["gz", "sim", "--versions"]
    if not shutil.which("gz") or subprocess.run(asked, capture_output=True).returncode:
        raise InputError(f"Gazebo Harmonic (`gz sim`) is not installed: {advice}")


def _has_window(asked: bool | None, warnings: list[str]) -> bool:
    if asked is False or os.environ.get("DISPLAY"):
        return asked is not False
    advice = "to watch, run this on a desktop or over `ssh -X`"
    if asked:
        raise InputError(f"Gazebo's window needs a display, and DISPLAY is not set; {advice}")
    warnings.append(f"DISPLAY is not set, so Gazebo runs without its window; {advice}")
    return False


def _gazebo(flight: Flight, setup: Setup, gui: bool, speed: float, scratch: Path) -> list[Process]:
    world, bridge = scratch / "world.sdf", scratch / "bridge.yaml"
    world.write_text(world_sdf(flight, speed), encoding="utf-8")
    bridge.write_text(bridge_configuration(flight.starts), encoding="utf-8")
    # On this machine only, and apart from any other Gazebo on it
    apart = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"nls-{secrets.token_hex(4)}"}
    gz_sim = install.inside("gz", "sim") if setup.own_bridge else ("gz", "sim")
    # Started together, the server and the window would be forks that outlive a killed parent.
    seed = flight.seed % (2**31 - 1) + 1  # 0 would mean any.
    server = ("-s", "--initial-sim-time", str(START_NS // SECOND), "--seed", str(seed), str(world))
    package, executable = (
        ("nls_ros", "gazebo_bridge") if setup.own_bridge else ("ros_gz_bridge", "parameter_bridge")
    )
    own = {"config_file": str(bridge)} | ({"substeps": flight.substeps} if setup.own_bridge else {})
    processes = [
        Process("gazebo", "", {}, command=(*gz_sim, *server), environment=apart),
        Process(executable, "", own, package, environment=apart),
    ]
    if gui:
        x11 = {"QT_QPA_PLATFORM": "xcb"}  # Its 3-D view does not work on Wayland itself.
        window = Process("gazebo_window", "", {}, command=(*gz_sim, "-g"), environment=apart | x11)
        processes.append(replace(window, optional=True))
    return processes


def _walls(flight: Flight) -> list[float]:
    keys = flight.scenario.world.gazebo
    boxes = (placement(wall, keys.origin[2]) for wall in keys.walls)
    return [float(number) for centre, yaw, sides in boxes for number in (*centre, yaw, *sides)]


def _controllers(flight: Flight) -> list[Process]:
    return [
        Process("controller", name, to_data(slot) | {"take_off": START_NS / SECOND + slot.take_off})
        for name, slot in flight.slots.items()
    ]
