import numpy as np
import pytest

from nls_ros.api import Agent, Channel, Fix, Range, simulate
from nls_ros.swarm.messages import SpbpBelief
from nls_ros.swarm.samples import SECOND
from support import DEFAULTS, TICK_NS, Fleet, load_clean, make_swarm, score


@pytest.fixture(autouse=True)
def _spbp(monkeypatch):
    monkeypatch.setitem(DEFAULTS, "estimator", "spbp")


def chain(sigmas, motion="static", **keys):
    """Agents 100 m apart on the x axis, with no anchors. All but the first start 1 m off."""
    keys["learn"] = False  # For answers in closed form
    robots = [
        {
            "motion": motion,
            "initial": {"position": [100 * i + (i > 0), 0, 0], "position_sigma": sigma},
        }
        for i, sigma in enumerate(sigmas)
    ]
    swarm = make_swarm(*robots, anchors=[], ranging={"sigma": 0.1, "bias_sigma": 0}, **keys)
    agents = [Agent(swarm, robot.name) for robot in swarm.robots]
    for agent in agents:
        agent.step(1)
    return agents


def exchange(agents, now_ns, samples):
    """Step all, then pass messages around until there are none. Returns the beliefs sent."""
    sent = fresh = [
        m for i, agent in enumerate(agents) for m in agent.step(now_ns, samples.get(i, []))
    ]
    while fresh:
        fresh = [m for agent in agents for m in agent.step(now_ns, [], fresh)]
        sent = sent + fresh
    return [message for message in sent if isinstance(message, SpbpBelief)]


def ranges_to_previous(count, now_ns=TICK_NS):
    return {i: [Range(now_ns, f"r{i}", f"r{i - 1}", 100.0)] for i in range(1, count)}


@pytest.mark.parametrize("passes", [1, 3])
def test_one_range_gives_the_kalman_posterior_however_many_passes(passes):
    agents = chain([0.2, 0.5], spbp={"passes": passes})
    sent = exchange(agents, TICK_NS, ranges_to_previous(2))
    gain = 0.25 / (0.25 + 0.04 + 0.01)
    assert agents[1].estimate().position[0] == pytest.approx(101 - gain, abs=5e-3)
    assert agents[1].estimate().covariance[0, 0] == pytest.approx(0.25 * (1 - gain), rel=1e-3)
    assert [m.pass_index for m in sent if m.envelope.origin == "robot1"] == list(range(passes))


def test_each_pass_carries_information_one_hop_further():
    def variance_at_the_end(passes):
        agents = chain([0.01, 1, 1, 1], spbp={"passes": passes})
        exchange(agents, TICK_NS, ranges_to_previous(4))
        return agents[3].estimate().covariance[0, 0]

    assert variance_at_the_end(1) == pytest.approx(0.5, abs=0.01)
    assert variance_at_the_end(2) == pytest.approx(1 / 3, abs=0.01)
    assert variance_at_the_end(3) == pytest.approx(0.03, abs=0.003)


def test_the_broadcast_follows_the_self_update():
    agents = chain([5.0, 5.0])
    sent = exchange(agents, TICK_NS, {0: [Fix(TICK_NS, (0.3, 0, 0), 1e-4 * np.eye(3))]})
    assert sent[0].position[0] == pytest.approx(0.3, abs=1e-3)
    assert sent[0].covariance[0] < 1e-4


def test_a_lost_belief_is_waited_for_and_then_replaced_by_the_last_one():
    first, second = chain([0.01, 1.0])
    exchange([first, second], TICK_NS, {1: [Range(TICK_NS, "r1", "r0", 100.0, sigma=1e3)]})
    second.step(2 * TICK_NS, ranges_to_previous(2, 2 * TICK_NS)[1])
    assert second.estimate().position[0] == pytest.approx(101, abs=0.01)
    second.step(4 * TICK_NS)
    assert second.estimate().position[0] == pytest.approx(100, abs=0.03)


def test_a_range_to_a_robot_that_never_speaks_is_counted():
    agent = chain([0.01, 1.0])[1]
    for tick in range(1, 10):
        agent.step(tick * TICK_NS, ranges_to_previous(2)[1] if tick == 1 else [])
    assert agent.dropped == {"range to a robot that sent no belief": 1}


def test_a_moving_neighbour_is_placed_at_the_time_of_the_range():
    moving = {
        "position": [0, 0, 0],
        "position_sigma": 0.001,
        "velocity": [10, 0, 0],
        "velocity_sigma": 0.001,
    }
    swarm = make_swarm(
        {"initial": moving, "acceleration_noise": 0.001},
        {"motion": "static", "initial": {"position": [100, 0, 0], "position_sigma": 1}},
        anchors=[],
    )
    agents = [Agent(swarm, robot.name) for robot in swarm.robots]
    exchange(agents, 0, {})
    exchange(agents, TICK_NS, {1: [Range(SECOND // 50, "r1", "r0", 99.8)]})
    assert agents[1].estimate().position[0] == pytest.approx(100, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_cooperation_helps_and_the_central_filter_is_best(seed):
    figures = [
        score("formation", "rates.ranges=6", f"estimator={name}", seed=seed, alone=alone)
        for name, alone in (("centralized", False), ("spbp", False), ("spbp", True))
    ]
    assert figures[0]["rmse"] < figures[1]["rmse"] < figures[2]["rmse"]
    assert all(0.5 < summary["nees"] < 2 for summary in figures)
    assert figures[2]["bytes_per_robot_s"] == 0 < figures[1]["bytes_per_robot_s"]


@pytest.mark.parametrize(
    "channel", [Channel(0.3, 0.05), Channel(0.3, 0.3), Channel(link="ranging")]
)
@pytest.mark.parametrize("passes", [1, 3])
def test_a_poor_link_costs_little(channel, passes):
    summary = score("formation", "duration=15", f"passes={passes}", channel=channel)
    assert summary["rmse"] < 0.2
    assert summary["nees"] < 2
    assert {robot["status"] for robot in summary["robots"].values()} == {"ready"}


@pytest.mark.slow
@pytest.mark.parametrize("learn", [False, True])
def test_where_anchors_are_sparse_independent_fusion_is_honest_only_with_a_witness(learn):
    independent, conservative, central = (
        score("sparse_anchors", setting, f"learn={learn}")
        for setting in ("fusion=independent", "fusion=conservative", "estimator=centralized")
    )
    assert independent["nees"] < 1.5 if learn else independent["nees"] > 100
    warned = {"overconfident" in robot["warning"] for robot in independent["robots"].values()}
    assert warned == {not learn}
    assert not any(robot["warning"] for robot in conservative["robots"].values())
    assert conservative["nees"] < 1.5
    assert central["nees"] < 2
    assert central["rmse"] < 0.7


def test_a_robot_among_more_anchors_than_it_keeps_stays_small_and_honest():
    summary = score("formation", "count=2", "max_anchors=5")
    assert summary["rmse"] < 0.4
    assert summary["nees"] < 2


@pytest.mark.parametrize(
    "setting", ["outlier_share=0", "outlier_share=0.1", "swarm.motion=odometry"]
)
def test_where_it_is_honest_it_never_warns_of_overconfidence(setting):
    log = simulate(load_clean("formation", ["estimator=spbp", "learn=false", setting]), seed=2)
    fleet, warnings = Fleet(log), set()
    for _ in fleet.ticks(30):
        warnings |= {agent.status().warning for agent in fleet.agents.values()}
    assert warnings == {""}
