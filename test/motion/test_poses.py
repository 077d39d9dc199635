"""From the poses of visual odometry to readings, and from readings to one span a step."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.motion.poses import PoseSteps
from nls_ros.motion.spans import Spans
from nls_ros.swarm.config import Mounting
from nls_ros.swarm.drops import by_text
from nls_ros.swarm.samples import SECOND

ARC = [1.0, 0.0, 0.0, 0.5]  # The reading of a body that goes round a circle of 2 m


def circle(rate, seconds=4.0):
    t = np.arange(0, seconds, 1 / rate)
    places = 2 * np.column_stack([np.sin(t / 2), -np.cos(t / 2), 0 * t])
    return t, places, Rotation.from_rotvec(np.outer(t / 2, [0, 0, 1]))


def read(t, places, attitudes, mounting=None, level=True):
    dropped = Counter()
    steps = PoseSteps(mounting or Mounting(), dropped, level=level)
    poses = np.hstack([places, attitudes.as_quat()])
    times_ns, rows = steps.readings((t * SECOND).round().astype(int), poses)
    late = times_ns > 0.35 * SECOND  # It has been taken to start at rest.
    return times_ns[late] / SECOND, rows[late], by_text(dropped), steps


@pytest.mark.parametrize("level", [True, False])
@pytest.mark.parametrize("rate", [10, 30, 200])
def test_neither_the_frame_nor_the_mounting_changes_a_reading(rate, level):
    t, places, attitudes = circle(rate)
    frame, arm, rpy = Rotation.from_euler("z", 2.0), (0.3, -0.1, 0.2), (1.5, 0.3, -1.0)
    seen = frame.apply(places + attitudes.apply(arm)) + np.array([100, -50, 7])
    turned = frame * attitudes * Rotation.from_euler("xyz", rpy)
    _, rows, dropped, _ = read(t, seen, turned, Mounting(position=arm, rpy=rpy), level)
    assert 30 < len(rows) < 90
    assert np.abs(rows - ARC).max() < 1e-3
    assert not dropped


@pytest.mark.parametrize(("metres", "angle"), [(0.3, 0), (0, 0.2), (50, 3)])
def test_a_jump_spoils_no_reading(metres, angle):
    t, places, attitudes = circle(20)
    turn = Rotation.from_rotvec(np.outer(angle * (t > 2), [0, 0, 1]))
    jumped = turn.apply(places - places[41]) + places[41] + metres * (t > 2)[:, None]
    _, rows, dropped, _ = read(t, jumped, turn * attitudes)
    assert np.abs(rows - ARC).max() < 1e-3
    assert dropped == {"pose has jumped": 1}


def test_a_sudden_start_loses_no_distance():
    t = np.arange(0, 4, 0.1)
    places = np.outer(3 * (t - 2).clip(0), [1, 0, 0])
    _, rows, dropped, _ = read(t, places, Rotation.identity(len(t)))
    assert 0.1 * rows[:, 0].sum() == pytest.approx(places[-1, 0])
    assert not dropped


def test_a_pose_that_is_published_again_is_no_stop():
    t, places, attitudes = circle(100)
    held = np.arange(len(t)) // 10 * 10
    _, rows, dropped, _ = read(t, places[held], attitudes[held])
    assert np.abs(rows - ARC).max() < 1e-3
    assert not dropped


def test_a_frozen_pose_gives_no_reading():
    t, places, attitudes = circle(20)
    held = np.minimum(np.arange(len(t)), 40)
    seconds, _, dropped, steps = read(t, places[held], attitudes[held])
    assert seconds[-1] == 2
    assert dropped["pose is frozen"] > 30
    assert steps.frozen_ns == (2 * SECOND, round(t[-1] * SECOND))


def test_a_pose_with_no_rotation_or_an_old_stamp_is_counted():
    steps = PoseSteps(Mounting(), dropped := Counter(), level=True)
    rows = np.array([[0, 0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1]], float)
    assert not len(steps.readings(np.array([0, SECOND // 10, 0]), rows)[0])
    assert by_text(dropped) == {"pose has no unit quaternion": 1, "pose is a repeat": 1}


@pytest.mark.parametrize("rate", [10, 37, 400])
def test_there_is_a_span_a_step_with_the_value_at_its_middle(rate):
    times_ns = (np.arange(5 * rate) * SECOND / rate).round().astype(int)
    spans, _ = Spans(SECOND // 10, stepwise=False).add(times_ns, times_ns[:, None] / SECOND)
    assert len(spans) == 49
    for start_ns, end_ns, (mean,) in spans:
        assert mean == pytest.approx((start_ns + end_ns) / 2 / SECOND, abs=1e-6)
