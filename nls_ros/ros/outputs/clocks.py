"""Publish how this robot's radios stand to network time."""

from dataclasses import fields
from typing import Any

from nls_ros import msg
from nls_ros.agent.agent import Agent
from nls_ros.radio.clock import Clock
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = SECOND // 10
_FIELDS = [field.name for field in fields(Clock)[1:]]  # The time is in the header.


class ClockPublisher:
    """Sends a radio's reading only when it has changed."""

    def __init__(self, node: Any, agent: Agent) -> None:
        self._agent = agent
        self._last_period: int | None = None
        self._sent: dict[str, Clock] = {}
        self._out = node.create_publisher(msg.Clock, topics.CLOCK, topics.RELIABLE)

    def publish(self, now_ns: int) -> None:
        last, self._last_period = self._last_period, now_ns // _PERIOD_NS
        if self._last_period == last:
            return
        for clock in self._agent.clocks():
            if clock != self._sent.get(clock.radio):
                self._sent[clock.radio] = clock
                message = msg.Clock(**{name: getattr(clock, name) for name in _FIELDS})
                set_time(message.header.stamp, clock.time_ns)
                self._out.publish(message)
