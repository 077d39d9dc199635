"""Refuse a swarm file whose keys are each valid, but too many or at odds with each other."""

import re
from collections.abc import Collection
from typing import Any

from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import suggest
from nls_ros.swarm.hardware import Driver
from nls_ros.swarm.limits import MAX_ALL_RADIOS, MAX_ID_LENGTH, MAX_RADIOS, MAX_ROBOTS
from nls_ros.swarm.stamps import GLOBAL_CLOCK

# A robot's name is its ROS namespace and a file's name, so it must be safe as both.
_ROBOT_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,63}")
_CURLY_QUOTES = "\u2018\u201a\u201c\u201e"
_RESERVED_NAMES = ("clocks",)  # An output folder has a clocks.csv beside each ROBOT.csv.
_LINEAR = ("constant_velocity", "brownian", "static")
_TOPIC = re.compile(r"/|/?[A-Za-z_]\w{0,99}(/[A-Za-z_]\w{0,99}){0,9}/?", re.ASCII)


def check_counts(document: Document) -> None:
    """Refuse too many robots or radios before the keys are checked, which takes far longer."""

    def listed(section: Any, key: str) -> list[Any]:
        items = section.get(key) if isinstance(section, dict) else None
        return items if isinstance(items, list) else []

    robots = listed(document.data, "robots")
    if len(robots) > MAX_ROBOTS:
        raise document.error(("robots",), f"{len(robots):,} are over the limit of {MAX_ROBOTS:,}")
    radios = len(listed(document.data, "anchors")) + sum(len(listed(r, "radios")) for r in robots)
    if radios > MAX_ALL_RADIOS:
        cause = f"{radios:,} anchors and radios are over the limit of {MAX_ALL_RADIOS:,}"
        raise document.error((), cause)


def check_swarm(swarm: Swarm, document: Document) -> None:
    _check_robots(swarm, document)
    ids = _checked_ids(swarm, document)
    _check_pairs(swarm, ids, document)
    _check_methods(swarm, document)
    of_datum = swarm.datum and swarm.datum.yaw
    if of_datum is not None and swarm.map_yaw not in (None, of_datum):
        raise document.error(("map_yaw",), f"datum.yaw is the same angle, but says {of_datum:g}")
    for index, robot in enumerate(swarm.robots):
        _check_wiring(robot, ("robots", index), document)


def _check_robots(swarm: Swarm, document: Document) -> None:
    names: dict[str, str] = {}  # By their lower case, as some file systems know them
    for index, robot in enumerate(swarm.robots):
        key = ("robots", index, "name")
        if not _ROBOT_NAME.fullmatch(robot.name):
            rule = "a letter, then up to 63 letters, digits and single underscores"
            raise document.error(key, f"'{robot.name}' is not a ROS name: use {rule}")
        if robot.name.lower() in _RESERVED_NAMES:
            raise document.error(key, f"'{robot.name}' is reserved for an output file")
        if (twin := names.get(robot.name.lower())) is not None:
            but = "" if twin == robot.name else ", but for the letters' case"
            raise document.error(key, f"two robots are named '{twin}'{but}")
        names[robot.name.lower()] = robot.name
        if any(robot.bearing.mounting.position) and not robot.bearing.mounting.frame:
            cause = "bearings are taken from a radio, so give the place as that one's offset"
            raise document.error(("robots", index, "bearing", "mounting", "position"), cause)
        if not 1 <= len(robot.radios) <= MAX_RADIOS:
            raise document.error(("robots", index, "radios"), f"expected 1 to {MAX_RADIOS} radios")


def _checked_ids(swarm: Swarm, document: Document) -> Collection[str]:
    radios: list[tuple[Key, str]] = [
        (("anchors", i, "id"), anchor.id) for i, anchor in enumerate(swarm.anchors)
    ]
    for i, robot in enumerate(swarm.robots):
        radios += [(("robots", i, "radios", j, "id"), r.id) for j, r in enumerate(robot.radios)]
    ids: dict[str, None] = {}
    for key, name in radios:
        if not name or name != name.strip():
            raise document.error(key, "an id cannot be empty, or begin or end with a space")
        if len(name) > MAX_ID_LENGTH or not name.isprintable():
            raise document.error(key, f"an id is at most {MAX_ID_LENGTH} printable characters")
        if name[0] in _CURLY_QUOTES:
            raise document.error(key, f"{name} has curly quotes; type straight ones, or none")
        if name == GLOBAL_CLOCK:
            raise document.error(key, f"'{name}' is reserved for global time")
        if name in ids:
            raise document.error(key, f"two radios have the id '{name}'")
        ids[name] = None
    for index, master in enumerate(swarm.time_masters):
        if master not in ids and master != GLOBAL_CLOCK:
            cause = f"no radio has the id '{master}'; {suggest(master, ids)}"
            raise document.error(("time_masters", index), cause)
        if master in swarm.time_masters[:index]:
            raise document.error(("time_masters", index), f"'{master}' is listed twice")
    return ids


def _check_pairs(swarm: Swarm, ids: Collection[str], document: Document) -> None:
    seen: set[frozenset[str]] = set()
    for index, pair in enumerate(swarm.pair_biases):
        key, radios = ("pair_biases", index, "radios"), frozenset(pair.radios)
        if len(pair.radios) != 2 or len(radios) != 2:
            raise document.error(key, "expected the ids of two radios, as in [a0, r1]")
        for name in pair.radios:
            if name not in ids:
                raise document.error(key, f"no radio has the id '{name}'; {suggest(name, ids)}")
        if radios in seen:
            raise document.error(key, "this pair is listed twice")
        seen.add(radios)


def _check_methods(swarm: Swarm, document: Document) -> None:
    if swarm.spbp.broadcast == "asked" and swarm.spbp.passes > 1:
        raise document.error(("spbp", "passes"), "with 'broadcast: asked' there is one pass")
    for index, robot in enumerate(swarm.robots):
        key = ("robots", index, "filter")
        if robot.motion == "imu" and not swarm.gravity and robot.initial.tilt_sigma is None:
            cause = f"with none, {robot.name} cannot level itself; give its initial.tilt_sigma"
            raise document.error(("gravity",), cause)
        if robot.filter == "kalman" and robot.motion not in _LINEAR:
            cause = f"'kalman' needs a linear motion ({', '.join(_LINEAR)}), not '{robot.motion}'"
            raise document.error(key, cause)
        if robot.filter == "particle" and robot.motion == "imu":
            raise document.error(key, "an IMU's 15 states are too many for 'particle'")
        if robot.filter == "particle" and swarm.spbp.fusion == "conservative":
            raise document.error(key, "'particle' cannot do spbp.fusion: conservative")
    if swarm.estimator == "spawn" and swarm.bp.clocks == "joint":
        raise document.error(("bp", "clocks"), "spawn's particles have no clock offset; use gbp")


def _check_wiring(robot: Robot, at: Key, document: Document) -> None:
    for index, driver in enumerate(robot.drivers):
        _check_driver(driver, robot, (*at, "drivers", index), document)
    if (autopilot := robot.autopilot) is None:
        return
    _check_topic(autopilot.topic, (*at, "autopilot", "topic"), document)
    if not autopilot.north_aligned and not robot.senses_motion:
        cause = f"a robot whose motion is {robot.motion} has no heading to align an autopilot by"
        remedy = "use its IMU, or set north_aligned and the datum's yaw"
        raise document.error((*at, "autopilot"), f"{cause}; {remedy}")


def _check_driver(driver: Driver, robot: Robot, at: Key, document: Document) -> None:
    if not (driver.mapping or driver.sources or driver.port):
        raise document.error(at, "expected a 'mapping', 'sources' or a 'port'")
    for one, other in (("mapping", "sources"), ("topic", "port")):
        if getattr(driver, one) and getattr(driver, other):
            raise document.error((*at, other), f"give this or '{one}', not both")
    _check_topic(driver.topic, (*at, "topic"), document)
    if driver.radio and driver.radio not in (ids := [radio.id for radio in robot.radios]):
        cause = f"{robot.name} has no radio '{driver.radio}'; {suggest(driver.radio, ids)}"
        raise document.error((*at, "radio"), cause)


def _check_topic(topic: str, key: Key, document: Document) -> None:
    if topic and (not _TOPIC.fullmatch(topic) or "__" in topic):
        raise document.error(key, f"'{topic}' is not a ROS name, such as /mavros/imu/data_raw")
