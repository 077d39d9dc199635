"""Read a robot's `nls/status`, also as an earlier version sent it, or left it in a bag."""

from collections import Counter
from typing import Any

from nls_ros import msg
from nls_ros.ros.inputs.inbox import Inbox

# Fields are only ever added at the end, and zeros read as a number 0, an empty text or no items.
_LATER_FIELDS = bytes(64)


class StatusInbox(Inbox):
    def __init__(self, node: Any, topic: str) -> None:
        super().__init__(node, msg.Status, topic, Counter())

    def _put(self, message: bytes) -> None:
        super()._put(message + _LATER_FIELDS)
