"""The localizer as its users meet it: a process, over DDS."""

import math
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nls_ros.api import Agent, Range
from nls_ros.swarm.samples import SECOND
from support import make_swarm

HERE = (2.0, 3.0, 1.0)
CALIBRATED = {"offset_sigma": 0, "scale_sigma": 0}  # So that a single link tells a distance
AT_HERE = {"initial": {"position": list(HERE), "yaw": math.pi / 2}}


@pytest.fixture
def m(ros):
    """The message types, which can be imported only where there is ROS."""
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu, Range
    from tf2_msgs.msg import TFMessage

    from nls_ros import msg
    from nls_ros.ros import conversions

    return SimpleNamespace(
        Diagnostics=DiagnosticArray,
        Pose=PoseWithCovarianceStamped,
        Odometry=Odometry,
        Imu=Imu,
        Rangefinder=Range,
        Tf=TFMessage,
        nls=msg,
        convert=conversions,
    )


def position(message):
    point = message.pose.pose.position
    return np.array([point.x, point.y, point.z])


def ranger(rig, m, swarm, place):
    """A function that publishes an exact range to each anchor."""
    publisher = rig.talk(m.nls.Range, "/robot0/uwb/range")

    def send():
        for anchor in swarm.anchors:
            distance = math.dist(place, anchor.position)
            message = m.nls.Range(from_id="r0", to_id=anchor.id, range=distance)
            message.header.stamp = rig.now()
            publisher.publish(message)

    return send


def dropped(statuses):
    return {count.name: count.count for count in statuses[-1].dropped} if statuses else {}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_starts_from_ranges_publishes_everything_and_ends_cleanly(rig, m, number):
    swarm = make_swarm({})
    child = rig.start(swarm, rate=25, use_sim_time=False)
    poses, odometry = (
        rig.listen(m.Pose, "/robot0/nls/pose"),
        rig.listen(m.Odometry, "/robot0/nls/odometry"),
    )
    transforms, statuses = rig.listen(m.Tf, "/tf"), rig.listen(m.nls.Status, "/robot0/nls/status")
    diagnostics = rig.listen(m.Diagnostics, "/diagnostics")
    rig.until(lambda: diagnostics and statuses)
    assert statuses[-1].state == "starting"

    def all_is_well():
        return (
            len(poses) > 40
            and odometry
            and transforms
            and diagnostics[-1].status[0].message == "ready"
        )

    rig.until(all_is_well, ranger(rig, m, swarm, HERE))
    np.testing.assert_allclose(position(poses[-1]), HERE, atol=0.05)
    assert np.linalg.eigvalsh(poses[-1].pose.covariance.reshape(6, 6)).min() > 0
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == (
        "map",
        "robot0/base_link",
    )
    transform = transforms[-1].transforms[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "robot0/base_link")
    np.testing.assert_allclose(m.convert.xyz(transform.transform.translation), HERE, atol=0.05)
    assert {pair.key: pair.value for pair in diagnostics[-1].status[0].values}[
        "compilations"
    ] == "0"
    child.send_signal(number)
    assert child.wait(120) == 0
    assert "Traceback" not in rig.processes.output("robot0/localizer")


def test_bad_messages_are_counted_and_the_node_goes_on(rig, m, estimator):
    from rclpy.serialization import serialize_message

    swarm = make_swarm(AT_HERE | {"motion": "imu"}, AT_HERE)
    rig.start(swarm)
    poses, statuses = (
        rig.listen(m.Pose, "/robot0/nls/pose"),
        rig.listen(m.nls.Status, "/robot0/nls/status"),
    )
    ranges, imu = rig.talk(m.nls.Range, "/robot0/uwb/range"), rig.talk(m.Imu, "/robot0/imu")
    fixes, good = rig.talk(m.Pose, "/robot0/fix"), ranger(rig, m, swarm, HERE)
    to_peer = m.nls.Range(from_id="r0", to_id="r1", range=1.0)
    kind, field, cause = {
        "spbp": (m.nls.SpbpBelief, "covariance", "belief's covariance is not positive definite"),
        "joint": (m.nls.JointMessage, "hops", "message of the wrong size"),
    }[estimator]
    beliefs = rig.talk(kind, f"/robot1/nls/belief/{estimator}", lambda: ranges.publish(to_peer))
    peer = Agent(swarm, "robot1")

    def send():
        good()
        ranges.publish(m.nls.Range(from_id="r0", to_id="a0", range=math.nan))
        ranges.publish(m.nls.Range(from_id="r0", to_id="zz", range=1.0))
        wire = serialize_message(m.nls.Range(from_id="r0", to_id="zz", range=1.0))
        ranges.publish(wire.replace(b"zz", b"\xff\xfe"))
        ranges.publish(wire[:20])
        reading = m.Imu()
        reading.linear_acceleration.z = math.inf
        imu.publish(reading)
        fix = m.Pose()
        fix.header.frame_id = "utm"
        fixes.publish(fix)
        for message in peer.step(rig.now_ns):
            if hasattr(message, field):
                spoilt = tuple(-value for value in getattr(message, field)) or (1,)
                beliefs.publish(m.convert.to_ros(replace(message, **{field: spoilt})))

    causes = {
        "range is not a positive, finite distance",
        "range names an unknown radio",
        "message could not be decoded",
        "motion reading is not finite, or absurd",
        "fix is not in the map frame",
        cause,
    }
    rig.until(lambda: causes <= set(dropped(statuses)) and len(poses) > 50, send)
    np.testing.assert_allclose(position(poses[-1]), HERE, atol=0.1)
    assert rig.processes.output("robot0/localizer").count("/robot0/fix: stamps are zero") == 1


def test_it_subscribes_only_to_the_robots_that_it_ranges_with(rig, m):
    rig.start(make_swarm(*[AT_HERE] * 30), set=["max_peers=2"])
    ranges = rig.talk(m.nls.Range, "/robot0/uwb/range")

    def followed():
        topics = rig.node.get_subscriber_names_and_types_by_node("localizer", "/robot0")
        return {name.split("/")[1] for name, _ in topics if "belief" in name}

    def ranging_with(*peers):
        return lambda: [
            ranges.publish(m.nls.Range(from_id="r0", to_id=f"r{i}", range=1.0)) for i in peers
        ]

    rig.until(lambda: "localizer" in rig.node.get_node_names())
    assert followed() == set()
    rig.until(lambda: followed() == {"robot7"}, ranging_with(7))
    rig.until(lambda: len(followed()) == 2, ranging_with(*range(1, 30)))
    rig.until(lambda: followed() == {"robot20", "robot21"}, ranging_with(20, 21))


def test_two_nodes_publish_where_each_sees_the_other(rig, m):
    facing_y = {"motion": "odometry", "initial": AT_HERE["initial"] | {"position_sigma": 0.3}}
    swarm = make_swarm(facing_y, facing_y | {"initial": {"position": [2, 6.5, 1], "yaw": 0}})
    rig.start(swarm)
    rig.start(swarm, "robot1")
    seen = rig.listen(m.nls.Neighbours, "/robot0/nls/neighbours")
    wheels = [rig.talk(m.Odometry, f"/robot{i}/odom") for i in (0, 1)]
    ranges, anchors = rig.talk(m.nls.Range, "/robot0/uwb/range"), ranger(rig, m, swarm, HERE)

    def send():
        anchors()
        ranges.publish(m.nls.Range(from_id="r0", to_id="r1", range=4.0))
        for publisher in wheels:
            publisher.publish(m.Odometry())

    rig.until(lambda: sum(bool(message.neighbours) for message in seen) > 10, send)
    (other,) = seen[-1].neighbours
    assert (seen[-1].header.frame_id, other.robot) == ("robot0/base_link", "robot1")
    assert (other.pose.pose.position.x, other.offset.y) == pytest.approx((4, 4), abs=0.15)
    assert other.pose.pose.orientation.z == pytest.approx(-(0.5**0.5), abs=0.05)
    assert 0 < other.pose.covariance[0] < other.pose.covariance[7]
    assert 0 < other.offset_covariance[7] < other.offset_covariance[0]


def test_an_overconfident_spbp_says_so_in_its_diagnostics(rig, m):
    # Both are sure of where they stand, and by the ranges between them they are 0.2 m wrong.
    sure = [
        {"motion": "static", "initial": {"position": [x, 0, 0], "position_sigma": 1e-3}}
        for x in (0, 5)
    ]
    swarm = make_swarm(*sure, estimator="spbp", ranging={"bias_sigma": 0}, learn=False)
    rig.start(swarm)
    diagnostics, peer = rig.listen(m.Diagnostics, "/diagnostics"), Agent(swarm, "robot1")
    ranges = rig.talk(m.nls.Range, "/robot0/uwb/range")
    beliefs = rig.node.create_publisher(m.nls.SpbpBelief, "/robot1/nls/belief/spbp", 100)

    def send():
        ranges.publish(m.nls.Range(from_id="r0", to_id="r1", range=4.8))
        for message in peer.step(rig.now_ns):
            if hasattr(message, "covariance"):
                beliefs.publish(m.convert.to_ros(message))

    rig.until(lambda: diagnostics and "overconfident" in diagnostics[-1].status[0].message, send)
    assert diagnostics[-1].status[0].level == diagnostics[-1].status[0].WARN


def test_prior_cut_places_a_robot_by_its_neighbours_broadcasts(rig, m):
    from nls_ros.ros.topics import BEST_EFFORT

    robots = [
        {"motion": "static", "initial": {"position": [x, 0, 0], "position_sigma": sigma}}
        for x, sigma in ((0, 0.5), (20, 1e-3))
    ]
    swarm = make_swarm(*robots, estimator="prior_cut", ranging={"bias_sigma": 0} | CALIBRATED)
    rig.start(swarm)
    poses, peer = rig.listen(m.Pose, "/robot0/nls/pose"), Agent(swarm, "robot1")
    told = rig.listen(m.nls.PriorCutMessage, "/robot0/nls/belief/prior_cut", BEST_EFFORT)
    ranges = rig.talk(m.nls.Range, "/robot0/uwb/range")
    beliefs = rig.node.create_publisher(m.nls.PriorCutMessage, "/robot1/nls/belief/prior_cut", 100)

    def send():
        ranges.publish(m.nls.Range(from_id="r0", to_id="r1", range=19.2))
        for message in peer.step(rig.now_ns):
            if hasattr(message, "instants"):
                beliefs.publish(m.convert.to_ros(message))

    def done():
        both = any(len(part.robots) == 2 for message in told for part in message.instants)
        return both and poses and abs(position(poses[-1])[0] - 0.8) < 0.1

    rig.until(done, send)


@pytest.mark.parametrize("method", ["gbp", "spawn"])
def test_belief_propagation_uses_a_range_that_only_a_neighbour_was_given(rig, m, method):
    from nls_ros.ros.topics import BEST_EFFORT

    robots = [
        {"motion": "static", "initial": {"position": [x, 0, 0], "position_sigma": sigma}}
        for x, sigma in ((0, 0.5), (20, 1e-3))
    ]
    swarm = make_swarm(*robots, estimator=method, ranging=CALIBRATED)
    rig.start(swarm)
    poses, peer = rig.listen(m.Pose, "/robot0/nls/pose"), Agent(swarm, "robot1")
    statuses = rig.listen(m.nls.Status, "/robot0/nls/status")
    told = rig.listen(m.nls.BpBelief, f"/robot0/nls/belief/{method}", BEST_EFFORT)
    beacons = rig.talk(m.nls.Beacon, "/nls/beacon")
    beliefs = rig.node.create_publisher(m.nls.BpBelief, f"/robot1/nls/belief/{method}", 100)

    def send():
        for message in peer.step(rig.now_ns, [Range(rig.now_ns, "r1", "r0", 19.2)]):
            wire = m.convert.to_ros(message)
            if told and abs(told[-1].position[0] - 0.8) < 0.1 and hasattr(wire, "peaks"):
                wire.peaks[1] = math.nan
            (beliefs if hasattr(wire, "peaks") else beacons).publish(wire)

    def done():
        counted = statuses and any(c.name == "belief is not finite" for c in statuses[-1].dropped)
        return counted and poses and abs(position(poses[-1])[0] - 0.8) < 0.1

    rig.until(done, send)


def test_on_simulated_time_it_keeps_its_rate_and_survives_a_loop(rig, m):
    swarm = make_swarm(AT_HERE)
    rig.start(swarm)
    poses, statuses = (
        rig.listen(m.Pose, "/robot0/nls/pose"),
        rig.listen(m.nls.Status, "/robot0/nls/status"),
    )
    rig.until(lambda: statuses)
    assert "/clock" in statuses[-1].reason
    ranges, rig.step_ns = ranger(rig, m, swarm, HERE), SECOND // 100
    rig.until(lambda: len(poses) > 40, ranges)
    assert set(np.diff([m.convert.stamp_ns(pose) for pose in poses[1:]])) == {SECOND // 50}
    rig.now_ns -= 30 * SECOND
    rig.until(lambda: statuses[-1].resets == 1 and statuses[-1].state == "ready", ranges)
    rig.step(ranges)
    assert rig.now_ns - SECOND // 25 <= m.convert.stamp_ns(poses[-1]) <= rig.now_ns


def test_with_odometry_it_can_publish_map_to_odom(rig, m):
    rig.start(make_swarm(AT_HERE | {"motion": "odometry"}), tf="odom", map_frame="world")
    transforms, outputs = rig.listen(m.Tf, "/tf"), rig.listen(m.Odometry, "/robot0/nls/odometry")
    wheels, message = rig.talk(m.Odometry, "/robot0/odom"), m.Odometry()
    message.pose.pose.position.x = 1.0
    rig.until(lambda: transforms, lambda: wheels.publish(message))
    transform = transforms[-1].transforms[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ("world", "robot0/odom")
    # The body faces along y, and is 1 m ahead of the odom frame's origin.
    np.testing.assert_allclose(m.convert.xyz(transform.transform.translation), (2, 2, 1), atol=1e-6)
    message.twist.twist.linear.x = 0.5
    rig.until(lambda: outputs and position(outputs[-1])[1] > 3.2, lambda: wheels.publish(message))
    np.testing.assert_allclose(
        m.convert.xyz(outputs[-1].twist.twist.linear), (0.5, 0, 0), atol=1e-6
    )


def test_height_is_corrected_for_tilt_and_an_initial_pose_is_obeyed(rig, m):
    rig.start(make_swarm(AT_HERE | {"motion": "imu"}), floor_z=0.1)
    poses = rig.listen(m.Pose, "/robot0/nls/pose")
    imu, height = rig.talk(m.Imu, "/robot0/imu"), rig.talk(m.Rangefinder, "/robot0/height")
    reading = m.Imu()
    m.convert.set_xyz(
        reading.linear_acceleration, (0.0, 9.81 * math.sin(0.5), 9.81 * math.cos(0.5))
    )

    def send():
        imu.publish(reading)
        if poses:
            height.publish(m.Rangefinder(range=1.2 / math.cos(0.5), min_range=0.1, max_range=8.0))

    rig.until(lambda: len(poses) > 100, send)
    assert position(poses[-1])[2] == pytest.approx(1.3, abs=0.04)
    clicks, click = rig.talk(m.Pose, "/robot0/initialpose", send), m.Pose()
    m.convert.set_xyz(click.pose.pose.position, (7.0, 7.0, 1.3))
    rig.until(
        lambda: abs(position(poses[-1])[0] - 7) < 0.1, lambda: (send(), clicks.publish(click))
    )


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"robot": "robot9"}, "the swarm has no robot 'robot9'"),
        ({"imu_latncy": 0.1}, "imu_latncy: unknown key; did you mean 'imu_latency'"),
        ({"swarm_file": "none.yaml"}, "none.yaml: No such file"),
        ({"estimator": "centralized"}, "runs only in"),
    ],
)
def test_a_bad_set_up_ends_it_with_one_message(rig, parameters, cause):
    assert rig.start(make_swarm({}), **parameters).wait(120) == 2
    (line,) = rig.processes.output("robot0/localizer").splitlines()
    assert cause in line
