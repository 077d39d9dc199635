"""What an agent asks of its radio."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Agent, InputError, Range
from nls_ros.operation.candidates import Adverts, advert_row
from nls_ros.operation.central import Controller
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.messages import Advert, Envelope
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import BOX, make_swarm

SLOT_NS = SECOND // 20


def swarm_of(count, sigma=0.5, anchors=BOX, robot=(), **scheduler):
    initial = {"position": [5, 5, 2], "position_sigma": sigma}
    robots = [{"motion": "brownian", "diffusion": 0.1, "initial": initial, **dict(robot)}] * count
    ranging = {"bias_sigma": 0}
    return make_swarm(
        *robots, anchors=anchors, estimator="spbp", ranging=ranging, scheduler=scheduler
    )


def advert(robot, position, variance, time_ns=0, growth=(0.0, 0.0)):
    covariance = tuple((variance * np.eye(3)).ravel())
    return Advert(Envelope(robot, 0, 0, time_ns), position, (0.0, 0.0, 0.0), covariance, growth)


def requests(agent, seconds, messages=lambda now_ns: (), rate=50):
    made = []
    for now_ns in range(0, round(seconds * SECOND), SECOND // rate):
        agent.step(now_ns, (), messages(now_ns))
        made += [(now_ns, agent.ranging_request)] if agent.ranging_request else []
    return made


def test_tdma_gives_each_robot_a_turn_in_each_frame_and_no_two_the_same():
    swarm = swarm_of(7, activation="tdma", channels=3, lead=0.1)
    turns = Counter()
    for robot in swarm.robots:
        made = requests(Agent(swarm, robot.name), 1.5)
        assert set(np.diff([request.time_ns for _, request in made])) == {3 * SLOT_NS}
        assert all(
            0.05 * SECOND < request.time_ns - now_ns <= 0.1 * SECOND for now_ns, request in made
        )
        turns.update((request.time_ns, request.channel) for _, request in made)
    assert set(turns.values()) == {1}


def test_a_node_that_ticks_less_often_than_slots_begin_misses_none_within_its_lead():
    swarm = swarm_of(4, activation="tdma", lead=0.2)
    for robot in swarm.robots:
        made = requests(Agent(swarm, robot.name), 2, rate=10)
        assert set(np.diff([request.time_ns for _, request in made])) == {4 * SLOT_NS}
        assert all(request.time_ns > now_ns for now_ns, request in made)


def test_with_no_scheduler_nothing_is_asked():
    assert requests(Agent(swarm_of(1), "robot0"), 0.5) == []


def test_a_robot_with_no_position_asks_for_any_radios():
    swarm = swarm_of(2, robot={"initial": {}}, activation="distributed", ranges=4)
    made = [request for _, request in requests(Agent(swarm, "robot0"), 1)]
    assert len(made) == 10
    assert {(request.to_ids, request.count, request.sense) for request in made} == {((), 4, False)}


def test_it_prefers_the_neighbour_that_knows_where_it_is_and_is_in_reach():
    swarm = swarm_of(5, anchors=[], activation="tdma", ranges=1, reach=20)
    heard = [
        advert("robot1", (10.0, 5.0, 2.0), 1.0),
        advert("robot2", (5.0, 10.0, 2.0), 0.01),
        advert("robot3", (5.0, 30.0, 2.0), 1e-6),
        advert("robot4", (0.0, 5.0, 2.0), 1e-6, growth=(0.0, 30.0), time_ns=-SECOND),
    ]
    made = requests(Agent(swarm, "robot0"), 6, lambda now_ns: heard if now_ns == 0 else ())
    assert made[0][1].to_ids == ("r2",)
    assert ("r3",) not in {request.to_ids for _, request in made}
    assert made[-1][1].to_ids == ()  # The adverts have grown too old.


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("anchors", {"a"}), ("anchors_first", {"a"}), ("uniform", {"a", "r"}), ("random", {"a", "r"})],
)
def test_each_rule_chooses_its_kind(rule, expected):
    swarm = swarm_of(3, activation="tdma", prioritization=rule, ranges=2)
    heard = [advert("robot1", (9.0, 5.0, 2.0), 1e-4), advert("robot2", (5.0, 9.0, 2.0), 1e-4)]
    made = requests(Agent(swarm, "robot0"), 3, lambda now_ns: heard if now_ns == 0 else ())
    chosen = Counter(radio for _, request in made for radio in request.to_ids)
    assert {radio[0] for radio in chosen} == expected
    assert chosen.total() == 2 * len(made)
    if rule == "uniform":
        assert set(chosen.values()) == {5}


@pytest.mark.parametrize("others_growth", [0.0, 0.03])
@pytest.mark.parametrize("hold", [0.05, 0.15])
def test_activation_waits_until_a_turn_gains_more_than_the_subnetwork_loses(others_growth, hold):
    """Equation 28, for a random walk from a known place and one range to a neighbour."""
    swarm = swarm_of(2, sigma=0, anchors=[], activation="distributed", ranges=1, hold=hold)

    def heard(now_ns):
        variance = others_growth / 3 * now_ns / SECOND
        return [advert("robot1", (9.0, 5.0, 2.0), variance, now_ns, (others_growth, 0.0))]

    seconds = np.arange(200) * 0.05
    variances = 0.1**2 * seconds
    gains = variances**2 / (variances + others_growth / 3 * seconds + 0.1**2)
    worthwhile = gains > hold * (3 * 0.1**2 + others_growth)
    _, request = requests(Agent(swarm, "robot0"), 4, heard)[0]
    assert request.sense
    assert request.time_ns / SECOND == pytest.approx(seconds[worthwhile][0], abs=0.051)


def test_a_turn_that_brought_no_ranges_is_tried_again_and_one_that_did_is_not():
    swarm = swarm_of(
        1, robot={"diffusion": 0.2}, sigma=1, activation="distributed", slot=0.1, ranges=64
    )
    assert len(requests(Agent(swarm, "robot0"), 0.5)) >= 2
    agent, asked = Agent(swarm, "robot0"), []
    agent.step(0)
    for step in range(1, 5):
        request, samples = agent.ranging_request, []
        for i, radio in enumerate(request.to_ids if request else ()):
            distance = np.linalg.norm(np.subtract(BOX[int(radio[1])], [5, 5, 2]))
            samples.append(Range(request.time_ns + i, "r0", radio, distance))
        asked += [request] if request else []
        agent.step(step * SECOND // 50, samples)
    assert len(asked) == 1


@pytest.mark.parametrize(
    "fault", [{"position": (np.nan, 0.0, 0.0)}, {"growth": (1e308, 0.0)}, {"covariance": ()}]
)
def test_a_bad_advert_is_dropped_and_counted(fault):
    agent = Agent(swarm_of(2, anchors=[], activation="tdma"), "robot0")
    agent.step(0, (), [replace(advert("robot1", (9.0, 5.0, 2.0), 0.01), **fault)])
    assert agent.dropped == {"advert is not finite, or of the wrong size": 1}
    assert agent.ranging_request.to_ids == ()


def test_a_central_scheduler_cannot_fly():
    with pytest.raises(InputError, match="only in `nls simulate`"):
        Agent(swarm_of(2, activation="central"), "robot0")


def test_the_central_rule_grants_the_turn_that_leaves_the_least_error():
    random = np.random.default_rng(0)
    roster = Roster(swarm_of(4, activation="central", prioritization="random"))
    places, variances = random.uniform(0, 10, (4, 3)), [0.1, 2.0, 0.5, 0.01]
    rows = [advert_row(advert("", tuple(p), v)) for p, v in zip(places, variances, strict=True)]
    adverts = Adverts(np.arange(4), np.zeros(4, int), np.array(rows))
    partners = [(1, 2), (3,), (0, 3), (1, 2)]
    proposals = [
        RangingRequest(0, SLOT_NS, 0, False, f"r{i}", tuple(f"r{j}" for j in own), len(own))
        for i, own in enumerate(partners)
    ]
    left = []
    for i, own in enumerate(partners):
        information = np.diag(np.repeat(1 / np.array(variances), 3))
        for j in own:
            slope = np.zeros((4, 3))
            slope[i] = (places[i] - places[j]) / np.linalg.norm(places[i] - places[j])
            slope[j] = -slope[i]
            information += np.outer(slope, slope) / 0.1**2
        left.append(np.linalg.inv(information))
    best, controller = int(np.argmin(list(map(np.trace, left)))), Controller(roster)
    assert controller.decide(proposals, adverts, 0) == [proposals[best]]
    np.testing.assert_allclose(controller.errors, left[best], atol=1e-9)
