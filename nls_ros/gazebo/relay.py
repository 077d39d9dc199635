"""The Gazebo half of the bridge. Gazebo's own Python runs it, so it imports nothing of ours.

Its argument lists the routes, as JSON. Each line of its input and output is a JSON list: the number
of a route, and then a message's values. It ends with its input.
"""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

from gz.msgs11.empty_pb2 import Empty
from gz.msgs11.imu_pb2 import IMU
from gz.msgs11.pose_pb2 import Pose
from gz.msgs11.twist_pb2 import Twist
from gz.transport14 import Node


def _header(message: Any) -> list[Any]:
    header = message.header
    frame = next((entry.value[0] for entry in header.data if entry.key == "frame_id"), "")
    return [header.stamp.sec, header.stamp.nsec, frame]


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def _read_imu(message: Any) -> list[Any]:
    return _header(message) + _xyz(message.linear_acceleration) + _xyz(message.angular_velocity)


def _read_pose(message: Any) -> list[Any]:
    turn = message.orientation
    return _header(message) + _xyz(message.position) + [*_xyz(turn), turn.w]


def _make_twist(*values: float) -> Any:
    twist = Twist()
    twist.linear.x, twist.linear.y, twist.linear.z = values[:3]
    twist.angular.x, twist.angular.y, twist.angular.z = values[3:]
    return twist


_READERS = {"gz.msgs.IMU": (IMU, _read_imu), "gz.msgs.Pose": (Pose, _read_pose)}
_MAKERS: dict[str, tuple[Any, Callable[..., Any]]] = {
    "gz.msgs.Twist": (Twist, _make_twist),
    "gz.msgs.Empty": (Empty, Empty),
}


def main() -> None:
    output = os.dup(1)
    os.dup2(2, 1)  # What Gazebo's libraries print must not get among the messages.

    def forward(number: int, read: Callable[[Any], list[Any]]) -> Callable[[Any], int]:
        return lambda message: os.write(
            output, f"{json.dumps([number, *read(message)])}\n".encode()
        )

    node, senders = Node(), {}
    for number, (topic, kind) in enumerate(json.loads(sys.argv[1])):
        if kind in _READERS:
            node.subscribe(_READERS[kind][0], topic, forward(number, _READERS[kind][1]))
        else:
            senders[number] = (node.advertise(topic, _MAKERS[kind][0]), _MAKERS[kind][1])
    for line in sys.stdin:
        number, *values = json.loads(line)
        publisher, make = senders[number]
        publisher.publish(make(*values))
    os._exit(0)  # The transport's threads crash a Python that shuts down under them.


if __name__ == "__main__":
    main()
