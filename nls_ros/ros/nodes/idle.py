"""The benchmark's yardstick: a node with a localizer's traffic, which computes nothing.

It hears what the robot `twin` hears, and publishes as many messages, of the same kinds and sizes.
"""

from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from nls_ros import msg
from nls_ros.ros import topics
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node
from nls_ros.swarm.schema import Section

_RATE = 50  # Hz


class IdleParameters(Section, frozen=True):
    twin: str
    estimator: str
    belief_type: str
    peers: tuple[str, ...]


class Idle(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("idle")
        parameters = self.read_parameters(IdleParameters)
        heard = [
            (Imu, f"/{parameters.twin}/{topics.IMU}"),
            (msg.Range, f"/{parameters.twin}/{topics.RANGE}"),
            (msg.Beacon, topics.BEACON),
        ]
        for kind, topic in heard:
            self.create_subscription(kind, topic, lambda message: None, topics.BEST_EFFORT)

        def sender(message: Any, topic: str, quality: Any = topics.RELIABLE) -> Any:
            return partial(self.create_publisher(type(message), topic, quality).publish, message)

        # What it sends its neighbours is the last thing that one of them sent.
        kind = getattr(msg, parameters.belief_type)
        self._belief = kind()
        for peer in parameters.peers:
            topic = topics.belief(peer, parameters.estimator)
            self.create_subscription(kind, topic, self._keep, topics.BEST_EFFORT)
        beliefs = self.create_publisher(kind, "nls/belief/idle", topics.BEST_EFFORT)
        self._ticks = 0
        self._every = [
            (1, sender(PoseWithCovarianceStamped(), topics.POSE)),
            (1, sender(msg.Bound(), topics.BOUND)),
            (1, sender(Odometry(), topics.ODOMETRY_OUT)),
            (1, sender(TFMessage(transforms=[TransformStamped()]), topics.TF)),
            (_RATE // 10, lambda: beliefs.publish(self._belief)),
            (_RATE, sender(msg.Beacon(), topics.BEACON, topics.BEST_EFFORT)),
            (_RATE, sender(msg.Status(), topics.STATUS)),
            (_RATE, sender(DiagnosticArray(), topics.DIAGNOSTICS)),
        ]
        self.create_timer(1.0 / _RATE, self._tick)

    def _keep(self, belief: Any) -> None:
        self._belief = belief

    def _tick(self) -> None:
        self._ticks += 1
        for period, send in self._every:
            if self._ticks % period == 0:
                send()


if __name__ == "__main__":
    run_node(Idle)
