"""Send the estimate to PX4 or MAVROS.

This runs in the localizer's own tick. So a pose, its status and its count of resets are of one
instant, which separate topics could not promise, and nothing is sent once the localizer stops.
"""

import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile

from nls_ros.ros.hardware.frames import in_enu, px4_fields
from nls_ros.ros.hardware.gate import Gate
from nls_ros.ros.hardware.report import Report
from nls_ros.ros.hardware.types import load_type
from nls_ros.ros.nodes.runtime import STEADY
from nls_ros.ros.outputs.poses import fill_pose
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.estimate import Estimate, Status

_LATEST = QoSProfile(depth=1)  # Reliable, as MAVROS asks; PX4's best effort matches that too.
_TOPICS = {"px4": "fmu/in/vehicle_visual_odometry", "mavros": "mavros/vision_pose/pose_cov"}


class AutopilotPublisher:
    def __init__(self, node: Any, parameters: Parameters, swarm: Swarm, robot: Robot) -> None:
        if (settings := robot.autopilot) is None:
            raise InputError(f"parameters: autopilot: the swarm file gives {robot.name} none")
        self._settings, self._gate = settings, Gate(settings)
        self._map_yaw = (swarm.stated_map_yaw or 0.0) * settings.north_aligned
        self._senses_heading = robot.senses_motion
        self._every = math.ceil(parameters.rate / settings.rate - 1e-9)  # Ticks
        self._ticks = self._sent = 0
        topic = _TOPICS[settings.kind]
        if settings.kind == "px4":
            self._message = load_type(f"{settings.package}/VehicleOdometry")()
            # From 1.16 on, PX4 names a topic after its type's version, unless that is 0.
            version = getattr(self._message, "MESSAGE_VERSION", 0)
            topic += f"_v{version}" if version else ""
        else:
            self._message = PoseWithCovarianceStamped()
            self._message.header.frame_id = parameters.map_frame
        self._out = node.create_publisher(type(self._message), settings.topic or topic, _LATEST)
        self._report = Report(node, robot.name, "autopilot")
        node.create_timer(1.0, self._diagnose, clock=STEADY)

    def publish(self, estimate: Estimate | None, status: Status, resets: int) -> None:
        gate, message = self._gate, self._message
        if not gate.admits(estimate, status, resets) or estimate is None:
            return
        self._ticks += 1
        if self._ticks % self._every:
            return
        estimate = in_enu(estimate, self._map_yaw) if self._map_yaw else estimate
        if self._settings.kind == "px4":
            has_heading = gate.has_heading and self._senses_heading
            fields = px4_fields(estimate, self._settings.north_aligned, has_heading)
            for name, value in (fields | {"reset_counter": gate.jumps % 256}).items():
                setattr(message, name, value)
        else:
            fill_pose(message, estimate)
        self._out.publish(message)
        self._sent += 1

    def problems(self) -> list[str]:
        """Why the autopilot gets nothing; empty if it gets poses."""
        gate = self._gate
        problems = [f"nothing is sent, as {gate.withheld}"] if gate.withheld else []
        if not self._out.get_subscription_count():
            problems.append(f"nothing listens on {self._out.topic_name}")
        return problems

    def _diagnose(self) -> None:
        counts = {"sent": str(self._sent), "jumps": str(self._gate.jumps)}
        self._report.publish(self.problems(), counts)
