"""How to read one kind of reading from a driver's messages. docs/bags.md explains the keys."""

from typing import Literal

from nls_ros.swarm.schema import Section, number


class SourceKeys(Section, frozen=True):
    kind: Literal["range", "exchange", "imu", "odometry", "height", "fix", "truth"]
    types: tuple[str, ...]
    topic: str = "*"
    time: str | None = None  # By default header.stamp, if there is one
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    clock: Literal["host", "device"] = "host"
    each: str | None = None
    dwm1001_line: str | None = None
    where: dict[str, float] = {}  # noqa: RUF012
    unless: dict[str, float] = {}  # noqa: RUF012
    robot: str | None = None
    from_id: str | None = None
    to_id: str | None = None
    range: str | None = None
    sigma: str | None = None
    variance: str | None = None
    drop_repeats: bool = False
    copies_within: float = number(0.0, 0, 1)  # s
    shared: bool = False
    ticks: tuple[str, ...] = ()
    acceleration: str | None = None
    angular_velocity: str | None = None
    velocity: str | None = None
    z: str | None = None
    distance: str | None = None
    least: str | None = None
    most: str | None = None
    position: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    altitude: str | None = None
    covariance: str | None = None
    default_sigma: float = number(0.0, 0, 1e3)  # m
    orientation: str | None = None
    w_first: bool = False
    length_unit: Literal["m", "cm", "mm"] = "m"
    acceleration_unit: Literal["m/s2", "g"] = "m/s2"
    rate_unit: Literal["rad/s", "deg/s"] = "rad/s"
    body_axes: tuple[str, ...] = ("x", "y", "z")
    world_axes: tuple[str, ...] = ("x", "y", "z")
