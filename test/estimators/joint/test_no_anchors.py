"""With no anchors, the swarm knows its shape, and learns nothing of where it is or how it faces."""

import numpy as np
import pytest

from nls_ros.api import Agent, Range, load_scenario, simulate
from support import TICK_NS, Fleet, make_swarm, score

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("motion", ["imu", "odometry"])
def test_the_neighbours_stay_accurate_while_the_whole_drifts(motion):
    run = score("no_anchors", f"swarm.motion={motion}")
    assert run["neighbour_distance_rmse"] < 0.1
    assert run["neighbour_rmse"] < 0.7
    assert 0.5 < run["neighbour_nees"] < 2
    assert run["nees"] < 2


@pytest.mark.parametrize("motion", ["imu", "odometry"])
@pytest.mark.parametrize("neighbours", [16, 3])
def test_position_and_heading_never_get_surer_than_all_the_priors_together(motion, neighbours):
    settings = [f"swarm.motion={motion}", f"neighbours={neighbours}", "duration=30"]
    settings += ["swarm.initial.position_sigma=0.5", "swarm.initial.yaw_sigma=0.1"]
    log = simulate(load_scenario("no_anchors", settings), seed=1)
    starts = np.array([truth.values[0, :2] for truth in log.truth.values()])
    lever = np.sum((starts - starts.mean(axis=0)) ** 2)
    least_yaw, fleet = 1 / (len(starts) / 0.1**2 + lever / 0.5**2), Fleet(log).run(1)
    for _ in fleet.ticks(29):
        for agent in fleet.agents.values():
            variances = agent.estimate().covariance.diagonal()
            assert variances[:3].min() > 0.5**2 / len(starts)
            assert variances[8] > 0.9 * least_yaw  # The lever is known only as well as the starts.


def test_estimates_that_become_priors_after_a_leap_in_time_are_not_taken_as_independent():
    robots = [
        {"motion": "static", "initial": {"position": [5 * i, 0, 0], "position_sigma": 1}}
        for i in range(3)
    ]
    swarm = make_swarm(*robots, anchors=[])
    agents, sent = [Agent(swarm, robot.name) for robot in swarm.robots], []
    for tick in range(160):
        now_ns = (tick + 1000 * (tick // 40)) * TICK_NS
        ranges = [
            Range(now_ns, f"r{i}", f"r{(i + 1) % 3}", 10.0 if i == 2 else 5.0) for i in range(3)
        ]
        sent = [
            m
            for agent, own in zip(agents, ranges, strict=True)
            for m in agent.step(now_ns, [own], sent)
        ]
    assert (agents[0].resets, len(agents[0].neighbours())) == (3, 2)
    assert agents[0].estimate().covariance[0, 0] > 1 / 3
