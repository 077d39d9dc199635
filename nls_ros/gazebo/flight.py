"""A flight in Gazebo, from a scenario or a swarm file: who starts where, and is to fly where."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import yaml

from nls_ros.gazebo.formation import TOUR, Slot
from nls_ros.gazebo.walls import crosses
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.paths import TruePath
from nls_ros.offline.simulation.scenario import Scenario, World, load_scenario, scenario_names
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data

TICK_NS = SECOND // 50  # The world moves on by this much at a time.
LEGS = 0.1  # m, from the floor to a standing quadrotor's origin
SPAN = 0.8  # m, across a quadrotor and its rotors
_GAP = 1.5 * SPAN  # Between neighbours in the ring
_SUBSTEPS = range(4, 41)  # Of the physics in a tick. With fewer, the attitude loop rings.
_LEAST_HALL = (5.0, 5.0, 2.5)  # m, around a swarm file's anchors


@dataclass(frozen=True)
class Flight:
    scenario: Scenario
    seed: int
    starts: dict[str, tuple[float, float, float, float]]  # x, y, z and yaw
    slots: dict[str, Slot]  # Their times count from the flight's start.
    substeps: int

    def planned_paths(self) -> dict[str, TruePath]:
        """Each robot at its start, and from its take-off in its slot."""

        def path(name: str) -> TruePath:
            start, slot = self.starts[name], self.slots[name]

            def curve(t: Floats) -> Floats:
                poses = [slot.pose(s) if s > slot.take_off else start for s in t.tolist()]
                return np.reshape(poses, (-1, 4))

            return TruePath(curve, tilts=False)

        return {name: path(name) for name in self.starts}

    def hazards(self) -> list[str]:
        """What the example controller, which avoids nothing, would run into."""
        world, slot = self.scenario.world, next(iter(self.slots.values()))
        found = []
        if 2 * (1 + TOUR) * slot.radius > min(world.hall[:2]):
            found.append(f"a ring of {len(self.slots)} robots is wider than the hall")
        paths = [path.position(world.times(2.0)) for path in self.planned_paths().values()]
        for index, wall in enumerate(world.gazebo.walls):
            if any(crosses(wall, slot.centre[2], p[:-1], p[1:], SPAN / 2).any() for p in paths):
                found.append(f"the formation flies into gazebo.walls[{index}]")
        return found


def as_scenario(name: str, scratch: Path) -> str:
    """A scenario's name or file as it is. Around a swarm file, one is written to `scratch`."""
    if name in scenario_names() or not Path(name).is_file():
        return name
    document = Document.read(Path(name))
    if not isinstance(document.data, dict) or "robots" not in document.data:
        return str(Path(name).absolute())
    swarm = build_swarm(document)
    for index, anchor in enumerate(swarm.anchors):
        if anchor.position is None:
            raise document.error(("anchors", index), "a simulated anchor needs a position")
    starts = [list(robot.initial.position) for robot in swarm.robots if robot.initial.position]
    places = np.array([*(anchor.position for anchor in swarm.anchors), *starts] or [[0.0] * 3])
    low, high = places.min(axis=0), places.max(axis=0)
    floor_z = min((start[2] for start in starts), default=0.0)
    floor_z = min(floor_z, low[2])
    hall = np.maximum([*(high - low)[:2], high[2] - floor_z], _LEAST_HALL)
    keys = {
        "format": swarm.format,
        "path": "formation",
        "hall": hall.tolist(),
        "starts": starts if len(starts) == len(swarm.robots) else [],
        "gazebo": {"origin": [*((low + high - hall) / 2)[:2].tolist(), float(floor_z)]},
        "swarm": to_data(swarm),
    }
    path = scratch / "scenario" / Path(name).name
    path.parent.mkdir(exist_ok=True)
    path.write_text(yaml.safe_dump(keys), encoding="utf-8")
    return str(path)


def load_flight(name: str, overrides: Sequence[str], seed: int) -> Flight:
    scenario = load_scenario(name, overrides)
    _check_scenario(scenario)
    scenario = replace(scenario, swarm=_without_hardware(scenario.swarm))
    world, robots = scenario.world, scenario.swarm.robots
    x, y, floor_z = world.gazebo.origin
    centre = (x + world.hall[0] / 2, y + world.hall[1] / 2, floor_z)
    apart = math.tau / len(robots)
    radius = max(0.2 * min(world.hall[:2]), _GAP / 2 / math.sin(min(apart, math.pi) / 2))

    # Robots with starts of their own keep their order around the centre, so as not to cross.
    bearings = [math.atan2(s[1] - centre[1], s[0] - centre[0]) for s in world.starts[: len(robots)]]
    order = np.argsort(bearings).argsort().tolist() if bearings else range(len(robots))
    first = min(bearings, default=0.0)
    starts, slots = {}, {}
    for serial, (robot, place) in enumerate(zip(robots, order, strict=True)):
        slot = slots[robot.name] = Slot(
            centre=centre,
            radius=radius,
            height=world.hall[2] / 2,
            phase=first + place * apart,
            speed=world.speed,
            take_off=world.rest,
        )
        x, y, _, yaw = slot.pose(0.0)
        x, y = world.starts[serial][:2] if world.starts else (x, y)
        yaw = yaw if robot.initial.yaw is None else robot.initial.yaw
        starts[robot.name] = (x, y, floor_z + LEGS, math.remainder(yaw, math.tau))
    for a, b in combinations(starts, 2):
        if math.dist(starts[a][:2], starts[b][:2]) < SPAN:
            raise InputError(f"{a} and {b} start less than {SPAN} m apart, so they would touch")
    return Flight(scenario, seed, starts, slots, _substeps(world))


def _check_scenario(scenario: Scenario) -> None:
    world, swarm = scenario.world, scenario.swarm
    if swarm.dimensions != 3:
        raise InputError("dimensions: Gazebo flies quadrotors, so it must be 3")
    for robot in swarm.robots:
        if robot.motion != "imu" or robot.mobile_anchor:
            raise InputError(
                f"robots.{robot.name}: Gazebo flies quadrotors on their IMUs, "
                "so each needs 'motion: imu', and none can be a mobile anchor"
            )
    lacking = {
        "rates.height": world.rates.height,
        "rates.fix": world.rates.fix,
        "rates.global_time": world.rates.global_time,
        "rates.broadcasts": world.rates.broadcasts,
        "scheduler.activation": scenario.is_scheduled,
        "uwb.mode: broadcasts": world.uwb.mode == "broadcasts",
        "tiles": len(world.corners) > 1,
    }
    for key, asked in lacking.items():
        if asked:
            raise InputError(f"{key}: Gazebo's world does not have this; leave it out")
    for index, wall in enumerate(world.gazebo.walls):
        if math.dist(wall.start, wall.end) < 0.01:
            raise InputError(f"gazebo.walls[{index}]: its start and end are the same place")


def _without_hardware(swarm: Swarm) -> Swarm:
    """A real robot's drivers, autopilot, IMU conventions and calibration are not the model's."""
    data = to_data(swarm)
    for entry in data["robots"]:
        for key in ("drivers", "autopilot", "parameters"):
            entry.pop(key, None)
        for key in (
            "axes",
            "accel_unit",
            "integrating",
            "accel_bias",
            "gyro_bias",
            "tilt",
            "delay",
        ):
            entry.get("imu", {}).pop(key, None)
    return build_swarm(Document("the swarm", data))


def _substeps(world: World) -> int:
    """The fewest whose length divides the IMU's period, in whole nanoseconds."""
    for count in _SUBSTEPS:
        rate = world.rates.imu
        if rate and TICK_NS % count == 0 and (count * SECOND / TICK_NS) % rate == 0:
            return count
    raise InputError(
        f"rates.imu: Gazebo has no step that divides the period of {world.rates.imu:g} Hz; "
        "try 50, 100, 200, 250, 400, 500 or 1000"
    )
