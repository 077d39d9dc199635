"""Publish the neighbours' poses relative to this robot."""

from typing import Any

from nls_ros import msg
from nls_ros.agent.agent import Agent
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_pose, set_time, set_xyz
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.samples import nanoseconds


class NeighbourPublisher:
    """Computes the neighbours' poses only while something subscribes."""

    def __init__(self, node: Any, parameters: Parameters, agent: Agent) -> None:
        self._agent = agent
        self._period_ns = nanoseconds(1.0 / parameters.neighbour_rate)
        self._last_period: int | None = None
        self._message = msg.Neighbours()
        self._message.header.frame_id = parameters.body_frame(agent.name)
        self._entries: list[Any] = []  # Refilled, since making them costs more than sending
        self._out = node.create_publisher(msg.Neighbours, topics.NEIGHBOURS, topics.RELIABLE)

    def publish(self, now_ns: int) -> None:
        last, self._last_period = self._last_period, now_ns // self._period_ns
        if self._last_period == last or not self._out.get_subscription_count():
            return
        neighbours = self._agent.neighbours()
        self._entries += (msg.Neighbour() for _ in range(len(neighbours) - len(self._entries)))
        for entry, neighbour in zip(self._entries, neighbours, strict=False):
            entry.robot, entry.age, entry.bound = neighbour.name, neighbour.age, neighbour.bound
            set_pose(entry.pose.pose, neighbour.position.tolist(), neighbour.orientation.tolist())
            entry.pose.covariance[:] = neighbour.covariance.ravel()
            set_xyz(entry.offset, neighbour.offset.tolist())
            set_xyz(entry.velocity, neighbour.velocity.tolist())
            entry.offset_covariance[:] = neighbour.offset_covariance.ravel()
        set_time(self._message.header.stamp, now_ns)
        self._message.neighbours = self._entries[: len(neighbours)]
        self._out.publish(self._message)
