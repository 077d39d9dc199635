"""The topics that cross between Gazebo and ROS, in the terms of ros_gz_bridge's configuration."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from nls_ros.swarm.document import Document

IMU, COMMAND = "imu", "cmd_vel"  # In a robot's namespace
STEP = "/gazebo/step"
WORLD = "map"  # True poses take their frame's name from the world's.
CONTROL = f"/world/{WORLD}/control"  # A service of Gazebo


class Route(NamedTuple):
    ros_topic_name: str
    gz_topic_name: str
    ros_type_name: str
    gz_type_name: str
    direction: str


def _routes_of(robot: str) -> list[Route]:
    imu, command = f"/{robot}/{IMU}", f"/{robot}/{COMMAND}"
    truth, pose = f"/{robot}/truth", f"/model/{robot}/pose"
    return [
        Route(imu, imu, "sensor_msgs/msg/Imu", "gz.msgs.IMU", "GZ_TO_ROS"),
        Route(truth, pose, "geometry_msgs/msg/PoseStamped", "gz.msgs.Pose", "GZ_TO_ROS"),
        Route(command, command, "geometry_msgs/msg/TwistStamped", "gz.msgs.Twist", "ROS_TO_GZ"),
    ]


def bridge_configuration(robots: Iterable[str]) -> str:
    """The routes as YAML, which both our own bridge and ros_gz_bridge read."""
    routes = [Route(STEP, STEP, "std_msgs/msg/Empty", "gz.msgs.Empty", "ROS_TO_GZ")]
    routes += (route for robot in robots for route in _routes_of(robot))
    queues = {"publisher_queue": 100, "subscriber_queue": 100}
    return yaml.safe_dump([route._asdict() | queues for route in routes], sort_keys=False)


def read_routes(path: Path) -> list[Route]:
    document = Document.read(path)
    entries: list[Any] = document.data if isinstance(document.data, list) else [None]
    for index, entry in enumerate(entries):
        if not (isinstance(entry, dict) and all(type(entry.get(k)) is str for k in Route._fields)):
            raise document.error((index,), f"expected the keys {', '.join(Route._fields)}")
    return [Route(*(entry[key] for key in Route._fields)) for entry in entries]
