"""Both sides of a level plane of anchors stay alive until the robot's motion tells them apart."""

import numpy as np
import pytest

from nls_ros.agent.health.sides import HeightBank
from nls_ros.swarm.config import GRAVITY
from support import CEILING, Bench, make_swarm

PLANE_Z = 2.5


def fly(bench, seconds, height):
    """Follow a height, which the IMU feels. Returns the error in z and the bound at each tick."""
    rows = []
    for _ in range(round(10 * seconds)):
        middle = bench.now_ns / 1e9 + 0.055
        force = (
            GRAVITY + np.diff([height(middle + step) for step in (-0.05, 0, 0.05)], 2)[0] / 0.05**2
        )
        noise = 0.02 if middle < 1 else 0.5  # The motors start.
        bench.run(0.1, lambda now: [3, 3, height(now)], force=(0, 0, force), imu_noise=noise)
        if (estimate := bench.agent.estimate()) is not None:
            error = estimate.position[2] - height(bench.now_ns / 1e9)
            assert bench.state != "ready" or abs(error) < estimate.bound
            rows.append((error, estimate.bound))
    return np.array(rows).T


@pytest.mark.parametrize("bobbing", [0.0, 0.4])
def test_the_bank_finds_the_side_only_if_the_robot_accelerates(bobbing):
    bank = HeightBank(np.array([[1.0, 0, 0], [-1.0, 0, 0]]), np.diag([0.2, 0.1, 0.02]) ** 2)
    heights = 1.0 + bobbing * (1 - np.cos(0.3 * np.arange(40)))
    climbs = bobbing * np.sin(0.3 * np.arange(40))
    for k in range(1, 40):
        sensed = [heights[k] - heights[k - 1] - 0.3 * climbs[k - 1], climbs[k] - climbs[k - 1], 0]
        bank.predict(0.3, np.array(sensed), np.diag([1e-5, 1e-4, 0]))
        bank.update(heights[k] ** 2, 0.2, 0.2)
    assert bank.side(1)[0] == pytest.approx(1.0 if bobbing else 0.5, abs=1e-4)
    assert bank.side(1)[1] == pytest.approx(heights[-1], abs=0.15)
    assert (bank.reach(heights[-1], 1e-3, 0.0) > 2) == (not bobbing)


def test_with_no_imu_the_height_stays_in_doubt_after_a_visit_to_the_plane():
    def height(seconds):
        return 1.0 + 1.5 * np.sin(np.clip(seconds / 20, 0, 1) * np.pi) ** 2

    start = {
        "motion": "constant_velocity",
        "initial": {"position": [3, 3, 1], "position_sigma": 0.1},
    }
    visitor, stayer = (Bench(make_swarm(start, anchors=CEILING)) for _ in range(2))
    visitor.run(80, lambda seconds: [3, 3, height(seconds)])
    stayer.run(20, [3, 3, 1])
    assert visitor.sigmas()[2] > 1 > stayer.sigmas()[2]
    assert visitor.agent.estimate().bound > 3 > 2 * stayer.agent.estimate().bound  # To its image


@pytest.mark.parametrize("end_z", [1.0, 4.0])
def test_a_robot_that_lingers_in_the_plane_is_followed_to_either_side(end_z):
    def height(seconds):
        rise, leave = (
            1 - np.cos(np.pi * np.clip([(seconds - 1) / 4, (seconds - 16) / 4], 0, 1))
        ) / 2
        return 1.0 + (PLANE_Z - 1.0) * rise + (end_z - PLANE_Z) * leave

    start = {"motion": "imu", "initial": {"position": [3, 3, 1], "yaw": 0}}
    swarm = make_swarm(start, anchors=CEILING)
    errors, bounds = np.transpose([fly(Bench(swarm, seed), 22, height)[:, -1] for seed in range(3)])
    assert abs(errors).max() < 0.5
    assert np.median(bounds) < 2  # Which no longer reaches the mirror image


@pytest.mark.parametrize("mean_z", [0.5, 4.5])
def test_a_robot_that_starts_unsure_of_its_side_finds_it_by_bobbing(mean_z):
    bench = Bench(make_swarm({"motion": "imu", "initial": {"yaw": 0}}, anchors=CEILING))
    errors, _ = fly(bench, 20, lambda seconds: mean_z + 0.5 * np.cos(seconds))
    assert np.abs(errors[-80:]).max() < 0.6
    assert bench.agent.faults() == []  # Such as `mirror`
