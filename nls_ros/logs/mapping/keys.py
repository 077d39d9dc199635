"""The mapping file's keys. docs/reference/mappings.md explains them."""

import math
from typing import NamedTuple

from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.schema import Section
from nls_ros.swarm.sources import SourceKeys

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
ACCELERATIONS = {"m/s2": 1.0, "g": GRAVITY}
RATES = {"rad/s": 1.0, "deg/s": math.pi / 180}
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


class MappingKeys(Section, frozen=True):
    format: int
    sources: tuple[SourceKeys, ...]
    rename: dict[str, str] = {}  # noqa: RUF012
    usual_topic: str = ""


class Kind(NamedTuple):
    """The keys of one kind of source, beside `COMMON`."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    either: tuple[tuple[str, ...], ...] = ()  # Just one of these groups is required too.


_TIMING = ("time", "time_unit", "clock")
COMMON = ("kind", "types", "topic", *_TIMING, "each", "where", "unless", "robot")
_NOISE = ("sigma", "variance", "default_sigma", "length_unit")
KINDS = {
    # Plain numbers serve for any sensor that has no entry of its own below.
    **dict.fromkeys(DEVICES, Kind(("values",), ("factor",))),
    "range": Kind(
        ("to_id", "range"),
        ("from_id", "dwm1001_line", "drop_repeats", "copies_within", "shared", *_NOISE),
    ),
    "exchange": Kind(("to_id", "ticks"), ("from_id", "shared")),
    "imu": Kind(
        ("acceleration", "angular_velocity"), ("acceleration_unit", "rate_unit", "body_axes")
    ),
    "odometry": Kind(("velocity", "angular_velocity"), ("length_unit", "rate_unit", "body_axes")),
    "height": Kind((), ("length_unit", "least", "most"), (("z",), ("distance",))),
    "fix": Kind(
        (),
        ("world_axes", "covariance", *_NOISE),
        (("position",), ("latitude", "longitude", "altitude")),
    ),
    "truth": Kind(
        ("position",), ("orientation", "w_first", "length_unit", "body_axes", "world_axes")
    ),
}
