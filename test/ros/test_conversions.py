import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nls_ros.swarm.messages import (
    Advert,
    Beacon,
    BpBelief,
    BpTiming,
    ClockBelief,
    ClockTie,
    Envelope,
    JointBelief,
    JointMessage,
    JointReading,
    JointReport,
    PriorCutInstant,
    PriorCutMessage,
    SpbpBelief,
    SpbpQuery,
    StartMessage,
    Voucher,
)
from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard

numbers = st.floats(allow_nan=False)
names = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=20)
int64s, uint32s, uint8s = (
    st.integers(-(2**63), 2**63 - 1),
    st.integers(0, 2**32 - 1),
    st.integers(0, 255),
)


def several(element, fewest=0, most=12):
    return st.lists(element, min_size=fewest, max_size=most).map(tuple)


envelopes = st.builds(Envelope, names, uint32s, uint32s, int64s, uint8s)
vectors = several(numbers, 3, 3)
uint16s = st.integers(0, 2**16 - 1)
tie = st.builds(ClockTie, *[uint16s] * 4, *[int64s] * 3, *[numbers] * 5, several(numbers, 6, 6))
ties = several(tie, most=3)
single = st.floats(allow_nan=False, width=32)
sized = (several(single, size, size) for size in (3, 4, 2))
voucher = st.builds(Voucher, int64s, vectors, *sized, *[several(single)] * 2, st.booleans())
vouchers = several(voucher, most=2)
beliefs = st.builds(
    SpbpBelief,
    envelopes,
    int64s,
    uint8s,
    vectors,
    vectors,
    several(numbers, 4, 4),
    vectors,
    several(numbers),
    several(uint8s),
    several(numbers),
    ties,
    vouchers,
)
singles, int32s = several(st.floats(allow_nan=False, width=32)), st.integers(-(2**31), 2**31 - 1)
identity = (int64s, int64s, uint16s, uint16s, several(numbers))
readings = several(st.builds(JointReading, uint8s, int32s, several(numbers)), most=3)
reports = st.builds(JointReport, *identity, several(uint16s), several(int32s), singles, readings)
entries = st.builds(
    JointBelief,
    *identity,
    vectors,
    several(numbers, 4, 4),
    st.booleans(),
    several(numbers),
    singles,
)
joint = st.builds(
    JointMessage,
    envelopes,
    int64s,
    vectors,
    singles,
    uint32s,
    several(uint16s),
    several(uint8s),
    several(uint16s),
    several(uint16s),
    several(reports, most=3),
    several(entries, most=2),
)

start = st.builds(
    StartMessage,
    envelopes,
    uint32s,
    several(names),
    uint8s,
    several(uint16s),
    several(uint16s),
    several(uint8s),
    several(reports, most=3),
    several(entries, most=2),
)

clock_beliefs = st.builds(ClockBelief, envelopes, uint32s, ties)
prior = (several(uint16s), several(int64s), several(numbers), singles)
ranges = (several(uint32s), several(uint16s), several(uint16s), singles, singles)
fixes = (several(uint32s), several(uint16s), several(numbers), singles)
instants = several(st.builds(PriorCutInstant, int64s, *prior, *ranges, *fixes), most=3)
prior_cut = st.builds(PriorCutMessage, envelopes, uint32s, uint32s, instants, vouchers)
three, four = (several(st.floats(allow_nan=False, width=32), size, size) for size in (3, 4))
bearer = (three, four, three, singles)
told = (several(uint16s), singles, singles, several(int64s), *ranges[1:])
timing = st.builds(BpTiming, several(st.booleans()), several(st.integers(-128, 127)), singles, ties)
bp = st.builds(
    BpBelief,
    envelopes,
    uint32s,
    uint8s,
    vectors,
    singles,
    *bearer,
    *told,
    several(timing),
    vouchers,
)
adverts = st.builds(
    Advert, envelopes, vectors, vectors, several(numbers, 9, 9), several(numbers, 2, 2)
)
queries = st.builds(SpbpQuery, envelopes, several(names), several(beliefs, most=2))
beacons = st.builds(
    Beacon, envelopes, several(names), singles, st.booleans(), st.integers(0, 2**16 - 1)
)


@pytest.mark.usefixtures("ros_types")
@settings(max_examples=150)
@given(joint | prior_cut | beliefs | clock_beliefs | bp | beacons | start | adverts | queries)
def test_a_message_survives_the_wire_and_has_its_stated_size(message):
    from rclpy.serialization import deserialize_message, serialize_message

    from nls_ros.ros.conversions import ROS_TYPES, from_ros, to_ros

    wire = serialize_message(to_ros(message))
    assert from_ros(deserialize_message(wire, ROS_TYPES[type(message)])) == message
    assert message.wire_bytes() == len(wire)


@pytest.mark.usefixtures("ros_types")
def test_a_beacon_that_has_no_checksum_of_the_anchors_is_still_read():
    """The checksum lies in the padding with which DDS ends a beacon that lacks it."""
    from rclpy.serialization import deserialize_message, serialize_message

    from nls_ros.ros.conversions import ROS_TYPES, from_ros, to_ros

    beacon = Beacon(Envelope("uav0", 1, 2, 3), ("uav1",), (0.5,), adrift=True)
    older = serialize_message(to_ros(beacon))[:-3]
    padded = older + bytes(-len(older) % 4)
    assert from_ros(deserialize_message(padded, ROS_TYPES[Beacon])) == beacon


def carried(sample):
    from rclpy.serialization import deserialize_message, serialize_message

    from nls_ros.ros.inputs.stamps import STAMP_TYPES, TOPICS, fill_stamps, read_stamps

    kind = STAMP_TYPES[TOPICS[type(sample)]]
    fill_stamps(message := kind(), sample)
    return read_stamps(sample.time_ns, deserialize_message(serialize_message(message), kind))


@pytest.mark.usefixtures("ros_types")
@given(
    st.builds(Exchange, int64s, names, names, *[int64s] * 6)
    | st.builds(Burst, int64s, names, names, *[several(int64s)] * 4)
    | st.builds(Overheard, int64s, names, names, names, several(int64s), several(int64s))
    | st.builds(GlobalTime, int64s, names, int64s, int64s, numbers)
)
def test_stamps_survive_the_wire_even_if_signed(sample):
    assert carried(sample) == sample


@pytest.mark.usefixtures("ros_types")
@pytest.mark.parametrize("number", [math.nan, 2.5, 2**64 + 1])
def test_a_logs_bad_stamps_are_still_bad_when_played(number):
    assert abs(carried(Exchange(0, "a", "b", 1, number, 3, 4)).rx1) > 2**48
    assert math.isnan(carried(GlobalTime(0, "a", 1, number, 1.0)).sigma_ns)
