"""SPBP whose beliefs go on request."""

from dataclasses import replace

import pytest

from nls_ros.api import Agent, Range
from nls_ros.swarm.messages import Beacon, Envelope, SpbpQuery
from nls_ros.swarm.samples import SECOND
from support import TICK_NS, make_swarm


def pair(broadcast="asked"):
    robots = [
        {"motion": "static", "initial": {"position": [x, 0, 0], "position_sigma": sigma}}
        for x, sigma in ((0, 1.0), (10, 0.1), (20, 0.1))
    ]
    swarm = make_swarm(*robots, estimator="spbp", spbp={"broadcast": broadcast})
    agents = Agent(swarm, "robot0"), Agent(swarm, "robot1")
    for agent in agents:
        agent.step(0)
    return agents


def ranged(asker, other):
    """The other's reply to what the asker sends after a range."""
    return other.step(TICK_NS, (), asker.step(TICK_NS, [Range(TICK_NS, "r0", "r1", 9.5)]))


def test_an_answer_does_what_a_broadcast_does_however_often_it_comes():
    estimates = []
    for broadcast in ("asked", "always"):
        asker, other = pair(broadcast)
        asker.step(TICK_NS, (), ranged(asker, other) * 3)
        estimates.append(asker.estimate())
    assert estimates[0].position[0] > 0.3
    assert estimates[0].position == pytest.approx(estimates[1].position)
    assert estimates[0].covariance == pytest.approx(estimates[1].covariance)


def test_a_robot_that_is_not_asked_sends_nothing():
    asker, other = pair()
    for_another = SpbpQuery(Envelope("robot0", 0, 0, TICK_NS), ("robot2",))
    assert [other.step(n * TICK_NS, (), [for_another]) for n in range(30)] == [[]] * 30
    assert len(ranged(*pair())) == 1
    assert asker.following == frozenset()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda belief: (belief, belief), "answer is not one belief of its sender"),
        (
            lambda belief: (replace(belief, envelope=Envelope("ghost", 0, 0, 0)),),
            "answer is not one belief of its sender",
        ),
        (
            lambda belief: (replace(belief, covariance=(1.0,)),),
            "belief of the wrong size for its robot",
        ),
    ],
)
def test_a_bad_answer_is_dropped_and_counted(spoil, cause):
    asker, other = pair()
    (answer,) = ranged(asker, other)
    asker.step(TICK_NS, (), [replace(answer, beliefs=spoil(*answer.beliefs))])
    assert asker.dropped == {cause: 1}
    assert asker.estimate().position == pytest.approx([0, 0, 0])


def test_a_clock_that_was_ahead_is_told_so_and_forgiven():
    _, other = pair()
    told, answered = [], []
    for now_ns in range(TICK_NS, 10 * SECOND, TICK_NS):
        ahead_ns = 2 * TICK_NS if now_ns < 2 * SECOND else 0
        question = SpbpQuery(Envelope("robot0", 0, 0, now_ns + ahead_ns), ("robot1",))
        for message in other.step(now_ns, (), [question]):
            (told if isinstance(message, Beacon) else answered).append(now_ns)
    assert told[0] < SECOND
    assert 3 * SECOND not in answered
    assert 9 * SECOND in answered
