"""The topic `initialpose`: where a person says that the robot is."""

from nls_ros.maths.rotations import yaw_of
from nls_ros.ros import topics
from nls_ros.ros.conversions import xyzw
from nls_ros.ros.inputs.device import Arrived, sigma_of
from nls_ros.ros.inputs.fix import read_position
from nls_ros.swarm.config import Robot
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import InitialPose

_UNKNOWN_HEIGHT_SIGMA = 3.0  # m


def read_initial_pose(
    arrived: Arrived, robot: Robot, estimate: Estimate | None
) -> InitialPose | Drop:
    """A z of 0 with no variance, as RViz's 2D Pose Estimate sends, says nothing of the height."""
    if isinstance(fix := read_position(arrived, topics.INITIAL_POSE), Drop):
        return fix
    (x, y, z), covariance = fix.position, fix.covariance.copy()
    if z == 0.0 and covariance[2, 2] == 0.0:
        z, covariance[2, 2] = _height(robot, estimate)
    orientation = xyzw(arrived.message.pose.pose.orientation)
    yaw = yaw_of(orientation) if any(orientation) else None
    yaw_sigma = sigma_of(arrived.message.pose.covariance[35])
    return InitialPose(fix.time_ns, (x, y, z), covariance, yaw, yaw_sigma)


def _height(robot: Robot, estimate: Estimate | None) -> tuple[float, float]:
    """The robot's z, and its variance."""
    if estimate is not None:
        return float(estimate.position[2]), float(estimate.covariance[2, 2])
    stated = robot.initial.position
    return stated[2] if stated else 0.0, _UNKNOWN_HEIGHT_SIGMA**2
