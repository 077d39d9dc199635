"""Look up a swarm's robots and radios by name."""

import json
import zlib
from functools import cached_property
from typing import NamedTuple

from nls_ros.maths.arrays import Vector
from nls_ros.swarm.config import Anchor, Robot, Swarm
from nls_ros.swarm.errors import InputError, suggest


class Mount(NamedTuple):
    """Where a radio is: on a robot, or an anchor if `robot` is None."""

    robot: str | None
    place: int  # In the robot's list of radios
    offset_body: Vector


class Roster:
    """Indexes a swarm. Agents in one process share one."""

    def __init__(self, swarm: Swarm) -> None:
        self.swarm = swarm
        self.robots: dict[str, Robot] = {robot.name: robot for robot in swarm.robots}
        self.anchors: dict[str, Anchor] = {anchor.id: anchor for anchor in swarm.anchors}
        self.mounts = {name: Mount(None, 0, (0.0, 0.0, 0.0)) for name in self.anchors}
        for robot in swarm.robots:
            for place, radio in enumerate(robot.radios):
                self.mounts[radio.id] = Mount(robot.name, place, radio.offset)

    @cached_property
    def robot_names(self) -> list[str]:
        """Messages that must be small name a robot or a radio by its place in these lists."""
        return sorted(self.robots)

    @cached_property
    def radio_ids(self) -> list[str]:
        return sorted(self.mounts)

    @cached_property
    def robot_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.robot_names)}

    @cached_property
    def radio_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.radio_ids)}

    @cached_property
    def digest(self) -> int:
        """Of what two robots' swarm files must share for such messages to mean the same."""
        radios = [(name, *self.mounts[name][:2]) for name in self.radio_ids]
        motions = [self.robots[name].motion for name in self.robot_names]
        shared = (radios, motions, self.swarm.dimensions, self.swarm.joint.step)
        return zlib.crc32(json.dumps(shared).encode())

    def robot(self, name: str) -> Robot:
        if name not in self.robots:
            raise InputError(f"the swarm has no robot '{name}'; {suggest(name, self.robots)}")
        return self.robots[name]

    def robot_of(self, radio: str) -> str | None:
        """The robot that carries a radio; None for an anchor or an unknown id."""
        mount = self.mounts.get(radio)
        return mount.robot if mount else None

    def receiver_of(self, from_id: str, to_id: str) -> str | None:
        """The robot that is given a range between two radios."""
        return self.robot_of(from_id) or self.robot_of(to_id)
