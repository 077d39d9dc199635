"""Move Gazebo's world on by a tick when every node has answered the last, and publish its time."""

import time
from functools import partial
from typing import Any

from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Imu
from std_msgs.msg import Empty

from nls_ros import msg
from nls_ros.gazebo.flight import TICK_NS, Flight
from nls_ros.gazebo.routes import COMMAND, STEP
from nls_ros.ros import topics
from nls_ros.ros.conversions import stamp_ns
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.nodes.pace import CONNECT_S, LINGER_S, Pace
from nls_ros.swarm.samples import SECOND, nanoseconds

_LEAD_NS = 5 * TICK_NS  # The most by which the world is ahead of a user's stamped command


class Lockstep:
    """Asks for a tick at a time. The node tells it of the true poses in each, with `reach`."""

    def __init__(
        self, node: Any, flight: Flight, speed: float, controllers: bool, own_bridge: bool
    ) -> None:
        world = flight.scenario.world
        self._node, self._end_ns = node, START_NS + nanoseconds(world.duration)
        self._steps = node.create_publisher(Empty, STEP, topics.RELIABLE)
        last = topics.CONTROLLER_TICK if controllers else topics.NEXT_TICK
        self._ticks = [f"/{robot}/{last}" for robot in flight.starts]
        self._pace = Pace(node, self._ticks, TICK_NS / SECOND / speed, self._step, self._awaited)
        self._imu_period_ns, self._imu_due_ns = nanoseconds(1 / world.rates.imu), dict[str, int]()
        self._reached_ns = self._asked_ns = 0
        self._retry_s = 0.0
        # Gazebo's TriggeredPublisher, which ros_gz_bridge needs, may hold a step until the next.
        self._in_flight_ns = TICK_NS if own_bridge else 2 * TICK_NS
        for robot in flight.starts:
            heard: list[Any] = [(Imu, topics.IMU, self._note_imu, topics.RELIABLE)]
            if not controllers:
                heard.append((TwistStamped, COMMAND, self._note_command, topics.BEST_EFFORT))
                heard.append((msg.Status, topics.STATUS, self._note_status, topics.LATCHED))
            for kind, topic, note, quality in heard:
                node.create_subscription(kind, f"/{robot}/{topic}", partial(note, robot), quality)

    def reach(self, time_ns: int) -> None:
        """The poses come early in a tick. It is over when its last IMU readings have come too."""
        self._reached_ns = reached_ns = time_ns + -time_ns % TICK_NS
        if reached_ns > self._pace.now_ns and all(
            due_ns > reached_ns for due_ns in self._imu_due_ns.values()
        ):
            self._pace.publish(reached_ns)

    def _note_imu(self, robot: str, reading: Any) -> None:
        self._imu_due_ns[robot] = stamp_ns(reading) + self._imu_period_ns
        self.reach(self._reached_ns)

    def _note_command(self, robot: str, command: Any) -> None:
        # One with no stamp, or one on the wall clock, does not say how far its sender has got.
        if START_NS <= stamp_ns(command) <= self._asked_ns + SECOND:
            self._pace.due_ns[f"/{robot}/{COMMAND}"] = stamp_ns(command) + _LEAD_NS

    def _note_status(self, robot: str, status: Any) -> None:
        if status.state == msg.Status.STARTING:  # There may be no estimate to answer.
            self._pace.due_ns.pop(f"/{robot}/{COMMAND}", None)

    def _awaited(self) -> list[str]:
        if self._pace.now_ns:
            return ["Gazebo"] * (self._asked_ns >= self._pace.now_ns + self._in_flight_ns)
        absent = [topic for topic in self._ticks if topic not in self._pace.due_ns]
        absent += ["the bridge"] * (not self._steps.get_subscription_count())
        if absent:
            self._retry_s = time.monotonic() + CONNECT_S
        # What is sent before Gazebo has connected is dropped, so the first step is asked for again.
        return absent or ["Gazebo"] * (time.monotonic() < self._retry_s)

    def _step(self) -> None:
        if self._pace.now_ns >= self._end_ns:
            self._node.finished = time.monotonic() > self._pace.moved_s + LINGER_S
        else:
            self._asked_ns = max(self._asked_ns, self._pace.now_ns) + TICK_NS
            self._retry_s = time.monotonic() + CONNECT_S
            self._steps.publish(Empty())
