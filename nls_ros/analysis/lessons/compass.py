"""The angle from east to the map's x, from the compasses of the robots that have shown it."""

import cmath
import math
from collections.abc import Iterator, Mapping

from nls_ros.analysis.lessons.caution import rounded
from nls_ros.analysis.lessons.history import History
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.figures import Figure

_SHOWN = 0.7  # The share of `heading.bias_sigma` that a robot's estimate may keep
_UNLIKE = 2.0  # Times that sigma, beyond which a compass's own offset is stated as its mounting


def compass_figures(swarm: Swarm, histories: Mapping[str, History]) -> Iterator[Figure]:
    """A datum's yaw also turns the satellite fixes, so there only the mountings are mended."""
    angles = {}
    for robot in swarm.robots:
        angle, sigma = map(histories[robot.name].last, ("map_yaw", "map_yaw_sigma"))
        if angle is not None and sigma is not None and sigma < _SHOWN * robot.heading.bias_sigma:
            angles[robot.name] = angle
    if not angles:
        return
    if swarm.datum is not None:
        map_yaw = swarm.stated_map_yaw or 0.0
    else:  # The mean of those that are near the most central one
        centre = min(angles.values(), key=lambda a: sum(abs(_apart(a, b)) for b in angles.values()))
        near = (own for own in angles.values() if abs(_apart(own, centre)) < 0.5)
        map_yaw = cmath.phase(sum(cmath.rect(1.0, own) for own in near))
    if swarm.datum is None or swarm.stated_map_yaw is None:
        yield Figure("map_yaw", rounded(map_yaw))
    for robot in (own for own in swarm.robots if own.name in angles):
        if abs(offset := _apart(angles[robot.name], map_yaw)) > _UNLIKE * robot.heading.bias_sigma:
            roll, pitch, yaw = robot.heading.mounting.rpy
            turned = roll, pitch, rounded(_apart(yaw + offset, 0.0))
            yield Figure("heading.mounting.rpy", turned, robot.name)


def _apart(angle: float, other: float) -> float:
    return math.remainder(angle - other, math.tau)
