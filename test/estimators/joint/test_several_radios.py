"""Relative poses from several radios on each robot, with no motion sensor."""

import numpy as np
import pytest

from nls_ros.api import Agent, Range
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.league import study
from nls_ros.swarm.samples import SECOND
from support import make_swarm, score

UNTOLD = "errors.size=1", "yaw_diffusion=0.3", "acceleration_noise=0.5", "duration=20"


@pytest.mark.parametrize("rate", [1, 3])
def test_robots_that_turn_fast_keep_their_relative_positions(rate):
    found = score("radio_rings", *UNTOLD, f"rates.ranges={rate}", seed=5)
    assert found["neighbour_rmse"] < 0.44
    assert found["neighbour_nees"] < 2


@pytest.mark.parametrize("estimator", ["joint", "centralized"])
def test_a_sudden_turn_is_found_at_once_despite_a_blocked_radio(estimator):
    arms = 0.32 * np.exp(2j * np.pi * np.arange(4) / 4)
    radios = [
        {"id": f"r{i}", "offset": [arm.real, arm.imag, 0]} for i, arm in enumerate(arms.tolist())
    ]
    robot = {"radios": radios, "initial": {"position": [3, 4, 0], "yaw": 0}}
    swarm = make_swarm(robot, dimensions=2, estimator=estimator)
    agent = Agent(swarm, "robot0", _shared={})
    for second, yaw in enumerate([0, 0, 0, 1.4, -0.3]):
        places = 3 + 4j + np.exp(1j * yaw) * arms
        ranges = [
            Range(
                second * SECOND,
                f"r{i}",
                own.id,
                float(np.linalg.norm(np.subtract((at.real, at.imag, 0), own.position)))
                + 1.0 * (i == 0 and own.id < "a2"),
            )
            for i, at in enumerate(places)
            for own in swarm.anchors
        ]
        agent.step(second * SECOND, ranges)
        estimate = agent.estimate()
        assert 2 * np.arctan2(*estimate.orientation[2:]) == pytest.approx(yaw, abs=0.1)
        assert estimate.position == pytest.approx([3, 4, 0], abs=0.1)


def test_three_real_robots(league):
    found = study(league.parent, Workers(), ("murp",))
    assert found.tables[0].rows[0][0] == "murp (relative)"
    assert found.data["murp"]["rmse"] < 0.44
    assert 0.5 < found.data["murp"]["nees"] < 2
