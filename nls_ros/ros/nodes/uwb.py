"""The `uwb` node: simulates the radios of a flight in Gazebo, and publishes its time."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped

from nls_ros import msg
from nls_ros.gazebo.flight import load_flight
from nls_ros.gazebo.radios import LiveRadios
from nls_ros.ros import topics
from nls_ros.ros.conversions import pose_row, set_time, stamp_ns
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.gazebo.lockstep import Lockstep
from nls_ros.ros.inputs.stamps import STAMP_TYPES, TOPICS, fill_stamps
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.schema import Section, number
from nls_ros.swarm.stamps import Stamped

_TOPICS_OF_MODE = {"ranges": topics.RANGE, "exchanges": topics.EXCHANGE, "bursts": topics.BURST}


class UwbParameters(Section, frozen=True):
    scenario: str = "formation"
    seed: int = number(0, 0, 2**63 - 1)
    set: tuple[str, ...] = ()
    speed: float = number(1.0, 0.01, 100)
    controllers: bool = True  # Whether each robot has a `controller` node to wait for
    own_bridge: bool = True


class Uwb(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("uwb")
        parameters = self.read_parameters(UwbParameters)
        flight = load_flight(parameters.scenario, parameters.set, parameters.seed)
        world = flight.scenario.world
        self._radios, self._roster = LiveRadios(flight), Roster(flight.scenario.swarm)
        self._robots = list(flight.starts)
        self._poses: dict[int, dict[str, tuple[float, ...]]] = defaultdict(dict)  # By time
        used = [_TOPICS_OF_MODE[world.uwb.mode], *([topics.PASSIVE] if world.uwb.listen else [])]
        self._outlets = {
            (name, topic): self.create_publisher(
                STAMP_TYPES.get(topic, msg.Range), f"/{name}/{topic}", topics.RELIABLE
            )
            for name in self._robots
            for topic in used
        }
        for name in self._robots:
            note = partial(self._note, name)
            self.create_subscription(PoseStamped, f"/{name}/{topics.TRUTH}", note, topics.RELIABLE)
        self._lockstep = Lockstep(
            self, flight, parameters.speed, parameters.controllers, parameters.own_bridge
        )

    def _note(self, robot: str, truth: Any) -> None:
        time_ns = stamp_ns(truth)
        poses = self._poses[time_ns]
        poses[robot] = pose_row(truth.pose)
        if len(poses) == len(self._robots):
            for passed_ns in [t for t in self._poses if t <= time_ns]:
                del self._poses[passed_ns]
            rows = np.array([poses[name] for name in self._robots])
            for sample in self._radios.advance((time_ns - START_NS) / SECOND, rows):
                self._publish(sample)
            self._lockstep.reach(time_ns)

    def _publish(self, sample: Range | Stamped) -> None:
        if isinstance(sample, Range):
            topic, robots = topics.RANGE, [self._roster.receiver_of(sample.from_id, sample.to_id)]
            message = msg.Range(from_id=sample.from_id, to_id=sample.to_id, range=sample.distance)
        else:
            topic, robots = TOPICS[type(sample)], [*self._roster.receivers_of(sample)]
            message = STAMP_TYPES[topic]()
            fill_stamps(message, sample)
        set_time(message.header.stamp, START_NS + sample.time_ns)
        for robot in filter(None, robots):
            self._outlets[robot, topic].publish(message)


if __name__ == "__main__":
    run_node(Uwb)
