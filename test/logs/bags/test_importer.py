"""`nls import bag`, on bags that the tests write and on real ones."""

import numpy as np
import pytest

from bagging import EPOCH_NS, FIRST_RELEASE, FORMATS, stamped, without_definitions, write_bag, xyz
from nls_ros.api import read_log
from nls_ros.logs.bags.importer import import_bag
from nls_ros.offline.studies.installation import tiers_swarm
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.samples import SECOND
from support import ROOT, make_swarm, nls, refusal

OURS = {f"nls_ros/{name}": (ROOT / f"msg/{name}.msg").read_text() for name in ("Range", "Exchange")}
VENDOR = {"acme_msgs/Tof": "uint8 anchor\nfloat32 centimetres"}
VENDOR_ROWS = [(0.0, "/tof", "acme_msgs/Tof", {"anchor": 2, "centimetres": 250.0})]
VENDOR_MAPPING = """\
format: 1
sources:
  - kind: range
    types: [acme_msgs/Tof]
    to_id: "a{anchor}"
    range: centimetres
    length_unit: cm
"""
TICKS = dict(zip(("tx1", "rx1", "tx2", "rx2", "tx3", "rx3"), range(2**39, 2**39 + 6), strict=True))


def a_range(seconds, to_id="a0"):
    fields = stamped(seconds, from_id="r0", to_id=to_id, range=4.25, sigma=0.07)
    return seconds + 0.02, "/robot0/uwb/range", "nls_ros/Range", fields


def an_imu(seconds, topic="/robot0/imu", up=9.8):
    readings = {"linear_acceleration": xyz(0.1, 0.2, up), "angular_velocity": xyz(1, 2, 3)}
    return seconds + 0.02, topic, "sensor_msgs/Imu", stamped(seconds, **readings)


@pytest.fixture
def importing(tmp_path):
    """The command's arguments for a bag, with a swarm of one robot."""
    (tmp_path / "swarm.yaml").write_text(dump_swarm(make_swarm({"motion": "imu"})))
    (tmp_path / "acme.yaml").write_text(VENDOR_MAPPING)
    options = "--swarm", tmp_path / "swarm.yaml", "--out", tmp_path / "log"
    return lambda bag, *more: ("import", "bag", bag, *options, *more)


def test_a_bag_of_the_first_release_is_imported_whole(importing, tmp_path):
    status = 0.2, "/robot0/nls/status", "nls_ros/Status", stamped(0.2, state="ready")
    rows = [an_imu(0), a_range(0.1), status, a_range(0.5, "a1")]
    nls(*importing(write_bag(tmp_path, rows, FIRST_RELEASE, "mcap")))
    assert [own.to_id for own in read_log(tmp_path / "log").ranges] == ["a0", "a1"]


@pytest.mark.parametrize("form", FORMATS)
def test_the_nodes_own_topics_become_a_log(form, importing, tmp_path):
    pose = {"position": xyz(1, 2, 3), "orientation": xyz(0, 0, 0.6, 0.8)}
    twist = {"twist": {"linear": xyz(0.5, 0, 0), "angular": xyz(0, 0, 0.25)}}
    fix = {"pose": pose, "covariance": [0.04] + [0] * 35}
    others = {
        "uwb/exchange": ("nls_ros/Exchange", {"from_id": "r0", "to_id": "a1", **TICKS}),
        "truth": ("geometry_msgs/PoseStamped", {"pose": pose}),
        "odom": ("nav_msgs/Odometry", {"twist": twist}),
        "fix": ("geometry_msgs/PoseWithCovarianceStamped", {"pose": fix}),
        "pressure": ("sensor_msgs/FluidPressure", {"fluid_pressure": 97_000.5}),
    }
    rows = [(1.02, f"/robot0/{k}", name, stamped(1, **own)) for k, (name, own) in others.items()]
    nls(*importing(write_bag(tmp_path, [an_imu(0), a_range(0.5), *rows], OURS, form)))

    log = read_log(tmp_path / "log")
    (sample,), (exchange,) = log.ranges, log.stamps
    assert (log.epoch_ns, sample.time_ns) == (EPOCH_NS, SECOND // 2)
    assert (sample.from_id, sample.to_id, sample.distance, sample.sigma) == ("r0", "a0", 4.25, 0.07)
    assert {key: getattr(exchange, key) for key in TICKS} == TICKS
    assert {kind: own.values.tolist() for kind, own in log.sensors["robot0"].items()} == {
        "imu": [[0.1, 0.2, 9.8, 1, 2, 3]],
        "odometry": [[0.5, 0, 0, 0.25]],
        "fix": [[1, 2, 3, 0.2]],
        "pressure": [[97_000.5]],
    }
    assert log.truth["robot0"].values.tolist() == [[1, 2, 3, 0, 0, 0.6, 0.8]]


@pytest.mark.parametrize("form", FORMATS)
def test_a_mapping_file_reads_a_type_that_only_the_bag_defines(form, importing, tmp_path):
    bag = write_bag(tmp_path, VENDOR_ROWS, VENDOR, form)
    assert "no mapping fits its topics, which have 'acme_msgs/msg/Tof'" in refusal(*importing(bag))
    nls(*importing(bag, "--mapping", tmp_path / "acme.yaml"))
    (sample,) = read_log(tmp_path / "log").ranges
    assert (sample.from_id, sample.to_id, sample.distance) == ("r0", "a2", 2.5)


def test_a_bag_without_definitions_takes_them_from_a_folder(importing, tmp_path):
    bag = without_definitions(write_bag(tmp_path, VENDOR_ROWS, VENDOR))
    arguments = importing(bag, "--mapping", tmp_path / "acme.yaml")
    assert "name the folder of Tof.msg with --definitions" in refusal(*arguments)
    (tmp_path / "Tof.msg").write_text(VENDOR["acme_msgs/Tof"])
    nls(*arguments, "--definitions", tmp_path)
    assert read_log(tmp_path / "log").ranges[0].distance == 2.5


def test_an_unknown_radio_is_named_and_can_be_renamed(importing, tmp_path):
    bag = write_bag(tmp_path, [a_range(0), a_range(1, "9280")], OURS)
    assert "the swarm file has no radio '9280'" in nls(*importing(bag))
    assert [own.to_id for own in read_log(tmp_path / "log").ranges] == ["a0"]
    assert "Warning" not in nls(*importing(bag, "--rename", "9280=a3"))
    assert [own.to_id for own in read_log(tmp_path / "log").ranges] == ["a0", "a3"]
    assert "expected OLD=NEW" in refusal(*importing(bag, "--rename", "9280"))


def test_a_second_imu_is_not_mixed_with_the_first(importing, tmp_path):
    rows = [a_range(0), an_imu(0), an_imu(0.5, "/robot0/rear/imu", up=-9.8)]
    printed = nls(*importing(write_bag(tmp_path, rows, OURS)))
    assert "/robot0/rear/imu: not imported, as robot0's imu is /robot0/imu" in printed
    assert read_log(tmp_path / "log").sensors["robot0"]["imu"].values[:, 2].tolist() == [9.8]


def test_a_field_that_the_messages_lack_is_named_with_the_mappings_line(importing, tmp_path):
    (tmp_path / "acme.yaml").write_text(VENDOR_MAPPING.replace("centimetres", "metres"))
    bag = write_bag(tmp_path, VENDOR_ROWS, VENDOR)
    message = refusal(*importing(bag, "--mapping", tmp_path / "acme.yaml"))
    assert "acme.yaml:3: a message on /tof has no field 'metres'" in message


@pytest.mark.parametrize("form", FORMATS)
def test_a_bag_that_is_cut_short_leaves_the_last_log(form, importing, tmp_path):
    bag = write_bag(tmp_path, [a_range(step / 10) for step in range(20)], OURS, form)
    nls(*importing(bag))
    data = bag if bag.is_file() else next(bag.glob("recording*"))
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    assert f"{bag}: cannot be read" in refusal(*importing(bag))
    assert len(read_log(tmp_path / "log").ranges) == 20


def test_what_is_no_bag_is_refused(importing, tmp_path):
    assert "no such bag" in refusal(*importing(tmp_path / "gone.bag"))
    assert "not a bag" in refusal(*importing(tmp_path / "acme.yaml"))
    (tmp_path / "empty").mkdir()
    assert "no metadata.yaml" in refusal(*importing(tmp_path / "empty"))
    assert not (tmp_path / "log").exists()


def test_the_output_replaces_neither_the_bag_nor_the_swarm_file(importing, tmp_path):
    bag = write_bag(tmp_path, [a_range(0)], OURS)
    assert "must not be the input" in refusal(*importing(bag, "--out", bag))
    assert "its swarm.yaml is the input" in refusal(*importing(bag, "--out", tmp_path))


def test_the_swarm_files_drivers_read_a_bag_and_the_adapters_copies_are_left_out(
    importing, tmp_path
):
    source = {
        "kind": "range",
        "types": ["acme_msgs/Tof"],
        "to_id": "{anchor}",
        "range": "centimetres",
    }
    driver = {"sources": [source | {"length_unit": "cm"}], "topic": "/tof", "rename": {"2": "a2"}}
    datum = {"latitude": 0, "longitude": 0, "altitude": 0}
    place = {"longitude": 1e-4, "altitude": 3, "position_covariance": [4, 0, 0] * 3}
    rows = [
        *VENDOR_ROWS,
        a_range(0.0, "a2"),
        (0.0, "/robot0/height", "sensor_msgs/Range", stamped(0, range=1.5)),
        (0.0, "/gnss", "sensor_msgs/NavSatFix", stamped(0, **place)),
    ]
    bag = write_bag(tmp_path, rows, VENDOR | OURS)
    assert "/gnss: not imported, as the swarm file has no 'datum'" in nls(*importing(bag))
    (tmp_path / "swarm.yaml").write_text(dump_swarm(make_swarm({"drivers": [driver]}, datum=datum)))
    nls(*importing(bag))
    log = read_log(tmp_path / "log")
    assert log.swarm.robots[0].height.slant
    assert [(own.from_id, own.to_id, own.distance) for own in log.ranges] == [("r0", "a2", 2.5)]
    assert log.sensors["robot0"]["height"].values.tolist() == [[1.5]]
    assert log.sensors["robot0"]["fix"].values[0] == pytest.approx([11.132, 0, 3, 2], abs=1e-3)


def test_one_real_recording_is_the_same_in_both_formats(tiers):
    one, other = (import_bag(tiers / name, tiers_swarm()).log for name in ("static", "static.bag"))
    assert one.ranges == other.ranges
    assert len(one.ranges) > 28 * 6 * 34  # Pairs, at over 6 Hz, for 34 s
    assert np.array_equal(one.truth["turtlebot5"].values, other.truth["turtlebot5"].values)


def test_a_real_recording_with_stray_stamps_stays_on_one_clock(tiers):
    log = import_bag(tiers / "odometry", tiers_swarm()).log
    assert any("/cali/turtle05/odom: 338 of 338 stamps" in own for own in log.warnings)
    assert log.duration_ns < 18 * SECOND
    assert np.ptp(log.sensors["turtlebot5"]["odometry"].times_ns) > 16 * SECOND


def test_plain_values_are_scaled_to_their_unit(importing, tmp_path):
    source = "{kind: Pressure, types: [std_msgs/Float64], values: [data], factor: 100}"
    (tmp_path / "hpa.yaml").write_text(f"format: 1\nsources: [{source}]")
    bag = write_bag(tmp_path, [(0.0, "/robot0/baro", "std_msgs/Float64", {"data": 970.25})])
    nls(*importing(bag, "--mapping", tmp_path / "hpa.yaml"))
    assert read_log(tmp_path / "log").sensors["robot0"]["pressure"].values.tolist() == [[97_025]]
    (tmp_path / "hpa.yaml").write_text(f"format: 1\nsources: [{source.replace('data', 'a, b')}]")
    said = refusal(*importing(bag, "--mapping", tmp_path / "hpa.yaml"))
    assert "values: expected the fields of pressure" in said
