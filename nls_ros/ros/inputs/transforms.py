"""The topic `/tf_static`: where the robots' sensors and radios are mounted."""

from typing import Any

from tf2_msgs.msg import TFMessage

from nls_ros.agent.agent import Agent
from nls_ros.ros import topics
from nls_ros.ros.inputs.inbox import Inbox
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm import drops
from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.mountings import Frames

_INVALID = drops.unusable("static transform is no rotation, or is not finite")


class Transforms:
    """Keeps an agent's mountings up to date. TF may come before a sensor's messages, or after."""

    def __init__(
        self, node: Any, parameters: Parameters, swarm: Swarm, robot: Robot, agent: Agent
    ) -> None:
        self._stated = self._applied = swarm
        self._robot, self._agent, self._frames = robot, agent, Frames()
        self._frames.bodies[robot.name] = parameters.base_frame
        self._inbox = Inbox(node, TFMessage, topics.TF_STATIC, agent.drops, topics.STATIC)
        self._named: dict[str, str] = {}

    def update(self, named: dict[str, str]) -> None:
        """`named` has the frame of each sensor's latest message."""
        messages = self._inbox.take()
        if not messages and (named == self._named or not self._inbox.received):
            return
        for message in messages:
            if invalid := self._frames.add(message.transforms):
                self._agent.drops[_INVALID] += invalid
        self._named = named.copy()
        self._frames.named = {(self._robot.name, name): frame for name, frame in named.items()}
        if (swarm := self._frames.applied(self._stated)) != self._applied:
            self._applied = swarm
            self._agent.remount(swarm)

    def faults(self) -> list[Fault]:
        return [
            fault("frame", frame, f"no static transform ties '{frame}' to the robot's body")
            for frame in self._frames.missing(self._robot)
        ]
