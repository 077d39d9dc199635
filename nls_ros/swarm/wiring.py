"""Check that the drivers and autopilots of a swarm file fit their robots."""

import re

from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import suggest
from nls_ros.swarm.hardware import Driver

_TOPIC = re.compile(r"/|/?[A-Za-z_]\w{0,99}(/[A-Za-z_]\w{0,99}){0,9}/?", re.ASCII)


def check_wiring(swarm: Swarm, document: Document) -> None:
    for index, robot in enumerate(swarm.robots):
        _check_robot(robot, ("robots", index), document)


def _check_robot(robot: Robot, at: Key, document: Document) -> None:
    for index, driver in enumerate(robot.drivers):
        _check_driver(driver, robot, (*at, "drivers", index), document)
    if (autopilot := robot.autopilot) is None:
        return
    _check_topic(autopilot.topic, (*at, "autopilot", "topic"), document)
    if not autopilot.north_aligned and robot.motion not in ("imu", "odometry"):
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
