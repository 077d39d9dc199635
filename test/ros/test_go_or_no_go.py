"""What a pilot relies on in a running swarm: `nls check --live`, the bound, and RViz's click."""

import math

import numpy as np
import pytest
from live import check

from bagging import FIRST_RELEASE, serialized
from nls_ros.agent.health.protection import gaussian_radius
from nls_ros.ros.launch.plan import plan_markers
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.samples import SECOND
from room import HERE, room

PX4 = {"kind": "px4", "package": "driver_msgs"}


class Drone:
    """A robot with a localizer that holds still at `place`, with exact ranges and a level IMU."""

    def __init__(self, rig, place=HERE, parameters=None, **robot):
        from geometry_msgs.msg import PoseWithCovarianceStamped
        from sensor_msgs.msg import Imu

        from nls_ros import msg

        self.rig, self.place, self.swarm = rig, place, room({"motion": "imu"} | robot)
        rig.step_ns = SECOND // 20
        rig.start(self.swarm, rate=20, **parameters or {})
        self.poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
        self.statuses = rig.listen(msg.Status, "/robot0/nls/status")
        self._ranges = rig.talk(msg.Range, "/robot0/uwb/range")
        self._imu = rig.talk(Imu, "/robot0/imu")
        self.clicks = rig.talk(PoseWithCovarianceStamped, "/robot0/initialpose")
        self.ranging = True

    def send(self):
        reading = self._imu.msg_type()
        reading.header.stamp = self.rig.now()
        reading.linear_acceleration.z = GRAVITY + 1e-3 * math.sin(self.rig.now_ns)
        self._imu.publish(reading)
        for anchor in self.swarm.anchors if self.ranging else ():
            distance = math.dist(self.place, anchor.position) + 1e-3 * math.sin(self.rig.now_ns)
            message = self._ranges.msg_type(from_id="r0", to_id=anchor.id, range=distance)
            message.header.stamp = self.rig.now()
            self._ranges.publish(message)

    def fly_until(self, condition):
        self.rig.until(lambda: self.statuses and self.poses and condition(), self.send)

    def get_ready(self):
        self.fly_until(lambda: self.statuses[-1].state == "ready")

    def click(self, x, y, z=0.0, z_variance=0.0):
        """As RViz's 2D Pose Estimate does, by default. Returns the first pose that has taken it."""
        from nls_ros.ros.conversions import set_xyz, stamp_ns

        message, resets = self.clicks.msg_type(), self.statuses[-1].resets
        message.header.frame_id = "map"
        set_xyz(message.pose.pose.position, (float(x), float(y), float(z)))
        message.pose.covariance[[0, 7, 14, 35]] = 0.25, 0.25, z_variance, 0.0685
        self.clicks.publish(message)
        self.fly_until(lambda: self.statuses[-1].resets > resets)
        taken_ns = stamp_ns(next(own for own in self.statuses if own.resets > resets))
        self.fly_until(lambda: stamp_ns(self.poses[-1]) >= taken_ns)
        return next(own for own in self.poses if stamp_ns(own) >= taken_ns)


def test_it_is_no_go_until_the_autopilot_gets_poses(rig):
    from driver_msgs.msg import VehicleOdometry

    drone = Drone(rig, parameters={"autopilot": True}, autopilot=PX4)
    drone.get_ready()
    status, said = check(rig)
    assert (status, "robot0, ready" in said) == (1, True)
    assert "robot0's autopilot gets no pose: nothing is sent, as the heading's deviation" in said
    assert "nothing listens on /robot0/fmu/in/vehicle_visual_odometry" in said

    sent = rig.listen(VehicleOdometry, "/robot0/fmu/in/vehicle_visual_odometry")
    drone.click(*HERE[:2])  # Which gives it a heading
    drone.fly_until(lambda: sent and not drone.statuses[-1].withheld)
    status, said = check(rig)
    assert (status, said.splitlines()[-1]) == (0, "Nothing is wrong.")
    heights = [-own.position[2] for own in sent]
    assert heights == pytest.approx([HERE[2]] * len(sent), abs=0.1)


def test_it_is_no_go_if_the_node_was_not_told_to_serve_its_autopilot(rig):
    Drone(rig, autopilot=PX4, initial={"position": list(HERE), "yaw": 0}).get_ready()
    status, said = check(rig)
    assert (status, "the localizer's parameter autopilot is false" in said) == (1, True)


def test_a_click_in_a_hover_keeps_the_height_unless_it_states_one(rig):
    from nls_ros.ros.conversions import xyz

    drone = Drone(rig, place=(2.0, 3.0, 2.2))
    drone.get_ready()
    drone.ranging = False  # So that nothing else can mend the height
    assert xyz(drone.click(2.5, 3.5).pose.pose.position)[2] == pytest.approx(2.2, abs=0.1)
    assert drone.click(2.5, 3.0, z_variance=0.01).pose.pose.position.z == pytest.approx(0, abs=0.1)
    stated = drone.click(2.0, 3.5, z=1.0).pose.pose.position
    assert xyz(stated) == pytest.approx((2.0, 3.5, 1.0), abs=0.1)


def test_a_click_before_any_estimate_leaves_the_height_open(rig):
    drone = Drone(rig, place=(2.0, 3.0, 2.2))
    drone.ranging = False
    click = drone.clicks.msg_type()
    click.pose.pose.position.x, click.pose.pose.position.y = 2.0, 3.0
    rig.until(lambda: drone.poses, lambda: (drone.send(), drone.clicks.publish(click)))
    assert drone.poses[0].pose.covariance[14] > 2.2**2
    drone.ranging = True
    drone.get_ready()
    assert abs(drone.poses[-1].pose.pose.position.z - 2.2) < 0.3


def test_each_pose_has_its_bound_and_so_have_the_status_and_the_diagnostics(rig):
    from diagnostic_msgs.msg import DiagnosticArray

    from nls_ros import msg
    from nls_ros.ros.conversions import stamp_ns

    drone = Drone(rig)
    bounds = rig.listen(msg.Bound, "/robot0/nls/bound")
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    rig.until(lambda: drone.statuses)
    assert drone.statuses[0].bound == math.inf
    drone.fly_until(lambda: len(bounds) > 20 and drone.statuses[-1].state == "ready")
    count = len(diagnostics)
    rig.until(lambda: len(diagnostics) > count + 1)  # Time stands.
    last = (bounds, drone.poses, drone.statuses)
    rig.until(lambda: {stamp_ns(own[-1]) for own in last} == {rig.now_ns})
    radius = gaussian_radius(np.reshape(drone.poses[-1].pose.covariance, (6, 6))[:3, :3])
    assert radius < bounds[-1].bound == drone.statuses[-1].bound < 2
    values = {pair.key: pair.value for pair in diagnostics[-1].status[0].values}
    assert float(values["bound, m"]) == pytest.approx(bounds[-1].bound, abs=0.006)


def test_the_first_releases_status_is_still_read(rig):
    """As when its bag is played."""
    from visualization_msgs.msg import MarkerArray

    from nls_ros import msg

    fields = {"robot": "robot0", "state": "ready", "sources": [{"name": "imu", "rate": 99.5}]}
    raw = serialized("nls_ros/Status", fields, FIRST_RELEASE)
    (rig.folder / "swarm.yaml").write_text(dump_swarm(room({})))
    rig.processes.start(plan_markers(rig.folder / "swarm.yaml"))
    arrays, statuses = (
        rig.listen(MarkerArray, "/nls/markers"),
        rig.talk(msg.Status, "/robot0/nls/status"),
    )

    def texts():
        return [marker.text for array in arrays[-1:] for marker in array.markers]

    rig.until(lambda: "robot0:ready" in texts(), lambda: statuses.publish(raw))
    status, said = check(rig, lambda: statuses.publish(raw))
    assert (status, "robot0, ready" in said, "99.5" in said) == (0, True, True)
