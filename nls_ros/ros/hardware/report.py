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
        now_ns = self._node.get_clock().now().nanoseconds
        self._out.publish(diagnostics(now_ns, self._robot, self._part, level, text, values))


def diagnostics(
    now_ns: int, robot: str, part: str, level: bytes, text: str, values: dict[str, str]
) -> Any:
    """The message for one part of a robot."""
    status = DiagnosticStatus(level=level, name=f"{robot}: {part}", message=text, hardware_id=robot)
    status.values = [KeyValue(key=key, value=value) for key, value in values.items()]
    message = DiagnosticArray(status=[status])
    set_time(message.header.stamp, now_ns)
    return message
