"""A bad message is dropped and counted, and the robot goes on."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nls_ros.api import simulate
from nls_ros.estimators.joint.codec import DOUBT
from nls_ros.offline.replay.footprint import footprint
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.height import HeightSensor
from nls_ros.sensors.rest import RestSensor
from nls_ros.swarm.messages import JointMessage, JointReading
from support import Fleet, load_clean

NAN = math.nan
LOG = simulate(load_clean("formation", ["count=2", "duration=4", "rates.ranges=40"]))


def flown(change, since=1.5):
    """The fleet after 3 s, in which uav1's messages have been changed from `since` on."""
    fleet = Fleet(LOG).run(since)
    fleet.route = lambda sender, _, m: [0] * (sender == "uav0" or not isinstance(m, JointMessage))
    for now_ns in fleet.ticks(3 - since):
        theirs = [
            m for m in fleet.sent if isinstance(m, JointMessage) and m.envelope.origin == "uav1"
        ]
        fleet.agents["uav0"].step(now_ns, [], [replace(m, **change(m)) for m in theirs])
    return fleet


def in_each(field, change):
    return lambda m: {field: tuple(replace(part, **change(part)) for part in getattr(m, field))}


def reading(kind, *values):
    return in_each("reports", lambda r: {"readings": (JointReading(kind, 0, values),)})


def assert_unharmed(fleet, cause):
    dropped = fleet.agents["uav0"].dropped
    assert any(cause in name for name in dropped), dropped
    assert fleet.nees("uav0") < 5
    assert fleet.agents["uav0"].status().state == "ready"


def test_good_messages_are_used():
    fleet = flown(lambda m: {})
    assert not fleet.agents["uav0"].dropped
    assert fleet.neighbours("uav0")["uav1"].age == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: {"swarm_digest": 1}, "another swarm file"),
        (lambda m: {"hops": (1, 1, 1)}, "wrong size"),
        (lambda m: {"reports": m.reports * 600}, "wrong size"),
        (lambda m: {"sources": (9,), "hops": (1,)}, "unknown robot"),
        (lambda m: {"position": (NAN, 0, 0)}, "not finite"),
        (lambda m: {"position_root": (1e8, 1e8, 1, 1e8, 1, 1)}, "positive definite"),
        (lambda m: {"position_root": (0.0,) * 6}, "positive definite"),
        (in_each("reports", lambda r: {"step": r.step + 50}), "clock is ahead"),
        (in_each("reports", lambda r: {"step": r.step - 50}), "older than joint.window"),
        (in_each("reports", lambda r: {"ranges": r.ranges[1:]}), "wrong size"),
        (in_each("reports", lambda r: {"ranges": (NAN,) * len(r.ranges)}), "invalid range"),
        (in_each("reports", lambda r: {"radios": (99,) * len(r.radios)}), "unknown radio"),
        (in_each("reports", lambda r: {"radios": (0,) * len(r.radios)}), "not its robot's"),
        (in_each("reports", lambda r: {"ages_us": (-(2**31),) * len(r.ages_us)}), "outside"),
        (in_each("reports", lambda r: {"motion": ()}), "wrong size"),
        (in_each("reports", lambda r: {"motion": (2.0,) * 10}), "unit quaternion"),
        (in_each("reports", lambda r: {"motion": (*r.motion[:4], *[1e9] * 6)}), "absurd"),
        (reading(HeightSensor.wire_kind, 1.0, 0.0), "invalid reading"),
        (reading(FixSensor.wire_kind, *[1.0] * 9), "invalid reading"),
        (reading(RestSensor.wire_kind, 0.0, 0.0, 0.0, 0.0), "invalid reading"),
        (reading(DOUBT, 99.0, 1.0), "invalid reading"),
        (reading(77), "invalid reading"),
    ],
)
def test_a_bad_message(change, cause):
    assert_unharmed(flown(change), cause)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda b: {"root": tuple(-value for value in b.root)}, "positive definite"),
        (lambda b: {"root": b.root[1:]}, "wrong size"),
        (lambda b: {"mean": (NAN,) * len(b.mean)}, "not finite"),
        (lambda b: {"orientation": (0, 0, 0, 0)}, "unit quaternion"),
    ],
)
def test_a_bad_belief_lets_no_robot_in(change, cause):
    fleet = flown(in_each("beliefs", change), since=0)
    assert_unharmed(fleet, cause)
    assert not fleet.neighbours("uav0")


def test_a_flood_of_new_lives_leaves_memory_bounded():
    fleet = Fleet(LOG).run(2)
    agent = fleet.agents["uav0"]
    message = [m for m in fleet.sent if isinstance(m, JointMessage)][-1]
    sizes = []
    for serial in range(1, 6001):
        reborn = in_each("reports", lambda r, serial=serial: {"life_ns": r.life_ns + serial})
        envelope = replace(message.envelope, sequence=1000 + serial)
        agent.step(fleet.now_ns, [], [replace(message, envelope=envelope, **reborn(message))])
        sizes += [footprint([agent], shared=None)] if serial % 3000 == 0 else []
    assert sizes[1] < 1.1 * sizes[0]
    assert fleet.run(1).nees("uav0") < 5


anything = st.floats() | st.floats(-20, 20)


def mangled(draw, value):
    """The same shape, with some of its numbers replaced."""
    if isinstance(value, tuple):
        chosen = draw(st.integers(0, len(value))) if value else 0
        return tuple(mangled(draw, v) if i == chosen else v for i, v in enumerate(value))
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return max(value + draw(st.integers(-12, 12)), 0)
    if isinstance(value, float):
        return draw(anything)
    name = draw(st.sampled_from([name for name in value.__slots__ if name != "envelope"]))
    return replace(value, **{name: mangled(draw, getattr(value, name))})


@pytest.mark.slow
@given(st.data())
def test_whatever_arrives_the_output_stays_finite(data):
    def change(message):
        field = data.draw(
            st.sampled_from(["reports", "beliefs", "position", "position_step", "position_root"])
        )
        return {field: mangled(data.draw, getattr(message, field))}

    fleet = flown(change, since=data.draw(st.sampled_from([0, 1.5])))
    estimate = fleet.agents["uav0"].estimate()
    assert np.isfinite(estimate.position).all()
    assert np.linalg.cholesky(estimate.covariance).diagonal().min() > 0
    assert all(np.isfinite(n.covariance).all() for n in fleet.neighbours("uav0").values())
