import numpy as np
import pytest

from nls_ros.api import Height, InitialPose
from support import BOX, CEILING, Bench, make_swarm, score

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("estimator")]

HERE, THERE = (2, 3, 1), (6, 6, 1)


def settled(motion, anchors=BOX, **keys):
    robot = {"motion": motion, "initial": {"position": list(HERE), "yaw": 0}} | keys
    bench = Bench(make_swarm(robot, anchors=anchors))
    assert bench.run(3, HERE) < 0.4
    return bench


def test_with_too_few_anchors_to_start_again_it_is_reopened():
    bench = settled("static", anchors=[[0, 0, 0], [10, 0, 0], [0, 10, 0]])
    bench.run(6, (4, 5, 1))
    np.testing.assert_allclose(bench.agent.estimate().position[:2], (4, 5), atol=0.3)


def test_heights_are_not_locked_out_by_a_wrong_start():
    bench = settled("static", anchors=CEILING)
    assert bench.run(5, (2, 3, 4), extra=lambda now_ns: [Height(now_ns, 4.0)]) < 0.2


def test_an_initial_pose_replaces_the_estimate():
    bench = settled("imu")
    pose = InitialPose(bench.now_ns, THERE, 0.04 * np.eye(3), yaw=np.pi / 2)
    bench.agent.step(bench.now_ns, [pose])
    np.testing.assert_allclose(bench.agent.estimate().position, THERE)
    np.testing.assert_allclose(bench.agent.estimate().orientation[2:], 0.5**0.5, atol=0.01)
    assert bench.agent.resets == 1


def test_long_ranges_cost_little():
    clean, blocked = (score("formation", f"outlier_share={share}") for share in (0, 0.1))
    assert blocked["rmse"] < 1.6 * clean["rmse"]
    assert blocked["nees"] < 3
