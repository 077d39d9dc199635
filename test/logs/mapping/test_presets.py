"""Each preset, on messages with its driver's fields."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bagging import FORMATS, stamped, write_bag, xyz
from nls_ros.logs.bags.importer import import_bag
from nls_ros.logs.mapping.file import all_presets, load_mapping
from nls_ros.logs.mapping.mapper import Mapper
from support import make_swarm

LEC = "DIST,2,AN0,9280,0.00,0.00,2.50,3.21,AN1,1E15,5.00,0.00,2.50,4.50,POS,1.00,2.00,0.50,80"
LES = "dwm> 9280[0.00,0.00,2.50]=3.21 1E15[5.00,0.00,2.50]=4.50 le_us=2868 est[1.00,2.00,0.50,80]"
BOTH = [("", "9280", 3.21, 0), ("", "1E15", 4.5, 0)]
TICKS = {"tx1": 4293967296, "rx1": 1, "tx2": 2, "rx2": 3, "tx3": 4, "rx3": 5}


def read(preset, type_name, message, topic="/uwb"):
    """Each reading's two ids, then its values."""
    found = ((source, source.match(topic, type_name)) for source in load_mapping(preset))
    mappers = [Mapper(source, captures) for source, captures in found if captures is not None]
    return [(r.from_id, r.to_id, *r.values) for mapper in mappers for r in mapper.read(message)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [(LEC, BOTH), (LES, BOTH), (LEC[: LEC.index("4.50") + 3], BOTH[:1]), ("dwm> lec", [])],
)
def test_the_dwm1001s_shell(line, expected):
    assert read("dwm1001", "std_msgs/msg/String", Message(data=line)) == expected


def test_gtec_has_signed_ids_and_millimetres():
    message = Message(anchor_id=-28032, tag_id=1, range=3250)
    assert read("gtec", "gtec_msgs/msg/Ranging", message) == [("1", "37504", 3.25, 0)]


def test_each_of_ntus_antennas_is_a_radio():
    message = Message(requester_id=200, responder_id=101, antenna=1, distance=7.5, distance_err=0.1)
    assert read("ntu", "uwb_driver/msg/UwbRange", message) == [("200_1", "101", 7.5, 0.1)]
    message.antenna = 0x10  # The requester's first, and the responder's second
    assert read("ntu", "uwb_driver/msg/UwbRange", message) == [("200_0", "101_1", 7.5, 0.1)]


def test_decar_gives_a_range_and_its_ticks():
    message = Message(from_id=10, to_id=3, range=5.0, covariance=0.0, **TICKS)
    found = read("decar", "uwb_msgs/msg/RangeStamped", message)
    assert found == [("10", "3", 5.0, 0), ("10", "3", *TICKS.values())]


def test_vrpn_gives_the_truth_of_the_robot_in_its_topic():
    (source,) = load_mapping("vrpn")
    captures = source.match("/vrpn_mocap/uav0/pose", "geometry_msgs/msg/PoseStamped")
    pose = Message(position=Message(x=1, y=2, z=3), orientation=Message(x=0, y=0, z=0.6, w=0.8))
    (found,) = Mapper(source, captures).read(Message(pose=pose))
    assert (found.kind, found.robot, found.values) == ("truth", "uav0", (1, 2, 3, 0, 0, 0.6, 0.8))


def test_px4s_imu_is_turned_upright_and_blocked_ranges_are_dropped():
    imu = Message(timestamp=5, accelerometer_m_s2=np.array([1, 2, -9.8]), gyro_rad=[0.1, 0.2, 0.3])
    assert read("px4", "px4_msgs/msg/SensorCombined", imu) == [
        ("", "", 1, -2, 9.8, 0.1, -0.2, -0.3)
    ]
    for nlos, expected in ((0, [("1", "2", 3.0, 0)]), (1, [])):
        message = Message(timestamp=5, mac=1, mac_dest=2, status=0, nlos=nlos, distance=3.0)
        assert read("px4", "px4_msgs/msg/SensorUwb", message) == expected


def test_an_autopilots_attitude_gives_a_heading_from_east():
    """It heads 30° east of north, nose up and rolled."""
    x, y, z, w = Rotation.from_euler("ZYX", [30, 10, 20], degrees=True).as_quat()
    of_px4 = Message(timestamp_sample=5, q=np.array([w, x, y, z]))
    x, y, z, w = Rotation.from_euler("ZYX", [60, -10, 20], degrees=True).as_quat()
    of_mavros = Message(orientation=Message(x=x, y=y, z=z, w=w))
    for found in (
        read("px4", "px4_msgs/msg/VehicleAttitude", of_px4),
        read("mavros", "sensor_msgs/msg/Imu", of_mavros, "/uav0/mavros/imu/data"),
    ):
        assert found == [("", "", pytest.approx(np.radians(60)))]


@pytest.mark.parametrize("north_aligned", [True, False])
def test_the_attitude_of_an_autopilot_that_is_given_its_yaw_is_no_heading(north_aligned, tmp_path):
    message = stamped(0, orientation={"w": 1.0})
    bag = write_bag(tmp_path, [(0, "/robot0/mavros/imu/data", "sensor_msgs/Imu", message)])
    autopilot = {"kind": "mavros", "north_aligned": north_aligned}
    log = import_bag(bag, make_swarm({"motion": "imu", "autopilot": autopilot})).log
    assert log.sensors["robot0"].keys() == ({"imu", "heading"} if north_aligned else {"imu"})


@pytest.mark.parametrize("form", FORMATS)
def test_nooploop_has_nested_nodes_and_a_clock_of_its_own(form, tmp_path):
    frame = "nlink_parser/LinktrackNodeframe3"
    definitions = {
        "nlink_parser/LinktrackNode2": "uint8 role\nuint8 id\nfloat32 dis",
        frame: "uint8 role\nuint8 id\nuint32 local_time\nLinktrackNode2[] nodes",
    }
    nodes = [{"role": 1, "id": 0, "dis": 2.5}, {"role": 1, "id": 1, "dis": 4.0}]
    rows = [
        (seconds, "/frames", frame, {"role": 2, "local_time": local_ms, "nodes": nodes})
        for seconds, local_ms in ((0.0, 7000), (0.13, 7100))
    ]
    bag, rename = write_bag(tmp_path, rows, definitions, form), {"A0": "a0", "A1": "a1", "T0": "r0"}
    ranges = import_bag(bag, make_swarm({}), rename=rename).log.ranges
    assert [(r.time_ns, r.from_id, r.to_id, r.distance) for r in ranges] == [
        (time_ns, "r0", *own) for time_ns in (0, 10**8) for own in (("a0", 2.5), ("a1", 4.0))
    ]


@pytest.mark.parametrize(
    "topic",
    [
        "visual_odom",
        "ov_msckf/odomimu",
        "vins_estimator/odometry",
        "camera/odom/sample",
        "camera/pose/sample",
        "Odometry",
    ],
)
def test_visual_odometry_is_found_by_its_topic(topic, tmp_path):
    pose = {"pose": {"position": xyz(1.0, 2.0, 3.0), "orientation": xyz(0.0, 0.0, 0.6, 0.8)}}
    rows = [(0, f"/robot0/{topic}", "nav_msgs/Odometry", stamped(0, pose=pose))]
    sensors = import_bag(write_bag(tmp_path, rows), make_swarm({})).log.sensors["robot0"]
    assert list(sensors) == ["pose"]
    assert sensors["pose"].values.tolist() == [[1, 2, 3, 0, 0, 0.6, 0.8]]


def test_px4s_odometry_is_turned_upright_and_read_only_by_name():
    message = Message(timestamp_sample=5, position=[1, 2, -3], q=np.array([0.8, 0, 0, 0.6]))
    name, topic = "px4_msgs/msg/VehicleOdometry", "/fmu/out/vehicle_odometry"
    ((_, _, *values),) = read("px4_odometry", name, message, topic)
    assert values == pytest.approx([1, -2, 3, 0, 0, -0.6, 0.8])
    assert not any(source.reads(name) for own in all_presets() for source in own)


def test_a_crazyflies_stale_ranges_are_dropped(tmp_path):
    name = "crazyflie_interfaces/LogDataGeneric"
    logged = enumerate([[1.0, 2.0], [1.5, 2.0], [1.5, 2.5]])
    rows = [(t, "/robot0/ranging", name, stamped(t, values=values)) for t, values in logged]
    bag = write_bag(tmp_path, rows, {name: "std_msgs/Header header\nfloat32[] values"})
    log = import_bag(bag, make_swarm({}), rename={"0": "a0", "1": "a1"}).log
    assert [(r.to_id, r.distance) for r in log.ranges] == [
        ("a0", 1),
        ("a1", 2),
        ("a0", 1.5),
        ("a1", 2.5),
    ]


def test_tiers_copies_count_once_and_equal_ranges_are_kept(tmp_path):
    rows = [
        (t, f"/uwb/tof/n_{one}/n_{other}/distance", "sensor_msgs/Range", stamped(t, range=3.0))
        for t in (0, 1)
        for one, other in (("r0", "r1"), ("r1", "r0"))
    ]
    log = import_bag(write_bag(tmp_path, rows), make_swarm({}, {})).log
    assert [r.time_ns for r in log.ranges] == [0, 10**9]


def test_a_crazyflies_differences_go_round_its_anchors_and_stale_ones_are_dropped(tmp_path):
    name = "crazyflie_interfaces/LogDataGeneric"
    logged = [("a", [1.0, 2.0, 0.0, 3.0]), ("b", [4.0, 5.0, 6.0, 7.0]), ("a", [1.0, 2.5, 0.0, 3.0])]
    rows = [
        (t, f"/robot0/tdoa_{part}", name, stamped(t, values=values))
        for t, (part, values) in enumerate(logged)
    ]
    bag = write_bag(tmp_path, rows, {name: "std_msgs/Header header\nfloat32[] values"})
    swarm = make_swarm({}, anchors=[[i, i * i, 0] for i in range(8)])
    log = import_bag(bag, swarm, rename={f"{i}": f"a{i}" for i in range(8)}).log
    found = sorted((own.difference, *own.radios) for own in log.radio_samples)
    firsts = {1: 7, 2: 0, 2.5: 0, 3: 2, 4: 3, 5: 4, 6: 5, 7: 6}
    assert found == [(d, "r0", f"a{i}", f"a{(i + 1) % 8}") for d, i in firsts.items()]
