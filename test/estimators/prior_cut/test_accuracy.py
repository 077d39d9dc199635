"""Whole runs. The published figures, over many runs, are for `nls reproduce`."""

import numpy as np
import pytest

from nls_ros.api import Channel, InitialPose, load_scenario, replay, simulate, summarize
from nls_ros.offline.replay.footprint import footprint
from nls_ros.swarm.messages import PriorCutMessage
from support import DEFAULTS, MOTIONS, Fleet, load_clean, score

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _prior_cut(monkeypatch):
    monkeypatch.setitem(DEFAULTS, "estimator", "prior_cut")


def test_on_the_papers_channel_it_is_near_the_central_filter():
    def run(estimator):
        scenario = load_scenario("async_ground", ["duration=5", f"estimator={estimator}"])
        log = simulate(scenario, seed=100)
        return summarize(replay(log, scenario.channel(Channel())), log)

    found, central = run("prior_cut"), run("centralized")
    assert found["channel"]["outages"] > 0
    assert found["rmse"] < 1.5 * central["rmse"]
    assert 0.5 < found["nees"] < 2


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
def test_it_works_with_every_motion_model_and_with_lever_arms_and_biases(motion, dimensions):
    world = [f"swarm.motion={motion}", f"swarm.dimensions={dimensions}", "count=3", "duration=8"]
    world += ["path=model", "rates.ranges=10", "rates.height=3"]
    lossy = Channel(loss=0.2, delay=0.03)
    together = score("formation", *world, seed=100, channel=lossy)
    alone = score("formation", *world, seed=100, alone=True)
    # At rest only the anchors' biases are left, which priors do not carry, and so count twice.
    assert together["rmse"] < 1.1 * alone["rmse"] + (0.02 if motion == "static" else 0)
    assert together["nees"] < 3
    assert alone["bytes_per_robot_s"] == 0


def test_memory_stays_flat_over_a_run_ten_times_as_long():
    settings = ["estimator=prior_cut", "counts=[1, 4]", "duration=41", "nodes=2"]
    fleet = Fleet(simulate(load_scenario("async_ground", settings), seed=100)).run(3)

    def most_bytes():
        """What a timeline holds varies with the luck of its ranges."""
        return max(footprint([fleet.run(0.2).agents], shared=None) for _ in range(5))

    early = most_bytes()
    fleet.run(35)
    assert most_bytes() < 1.1 * early


def test_a_reset_is_not_undone_by_the_neighbours_narrower_memory():
    settings = ["estimator=prior_cut", "count=3", "duration=3", "swarm.motion=static"]
    fleet = Fleet(simulate(load_clean("formation", settings), seed=100)).run(2)
    fleet.agents["uav0"].step(fleet.now_ns, [InitialPose(fleet.now_ns, (50, 0, 0), 4 * np.eye(3))])
    fleet._feed.until(10**12)  # No more ranges, so that only the priors could pull it back
    sent = [message for _ in fleet.ticks(0.5) for message in fleet.sent]
    assert fleet.sigma("uav0") > 1.9
    *_, part = [
        part
        for m in sent
        if type(m) is PriorCutMessage and m.envelope.origin == "uav1"
        for part in m.instants
        if part.robots
    ]
    assert dict(zip(part.robots, part.lives_ns, strict=True))[0] > 10**9
