"""The real Gazebo, headless, with real nodes."""

import math
import signal

import numpy as np
import pytest

from nls_ros.gazebo.flight import TICK_NS, load_flight
from nls_ros.gazebo.install import is_installed
from nls_ros.swarm.file import dump_swarm
from support import BOX, make_swarm, read_summary, unavailable


@pytest.fixture(autouse=True)
def gazebo(ros):
    if not is_installed():
        unavailable("Gazebo is not installed; `make gazebo` installs it")


def flying(rig, scenario, *settings):
    return rig.swarm(scenario, "--gazebo", "--no-gui", *(f"--set={own}" for own in settings))


@pytest.mark.parametrize(
    ("told", "limit"),
    [(("ranging.offset_sigma=0", "ranging.scale_sigma=0"), 0.2), ((), 0.25)],
    ids=["calibrated radios", "defaults"],
)
def test_three_quadrotors_fly_a_formation_on_their_estimates(rig, tmp_path, told, limit):
    with flying(rig, "formation", "count=3", "errors.size=0", *told) as swarm:
        swarm.finish()
    summary = read_summary(tmp_path / "out")
    assert summary["duration_s"] == pytest.approx(30, abs=0.2)
    assert summary["rmse"] < limit
    assert 0.3 < summary["nees"] < 2
    for name, slot in load_flight("formation", ["count=3"], 0).slots.items():
        robot, track = summary["robots"][name], np.loadtxt(tmp_path / "out" / f"{name}.tum")
        assert (robot["status"], robot["resets"]) == ("ready", 0)
        links = (own for key, own in robot["learnt_curves"]["values"].items() if "link.a" in key)
        assert max(size or 0 for own in links for size in own) > 0.3  # Behind a wall
        assert track[0, 3] < 1 < 2 < track[-1, 3]
        assert max(math.dist(row[1:4], slot.pose(row[0])[:3]) for row in track if row[0] > 8) < 0.7


def test_a_swarm_file_flies_on_raw_stamps_and_waits_for_a_frozen_node(rig, tmp_path):
    """The robot is told that all the anchors are a metre farther along x, so it flies short."""
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped

    from nls_ros.ros.conversions import stamp_ns, xyz

    robot = {"motion": "imu", "initial": {"position": [6, 5, 0], "position_sigma": 0.3}}
    (tmp_path / "mine.yaml").write_text(dump_swarm(make_swarm(robot)))
    lies = [f"anchors.a{i}.position=[{x + 1},{y},{z}]" for i, (x, y, z) in enumerate(BOX)]
    lies.append("robots.robot0.initial.position=[7,5,0.1]")
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
    truths = rig.listen(PoseStamped, "/robot0/truth")
    with flying(rig, tmp_path / "mine.yaml", "duration=8", "uwb.mode=exchanges", *lies) as swarm:
        swarm.fly_until(4)
        with swarm.frozen("localizer"):
            assert stamp_ns(truths[-1]) - stamp_ns(poses[-1]) <= TICK_NS
        swarm.finish()
    assert truths[-1].header.frame_id == "map"
    slot = next(iter(load_flight("formation", ["count=1", "hall=[10,10,4]"], 0).slots.values()))
    x, y, z, _ = slot.pose(stamp_ns(truths[-1]) / 1e9 - 1000)
    assert math.dist(xyz(truths[-1].pose.position), (x - 1, y, z)) < 0.6
    summary = read_summary(tmp_path / "out")
    assert summary["rmse"] == pytest.approx(1, abs=0.15)
    assert summary["clock_rmse_ns"] < 10


@pytest.mark.parametrize("victim", ["interrupted", "killed", "gz sim -s"])
def test_no_process_is_left_behind(rig, victim):
    with flying(rig, "formation", "count=1") as swarm:
        swarm.fly_until(0)
        children, said = swarm.end_by(
            swarm.child(victim) if "gz" in victim else swarm.parent,
            signal.SIGINT if victim == "interrupted" else signal.SIGKILL,
        )
    assert len(children) == 6
    assert ("gazebo ended with status -9" in said) == ("gz" in victim)
