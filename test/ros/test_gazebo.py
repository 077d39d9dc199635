"""The real Gazebo, headless, with real nodes."""

import math
import os
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from nls_ros.gazebo.flight import load_flight
from nls_ros.gazebo.install import is_installed
from nls_ros.swarm.file import dump_swarm
from support import BOX, NLS, make_swarm, read_summary, unavailable


@pytest.fixture(autouse=True)
def gazebo(ros):
    if not is_installed():
        unavailable("Gazebo is not installed; `make gazebo` installs it")


@contextmanager
def flying(folder, scenario, *settings):
    """`nls swarm`, in the tests' domain, so that the rig hears it."""
    command = [*NLS, "swarm", scenario, "--gazebo", "--no-gui", "--no-report"]
    command += ["--out", folder / "out", "--domain", os.environ["ROS_DOMAIN_ID"]]
    command += (part for setting in settings for part in ("--set", setting))
    environment = os.environ | {"TMPDIR": str(folder)}
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as parent:
        try:
            yield parent
        finally:
            if parent.poll() is None:
                parent.kill()


def child(parent, words):
    return next(own for own in parent.children(True) if words in " ".join(own.cmdline()))


def fly_until(rig, parent, seconds):
    """Returns the messages on /clock, which keep coming."""
    from rosgraph_msgs.msg import Clock

    clocks = rig.listen(Clock, "/clock")

    def reached():
        assert parent.poll() is None, parent.stderr.read()
        return clocks and clocks[-1].clock.sec >= 1000 + seconds

    rig.until(reached, seconds=600)
    return clocks


@pytest.mark.undisturbed
def test_three_quadrotors_fly_a_formation_on_their_estimates(tmp_path):
    with flying(tmp_path, "formation", "count=3") as parent:
        said = parent.communicate(timeout=1200)[1]
    assert parent.returncode == 0, said
    summary = read_summary(tmp_path / "out")
    assert summary["duration_s"] == pytest.approx(30, abs=0.2)
    assert summary["rmse"] < 0.2
    assert 0.3 < summary["nees"] < 2
    for name, slot in load_flight("formation", ["count=3"], 0).slots.items():
        robot, track = summary["robots"][name], np.loadtxt(tmp_path / "out" / f"{name}.tum")
        assert (robot["status"], robot["resets"]) == ("ready", 0)
        assert robot["dropped"]["range is to an anchor behind a wall"] > 10
        assert track[0, 3] < 1 < 2 < track[-1, 3]
        assert max(math.dist(row[1:4], slot.pose(row[0])[:3]) for row in track if row[0] > 8) < 0.7


def test_a_swarm_file_flies_on_raw_stamps_and_waits_for_a_frozen_node(rig, tmp_path):
    """The robot is told that all the anchors are a metre farther along x, so it flies short."""
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped

    from nls_ros.ros.conversions import stamp_ns, xyz
    from nls_ros.ros.gazebo.lockstep import LEAD_NS

    robot = {"motion": "imu", "initial": {"position": [6, 5, 0], "position_sigma": 0.3}}
    (tmp_path / "mine.yaml").write_text(dump_swarm(make_swarm(robot)))
    lies = [f"anchors.a{i}.position=[{x + 1},{y},{z}]" for i, (x, y, z) in enumerate(BOX)]
    lies.append("robots.robot0.initial.position=[7,5,0.1]")
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
    truths = rig.listen(PoseStamped, "/robot0/truth")
    with flying(tmp_path, tmp_path / "mine.yaml", "duration=8", "uwb.mode=exchanges", *lies) as run:
        fly_until(rig, run, 4)
        (localizer := child(run, "localizer")).suspend()
        thaw_s = time.monotonic() + 2
        rig.until(lambda: time.monotonic() > thaw_s)
        ahead_ns = stamp_ns(truths[-1]) - stamp_ns(poses[-1])
        localizer.resume()
        rig.until(lambda: run.poll() is not None, seconds=600)
        assert run.returncode == 0, run.stderr.read()
    assert ahead_ns <= 2 * LEAD_NS
    assert truths[-1].header.frame_id == "map"
    slot = next(iter(load_flight("formation", ["count=1", "hall=[10,10,4]"], 0).slots.values()))
    x, y, z, _ = slot.pose(stamp_ns(truths[-1]) / 1e9 - 1000)
    assert math.dist(xyz(truths[-1].pose.position), (x - 1, y, z)) < 0.6
    summary = read_summary(tmp_path / "out")
    assert summary["rmse"] == pytest.approx(1, abs=0.15)
    assert summary["clock_rmse_ns"] < 10


@pytest.mark.parametrize("victim", ["interrupted", "killed", "gz sim -s"])
def test_no_process_is_left_behind(rig, tmp_path, victim):
    with flying(tmp_path, "formation", "count=1") as parent:
        fly_until(rig, parent, 0)
        children = parent.children(recursive=True)
        (child(parent, victim) if "gz" in victim else parent).send_signal(
            signal.SIGINT if victim == "interrupted" else signal.SIGKILL
        )
        said = parent.communicate(timeout=120)[1]
    alive = psutil.wait_procs(children, timeout=60)[1]
    assert len(children) == 6
    assert [own for own in alive if own.status() != psutil.STATUS_ZOMBIE] == []
    assert parent.returncode != 0
    assert ("gazebo ended with status -9" in said) == ("gz" in victim)
    assert "Traceback" not in said
    assert not (tmp_path / "out").exists()
