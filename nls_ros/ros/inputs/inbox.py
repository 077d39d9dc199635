"""A subscription whose callback only enqueues."""

from collections import Counter
from typing import Any

from rclpy.serialization import deserialize_message

from nls_ros.ros.conversions import stamp_ns
from nls_ros.ros.topics import BEST_EFFORT
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.limits import MAX_MESSAGE_BYTES, MAX_QUEUE_BYTES, MAX_QUEUE_MESSAGES
from nls_ros.swarm.samples import SECOND

_FAR_NS = 10 * SECOND
_PATIENCE = 20  # Stamps in a row that are far from the node's time, before they are given up on


class Inbox:
    """Keeps messages serialized until they are taken.

    Were the executor to decode them, one that is malformed, or whose text is not UTF-8, would
    raise out of it and stop the node.
    """

    def __init__(
        self, node: Any, kind: Any, topic: str, dropped: Counter[Drop], qos: Any = BEST_EFFORT
    ) -> None:
        self._kind = kind
        self._dropped = dropped
        self._messages: list[bytes] = []
        self._bytes = 0
        self.subscription = node.create_subscription(kind, topic, self._put, qos, raw=True)
        self.topic: str = self.subscription.topic_name
        self.type_name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        self.received = 0

    def _put(self, message: bytes) -> None:
        fits = self._bytes + len(message) <= MAX_QUEUE_BYTES
        if len(message) > MAX_MESSAGE_BYTES:
            self._dropped[drops.unusable("message is too large", Remedy.CHECK_PEERS)] += 1
        elif fits and len(self._messages) < MAX_QUEUE_MESSAGES:
            self._messages.append(message)
            self._bytes += len(message)
        else:
            self._dropped[drops.FLOOD.of("message")] += 1

    def take(self, containing: bytes = b"") -> list[Any]:
        """The messages that have come. Those that lack `containing` are not even decoded."""
        messages = []
        for raw in self._messages:
            if containing in raw:
                try:
                    messages.append(deserialize_message(raw, self._kind))
                except (RuntimeError, UnicodeDecodeError, MemoryError):
                    self._dropped[drops.malformed("message could not be decoded")] += 1
        self.received += len(self._messages)
        self._messages.clear()
        self._bytes = 0
        return messages


class SensorInbox(Inbox):
    """An inbox that also says when each message was measured.

    That is its stamp. If a topic's stamps are zero, or on a device's own clock, its messages are
    spread evenly over the time since the last tick instead.
    """

    def __init__(self, node: Any, kind: Any, topic: str, dropped: Counter[Drop]) -> None:
        super().__init__(node, kind, topic, dropped)
        self._far_in_a_row = _PATIENCE
        self.uses_receive_time = False
        self.is_awaited = False  # The node itself needs it, whatever the agent does.

    def take_timed(self, last_tick_ns: int, now_ns: int) -> list[tuple[int, Any]]:
        if not self._messages:
            return []
        messages, timed = self.take(), []
        for place, message in enumerate(messages, 1):
            time_ns = stamp_ns(message)
            far = abs(time_ns - now_ns) > _FAR_NS
            self._far_in_a_row = self._far_in_a_row + 1 if far else 0
            self.uses_receive_time = time_ns == 0 or self._far_in_a_row > _PATIENCE
            if self.uses_receive_time:
                time_ns = last_tick_ns + (now_ns - last_tick_ns) * place // len(messages)
            timed.append((time_ns, message))
        return timed
