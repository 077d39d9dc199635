"""A real localizer takes its mountings from `/tf_static`."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import make_swarm

HERE, YAW, MAP_YAW = np.array([2.0, 3.0, 1.0]), 0.8, 1.0
# By frame: the position, and the roll, pitch and yaw
MOUNTS = {
    "imu": ((0.0, 0.0, 0.1), (math.pi, 0.0, 0.5)),
    "compass": ((0.0, 0.0, 0.0), (0.0, 0.0, -1.5)),
    "lidar": ((0.0, 0.0, -0.3), (0.0, math.pi / 2, 0.0)),
    "gps": ((0.5, 0.0, 0.4), (0.0, 0.0, 0.0)),
    "tag": ((0.0, 0.6, 0.0), (0.0, 0.0, 0.0)),
}


def test_sensors_are_placed_by_transforms_that_come_late(rig):
    from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
    from tf2_msgs.msg import TFMessage

    from nls_ros import msg
    from nls_ros.ros import topics
    from nls_ros.ros.conversions import xyz, xyzw
    from nls_ros.ros.inputs.messages import MESSAGES

    robot = {"motion": "imu", "radios": [{"id": "r0", "frame": "tag"}]}
    rig.start(swarm := make_swarm(robot | {"fix": {"mounting": {"frame": "gps"}}}, map_yaw=MAP_YAW))
    statuses = rig.listen(msg.Status, "/robot0/nls/status")
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
    names = {"range": topics.RANGE} | {name: name for name in ("imu", "heading", "height", "fix")}
    publishers = {k: rig.talk(MESSAGES[k][0], f"/robot0/{topic}") for k, topic in names.items()}
    body, random = Rotation.from_euler("z", YAW), np.random.default_rng(0)
    places = {frame: HERE + body.apply(position) for frame, (position, _) in MOUNTS.items()}

    def publish(kind, frame, *row):
        MESSAGES[kind][1](message := MESSAGES[kind][0](), row)
        message.header.stamp, message.header.frame_id = rig.now(), frame
        publishers[kind].publish(message)

    def send():
        noise, anchor = random.normal(0, 0.01, 12), swarm.anchors[random.integers(6)]
        publish("imu", "imu", *(noise[:6] * [1, 1, 1, 0.1, 0.1, 0.1] - [0, 0, 9.81, 0, 0, 0]))
        publish("heading", "compass", YAW + MAP_YAW - 1.5 + noise[6])
        publish("height", "lidar", places["lidar"][2] + noise[7])
        publish("fix", "map", *(places["gps"] + noise[8:11]), 0.01)
        publish(
            "range", "", "r0", anchor.id, math.dist(places["tag"], anchor.position) + noise[11], 0.0
        )

    def kinds():
        return {own.kind for status in statuses[-1:] for own in status.faults}

    rig.until(lambda: {"frame", "imu"} <= kinds(), send)
    static = TFMessage()
    for frame, (position, rpy) in MOUNTS.items():
        static.transforms.append(own := TransformStamped(child_frame_id=frame))
        own.header.frame_id, shift, turn = (
            "robot0/base_link",
            own.transform.translation,
            own.transform.rotation,
        )
        shift.x, shift.y, shift.z = position
        turn.x, turn.y, turn.z, turn.w = Rotation.from_euler("xyz", rpy).as_quat().tolist()
    rig.node.create_publisher(TFMessage, topics.TF_STATIC, topics.STATIC).publish(static)
    rig.until(lambda: len(poses) > 150 and statuses[-1].state == "ready" and not kinds(), send)
    pose = poses[-1].pose.pose
    assert xyz(pose.position) == pytest.approx(HERE, abs=0.05)
    assert (Rotation.from_quat(xyzw(pose.orientation)) * body.inv()).magnitude() < 0.05
    assert all(own.outliers <= 0.05 * own.received for own in statuses[-1].sources)
