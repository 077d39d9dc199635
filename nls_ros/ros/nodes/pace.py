"""Publish simulated time no faster than the nodes work, so that load changes no result."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time
from nls_ros.ros.nodes.runtime import STEADY
from nls_ros.swarm.errors import ProcessFailed

BAG_RECORDER = "bag_recorder"  # A node's name
CONNECT_S = 1.0  # Until a match that this end has seen is surely seen by the other
LINGER_S = 1.5  # For the last poses and status to get out
_MOST_OWED = 10  # Steps that may be taken at once, to catch up with the wall clock
_RETRY_S, _COMPLAIN_S = 0.2, 15.0
_PATIENCE_S = 180.0  # A localizer may have to compile first.


class Pace:
    """Calls `step` once a period, but not while a tick is due or `awaited` names anyone.

    On each topic in `ticks`, a node says when its next tick is.
    """

    def __init__(
        self,
        node: Any,
        ticks: list[str],
        period_s: float,
        step: Callable[[], None],
        awaited: Callable[[], list[str]] = list,
    ) -> None:
        self._node, self._ticks, self._step, self._awaited = node, ticks, step, awaited
        self._clock, self._out = Clock(), node.create_publisher(Clock, "/clock", 10)
        self.due_ns: dict[str, int] = {}  # By topic
        self.now_ns = self._owed = 0
        self.moved_s = self._retried_s = self._complained_s = time.monotonic()
        for topic in ticks:
            note = partial(self._note, topic)
            node.create_subscription(Clock, topic, note, topics.LATCHED)
        node.create_timer(period_s, self._poll, clock=STEADY)

    def publish(self, time_ns: int) -> None:
        self.now_ns, self.moved_s = time_ns, time.monotonic()
        set_time(self._clock.clock, time_ns)
        self._out.publish(self._clock)

    def _note(self, topic: str, message: Any) -> None:
        self.due_ns[topic] = Time.from_msg(message.clock).nanoseconds
        self._catch_up()

    def _poll(self) -> None:
        self._owed = min(self._owed + 1, _MOST_OWED)
        self._catch_up()
        if self._owed and (behind := self._behind()):
            self._wait(behind, time.monotonic())

    def _catch_up(self) -> None:
        while self._owed and not self._behind():
            self._owed -= 1
            self._step()

    def _behind(self) -> list[str]:
        behind = [topic for topic, due_ns in self.due_ns.items() if due_ns <= self.now_ns]
        return behind + self._awaited() + ([] if self.now_ns else self._unready())

    def _unready(self) -> list[str]:
        """Nodes that are still starting, and a bag's recorder until it has found the topics."""
        node = self._node
        unready = [t for t in self._ticks if t not in self.due_ns and node.count_publishers(t)]
        if BAG_RECORDER not in node.get_node_names():
            return unready
        used = {own.topic_name for own in (*node.publishers, *node.subscriptions)}
        used -= dict(node.get_subscriber_names_and_types_by_node(BAG_RECORDER, "/")).keys()
        missed = any(map(node.count_publishers, used - {"/parameter_events"}))
        return unready + [BAG_RECORDER] * missed

    def _wait(self, behind: list[str], now_s: float) -> None:
        waited_s, names = now_s - self.moved_s, ", ".join(behind)
        if waited_s > _PATIENCE_S:
            raise ProcessFailed(f"simulated time has waited for {names} for {_PATIENCE_S:.0f} s")
        if min(waited_s, now_s - self._complained_s) > _COMPLAIN_S:
            self._complained_s = now_s
            self._node.get_logger().warning(f"waiting for {names}")
        if self.now_ns and min(waited_s, now_s - self._retried_s) > _RETRY_S:
            self._retried_s = now_s
            self._out.publish(self._clock)  # Nodes take it best effort.
            self.due_ns = {t: ns for t, ns in self.due_ns.items() if self._node.count_publishers(t)}
