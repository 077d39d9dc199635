"""The `controller` node: an example that flies one robot on its localizer's output alone.

It steers only while the status is `ready`. At any other time it waits on the floor, or hovers.
"""

from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from transforms3d.euler import quat2euler
from transforms3d.quaternions import quat2mat

from nls_ros import msg
from nls_ros.gazebo.formation import Pilot, Slot
from nls_ros.gazebo.routes import COMMAND
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_xyz, stamp_ns, xyz, xyzw
from nls_ros.ros.nodes.runtime import ConfiguredNode, run_node
from nls_ros.swarm.samples import SECOND


class Controller(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("controller")
        self._pilot = Pilot(self.read_parameters(Slot))
        self._trusted = False
        self._commands = self.create_publisher(TwistStamped, COMMAND, topics.RELIABLE)
        self.create_subscription(msg.Status, topics.STATUS, self._note_status, topics.LATCHED)
        self.create_subscription(Odometry, topics.ODOMETRY_OUT, self._steer, topics.RELIABLE)
        # It follows the estimate, so passing it on tells the world that the command is out.
        ticks = self.create_publisher(Clock, topics.CONTROLLER_TICK, topics.LATCHED)
        self.create_subscription(Clock, topics.NEXT_TICK, ticks.publish, topics.LATCHED)

    def _note_status(self, status: Any) -> None:
        self._trusted = status.state == msg.Status.READY
        if not self._trusted:  # There may be no more estimates to answer.
            self._hover(status.header.stamp)

    def _steer(self, estimate: Any) -> None:
        if not self._trusted:
            self._hover(estimate.header.stamp)
            return
        pose, seconds = estimate.pose.pose, stamp_ns(estimate) / SECOND
        x, y, z, w = xyzw(pose.orientation)
        if wish := self._pilot.steer(seconds, xyz(pose.position), quat2euler((w, x, y, z))[2]):
            velocity_world, yaw_rate = wish
            command = TwistStamped()
            command.header.stamp = estimate.header.stamp
            set_xyz(command.twist.linear, quat2mat((w, x, y, z)).T.dot(velocity_world).tolist())
            command.twist.angular.z = yaw_rate
            self._commands.publish(command)

    def _hover(self, stamp: Any) -> None:
        if self._pilot.airborne:  # Any command starts the motors.
            command = TwistStamped()
            command.header.stamp = stamp
            self._commands.publish(command)


if __name__ == "__main__":
    run_node(Controller)
