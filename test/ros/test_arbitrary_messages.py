"""Any peer message that the wire can carry, through the ROS conversions and into a flying agent."""

import copy
import os
import re
from dataclasses import fields, replace
from functools import cache
from itertools import chain
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nls_ros.api import simulate
from nls_ros.swarm import messages
from nls_ros.swarm.messages import PeerMessage
from support import TICK_NS, Fleet, load_clean

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("ros_types")]

EXAMPLES = int(os.environ.get("NLS_EXAMPLES", 30))  # Raise it for a longer search.
STAMPS = ("uwb.mode=exchanges",)
FLIGHTS = {
    "joint": ("formation", *STAMPS),
    "spbp": ("formation", *STAMPS),
    "hbp": ("formation", *STAMPS, "hbp.particles=100"),
    "prior_cut": ("formation",),
    "gbp": ("formation",),
    "spawn": ("formation",),
    "searching": ("no_anchors", "priors=false"),
}
EDGES = st.sampled_from([0.0, -1.0, np.nan, np.inf, 2.0**100, 2.0**-100])
NAMES = st.sampled_from(["uav0", "uav1", "uav9", ""]) | st.text("a/é", max_size=3)


@cache
def flight(name):
    """uav0's agent after 2 s, the time, what uav1 last sent, and uav0's next samples and mail."""
    scenario, *own = FLIGHTS[name]
    own += [] if name == "searching" else [f"estimator={name}"]
    log = simulate(load_clean(scenario, ["count=2", "duration=4", *own]))
    fleet, sent = Fleet(log), {}
    for _ in fleet.ticks(2):
        sent |= {type(m): m for m in fleet.sent if m.envelope.origin == "uav1"}
    agent, now_ns, ticks = fleet.agents["uav0"], fleet.now_ns, []
    before = twin(agent)
    step, agent.step = agent.step, lambda *given: (ticks.append(given), step(*given))[1]
    fleet.run(0.4)
    return before, now_ns, list(sent.values()), ticks


def twin(agent):
    roster = agent._roster
    return copy.deepcopy(agent, {id(roster): roster, id(roster.swarm): roster.swarm})


def wire_types(plain):
    from nls_ros.ros.conversions import ROS_TYPES

    declared = ROS_TYPES[plain].get_fields_and_field_types()
    return {field.name: declared[field.name] for field in fields(plain)}


def parts(declared):
    """The type of a list's items, and its fixed or greatest length; or None."""
    match = re.fullmatch(r"sequence<([^,]+?)(?:, (\d+))?>|(.+)\[(\d+)\]", declared)
    return match and (match[1] or match[3], match[4] and int(match[4]), int(match[2] or 99))


@cache
def any_value(declared):
    if listed := parts(declared):
        item, size, most = listed
        return st.lists(any_value(item), min_size=size or 0, max_size=size or min(most, 3)).map(
            tuple
        )
    if "/" in declared:
        plain = getattr(messages, declared.split("/")[1])
        return st.builds(plain, **{key: any_value(own) for key, own in wire_types(plain).items()})
    if whole := re.fullmatch(r"(u?)int(\d+)", declared):
        low = 0 if whole[1] else -(2 ** (int(whole[2]) - 1))
        high = low + 2 ** int(whole[2]) - 1
        return st.integers(0, 12) | st.sampled_from([low, high]) | st.integers(low, high)
    if declared in ("float", "double"):
        return EDGES | st.floats(width=32 if declared == "float" else 64)
    return st.booleans() if declared == "boolean" else NAMES


def changed(draw, value, declared):
    """With one part of it, however deep, replaced; or with a list made longer or shorter."""
    if (listed := parts(declared)) and value:
        at = draw(st.integers(0, len(value) - 1))
        if not listed[1] and draw(st.integers(0, 3)) == 0:
            return draw(
                st.sampled_from([value[:at], (value + value[at:])[: max(listed[2], len(value))]])
            )
        return (*value[:at], changed(draw, value[at], listed[0]), *value[at + 1 :])
    if "/" in declared and not listed:
        key, own = draw(st.sampled_from(list(wire_types(type(value)).items())))
        return replace(value, **{key: changed(draw, getattr(value, key), own)})
    return draw(any_value(declared))


def over_the_wire(message):
    from rclpy.serialization import deserialize_message, serialize_message

    from nls_ros.ros.conversions import from_ros, to_ros

    sent = to_ros(message)
    return from_ros(deserialize_message(serialize_message(sent), type(sent)))


def assert_flies_on(name, tamper):
    """`tamper` makes what arrives of each message from uav1."""
    before, now_ns, _, ticks = flight(name)
    agent, sent = twin(before), []
    for now_ns, samples, *mail in ticks:
        arriving = [over_the_wire(own) for m in chain(*mail) for own in tamper(m)]
        sent += agent.step(now_ns, samples, arriving)
    sent += agent.step(now_ns + 3 * TICK_NS)
    assert list(map(over_the_wire, sent))  # What it passes on must not break its own node.
    assert agent.status().state
    assert (agent.estimate() is None) == (before.estimate() is None) or name == "searching"
    if (estimate := agent.estimate()) is not None:
        assert np.isfinite([*estimate.position, *estimate.velocity, *estimate.orientation]).all()
        assert np.linalg.eigvalsh(estimate.covariance).min() > 0


def test_the_flights_send_the_types_that_an_agent_takes():
    sent = {type(message) for name in FLIGHTS for message in flight(name)[2]}
    assert sent >= {
        *(messages.Beacon, messages.StartMessage, messages.ClockBelief, messages.SpbpBelief),
        *(messages.JointMessage, messages.PriorCutMessage, messages.BpBelief),
    }


@pytest.mark.parametrize("name", FLIGHTS)
@settings(max_examples=EXAMPLES)
@given(st.data())
def test_real_messages_with_a_part_changed(name, data):
    assert_flies_on(name, lambda m: [changed(data.draw, m, f"nls_ros/{type(m).__name__}")])


@pytest.mark.parametrize("kind", get_args(PeerMessage), ids=lambda kind: kind.__name__)
@settings(max_examples=EXAMPLES // 2)
@given(st.data())
def test_a_wholly_arbitrary_message_in_a_good_envelope(kind, data):
    takers = [name for name in FLIGHTS if kind in map(type, flight(name)[2])]
    name = data.draw(st.sampled_from(takers or list(FLIGHTS)))
    message = data.draw(any_value(f"nls_ros/{kind.__name__}"))
    if hasattr(message, "swarm_digest"):
        message = replace(message, swarm_digest=flight(name)[0]._roster.digest)
    assert_flies_on(name, lambda real: [replace(message, envelope=real.envelope)])
