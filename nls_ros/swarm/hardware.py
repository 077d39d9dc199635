"""The swarm file's keys for what a real robot is wired to. docs/wire.md explains them."""

import math
from typing import Literal, Optional

from pydantic import Field

from nls_ros.swarm.schema import Section, number
from nls_ros.swarm.sources import SourceKeys


class Datum(Section, frozen=True):
    """Where the map's origin is on the Earth, by WGS 84."""

    latitude: float = Field(ge=-90, le=90)  # Degrees
    longitude: float = Field(ge=-180, le=180)  # Degrees
    altitude: float = Field(ge=-1e3, le=1e5)  # m above the ellipsoid
    yaw: Optional[float] = number(None, -2 * math.pi, 2 * math.pi)  # rad, as the key `map_yaw`


class Driver(Section, frozen=True):
    """Topics or a serial port, and how to read them."""

    mapping: str = ""  # A preset, or a file beside the swarm file
    sources: tuple[SourceKeys, ...] = ()  # In place of a mapping
    topic: str = ""  # Or a namespace of topics
    package: str = ""  # In place of that of the mapping's types
    port: str = ""
    baud: int = number(115_200, 300, 4_000_000)
    radio: str = ""  # For readings that name none; by default the robot's first
    rename: dict[str, str] = {}  # noqa: RUF012


class Autopilot(Section, frozen=True):
    kind: Literal["px4", "mavros"]
    topic: str = ""  # By default the autopilot's own, in the robot's namespace
    package: str = "px4_msgs"
    rate: float = number(50.0, 10, 1000)  # Hz
    north_aligned: bool = False
    max_sigma: float = number(1.0, 1e-3, 1e3)  # m
    max_yaw_sigma: float = number(0.35, 1e-3, 1.5)  # rad
