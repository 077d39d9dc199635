"""Move Gazebo's world on no faster than its slowest node, and publish its time."""

import time
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from rclpy.clock import Clock, ClockType
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Empty

from nls_ros import msg
from nls_ros.gazebo.flight import TICK_NS
from nls_ros.gazebo.routes import COMMAND, STEP
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time, stamp_ns
from nls_ros.ros.epoch import START_NS
from nls_ros.swarm.errors import ProcessFailed
from nls_ros.swarm.samples import SECOND

LEAD_NS = 5 * TICK_NS  # The most by which the world is ahead of a robot's pose or command
_STARTING_LEAD_NS = 2 * SECOND  # Likewise of its status, which is all it has without a position
_RETRY_S = 1.0
_COMPLAIN_S = 15.0
_PATIENCE_S = 180.0  # A localizer may have to compile first.
_CONNECT_S = 1.0  # Until a match that this end has seen is surely seen by the other
_LINGER_S = 1.5  # For the last status to get out


class Lockstep:
    """Asks for a tick at a time. The node tells it of each one that has happened, with `reach`."""

    def __init__(
        self, node: Any, robots: list[str], end_ns: int, speed: float, *, controllers: bool
    ) -> None:
        self._node, self._robots, self._end_ns = node, robots, end_ns
        self._steps = node.create_publisher(Empty, STEP, topics.RELIABLE)
        self._clock_out = node.create_publisher(ClockMessage, "/clock", 10)
        self._clock: Any = None  # The latest message
        self._commands = [f"/{robot}/{COMMAND}" for robot in robots] if controllers else []
        self._statuses: dict[str, Any] = {}
        self._answers: dict[str, dict[str, int]] = {robot: {} for robot in robots}  # Stamps
        for robot in robots:
            note = partial(self._note_status, robot)
            node.create_subscription(msg.Status, f"/{robot}/{topics.STATUS}", note, topics.LATCHED)
            for kind, topic in ((PoseWithCovarianceStamped, topics.POSE), (TwistStamped, COMMAND)):
                answer = partial(self._note_answer, robot, f"/{robot}/{topic}")
                node.create_subscription(kind, f"/{robot}/{topic}", answer, topics.BEST_EFFORT)
        self._reached_ns = self._asked_ns = START_NS
        self._moved_s = self._retried_s = self._complained_s = time.monotonic()
        self._begin_s: float | None = None
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(TICK_NS / SECOND / speed, self._tick, clock=steady)

    def reach(self, time_ns: int) -> None:
        """All the sensors of this time have been published."""
        self._reached_ns, self._moved_s = time_ns, time.monotonic()
        self._asked_ns = max(self._asked_ns, time_ns)
        self._clock = ClockMessage()
        set_time(self._clock.clock, time_ns)
        self._clock_out.publish(self._clock)

    def _note_status(self, robot: str, status: Any) -> None:
        self._statuses[robot] = status

    def _note_answer(self, robot: str, topic: str, message: Any) -> None:
        # One with no stamp, or one on the wall clock, does not say how far its sender has got.
        if START_NS <= stamp_ns(message) <= self._asked_ns + SECOND:
            self._answers[robot][topic] = stamp_ns(message)

    def _tick(self) -> None:
        now_s = time.monotonic()
        if self._reached_ns >= self._end_ns:
            self._node.finished = now_s > self._moved_s + _LINGER_S
        elif awaited := self._absent() if self._begin_s is None else self._behind():
            self._wait(awaited, now_s)
        elif self._begin_s is None:
            self._begin_s = now_s + _CONNECT_S
        elif now_s >= self._begin_s:
            self._asked_ns += TICK_NS
            self._steps.publish(Empty())

    def _absent(self) -> list[str]:
        absent = [f"{robot}'s localizer" for robot in self._robots if robot not in self._statuses]
        absent += (topic for topic in self._commands if not self._node.count_publishers(topic))
        return absent if self._steps.get_subscription_count() else [*absent, "the bridge"]

    def _behind(self) -> list[str]:
        """Those who would be left too far behind by one more tick."""
        next_ns = self._asked_ns + TICK_NS
        behind: list[str] = []
        for robot, status in self._statuses.items():
            if status.state == msg.Status.STARTING:
                self._answers[robot].clear()
            answers = self._answers[robot]
            behind += (topic for topic, time_ns in answers.items() if next_ns > time_ns + LEAD_NS)
            if not answers and next_ns > max(stamp_ns(status), START_NS) + _STARTING_LEAD_NS:
                behind.append(f"{robot}'s localizer")
        lead_ns = TICK_NS if self._clock is None else LEAD_NS
        return ["Gazebo"] if next_ns > self._reached_ns + lead_ns else behind

    def _wait(self, awaited: list[str], now_s: float) -> None:
        waited_s, names = now_s - self._moved_s, ", ".join(awaited)
        if waited_s > _PATIENCE_S:
            raise ProcessFailed(f"the flight has waited for {names} for {_PATIENCE_S:.0f} s")
        if min(waited_s, now_s - self._complained_s) > _COMPLAIN_S:
            self._complained_s = now_s
            self._node.get_logger().warning(f"waiting for {names}")
        if min(waited_s, now_s - self._retried_s) > _RETRY_S:
            self._retried_s = now_s
            if self._clock is None:  # Gazebo drops what is sent before it has connected.
                self._asked_ns = START_NS
            else:  # Nodes take the clock best effort.
                self._clock_out.publish(self._clock)
