import pytest
from hypothesis import given
from hypothesis import strategies as st

from nls_ros.swarm.messages import (
    Beacon,
    Envelope,
    JointBelief,
    JointMessage,
    JointReading,
    JointReport,
    SpbpBelief,
)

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
)
singles, int32s = several(st.floats(allow_nan=False, width=32)), st.integers(-(2**31), 2**31 - 1)
uint16s = st.integers(0, 2**16 - 1)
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
    several(uint16s),
    several(reports, most=3),
    several(entries, most=2),
)


@pytest.mark.usefixtures("ros")
@given(joint | beliefs | st.builds(Beacon, envelopes, several(names)))
def test_a_message_survives_the_wire_and_has_its_stated_size(message):
    from rclpy.serialization import deserialize_message, serialize_message

    from nls_ros.ros.conversions import ROS_TYPES, from_ros, to_ros

    wire = serialize_message(to_ros(message))
    assert from_ros(deserialize_message(wire, ROS_TYPES[type(message)])) == message
    assert message.wire_bytes() == len(wire)


@pytest.mark.usefixtures("ros")
def test_an_imu_off_the_origin_and_upside_down_is_moved_to_the_body():
    import numpy as np

    from nls_ros.ros.sensors import ImuMounting

    # 0.5 m ahead on a body whose yaw rate is 2t: it feels 0.5 rate² backward, and 1 m/s² leftward.
    t = np.arange(10) / 100 + 1
    readings = np.column_stack([-2 * t**2, 0 * t - 1, 0 * t - 9.8, 0 * t, 0 * t, -2 * t])
    mounting, times_ns = ImuMounting((0.5, 0, 0), (np.pi, 0, 0)), (t * 1e9).round().astype(np.int64)
    mounting.to_body(times_ns[:4], readings[:4])
    expected = np.column_stack([0 * t, 0 * t, 0 * t + 9.8, 0 * t, 0 * t, 2 * t])
    np.testing.assert_allclose(
        mounting.to_body(times_ns[4:], readings[4:]), expected[4:], atol=1e-9
    )
