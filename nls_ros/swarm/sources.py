"""How to read one kind of reading from a driver's messages. See docs/reference/mappings.md."""

from typing import Literal, Optional

from nls_ros.swarm.schema import Section, number


class SourceKeys(Section, frozen=True):
    kind: str  # Reading the mapping checks it against the sensors.
    types: tuple[str, ...]
    topic: str = "*"
    not_topic: Optional[str] = None
    time: Optional[str] = None  # By default header.stamp, if there is one
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    clock: Literal["host", "device"] = "host"
    each: Optional[str] = None
    dwm1001_line: Optional[str] = None
    where: dict[str, float] = {}  # noqa: RUF012
    unless: dict[str, float] = {}  # noqa: RUF012
    robot: Optional[str] = None
    from_id: Optional[str] = None
    to_id: Optional[str] = None
    listener_id: Optional[str] = None
    first_id: Optional[str] = None
    second_id: Optional[str] = None
    difference: Optional[str] = None
    range: Optional[str] = None
    azimuth: Optional[str] = None
    elevation: Optional[str] = None
    sigma: Optional[str] = None
    variance: Optional[str] = None
    drop_repeats: bool = False
    copies_within: float = number(0.0, 0, 1)  # s
    shared: bool = False
    ticks: tuple[str, ...] = ()

    values: tuple[str, ...] = ()  # A field for each column of the sensor's log file
    factor: float = number(1.0, -1e9, 1e9)  # That takes them to SI units
    acceleration: Optional[str] = None
    angular_velocity: Optional[str] = None
    velocity: Optional[str] = None
    z: Optional[str] = None
    distance: Optional[str] = None
    least: Optional[str] = None
    most: Optional[str] = None
    position: Optional[str] = None
    latitude: Optional[str] = None
    longitude: Optional[str] = None
    altitude: Optional[str] = None
    covariance: Optional[str] = None
    default_sigma: float = number(0.0, 0, 1e3)  # m
    orientation: Optional[str] = None
    yaw: Optional[str] = None
    of_autopilot: bool = False
    w_first: bool = False
    length_unit: Literal["m", "cm", "mm"] = "m"
    acceleration_unit: Literal["m/s2", "g"] = "m/s2"
    angle_unit: Literal["rad", "deg"] = "rad"
    rate_unit: Literal["rad/s", "deg/s"] = "rad/s"
    body_axes: tuple[str, ...] = ("x", "y", "z")
    world_axes: tuple[str, ...] = ("x", "y", "z")
