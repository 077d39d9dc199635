"""What is sent, what is admitted, and what becomes of a bad message."""

import math
from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from nls_ros.api import Agent, Range, simulate
from nls_ros.offline.replay.footprint import footprint
from nls_ros.swarm.messages import Envelope, PriorCutInstant, PriorCutMessage
from nls_ros.swarm.roster import Roster
from support import EXACT_RADIOS, TICK_NS, Fleet, load_clean, make_swarm

NAN = math.nan
SETTINGS = ["estimator=prior_cut", "count=2", "duration=3", "rates.ranges=40", "rates.fix=10"]
LOG = simulate(load_clean("formation", SETTINGS), seed=100)


def flown(change, since=1.0, seconds=2.0):
    """From `since` on, uav0 gets what `change` makes of each of uav1's messages."""
    fleet, sequences = Fleet(LOG).run(since), count(10**6)
    fleet.route = lambda sender, _, m: [0] * (sender == "uav0" or type(m) is not PriorCutMessage)
    for now_ns in fleet.ticks(seconds - since):
        for message in fleet.sent:
            if type(message) is PriorCutMessage and message.envelope.origin == "uav1":
                copies = [
                    replace(m, envelope=replace(m.envelope, sequence=next(sequences)))
                    for m in change(message)
                ]
                fleet.agents["uav0"].step(now_ns, [], copies)
    return fleet


def whole(**fields):
    return lambda m: [replace(m, **fields)]


def in_each(field, change):
    def changed(message):
        parts = [replace(p, **{field: change(getattr(p, field))}) for p in message.instants]
        return [replace(message, instants=tuple(parts))]

    return changed


def filled(field, value):
    return in_each(field, lambda values: (value,) * len(values))


def test_repeating_a_message_changes_nothing():
    heard = []

    def with_repeats(message):
        heard.append(message)
        return [message, message, *heard[-3:]]

    once, often, never = (
        flown(change).agents["uav0"] for change in (whole(), with_repeats, lambda m: [])
    )
    assert not once.dropped
    np.testing.assert_array_equal(often.estimate().position, once.estimate().position)
    np.testing.assert_array_equal(often.estimate().covariance, once.estimate().covariance)
    assert np.abs(never.estimate().position - once.estimate().position).max() > 1e-4


def test_only_what_has_changed_is_sent():
    fleet, told = Fleet(LOG), Counter()
    for _ in fleet.ticks(2):
        for message in fleet.sent:
            for part in message.instants if type(message) is PriorCutMessage else ():
                ranges = zip(part.range_offsets_ns, part.near_radios, part.far_radios, strict=True)
                things = [*ranges, *zip(part.fix_offsets_ns, part.fix_robots, strict=True)]
                things += ["prior"] * bool(part.robots)
                told.update((message.envelope.origin, part.number, thing) for thing in things)
    assert len(told) > 200
    assert set(told.values()) == {1}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (whole(swarm_digest=1), "another swarm file"),
        (whole(step_ns=1), "another swarm file"),
        (lambda m: [replace(m, instants=m.instants * 50)], "wrong size"),
        (in_each("number", lambda n: n + 50), "clock is ahead"),
        (in_each("number", lambda n: n - 50), "older than prior_cut.instants"),
        (in_each("robots", lambda r: r and (0, 9)), "unknown robot"),
        (filled("robots", 0), "wrong size"),
        (filled("lives_ns", 2**62), "absurd"),
        (in_each("mean", lambda m: m[1:]), "wrong size"),
        (filled("mean", NAN), "not finite"),
        (filled("mean", 1.0), "unit quaternion"),
        (in_each("root", lambda r: r[1:]), "wrong size"),
        (filled("root", 0.0), "positive definite"),
        (filled("root", NAN), "positive definite"),
        (in_each("sigmas", lambda s: (*s, 0.1)), "wrong size"),
        (filled("distances", NAN), "invalid range"),
        (filled("sigmas", 0.0), "invalid range"),
        (filled("range_offsets_ns", 2**31), "invalid range"),
        (filled("near_radios", 0), "invalid range"),
        (filled("far_radios", 99), "unknown radio"),
        (filled("fix_robots", 9), "unknown robot"),
        (in_each("fix_positions", lambda p: p[1:]), "wrong size"),
        (filled("fix_positions", math.inf), "invalid fix"),
        (filled("fix_roots", 0.0), "invalid fix"),
    ],
)
def test_a_bad_message_is_counted_and_does_no_harm(change, cause):
    fleet = flown(change, seconds=1.5)
    agent = fleet.agents["uav0"]
    assert any(cause in name for name in agent.dropped), agent.dropped
    assert fleet.nees("uav0") < 5
    assert agent.status().state == "ready"


def test_a_bad_instant_does_not_spoil_the_rest_of_its_message():
    def with_a_bad_one(message):
        bad = PriorCutInstant(message.instants[0].number, robots=(9,), lives_ns=(0,))
        return [replace(message, instants=(bad, *message.instants))]

    good, mixed = (flown(change).agents["uav0"] for change in (whole(), with_a_bad_one))
    assert mixed.dropped
    np.testing.assert_array_equal(mixed.estimate().position, good.estimate().position)


def test_a_flood_is_counted_and_takes_bounded_memory():
    def flood(copies):
        def change(message):
            for copy in range(copies):
                offsets_ns = tuple(range(1 + 300 * copy, 301 + 300 * copy))
                ranges = (offsets_ns, (9,) * 300, (0,) * 300, (9.0,) * 300, (1e3,) * 300)
                part = PriorCutInstant(message.instants[-1].number, (), (), (), (), *ranges)
                yield replace(message, instants=(part,))

        agent = flown(change, seconds=1.5).agents["uav0"]
        agent.estimate()  # Messages wait until then, or until their instant ends.
        return agent

    few, many = flood(3), flood(30)
    assert many.dropped["too many measurements in one instant"] > 30_000
    assert footprint([many], shared=None) < 1.05 * footprint([few], shared=None)


@pytest.mark.parametrize(
    ("limit", "robots", "radios", "admitted"),
    [
        (1, (2, 3), (2, 3), False),
        (1, (1, 2), (2, 3), True),  # Condition 1: its prior has a robot of this one's.
        (1, (2, 3), (2, 1), True),  # Condition 2: so has one of its ranges.
        (2, (2, 3), (2, 3), True),  # Condition 3: there is room.
    ],
)
def test_any_one_of_three_conditions_admits_an_instant(limit, robots, radios, admitted):
    walker = {"motion": "brownian", "initial": {"position": [0, 0, 0]}}
    keys = {"estimator": "prior_cut", "ranging": EXACT_RADIOS, "prior_cut": {"nodes": limit}}
    roster = Roster(make_swarm(*[walker] * 4, anchors=[], dimensions=2, **keys))
    agent = Agent(roster, "robot0")

    def message(number, robots, radios):
        root = (1.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
        prior = (robots, (0, 0), (5.0, 0.0, 0.0, 0.0, 5.0, 0.0), root)
        part = PriorCutInstant(number, *prior, (1,), radios[:1], radios[1:], (5.0,), (0.1,))
        return PriorCutMessage(Envelope("robot1", 0, number, 0), roster.digest, TICK_NS, (part,))

    agent.step(0)
    agent.step(TICK_NS, [Range(50, "r0", "r1", 5.0)], [message(0, (1, 0), (1, 0))])
    agent.step(2 * TICK_NS, [], [message(1, robots, radios)])
    assert not agent.dropped
    assert bool(agent._tracker.estimator._database[1].ranges) == admitted
