"""Which processes make up a swarm. The launch files and `nls swarm` start the same list."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nls_ros.estimators import find_estimator
from nls_ros.logs.folder import read_log
from nls_ros.logs.log import Log
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.replay.refusal import refuse_unusable
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import await_requests
from nls_ros.operation.central import refuse_central
from nls_ros.ros.epoch import START_NS
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import dump_swarm, on_another_clock
from nls_ros.swarm.samples import SECOND


@dataclass(frozen=True)
class Process:
    """A node; or, with a `command`, any program, which `executable` then only names."""

    executable: str
    namespace: str
    parameters: dict[str, Any]
    package: str = "nls_ros"
    command: Sequence[str] = ()
    environment: dict[str, str] = field(default_factory=dict)  # On top of its parent's
    optional: bool = False  # As a window is: the run goes on without it.
    remappings: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.namespace}/{self.executable}".lstrip("/")


@dataclass(frozen=True)
class Plan:
    log: Log
    source: Process  # Publishes the sensors. The run is over when it ends.
    localizers: list[Process]
    others: Sequence[Process] = ()
    flown_ns: int | None = None  # The length of a flight that the robots steer. `log` lacks it.
    walls: Sequence[float] = ()  # As the `markers` node takes them

    @property
    def duration_ns(self) -> int:
        return self.log.duration_ns if self.flown_ns is None else self.flown_ns

    @property
    def swarm_file(self) -> Path:
        """The one that the robots are given."""
        return Path(self.localizers[0].parameters["swarm_file"])


@dataclass(frozen=True)
class Conditions:
    overrides: Sequence[str] = ()
    channel: Channel = Channel()  # noqa: RUF009
    alone: bool = False
    speed: float = 1.0
    simulated_time: bool = True


def plan_markers(swarm_file: Path, frame: str = "map", walls: Sequence[float] = ()) -> Process:
    own = {"swarm_file": str(swarm_file.absolute()), "map_frame": frame}
    return Process("markers", "", {**own, "walls": list(walls)} if walls else own)


def plan_log(folder: Path, conditions: Conditions, scratch: Path) -> Plan:
    """Play a log. The robots' swarm file is written to the folder `scratch`."""
    log = read_log(folder, conditions.overrides)
    return _plan(log, "player", {"log": str(folder.absolute())}, conditions, scratch)


def plan_scenario(name: str, conditions: Conditions, scratch: Path) -> Plan:
    """Simulate a scenario. The robots' swarm file is written to the folder `scratch`."""
    seed = conditions.channel.seed
    scenario = load_scenario(name, conditions.overrides)
    log, _ = await_requests(scenario, seed)
    conditions = replace(conditions, channel=scenario.channel(conditions.channel))
    return _plan(log, "simulator", {"scenario": name, "seed": seed}, conditions, scratch)


def _plan(
    log: Log, executable: str, own: dict[str, Any], conditions: Conditions, scratch: Path
) -> Plan:
    own |= {"speed": conditions.speed, "clock": conditions.simulated_time}
    if conditions.overrides:  # ROS cannot tell the type of an empty list.
        own["set"] = list(conditions.overrides)
    return Plan(log, Process(executable, "", own), plan_localizers(log, conditions, scratch))


def plan_localizers(log: Log, conditions: Conditions, scratch: Path) -> list[Process]:
    find_estimator(log.swarm.estimator, central_allowed=False)
    refuse_central(log.swarm)
    refuse_unusable(log, alone=conditions.alone)
    for key in ("air", "bursts", "partitions"):
        if getattr(conditions.channel, key):
            raise InputError(
                f"{key}: only nls simulate and nls replay model this, and ROS nodes do not; "
                f"leave its flag out, or take a scenario's away with --set channel.{key}=null"
            )
    swarm_file = scratch / "swarm.yaml"
    swarm = on_another_clock(log.swarm, (START_NS - log.epoch_ns) / SECOND)
    swarm_file.write_text(dump_swarm(swarm), encoding="utf-8")
    channel = conditions.channel
    parameters = {
        "swarm_file": str(swarm_file),
        "use_sim_time": conditions.simulated_time,
        "height_tilts": False,  # A log's heights are already vertical.
        "alone": conditions.alone,
        "loss": channel.loss,
        "delay": channel.delay,
        "link": channel.link,
        "seed": channel.seed,
    }
    return [Process("localizer", robot.name, parameters) for robot in log.swarm.robots]
