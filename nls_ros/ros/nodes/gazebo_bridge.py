"""The `gazebo_bridge` node: stands in for ros_gz_bridge, for the few types that a flight needs.

Gazebo's Python and ROS's need not be the same, so the other half is a process of its own.
"""

import json
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from sensor_msgs.msg import Imu
from std_msgs.msg import Empty

from nls_ros.gazebo import install
from nls_ros.gazebo.routes import CONTROL, read_routes
from nls_ros.ros import topics
from nls_ros.ros.conversions import fill_imu, set_pose, xyz
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node
from nls_ros.swarm.errors import InputError, ProcessFailed
from nls_ros.swarm.schema import Section, number

_RELAY = Path(install.__file__).with_name("relay.py")


class BridgeParameters(Section, frozen=True):
    config_file: str
    substeps: int = number(4, 1, 1000)  # Of the physics, in a tick


def _fill_pose(message: Any, values: list[float]) -> None:
    set_pose(message.pose, values[:3], values[3:])


_TO_ROS = {"gz.msgs.IMU": (Imu, fill_imu), "gz.msgs.Pose": (PoseStamped, _fill_pose)}
_TO_GAZEBO: dict[str, tuple[Any, Callable[[Any], tuple[float, ...]]]] = {
    "gz.msgs.Twist": (TwistStamped, lambda m: (*xyz(m.twist.linear), *xyz(m.twist.angular))),
    "gz.msgs.Empty": (Empty, lambda _: ()),
}


class GazeboBridge(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("gazebo_bridge")
        parameters = self.read_parameters(BridgeParameters)
        routes = read_routes(Path(parameters.config_file))
        self._outlets = {}
        for index, route in enumerate(routes):
            name, topic = route.gz_type_name, route.ros_topic_name
            if route.direction == "GZ_TO_ROS" and name in _TO_ROS:
                kind, fill = _TO_ROS[name]
                publisher = self.create_publisher(kind, topic, topics.RELIABLE)
                self._outlets[index] = (publisher, kind(), fill)
            elif route.direction == "ROS_TO_GZ" and name in _TO_GAZEBO:
                send = partial(self._send, index, _TO_GAZEBO[name][1])
                self.create_subscription(_TO_GAZEBO[name][0], topic, send, topics.RELIABLE)
            else:
                raise InputError(f"{topic}: only ros_gz_bridge takes {name} {route.direction}")
        listed = [(route.gz_topic_name, route.gz_type_name) for route in routes]
        argument = json.dumps([listed, CONTROL, parameters.substeps])
        install.install()
        self._relay: Any = subprocess.Popen(
            install.inside("python", "-I", str(_RELAY), argument),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for this process, whose end is the relay's too.
        )
        self._reader = threading.Thread(target=self._receive, daemon=True)
        self._reader.start()
        self.create_timer(0.5, self._check)

    def destroy_node(self) -> None:
        self._relay.kill()
        self._relay.wait()
        self._reader.join()
        super().destroy_node()

    def _send(self, index: int, read: Callable[[Any], tuple[float, ...]], message: Any) -> None:
        with suppress(BrokenPipeError):  # The next check reports it.
            self._relay.stdin.write(f"{json.dumps([index, *read(message)])}\n".encode())
            self._relay.stdin.flush()

    def _receive(self) -> None:
        for line in self._relay.stdout:
            index, seconds, nanoseconds, frame, *values = json.loads(line)
            publisher, message, fill = self._outlets[index]
            header = message.header
            header.stamp.sec, header.stamp.nanosec, header.frame_id = seconds, nanoseconds, frame
            fill(message, values)
            publisher.publish(message)

    def _check(self) -> None:
        if not self._reader.is_alive():
            self._relay.kill()
            raise ProcessFailed(f"the relay to Gazebo ended with status {self._relay.wait()}")


if __name__ == "__main__":
    run_node(GazeboBridge)
