"""Publish an estimate as a pose with its bound, an odometry and a transform."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from nls_ros import msg
from nls_ros.maths.rotations import compose, inverse, rotate, to_matrix
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_pose, set_time, set_xyz, set_xyzw, xyz, xyzw
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm.config import Robot
from nls_ros.swarm.estimate import Estimate

_POSE_STATES = np.array([0, 1, 2, 6, 7, 8])
_POSE_COVARIANCE = np.add.outer(9 * _POSE_STATES, _POSE_STATES).ravel()
_TYPICAL_RATE = 200.0  # Hz, to turn a sensor's noise density into the variance of one reading


class PosePublisher:
    """Keeps one message of each kind and refills it, since making them costs more than sending."""

    def __init__(self, node: Any, parameters: Parameters, robot: Robot) -> None:
        self._tf = parameters.tf
        base_frame = parameters.body_frame(robot.name)
        odom_frame = parameters.odom_frame or f"{robot.name}/odom"
        self._pose = PoseWithCovarianceStamped()
        header = self._pose.header
        header.frame_id = parameters.map_frame
        self._bound = msg.Bound(header=header)
        self._odometry = Odometry(header=header, child_frame_id=base_frame, pose=self._pose.pose)
        self._twist_covariance = self._odometry.twist.covariance.reshape(6, 6)
        densities = {"imu": robot.imu.gyro_noise, "odometry": robot.odometry.yaw_rate_noise}
        densities["pose"] = robot.pose.yaw_rate_noise
        rate_variance = densities.get(robot.motion, robot.yaw_diffusion) ** 2 * _TYPICAL_RATE
        self._twist_covariance[3:, 3:] = (rate_variance + 1e-6) * np.eye(3)
        child = odom_frame if self._tf == "odom" else base_frame
        transform = TransformStamped(header=header, child_frame_id=child)
        self._transforms = TFMessage(transforms=[transform])
        self._pose_out = node.create_publisher(type(self._pose), topics.POSE, topics.RELIABLE)
        self._bound_out = node.create_publisher(msg.Bound, topics.BOUND, topics.RELIABLE)
        self._odometry_out = node.create_publisher(Odometry, topics.ODOMETRY_OUT, topics.RELIABLE)
        self._tf_out = node.create_publisher(TFMessage, topics.TF, topics.RELIABLE)

    def publish(self, estimate: Estimate, odometry_pose: Any) -> None:
        """`odometry_pose` is the body's in the odom frame, which only `tf: odom` needs."""
        position, orientation = estimate.position.tolist(), estimate.orientation.tolist()
        twist = self._odometry.twist.twist
        fill_pose(self._pose, estimate)
        self._bound.bound = estimate.bound
        self._bound_out.publish(self._bound)  # Before the pose that it is about
        self._pose_out.publish(self._pose)

        world_from_body = np.array(to_matrix(orientation))
        set_xyz(twist.linear, estimate.velocity.dot(world_from_body).tolist())
        set_xyz(twist.angular, estimate.angular_velocity.tolist())
        in_world = estimate.covariance[3:6, 3:6]
        self._twist_covariance[:3, :3] = world_from_body.T.dot(in_world).dot(world_from_body)
        self._odometry_out.publish(self._odometry)

        if self._tf == "odom":
            if odometry_pose is None or not _is_pose(odometry_pose):
                return
            orientation = compose(orientation, inverse(xyzw(odometry_pose.orientation)))
            travelled = rotate(orientation, xyz(odometry_pose.position))
            position = np.subtract(position, travelled).tolist()
        if self._tf != "none":
            transform = self._transforms.transforms[0].transform
            set_xyz(transform.translation, position)
            set_xyzw(transform.rotation, orientation)
            self._tf_out.publish(self._transforms)


def fill_pose(message: Any, estimate: Estimate) -> None:
    """Fill a PoseWithCovarianceStamped from an estimate."""
    set_time(message.header.stamp, estimate.time_ns)
    set_pose(message.pose.pose, estimate.position.tolist(), estimate.orientation.tolist())
    estimate.covariance.take(_POSE_COVARIANCE, out=message.pose.covariance)


def _is_pose(pose: Any) -> bool:
    return math.hypot(*xyz(pose.position)) < 1e9 and 0.5 < math.hypot(*xyzw(pose.orientation)) < 2.0
