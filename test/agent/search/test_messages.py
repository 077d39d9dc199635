from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nls_ros.api import Agent, load_scenario, simulate
from nls_ros.swarm.messages import StartMessage
from support import Fleet


@cache
def placing():
    """A swarm, and the first message in which its first robot places the others, with reports."""
    settings = ["priors=false", "count=5", "duration=9", "swarm.motion=static"]
    fleet = Fleet(simulate(load_scenario("no_anchors", settings), 100))
    sent = [m for _ in fleet.ticks(9) for m in fleet.sent if isinstance(m, StartMessage)]
    first = next(m for m in sent if m.placements)
    before = [m for m in sent[: sent.index(first)] if m.envelope.origin == "uav0"][-1]
    return fleet.log.swarm, replace(first, needs=before.needs, reports=before.reports)


def hear(message, began_ns=0):
    swarm, good = placing()
    agent = Agent(swarm, "uav1")
    agent.step(began_ns)
    agent.step(good.envelope.time_ns, [], [message])
    return agent


def report(**changes):
    return lambda m: replace(m, reports=(replace(m.reports[0], **changes),), needs=(2,))


def placement(**changes):
    return lambda m: replace(m, placements=tuple(replace(p, **changes) for p in m.placements))


def without_covariance(message):
    return placement(root=(0.0,) * len(message.placements[0].root))(message)


def test_a_placement_starts_its_robot_but_not_one_that_has_restarted_since():
    good = placing()[1]
    assert hear(good).status().state == "ready"
    assert not hear(good).dropped
    assert hear(good, began_ns=10**9).status().state == "starting"
    assert hear(replace(good, audience=("uav2",))).status().state == "starting"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: replace(m, swarm_digest=1), "another swarm file"),
        (lambda m: replace(m, needs=()), "wrong size"),
        (lambda m: replace(m, hears=(0,) * 999), "wrong size"),
        (lambda m: replace(m, need=9), "unknown need"),
        (lambda m: replace(m, needs=(9,) * len(m.needs)), "unknown need"),
        (report(robot=77), "unknown robot"),
        (report(step=2**60), "clock is ahead"),
        (report(motion=(1.0,)), "wrong size"),
        (report(radios=(0, 1), ages_us=(0,), ranges=(np.nan, 0.1, 0.0)), "invalid range"),
        (report(radios=(0, 1), ages_us=(0,), ranges=(1.0, 0.1, -0.1)), "invalid range"),
        (report(radios=(0, 1), ages_us=(0,), ranges=(1.0, 0.1)), "wrong size"),
        (report(radios=(2, 1), ages_us=(0,), ranges=(1.0, 0.1, 0.0)), "not its robot's"),
        (placement(robot=77), "unknown robot"),
        (placement(step=2**60), "clock is ahead"),
        (placement(position=(np.inf, 0.0, 0.0)), "not finite"),
        (without_covariance, "not positive definite"),
        (placement(mean=()), "wrong size"),
    ],
)
def test_a_bad_message_is_dropped_and_counted(spoil, cause):
    agent = hear(spoil(placing()[1]))
    assert [(cause in text, count) for text, count in agent.dropped.items()] == [(True, 1)]
    assert agent.status().state == "starting"
