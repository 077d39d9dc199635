"""Look up a swarm's robots and radios by name."""

import json
import zlib
from functools import cached_property
from typing import Any, NamedTuple

from nls_ros.maths.arrays import Vector
from nls_ros.swarm.config import Anchor, ClockSettings, Robot, Swarm, Transceiver
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.samples import nanoseconds
from nls_ros.swarm.schema import to_data
from nls_ros.swarm.stamps import GLOBAL_CLOCK, Burst, Exchange, Stamped, radios_of

_IDEAL_CLOCK = ClockSettings(skew_sigma=0, phase_noise=0, skew_noise=0, ramp_sigma=0, adapt=False)


class Mount(NamedTuple):
    """Where a radio is: on a robot, or an anchor if `robot` is None."""

    robot: str | None
    place: int  # In the robot's list of radios
    offset_body: Vector


class Roster:
    """Indexes a swarm. Agents in one process share one."""

    def __init__(self, swarm: Swarm) -> None:
        self.swarm = swarm
        self.late_ns = nanoseconds(swarm.agent.late_window)
        self.robots: dict[str, Robot] = {robot.name: robot for robot in swarm.robots}
        self.anchors: dict[str, Anchor] = {anchor.id: anchor for anchor in swarm.anchors}
        self.models: dict[str, Any] = {}  # By robot: its motion model, once a peer has needed it
        self.mobile_anchors = frozenset(r.name for r in swarm.robots if r.mobile_anchor)
        self.is_anchored = bool(self.anchors or self.mobile_anchors)
        self.mounts = {name: Mount(None, 0, (0.0, 0.0, 0.0)) for name in self.anchors}
        self.radios: dict[str, Transceiver] = dict(self.anchors)
        for robot in swarm.robots:
            self._mount(robot)
        self._placed = self.mounts.keys() - {a.id for a in swarm.anchors if a.position is None}

    def remount(self, swarm: Swarm) -> set[str]:
        """Take a swarm that differs only in mountings. Returns the robots whose radios moved."""
        moved = {
            robot.name
            for robot in swarm.robots
            if any(own.offset != self.mounts[own.id].offset_body for own in robot.radios)
        }
        self.swarm = swarm
        self.robots |= {robot.name: robot for robot in swarm.robots}
        for name in moved:
            self.models.pop(name, None)
            self._mount(self.robots[name])
        return moved

    def _mount(self, robot: Robot) -> None:
        for place, radio in enumerate(robot.radios):
            self.radios[radio.id] = radio
            self.mounts[radio.id] = Mount(robot.name, place, radio.offset)

    @cached_property
    def robot_names(self) -> list[str]:
        """The robots, sorted. Small messages name a robot or a radio by its place in such lists."""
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
    def placed_anchors(self) -> dict[str, tuple[int, Vector, float]]:
        """The number, the position and the bias of each anchor that has a position."""
        anchors = self.anchors.values()
        return {a.id: (self.radio_numbers[a.id], a.position, a.bias) for a in anchors if a.position}

    @cached_property
    def clock_numbers(self) -> dict[str, int]:
        return self.radio_numbers | {GLOBAL_CLOCK: len(self.radio_ids)}

    @cached_property
    def digest(self) -> int:
        """A checksum of what two robots' swarm files must share for their messages to agree."""
        radios = [(name, *self.mounts[name][:2]) for name in self.radio_ids]
        motions = [self.robots[name].motion for name in self.robot_names]
        swarm = self.swarm
        shared = (radios, motions, swarm.dimensions, swarm.joint.step, swarm.learn, self._places)
        return zlib.crc32(json.dumps(shared).encode())

    @cached_property
    def anchors_digest(self) -> int:
        """A checksum of the anchors' positions alone. It has 16 bits, and is never 0."""
        return zlib.crc32(json.dumps(self._places).encode()) % (2**16 - 1) + 1

    @cached_property
    def _places(self) -> list[tuple[str, list[int]]]:
        """The anchors' positions, in whole centimetres."""
        anchors = sorted(self.anchors.items())
        return [(name, [round(100.0 * x) for x in own.position or ()]) for name, own in anchors]

    @cached_property
    def masters(self) -> tuple[str, ...]:
        """The clocks that may keep network time, in order. By default it is the first radio's."""
        listed = self.swarm.time_masters or tuple(self.radios)[:1]
        return listed[:1] if self.swarm.masters_wired else listed

    def clock_of(self, radio: str) -> str:
        """The id by which a radio's clock is known: wired masters share the first one's."""
        wired = self.swarm.masters_wired and radio in self.swarm.time_masters
        return self.masters[0] if wired else radio

    def clock(self, radio: str) -> ClockSettings:
        """The swarm's settings, with those that the radio has of its own."""
        return self._own_clocks.get(self.clock_of(radio), self.swarm.clock)

    @cached_property
    def _own_clocks(self) -> dict[str, ClockSettings]:
        common = to_data(self.swarm.clock)
        return {GLOBAL_CLOCK: _IDEAL_CLOCK} | {
            name: ClockSettings(**common | to_data(radio.clock))
            for name, radio in self.radios.items()
            if radio.clock is not None
        }

    def pair_bias(self, one: str, other: str) -> float:
        """The known bias of two radios' ranges beyond their own, in either direction."""
        return self._pair_biases.get((one, other), 0.0)

    @cached_property
    def _pair_biases(self) -> dict[tuple[str, ...], float]:
        pairs = self.swarm.pair_biases
        return {pair.radios[::way]: pair.bias for pair in pairs for way in (1, -1)}

    def robot(self, name: str) -> Robot:
        if name not in self.robots:
            raise InputError(f"the swarm has no robot '{name}'; {suggest(name, self.robots)}")
        return self.robots[name]

    def has_place(self, radio: str) -> bool:
        """Whether a radio is on a robot, or an anchor with a position."""
        return radio in self._placed

    def robot_of(self, radio: str) -> str | None:
        """The robot that carries a radio; None for an anchor or an unknown id."""
        mount = self.mounts.get(radio)
        return mount.robot if mount else None

    def receiver_of(self, from_id: str, to_id: str) -> str | None:
        """The robot that is given a range between two radios."""
        return self.robot_of(from_id) or self.robot_of(to_id)

    def receivers_of(self, sample: Stamped) -> list[str]:
        """The robots that are given raw stamps. Both ends have a burst, as in Meyer et al."""
        if isinstance(sample, Exchange):
            robots = [self.receiver_of(sample.from_id, sample.to_id)]
        else:
            holders = radios_of(sample)[: 2 if isinstance(sample, Burst) else 1]
            robots = [self.robot_of(radio) for radio in holders]
        return [name for name in dict.fromkeys(robots) if name is not None]
