"""The launch files, run by the real `launch` wherever it is installed. It has no wheel."""

import math
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec

import psutil
import pytest

from nls_ros.gazebo.install import is_installed
from nls_ros.swarm.file import dump_swarm
from support import ROOT, make_swarm

pytestmark = [
    pytest.mark.launch,
    pytest.mark.skipif(not find_spec("launch_ros"), reason="launch_ros is not installed"),
]

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
arguments = [tuple(argument.split(":=")) for argument in sys.argv[2:]]
service = LaunchService(noninteractive=True)
include = IncludeLaunchDescription(sys.argv[1], launch_arguments=arguments)
service.include_launch_description(LaunchDescription([include]))
sys.exit(service.run())
"""


@contextmanager
def launched(name, *arguments):
    command = [sys.executable, "-c", LAUNCH, ROOT / "launch" / f"{name}.launch.py", *arguments]
    with subprocess.Popen(command) as child:
        try:
            yield child
        finally:
            child.send_signal(signal.SIGINT)


def poses_of(rig, robot):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    return rig.listen(PoseWithCovarianceStamped, f"/{robot}/nls/pose")


def test_one_robot(rig):
    files = (f"swarm_file:={ROOT}/config/swarm.yaml", f"params_file:={ROOT}/config/localizer.yaml")
    poses = poses_of(rig, "rover")
    with launched("robot", "robot:=rover", *files) as child:
        rig.until(lambda: poses, seconds=600)
    assert poses[0].pose.pose.position.x == 4
    assert child.returncode == 0


def test_one_robot_with_a_driver_and_an_autopilot(rig, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import NavSatFix

    robot = {
        "drivers": [{"mapping": "navsat"}],
        "autopilot": {"kind": "mavros", "north_aligned": True},
        "parameters": {"map_frame": "007", "imu_rpy": [0, 0, 0]},
    }
    swarm = make_swarm(robot, datum={"latitude": 0, "longitude": 0, "altitude": 0})
    (tmp_path / "swarm.yaml").write_text(dump_swarm(swarm))
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/mavros/vision_pose/pose_cov")
    receiver = rig.node.create_publisher(NavSatFix, "/robot0/fix", 10)
    fix = NavSatFix(altitude=3.0, position_covariance=[0.01, 0.0, 0.0, 0.0] * 2 + [0.01])
    fix.status.status = 0
    with launched("robot", "robot:=robot0", f"swarm_file:={tmp_path}/swarm.yaml") as child:
        rig.until(lambda: poses, lambda: receiver.publish(fix), seconds=120)
    assert (poses[0].header.frame_id, round(poses[0].pose.pose.position.z, 1)) == ("007", 3)
    assert child.returncode == 0


@pytest.mark.parametrize("name", ["simulation", "log"])
def test_a_swarm_flies_and_ends_by_itself(rig, short_log, name):
    from geometry_msgs.msg import PoseStamped

    own = (
        ["robots:=2", "set:=duration=7 neighbours=4"]
        if name == "simulation"
        else [f"log:={short_log}"]
    )
    poses, truths = poses_of(rig, "uav1"), rig.listen(PoseStamped, "/uav1/truth")
    with launched(name, *own, "loss:=0.1", "estimator:=joint") as child:
        rig.until(lambda: child.poll() is not None, seconds=600)
    assert child.returncode == 0
    ours, true = poses[-1].pose.pose.position, truths[-1].pose.position
    assert math.dist((ours.x, ours.y, ours.z), (true.x, true.y, true.z)) < 0.5


@pytest.mark.parametrize("name", ["view", "robot"])
def test_rviz_is_started_beside_the_markers(rig, tmp_path, monkeypatch, name):
    """A script stands in for rviz2. Closing it ends only the launch that does nothing else."""
    from visualization_msgs.msg import MarkerArray

    shown, closed, viewer = (tmp_path / own for own in ("shown", "closed", "rviz2"))
    viewer.write_text(f'#!/bin/sh\ncp "$2" {shown}\nuntil [ -e {closed} ]; do sleep 0.1; done\n')
    viewer.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("DISPLAY", "anything")
    arrays, own = rig.listen(MarkerArray, "/nls/markers"), ["robot:=rover", "rviz:=true"]
    with launched(
        name, f"swarm_file:={ROOT}/config/swarm.yaml", *own[: 2 * (name == "robot")]
    ) as child:
        rig.until(lambda: arrays and shown.exists(), seconds=300)
        closed.touch()
        count = len(arrays) + 30
        rig.until(lambda: child.poll() is not None or (name == "robot" and len(arrays) > count))
        assert (child.poll() is None) == (name == "robot")
    assert "/nls/markers" in shown.read_text()


@pytest.fixture(params=["own", "ros_gz"])
def gazebo_arguments(request):
    if not (is_installed() if request.param == "own" else shutil.which("gz")):
        pytest.skip(f"the Gazebo of bridge:={request.param} is not installed")
    return f"bridge:={request.param}", "robots:=1", "gui:=false"


def test_a_quadrotor_takes_off_in_gazebo(rig, gazebo_arguments):
    from geometry_msgs.msg import PoseStamped

    poses, truths = poses_of(rig, "uav0"), rig.listen(PoseStamped, "/uav0/truth")
    with launched("gazebo", *gazebo_arguments, "set:=duration=5") as child:
        rig.until(lambda: child.poll() is not None, seconds=600)
    assert child.returncode == 0
    assert truths[-1].pose.position.z > 2
    assert poses[-1].pose.pose.position.z == pytest.approx(truths[-1].pose.position.z, abs=0.6)


@pytest.mark.parametrize("victim", ["launch", "localizer"])
def test_a_death_under_launch_leaves_no_process(rig, gazebo_arguments, victim):
    poses = poses_of(rig, "uav0")
    with launched("gazebo", *gazebo_arguments) as child:
        rig.until(lambda: poses, seconds=600)
        children = psutil.Process(child.pid).children(recursive=True)
        localizer = next(own for own in children if "/localizer" in " ".join(own.cmdline()))
        (child if victim == "launch" else localizer).kill()
        child.wait(120)
    alive = psutil.wait_procs(children, timeout=60)[1]
    assert [own for own in alive if own.status() != psutil.STATUS_ZOMBIE] == []
