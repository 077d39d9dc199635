"""The Gazebo half of the bridge. Gazebo's own Python runs it, so it imports nothing of ours.

Its argument has the routes, the world's control service and the steps in a tick, as JSON. Each line
of its input and output is a JSON list: the number of a route, and then a message's values. It ends
with its input.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from gz.msgs11.boolean_pb2 import Boolean
from gz.msgs11.imu_pb2 import IMU
from gz.msgs11.pose_pb2 import Pose
from gz.msgs11.twist_pb2 import Twist
from gz.msgs11.world_control_pb2 import WorldControl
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
_CONNECT_S = 0.5
# A request holds Python's lock, so an answer that is behind a message would be awaited forever.
_ANSWER_MS = 1


def main() -> None:
    output = os.dup(1)
    os.dup2(2, 1)  # What Gazebo's libraries print must not get among the messages.

    def forward(number: int, read: Callable[[Any], list[Any]]) -> Callable[[Any], int]:
        return lambda message: os.write(
            output, f"{json.dumps([number, *read(message)])}\n".encode()
        )

    routes, service, substeps = json.loads(sys.argv[1])
    node, senders, heard = Node(), {}, set()
    for number, (topic, kind) in enumerate(routes):
        if kind in _READERS:
            node.subscribe(_READERS[kind][0], topic, forward(number, _READERS[kind][1]))
            heard.add(topic)
        elif kind == "gz.msgs.Twist":
            senders[number] = node.advertise(topic, Twist)
    step, connected_s = WorldControl(pause=True, multi_step=substeps), math.inf
    for line in sys.stdin:
        number, *values = json.loads(line)
        if number in senders:
            senders[number].publish(_make_twist(*values))
        elif time.monotonic() > connected_s:
            node.request(service, step, WorldControl, Boolean, _ANSWER_MS)
        elif connected_s == math.inf and heard <= set(node.topic_list()):
            connected_s = time.monotonic() + _CONNECT_S  # An earlier step would go unheard.
    os._exit(0)  # The transport's threads crash a Python that shuts down under them.


if __name__ == "__main__":
    main()
