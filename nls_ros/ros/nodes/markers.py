"""The `markers` node: draws a whole swarm for RViz, from the topics that it has anyway."""

import time
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from visualization_msgs.msg import MarkerArray

from nls_ros import msg
from nls_ros.ros import topics
from nls_ros.ros.conversions import pose_row, stamp_ns, xyz
from nls_ros.ros.inputs.stamps import read_stamps
from nls_ros.ros.inputs.statuses import StatusInbox
from nls_ros.ros.nodes.runtime import STEADY, ConfiguredNode, run_node
from nls_ros.ros.view.painter import Painter
from nls_ros.ros.view.scene import Fixed, Scene
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range
from nls_ros.swarm.schema import Section, number

_LEVEL, _EXACT = (0.0, 0.0, 0.0, 1.0), np.zeros((3, 3))


class MarkerParameters(Section, frozen=True):
    swarm_file: str
    map_frame: str = "map"
    rate: float = number(10.0, 1, 60)  # Hz
    trail: float = number(10.0, 0, 3600)  # s
    size: float = number(0.0, 0, 1e3)  # m, of text and robots; 0 fits it to the anchors
    walls: tuple[float, ...] = ()  # Seven numbers for each: its centre, its yaw and its sides


class Markers(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("markers")
        parameters = self.read_parameters(MarkerParameters)
        walls = np.array(parameters.walls)
        if len(walls) % 7 or not np.isfinite(walls).all():
            raise InputError("parameters: walls: expected x, y, z, yaw and three sides for each")
        self._scene = Scene(Roster(load_swarm(parameters.swarm_file)))
        frame, size, trail_s = parameters.map_frame, parameters.size, parameters.trail
        self._painter = Painter(self._scene, frame, size, trail_s, walls.reshape(-1, 7))
        for robot in self._scene.figures:
            for kind, topic, note in (
                (PoseWithCovarianceStamped, topics.POSE, self._note_pose),
                (PoseStamped, topics.TRUTH, self._note_truth),
                (msg.Bound, topics.BOUND, self._note_bound),
                (msg.Range, topics.RANGE, self._note_range),
                (msg.Exchange, topics.EXCHANGE, self._note_stamps),
                (msg.Burst, topics.BURST, self._note_stamps),
            ):
                callback = partial(note, robot)
                # Best effort, so that a viewer on a poor link never makes a robot send twice.
                self.create_subscription(kind, f"/{robot}/{topic}", callback, topics.BEST_EFFORT)
        self._statuses = {
            robot: StatusInbox(self, f"/{robot}/{topics.STATUS}") for robot in self._scene.figures
        }
        self._out = self.create_publisher(MarkerArray, topics.MARKERS, 1)
        self.create_timer(1.0 / parameters.rate, self._publish, clock=STEADY)

    def _note_pose(self, robot: str, message: Any) -> None:
        pose, covariance = message.pose.pose, message.pose.covariance.reshape(6, 6)[:3, :3]
        self._scene.note_pose(robot, Fixed(stamp_ns(message), pose_row(pose), covariance))

    def _note_truth(self, robot: str, message: Any) -> None:
        numbers = (*xyz(message.pose.position), *_LEVEL)
        self._scene.note_truth(robot, Fixed(stamp_ns(message), numbers, _EXACT))

    def _note_bound(self, robot: str, message: Any) -> None:
        self._scene.note_bound(robot, message.bound)

    def _note_range(self, robot: str, message: Any) -> None:
        ends = (message.from_id, message.to_id)
        self._scene.note_range(robot, Range(stamp_ns(message), *ends, message.range, message.sigma))

    def _note_stamps(self, robot: str, message: Any) -> None:
        self._scene.note_stamps(robot, read_stamps(stamp_ns(message), message))

    def _publish(self) -> None:
        for robot, inbox in self._statuses.items():
            for status in inbox.take():
                self._scene.note_state(robot, status.state, time.monotonic())
        self._out.publish(MarkerArray(markers=self._painter.draw(time.monotonic())))


if __name__ == "__main__":
    run_node(Markers)
