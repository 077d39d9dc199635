"""The `localizer` node: one robot's agent, driven by topics and a timer."""

import gc
import math
import secrets
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from nls_ros.agent.agent import Agent
from nls_ros.offline.replay.channel import Channel
from nls_ros.ros import topics
from nls_ros.ros.hardware.autopilot import AutopilotPublisher
from nls_ros.ros.inputs.sensors import Sensors
from nls_ros.ros.inputs.transforms import Transforms
from nls_ros.ros.network import PeerNetwork
from nls_ros.ros.nodes.runtime import STEADY, ConfiguredNode, run_node
from nls_ros.ros.outputs.clocks import ClockPublisher
from nls_ros.ros.outputs.diagnostics import POLLS, HealthPublisher
from nls_ros.ros.outputs.neighbours import NeighbourPublisher
from nls_ros.ros.outputs.poses import PosePublisher
from nls_ros.ros.outputs.requests import RequestPublisher, with_enough_lead
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.estimate import Estimate, Status
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.mountings import with_parameters
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, nanoseconds
from nls_ros.swarm.schema import to_data


class Localizer(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("localizer")
        parameters = self.read_parameters(Parameters)
        chosen = [f"estimator={parameters.estimator}"] if parameters.estimator else []
        swarm = load_swarm(parameters.swarm_file, [*parameters.set, *chosen])
        name = parameters.robot or self.get_namespace().rpartition("/")[2]
        if not name:
            raise InputError(
                "parameters: robot: set it, or start the node in the robot's namespace"
            )
        own = to_data(parameters)
        swarm = with_parameters(swarm, Roster(swarm).robot(name), own, parameters.height_tilts)
        roster = Roster(with_enough_lead(swarm, parameters.rate))
        robot = roster.robot(name)
        channel = Channel(parameters.loss, parameters.delay, parameters.link, parameters.seed)

        boot_id = secrets.randbits(32)
        agent = self._agent = Agent(roster, name, boot_id=boot_id, alone=parameters.alone)
        self._sensors = Sensors(self, parameters, robot, agent.drops)
        self._transforms = Transforms(self, parameters, roster.swarm, robot, agent)
        self._network = PeerNetwork(self, roster, name, channel, agent.drops)
        self._poses = PosePublisher(self, parameters, robot)
        self._neighbours = NeighbourPublisher(self, parameters, agent)
        scheduled = roster.swarm.scheduler.activation != "none"
        self._requests = RequestPublisher(self) if scheduled else None
        self._clocks = ClockPublisher(self, agent)
        self._autopilot: AutopilotPublisher | None = None
        if parameters.autopilot:
            self._autopilot = AutopilotPublisher(self, parameters, roster.swarm, robot)
        self._has_autopilot = robot.autopilot is not None
        known = self._sensors.inboxes, self._withheld, self._transforms.faults
        self._health = HealthPublisher(self, agent, swarm.estimator, *known)
        reason = "no time yet; with use_sim_time, /clock must be published"
        self._status = Status("starting", reason)
        self._estimate: Estimate | None = None
        self._now_ns = 0
        self._period_ns = nanoseconds(1.0 / parameters.rate)
        if simulated := self.get_clock().ros_time_is_active:
            # On simulated time, the events executor may fire a timer twice and then skip a period.
            self.create_subscription(Clock, "/clock", self._note_time, topics.SIMULATED_TIME)
            self._ticks = self.create_publisher(Clock, topics.NEXT_TICK, topics.LATCHED)
        else:
            now, period_s = self.get_clock().now, 1.0 / parameters.rate
            self.create_timer(period_s, lambda: self._tick(now().nanoseconds), clock=STEADY)
        # On the steady clock, so that a node that waits for /clock can say so.
        self.create_timer(1.0 / POLLS, self._report, clock=STEADY)
        # rclpy's first log call inspects every module, which would stall a tick.
        self.get_logger().info(f"localizing {name} with {roster.swarm.estimator}")
        self._health.publish_status(0, self._status, 0)
        if simulated:
            self._announce_tick()
        gc.freeze()  # Or a full collection walks all of Numba's objects, and stalls a tick.

    def _note_time(self, message: Any) -> None:
        now_ns = message.clock.sec * SECOND + message.clock.nanosec
        if now_ns >= 0 and now_ns // self._period_ns != self._now_ns // self._period_ns:
            self._tick(now_ns)
            self._announce_tick()

    def _announce_tick(self) -> None:
        due_ns = (self._now_ns // self._period_ns + 1) * self._period_ns
        self._ticks.publish(Clock(clock=Time(nanoseconds=due_ns).to_msg()))

    def _tick(self, now_ns: int) -> None:
        agent, network = self._agent, self._network
        last_ns, self._now_ns = self._now_ns, now_ns
        since_ns = min(max(last_ns, now_ns - SECOND), now_ns)
        samples = self._sensors.take(since_ns, now_ns, self._estimate)
        self._transforms.update(self._sensors.frames)
        network.send(agent.step(now_ns, samples, network.receive(now_ns, samples)))
        if self._requests is not None:
            self._requests.publish(agent.ranging_request)
        self._estimate, self._status = agent.estimate(), agent.status()
        self._health.bound = math.inf if self._estimate is None else self._estimate.bound
        if self._autopilot is not None:
            self._autopilot.publish(self._estimate, self._status, agent.resets)
        if self._health.has_news(self._status):  # Before the pose that it is about
            self._health.publish_status(now_ns, self._status, network.bytes_sent)
            state, reason = self._status.state, self._status.reason
            self.get_logger().info(f"{state}: {reason}" if reason else state)
        if self._estimate is not None:
            self._poses.publish(self._estimate, self._sensors.odometry_pose)
            self._neighbours.publish(self._estimate.time_ns)
        self._clocks.publish(now_ns)
        network.follow(agent.following, agent.keeps_time)

    def _withheld(self) -> str:
        if self._autopilot is not None:
            return "; ".join(self._autopilot.problems())
        return "the localizer's parameter autopilot is false" if self._has_autopilot else ""

    def _report(self) -> None:
        self._health.poll(self._now_ns, self._status, self._network.bytes_sent)


if __name__ == "__main__":
    run_node(Localizer)
