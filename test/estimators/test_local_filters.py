"""A robot's own filter within SPBP."""

import numpy as np
import pytest

from nls_ros.api import Agent, Fix, Range
from nls_ros.swarm.samples import SECOND
from support import make_swarm, score

START = {"position": [5, 5, 2], "position_sigma": 1}


def agent_with(local, anchors=([0, 0, 0],), **keys):
    keys["learn"] = False  # The textbook's filters have fixed noise.
    robot = {"filter": local, "initial": START, **keys.pop("robot", {})}
    swarm = make_swarm(robot, anchors=anchors, estimator="spbp", ranging={"bias_sigma": 0}, **keys)
    agent = Agent(swarm, "robot0")
    agent.step(0)
    return agent


@pytest.mark.parametrize("local", ["hybrid", "kalman", "extended", "unscented", "particle"])
def test_on_a_linear_problem_each_is_the_textbook_kalman_filter(local):
    agent, random = agent_with(local), np.random.default_rng(0)
    motion = np.kron([[1, 0.1], [0, 1]], np.eye(3))
    noise = 0.5**2 * np.kron([[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]], np.eye(3))
    mean, covariance = np.array([5.0, 5, 2, 0, 0, 0]), np.eye(6)
    for step in range(1, 15):
        position, time_ns = random.normal([5, 5, 2], 0.1), step * SECOND // 10
        agent.step(time_ns, [Fix(time_ns, tuple(position), 0.04 * np.eye(3))])
        mean, covariance = motion @ mean, motion @ covariance @ motion.T + noise
        gain = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + 0.04 * np.eye(3))
        mean, covariance = mean + gain @ (position - mean[:3]), covariance - gain @ covariance[:3]
    estimate = agent.estimate()
    np.testing.assert_allclose([*estimate.position, *estimate.velocity], mean, atol=1e-7)
    np.testing.assert_allclose(estimate.covariance[:6, :6], covariance, atol=1e-7)


def test_the_kalman_filter_counts_the_ranges_that_it_cannot_use():
    agent = agent_with("kalman")
    agent.step(1, [Range(1, "r0", "a0", 7.0)])
    assert agent.dropped == {"range is not linear, as `filter: kalman` needs": 1}
    assert agent.estimate().position == pytest.approx([5, 5, 2])


def test_the_extended_filter_takes_a_range_by_its_tangent():
    agent, place = agent_with("extended", robot={"motion": "static"}), np.array([5.0, 5, 2])
    agent.step(1, [Range(1, "r0", "a0", 7.0)])
    along, distance = place / np.linalg.norm(place), np.linalg.norm(place)
    assert agent.estimate().position == pytest.approx(
        place + along * (7 - distance) / 1.01, abs=1e-6
    )
    expected = np.eye(3) - np.outer(along, along) / 1.01
    np.testing.assert_allclose(agent.estimate().covariance[:3, :3], expected, atol=1e-6)


def test_only_particles_keep_both_mirror_images_until_a_third_anchor_decides():
    """Two anchors in a line through the prior leave (5, 7) and (5, 3). One more range is weak."""
    anchors, errors = ([3, 5, 2], [7, 5, 2], [5, 60, 2]), {}
    for local in ("unscented", "particle"):
        robot = {"motion": "static", "initial": START | {"position_sigma": 2}}
        agent = agent_with(local, anchors, robot=robot, dimensions=2, spbp={"cloud": 4000})
        agent.step(1, [Range(1, "r0", anchor, 8**0.5) for anchor in ("a0", "a1")])
        assert agent.estimate().position == pytest.approx([5, 5, 2], abs=0.6)
        agent.step(SECOND // 10, [Range(SECOND // 10, "r0", "a2", 53.0, 1.5)])
        errors[local] = abs(agent.estimate().position[1] - 7)
    assert errors["particle"] < 0.5 < errors["unscented"]


@pytest.mark.parametrize(
    ("local", "motion"),
    [("extended", "imu"), ("unscented", "imu"), ("particle", "constant_velocity")],
)
def test_each_flies_in_a_swarm_as_well_as_the_default(local, motion):
    keys = (
        "formation",
        "estimator=spbp",
        "count=2",
        "duration=6",
        "settling_time=2",
        f"motion={motion}",
    )
    usual, own = score(*keys), score(*keys, f"filter={local}")
    assert own["rmse"] != usual["rmse"]
    assert own["rmse"] < 1.25 * usual["rmse"]
    assert own["nees"] < 2
