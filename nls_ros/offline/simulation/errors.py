"""A scenario's `errors`: what its sensors get wrong, and no robot is told of."""

import zlib
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

import numpy as np

from nls_ros.swarm.document import Key
from nls_ros.swarm.schema import Section, number

NO_ERRORS = "errors.size=0"  # The override that leaves only what the swarm states

Interval = tuple[float, float]  # A value is drawn uniformly between these.


class Blocked(Section, frozen=True):
    share: float = number(0.0, 0, 1)  # Of the pairs of radios
    excess: Interval = (0.3, 1.0)  # m
    start: float = number(0.0, 0, 86400)  # s
    end: float = number(86400.0, 0, 86400)  # s


class RangingErrors(Section, frozen=True):
    antenna_delay: Interval = (0.0, 0.0)  # m, of each radio
    scale: float = number(1.0, 0.5, 2)
    link_sigma: float = number(0.0, 0, 1e2)  # m, of the median link
    link_spread: float = number(2.0, 1, 100)  # A link's own is up to this factor more or less.
    link_length: float = number(3.0, 1e-2, 1e5)  # m of travel, over which a link's error changes
    blocked: Blocked = Blocked()
    delay: float = number(0.0, 0, 60)  # s


class ImuErrors(Section, frozen=True):
    accel_vibration: float = number(0.0, 0, 1e2)  # m/s²/√Hz
    gyro_vibration: float = number(0.0, 0, 1e1)  # rad/s/√Hz
    accel_bias: Interval = (0.0, 0.0)  # m/s², of each axis, with either sign
    gyro_bias: Interval = (0.0, 0.0)  # rad/s, likewise
    scale_error: Interval = (0.0, 0.0)  # A share of the reading, likewise
    tilt: Interval = (0.0, 0.0)  # rad, about any level axis


class Episode(Section, frozen=True):
    """A while for which some robots' sensor is wrong."""

    robots: tuple[str, ...] = ("*",)
    start: float = number(0.0, 0, 86400)  # s
    end: float = number(86400.0, 0, 86400)  # s


class Slip(Episode, frozen=True):
    speed: float = number(0.5, -1e2, 1e2)  # m/s, that the wheels read too much, forward


class Divergence(Episode, frozen=True):
    acceleration: float = number(0.5, 0, 1e2)  # m/s², in one level direction. It then restarts.


class PoseErrors(Section, frozen=True):
    scale_error: Interval = (0.0, 0.0)  # A share of the distance, with either sign
    yaw_rate_bias: Interval = (0.0, 0.0)  # rad/s, likewise
    jitter: float = number(0.0, 0, 1e1)  # m, of each pose; in rad too
    noise_factor: float = number(1.0, 1e-3, 1e3)
    jumps: tuple[float, ...] = ()  # s; by a metre and 0.3 rad or so
    restarts: tuple[float, ...] = ()  # s; from the origin, heading along x
    divergences: tuple[Divergence, ...] = ()


class OdometryErrors(Section, frozen=True):
    scale: Interval = (1.0, 1.0)
    yaw_rate_scale: Interval = (1.0, 1.0)
    yaw_rate_bias: Interval = (0.0, 0.0)  # rad/s, with either sign
    noise_factor: float = number(1.0, 1e-3, 1e3)
    slips: tuple[Slip, ...] = ()


class Disturbance(Section, frozen=True):
    angle: float = number(0.0, -7, 7)  # rad
    start: float = number(0.0, 0, 86400)  # s
    end: float = number(86400.0, 0, 86400)  # s
    ramp: float = number(0.0, 0, 86400)  # s, over which it comes and goes


class HeadingErrors(Section, frozen=True):
    offset: float = number(0.0, -7, 7)  # rad, by which the map's yaw is not as stated
    field_sigma: float = number(0.0, 0, 2)  # rad, of an error that goes with the place
    field_length: float = number(3.0, 1e-2, 1e5)  # m, over which it changes
    hard_iron: Interval = (0.0, 0.0)  # rad; the most of an error that goes with the heading
    disturbances: tuple[Disturbance, ...] = ()


class FixErrors(Section, frozen=True):
    slow_sigma: float = number(0.0, 0, 1e3)  # m
    slow_time: float = number(30.0, 1e-2, 1e9)  # s
    stated: bool = True  # Whether each fix's sigma allows for it


class Box(Section, frozen=True):
    start: tuple[float, float]  # m; two opposite corners on the floor
    end: tuple[float, float]
    height: float = number(0.7, 0, 1e3)  # m


class Errors(Section, frozen=True):
    size: float = number(1.0, 0, 10)  # Multiplies them all
    ranging: RangingErrors = RangingErrors()
    imu: ImuErrors = ImuErrors()
    odometry: OdometryErrors = OdometryErrors()
    pose: PoseErrors = PoseErrors()
    heading: HeadingErrors = HeadingErrors()
    fix: FixErrors = FixErrors()
    boxes: tuple[Box, ...] = ()

    def faults(self) -> Iterator[tuple[Key, str]]:
        """The keys whose values make no sense, each with the cause."""
        for key in ("accel_bias", "gyro_bias", "scale_error", "tilt"):
            yield from _disorder(("imu", key), getattr(self.imu, key), 0.0)
        for key, least in (("scale", 0.01), ("yaw_rate_scale", 0.01), ("yaw_rate_bias", 0.0)):
            yield from _disorder(("odometry", key), getattr(self.odometry, key), least)
        for key in ("scale_error", "yaw_rate_bias"):
            yield from _disorder(("pose", key), getattr(self.pose, key), 0.0)
        for sensor, key in (("odometry", "slips"), ("pose", "divergences")):
            for index, episode in enumerate(getattr(getattr(self, sensor), key)):
                if episode.end < episode.start:
                    yield (sensor, key, index, "end"), "it is before the start"
        yield from _disorder(("heading", "hard_iron"), self.heading.hard_iron, 0.0)
        yield from _disorder(("ranging", "antenna_delay"), self.ranging.antenna_delay, -1e3)
        yield from _disorder(("ranging", "blocked", "excess"), self.ranging.blocked.excess, 0.0)
        if self.ranging.blocked.end < self.ranging.blocked.start:
            yield ("ranging", "blocked", "end"), "it is before the start"


def is_among(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def own_stream(seed: int, *subject: object) -> np.random.Generator:
    """Random numbers for one subject, so that no error changes another, or the rest of a log."""
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in subject)])


def _disorder(key: Key, interval: Interval, least: float) -> Iterator[tuple[Key, str]]:
    if not least <= interval[0] <= interval[1]:
        yield key, f"expected the least and then the most, from {least:g} up"
