"""Publish readings as the messages that the localizer takes."""

from typing import Any

from nls_ros.logs.mapping.mapper import Reading
from nls_ros.ros.conversions import set_time
from nls_ros.ros.inputs.messages import MESSAGES
from nls_ros.ros.topics import RELIABLE
from nls_ros.swarm.samples import SECOND

_LATEST_NS = 2**31 * SECOND  # A header holds no later stamp.


class Outputs:
    """Keeps one message of each kind and refills it, since making them costs more than sending."""

    def __init__(self, node: Any, topics: dict[str, str]) -> None:
        self._messages = {kind: MESSAGES[kind][0]() for kind in topics}
        self._publishers = {
            kind: node.create_publisher(MESSAGES[kind][0], topic, RELIABLE)
            for kind, topic in topics.items()
        }
        self.sent = dict.fromkeys(topics, 0)
        self.types = {own.topic_name: MESSAGES[kind][0] for kind, own in self._publishers.items()}

    def publish(self, reading: Reading) -> None:
        message, stamp_ns = self._messages[reading.kind], reading.stamp_ns or 0
        set_time(message.header.stamp, stamp_ns if 0 < stamp_ns < _LATEST_NS else 0)
        radios = (reading.from_id, reading.to_id) if reading.to_id else ()
        MESSAGES[reading.kind][1](message, (*radios, *reading.values))
        if reading.covariance is not None:
            message.pose.covariance.reshape(6, 6)[:3, :3] = reading.covariance
        if reading.kind == "odometry":
            message.pose.pose.orientation.w = 0.0  # So that nothing takes it for a pose
        self._publishers[reading.kind].publish(message)
        self.sent[reading.kind] += 1
