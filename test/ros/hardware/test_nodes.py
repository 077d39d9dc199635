"""Drivers in and autopilots out, through real processes, message types and DDS."""

import math
import time
from contextlib import closing
from itertools import takewhile

import numpy as np
import pytest
import yaml

from dwm1001 import Module
from nls_ros.api import InputError
from nls_ros.ros.hardware.robot import plan_robot
from nls_ros.swarm.samples import SECOND
from support import BOX, ROOT

HERE = (2.0, 3.0, 1.0)
HEX_IDS = ["9280", "1E15", "0CA8", "111C", "022E", "D91E"]
TICKS = dict(zip(("tx1", "rx1", "tx2", "rx2", "tx3", "rx3"), range(2**31, 2**31 + 6), strict=True))


def write_swarm(folder, anchors=HEX_IDS, top=None, **robot):
    keys = {
        "format": 1,
        "anchors": [{"id": name, "position": BOX[i % 6]} for i, name in enumerate(anchors)],
        "robots": [{"name": "uav0", "radios": [{"id": "tag"}]} | robot],
    }
    (folder / "swarm.yaml").write_text(yaml.safe_dump(keys | (top or {}), sort_keys=False))
    return folder / "swarm.yaml"


def said(diagnostics, part):
    texts = [own.message for m in diagnostics for own in m.status if own.name == f"uav0: {part}"]
    return texts[-1] if texts else ""


def stamp_ns(message):
    return message.header.stamp.sec * SECOND + message.header.stamp.nanosec


def test_each_preset_reads_its_drivers_message(rig, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from driver_msgs import msg as vendor
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu, NavSatFix
    from sensor_msgs.msg import Range as RosRange
    from std_msgs.msg import Header, String

    from nls_ros import msg

    ported = {"package": "driver_msgs"}
    path = write_swarm(
        tmp_path,
        anchors=["A0", "3", "37504", "101", "0", "21", "9280", "5"],
        top={"datum": {"latitude": 0, "longitude": 0, "altitude": 10, "yaw": math.pi / 2}},
        radios=[{"id": name} for name in ("tag", "T7", "10", "200_1", "1")],
        drivers=[
            {"mapping": "nooploop", "topic": "/nlink_linktrack_nodeframe3"},
            {"mapping": "gtec", "rename": {"65535": "tag"}} | ported,
            *({"mapping": name} | ported for name in ("decar", "ntu", "crazyflie", "px4")),
            {"mapping": "dwm1001", "topic": "shell", "radio": "T7"},
            {"mapping": "tiers", "topic": "/uwb"},
            {"mapping": "navsat"},
            {"mapping": "mavros"},
            {"mapping": "standard", "topic": "/base/wheels"},
        ],
    )
    rig.processes.start(plan_robot(path, "uav0")[1])
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    rig.until(
        lambda: "no topic there has the type LinktrackNodeframe2" in said(diagnostics, "adapter")
    )

    ranges = rig.listen(msg.Range, "/uav0/adapter/uwb/range")
    exchanges = rig.listen(msg.Exchange, "/uav0/uwb/exchange")
    imus, heights = rig.listen(Imu, "/uav0/imu"), rig.listen(RosRange, "/uav0/height")
    fixes = rig.listen(PoseWithCovarianceStamped, "/uav0/adapter/fix")
    twists, wheels = rig.listen(Odometry, "/uav0/odom"), Odometry()
    wheels.twist.twist.linear.x, wheels.twist.twist.angular.z = 0.5, 0.25
    header, node = Header(stamp=rig.now()), vendor.LinktrackNode2(role=1, id=0, dis=2.5)
    messages = {
        "/nlink_linktrack_nodeframe3": vendor.LinktrackNodeframe3(
            role=2, id=7, local_time=7000, nodes=[node]
        ),
        "/uav0/uwb/range": vendor.RangeStamped(
            header=header, from_id=10, to_id=3, range=5.0, **TICKS
        ),
        "/uav0/gtec/toa/ranging": vendor.Ranging(anchor_id=-28032, tag_id=-1, range=3250),
        "/uav0/uwb_endorange_info": vendor.UwbRange(
            requester_id=200, responder_id=101, antenna=1, distance=7.5, distance_err=0.125
        ),
        "/uav0/ranging": (logged := vendor.LogDataGeneric(values=[1.5])),
        "/uav0/fmu/out/sensor_uwb": vendor.SensorUwb(timestamp=5, mac=1, mac_dest=21, distance=3.0),
        "/uav0/fmu/out/sensor_combined": vendor.SensorCombined(
            timestamp=5, accelerometer_m_s2=[1.0, 2.0, -9.75], gyro_rad=[0.25, 0.5, 0.75]
        ),
        "/uav0/fmu/out/distance_sensor": vendor.DistanceSensor(
            timestamp=5, current_distance=1.25, max_distance=8.0, signal_quality=-1, orientation=25
        ),
        "/base/wheels": wheels,
        "/uav0/shell": String(data="DIST,1,AN0,9280,0.00,0.00,2.50,3.21"),
        "/uwb/tof/n_1/n_5/distance": RosRange(header=header, range=6.5),
        "/uav0/fix": NavSatFix(
            latitude=1e-4, altitude=12.0, position_covariance=np.diag([1.0, 4.0, 9.0]).ravel()
        ),
        "/uav1/gtec/toa/ranging": vendor.Ranging(anchor_id=3, tag_id=-1, range=9999),
    }
    publishers = {}

    def send():
        logged.values[0] = 3.25 - logged.values[0]  # Or it would be a stale range
        for topic, message in messages.items():
            if topic not in publishers:
                publishers[topic] = rig.node.create_publisher(type(message), topic, 10)
            publishers[topic].publish(message)
        rig.spin(0.25)  # Slowly, so that the adapter keeps up on a busy machine

    def heard():
        return {(m.from_id, m.to_id, m.range, m.sigma) for m in ranges}

    expected = {
        ("T7", "A0", 2.5, 0),
        ("10", "3", 5.0, 0),
        ("tag", "37504", 3.25, 0),
        ("200_1", "101", 7.5, 0.125),
        *(("tag", "0", distance, 0) for distance in (1.5, 1.75)),
        ("1", "21", 3.0, 0),
        ("T7", "9280", 3.21, 0),
        ("1", "5", 6.5, 0),
    }
    rig.until(
        lambda: len(heard()) >= len(expected) and all([exchanges, imus, heights, fixes, twists]),
        send,
    )
    assert heard() == expected
    assert all(
        stamp_ns(messages["/uav0/uwb/range"]) <= stamp_ns(m) <= time.time_ns() for m in ranges
    )
    assert {name: getattr(exchanges[0], name) for name in TICKS} == TICKS
    force, rate = imus[0].linear_acceleration, imus[0].angular_velocity
    assert (force.x, force.y, force.z, rate.x, rate.y, rate.z) == (1, -2, 9.75, 0.25, -0.5, -0.75)
    assert (heights[0].range, twists[0].twist.twist) == (1.25, wheels.twist.twist)
    place = fixes[0].pose.pose.position  # The map's x points north.
    assert (place.x, place.y, place.z) == pytest.approx((11.057, 0, 2), abs=1e-3)
    assert fixes[0].pose.covariance[[0, 7, 14]] == pytest.approx([4, 1, 9])

    # MAVROS' IMU is read too, but must not be mixed with PX4's. Nor does a stranger stop the rest.
    messages["/uav0/mavros/imu/data_raw"] = Imu()
    messages["/uav0/gtec/toa/ranging"].tag_id = 99
    causes = (
        "data_raw is not used, as the imu is /uav0/fmu",
        "neither '99' nor '37504' is a radio",
    )
    rig.until(lambda: all(cause in said(diagnostics, "adapter") for cause in causes), send)
    assert all(m.linear_acceleration.z == 9.75 for m in imus)
    count = len(ranges)
    publishers["/uav0/shell"].publish(b"\0\1\0\0\3\0\0\0\xff\xfe\0")
    rig.until(lambda: len(ranges) > count + 20, send)


def test_a_serial_radio_and_px4_fly_from_one_file_until_the_radio_is_unplugged(rig, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from driver_msgs.msg import SensorCombined, VehicleOdometry
    from geometry_msgs.msg import PoseWithCovarianceStamped

    from nls_ros.msg import Status

    ported = {"package": "driver_msgs"}
    path = write_swarm(
        tmp_path,
        top={"agent": {"degraded_sigma": 0.5, "lost_sigma": 0.8}},
        imu={"accel_noise": 0.5, "detect_rest": False},
        initial={"position": list(HERE), "position_sigma": 0.2, "yaw": math.pi / 2},
        drivers=[{"port": str(tmp_path / "tty")}, {"mapping": "px4", "topic": "imu"} | ported],
        autopilot={"kind": "px4", "rate": 30, "max_sigma": 5} | ported,
        parameters={"rate": 60, "imu_rpy": [0, 0, 0]},
    )
    for process in plan_robot(path, "uav0"):
        rig.processes.start(process)
    poses = rig.listen(VehicleOdometry, "/uav0/fmu/in/vehicle_visual_odometry")
    statuses, diagnostics = (
        rig.listen(Status, "/uav0/nls/status"),
        rig.listen(DiagnosticArray, "/diagnostics"),
    )
    own_poses = rig.listen(PoseWithCovarianceStamped, "/uav0/nls/pose")
    imu = rig.node.create_publisher(SensorCombined, "/uav0/imu", 100)
    distances = {name: math.dist(HERE, place) for name, place in zip(HEX_IDS, BOX, strict=True)}

    def send():
        booted_us = int(time.monotonic() * 1e6)
        imu.publish(SensorCombined(timestamp=booted_us, accelerometer_m_s2=[0.0, 0.0, -9.81]))
        module.step(time.monotonic())

    with closing(module := Module(tmp_path / "tty", distances, streaming=True)):
        rig.until(lambda: len(poses) > 30 and said(diagnostics, "autopilot") == "ok", send)
        assert poses[-1].position == pytest.approx([2, -3, -1], abs=0.15)
        assert poses[-1].q == pytest.approx([0.5**0.5, 0, 0, -(0.5**0.5)], abs=0.1)
        assert (poses[-1].pose_frame, poses[-1].position_variance.max() < 0.25) == (2, True)
        ticks = {stamp_ns(pose) // 1000: tick for tick, pose in enumerate(own_poses)}
        sent = [ticks[pose.timestamp] for pose in poses if pose.timestamp in ticks]
        assert np.median(np.diff(sent)) == 2

        module.unplug()
        rig.until(
            lambda: "nothing is sent, as the localizer is lost" in said(diagnostics, "autopilot"),
            send,
        )
        rig.until(lambda: "tty: cannot be opened" in said(diagnostics, "adapter"), send)
        rig.until(lambda: statuses[-1].state == "lost", send)
        since = takewhile(lambda status: status.state == "lost", reversed(statuses))
        lost_ns = min(map(stamp_ns, since))
        rig.until(lambda: stamp_ns(own_poses[-1]) > lost_ns + SECOND // 2, send)
        last, count = poses[-1], len(poses)
        assert last.timestamp < lost_ns // 1000

        module.plug(streaming=True)
        rig.until(lambda: len(poses) > count, send)
        assert poses[count].reset_counter > last.reset_counter
        assert poses[count].timestamp * 1000 > lost_ns + SECOND // 2


def test_mavros_is_sent_east_north_up_with_no_stamp_twice(rig, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    path = write_swarm(
        tmp_path,
        top={"datum": {"latitude": 0, "longitude": 0, "altitude": 0, "yaw": math.pi / 2}},
        motion="static",
        initial={"position": list(HERE), "position_sigma": 0.1},
        autopilot={"kind": "mavros", "north_aligned": True},
    )
    (localizer,) = plan_robot(path, "uav0", simulated_time=True)
    rig.launch(localizer)
    poses = rig.listen(PoseWithCovarianceStamped, "/uav0/mavros/vision_pose/pose_cov")
    fixes, fix = rig.talk(PoseWithCovarianceStamped, "/uav0/fix"), PoseWithCovarianceStamped()
    place = fix.pose.pose.position
    place.x, place.y, place.z = HERE
    fix.pose.covariance[[0, 7, 14]] = 0.04, 0.01, 0.01

    rig.step(lambda: None)
    fix.header.stamp = rig.now()
    # The stated position is not sent until a fix confirms it. The repeats are dropped.
    rig.until(lambda: len(poses) > 10, lambda: fixes.publish(fix))
    place = poses[-1].pose.pose.position
    assert (place.x, place.y, place.z) == pytest.approx((-3, 2, 1))
    assert poses[-1].pose.covariance[[0, 7]] == pytest.approx([0.005, 0.008], rel=0.01)
    assert np.diff([stamp_ns(pose) for pose in poses]).min() > 0


@pytest.mark.parametrize(
    ("robot", "cause"),
    [
        (
            {"drivers": [{"mapping": "px5"}]},
            r"drivers\[0\].mapping: 'px5' is no preset \(crazyflie",
        ),
        ({"drivers": [{}]}, "expected a 'mapping', 'sources' or a 'port'"),
        (
            {"drivers": [{"mapping": "px4", "port": "/dev/null"}]},
            "only a DWM1001 is read from a port",
        ),
        ({"drivers": [{"mapping": "px4", "topic": "fmu out"}]}, "'fmu out' is not a ROS name"),
        ({"drivers": [{"mapping": "navsat"}]}, "need the swarm file's 'datum'"),
        ({"drivers": [{"port": "a", "radio": "tga"}]}, "no radio 'tga'; did you mean 'tag'"),
        (
            {"drivers": [{"sources": [{"kind": "height", "types": ["a/B"], "z": "a b"}]}]},
            r"yaml:\d+: robots\[0\].drivers\[0\].sources\[0\].z: 'a b' is not a field",
        ),
        ({"autopilot": {"kind": "px4"}}, "has no heading to align an autopilot by"),
        ({"parameters": {"imu_ryp": [0, 0, 0]}}, "uav0's parameters: imu_ryp: .* 'imu_rpy'"),
        ({"parameters": {"robot": "uav1"}}, "robot: the launch file sets this"),
    ],
)
def test_a_fault_in_the_file_is_named_before_anything_starts(tmp_path, robot, cause):
    with pytest.raises(InputError, match=cause):
        plan_robot(write_swarm(tmp_path, **robot), "uav0")


def test_a_drivers_package_that_is_missing_is_named(rig, tmp_path):
    path = write_swarm(tmp_path, drivers=[{"mapping": "gtec", "package": "this"}])
    assert rig.processes.start(plan_robot(path, "uav0")[1]).wait(120) == 2
    assert "this is not installed; source its workspace" in rig.processes.output("uav0/adapter")


def test_the_manuals_examples_make_a_plan(tmp_path):
    blocks = (ROOT / "docs/wire.md").read_text().split("```yaml\n")[1:]
    whole, *others = (block.split("```")[0] for block in blocks)
    (tmp_path / "whole.yaml").write_text(whole)
    localizer, adapter = plan_robot(tmp_path / "whole.yaml", "uav0")
    assert (localizer.parameters["autopilot"], adapter.label) == (True, "uav0/adapter")
    assert others
    for drivers in others:
        assert len(plan_robot(write_swarm(tmp_path, **yaml.safe_load(drivers)), "uav0")) == 2
