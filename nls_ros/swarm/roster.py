"""Look up a swarm's robots and radios by name."""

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
