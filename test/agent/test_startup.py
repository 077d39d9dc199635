import numpy as np
import pytest

from nls_ros.api import Fix, InitialPose
from support import BOX, CEILING, MOTIONS, TICK_NS, Bench, make_swarm

pytestmark = pytest.mark.usefixtures("estimator")

HERE = (2, 3, 0.5)


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("position", [HERE, (9, 1, 3.5), (16, -5, 2)])
def test_with_no_initial_a_robot_finds_itself(motion, position):
    bench = Bench(make_swarm({"motion": motion}))
    assert bench.run(1, position) < 0.4
    assert bench.run(0.1, position) < 3 * np.linalg.norm(bench.sigmas()[:3])


def test_in_two_dimensions_ranges_are_slant_and_z_is_kept():
    robot = {"initial": {"position": [2.3, 3, 0.5]}}
    bench = Bench(make_swarm(robot, anchors=CEILING, dimensions=2))
    assert bench.run(2, HERE) < 0.12
    assert bench.agent.estimate().position[2] == 0.5
    assert Bench(make_swarm({}, anchors=CEILING[:3], dimensions=2)).run(2, (2, 3, 0)) < 0.15


def test_too_few_anchors_are_named_as_the_reason():
    bench = Bench(make_swarm({}, anchors=BOX[:3]))
    bench.run(1, HERE)
    assert (bench.agent.estimate(), bench.state) == (None, "starting")
    assert "3 of 4 anchors" in bench.agent.status().reason


def test_anchors_on_one_wall_give_no_start():
    bench = Bench(make_swarm({}, anchors=[[0, 0, 0], [0, 9, 0], [0, 9, 4], [0, 0, 4]]))
    assert bench.run(2, (5, 3, 1)) == np.inf


@pytest.mark.parametrize("kind", [Fix, InitialPose])
def test_a_fix_or_an_initial_pose_is_a_start(kind):
    bench = Bench(make_swarm({}, anchors=[]))
    assert bench.run(0.1, HERE, extra=lambda now_ns: [kind(now_ns, HERE, 0.01 * np.eye(3))]) < 1e-9
    np.testing.assert_allclose(bench.sigmas()[:3], 0.1, rtol=1e-3)


@pytest.mark.parametrize(("place", "is_kept"), [((2, 3, 1), True), ((5, 5, 1), False)])
def test_a_stated_heading_waits_for_a_late_imu_unless_the_robot_has_left(place, is_kept):
    robot = {"motion": "imu", "initial": {"position": [2, 3, 1], "yaw": 1.5}}
    bench = Bench(make_swarm(robot))
    for tick in range(1, 101):
        bench.now_ns += TICK_NS
        position = np.add((2, 3, 1), min(tick / 60, 1) * np.subtract(place, (2, 3, 1)))
        bench.agent.step(bench.now_ns, bench.samples(position)[1:])
    assert bench.sigmas()[8] > 0.7
    assert bench.run(2, place) < 0.3
    assert (bench.state, bench.sigmas()[8] < 0.2) == ("ready", is_kept)
