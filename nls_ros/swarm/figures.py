"""Figures to state in a swarm file."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.schema import to_data


class Figure(NamedTuple):
    key: str  # Such as "imu.tilt"
    value: float | tuple[float, ...]
    robot: str = ""  # Whose key it is, unless it is the swarm's
    radio: str = ""  # Or else the radio whose key it is


def radio_entries(swarm: dict[str, Any]) -> list[dict[str, Any]]:
    """The anchors and the robots' radios, in the data of a swarm file."""
    mounted = (radio for robot in swarm.get("robots", []) for radio in robot["radios"])
    return [*swarm.get("anchors", []), *mounted]


def with_figures(swarm: Swarm, figures: Iterable[Figure]) -> Swarm:
    """The swarm with these figures, and with every other key as it was."""
    data = to_data(swarm)
    robots = {entry["name"]: entry for entry in data.get("robots", [])}
    radios = {entry["id"]: entry for entry in radio_entries(data)}
    for key, value, robot, radio in figures:
        section = radios[radio] if radio else robots[robot] if robot else data
        *path, last = key.split(".")
        for word in path:
            section = section.setdefault(word, {})
        section[last] = list(value) if isinstance(value, tuple) else value
    return build_swarm(Document("the calibration", data), needs_robots=False)


def with_initials(swarm: Swarm, other: Swarm) -> Swarm:
    """The swarm with the initial poses of another that has the same robots."""
    data = to_data(swarm)
    for entry, own in zip(data.get("robots", []), other.robots, strict=True):
        entry.pop("initial", None)
        if initial := to_data(own.initial):
            entry["initial"] = initial
    return build_swarm(Document("the calibration", data), needs_robots=False)
