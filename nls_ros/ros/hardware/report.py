"""One line of /diagnostics."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time


class Report:
    """Publishes one part's diagnostics, and logs each change for those who watch the launch."""

    def __init__(self, node: Any, robot: str, part: str) -> None:
        self._node, self._robot, self._part = node, robot, part
        self._out = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, topics.RELIABLE)
        self._said = ""

    def publish(self, problems: list[str], values: dict[str, str]) -> None:
        text = "; ".join(problems) or "ok"
        if text != self._said:
            self._said = text
            self._node.get_logger().info(f"{self._part}: {text}")
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        self.send(self._node.get_clock().now().nanoseconds, level, text, values)

    def send(self, now_ns: int, level: bytes, text: str, values: dict[str, str]) -> None:
        """Publish at any level, and log nothing."""
        name = f"{self._robot}: {self._part}"
        status = DiagnosticStatus(level=level, name=name, message=text, hardware_id=self._robot)
        status.values = [KeyValue(key=key, value=value) for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        set_time(message.header.stamp, now_ns)
        self._out.publish(message)
