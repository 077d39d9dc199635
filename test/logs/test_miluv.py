import csv
import shutil
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.api import read_log
from nls_ros.logs.miluv import import_miluv
from nls_ros.radio.reader import StampReader
from nls_ros.radio.timings import Difference
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data
from nls_ros.swarm.stamps import Exchange, Overheard
from support import nls, refusal


def test_the_flight_has_each_range_once_and_true_lever_arms(flight):
    log = read_log(flight)
    assert [robot.motion for robot in log.swarm.robots] == ["imu"] * 3
    assert len(set(log.ranges)) == len(log.ranges) > 300
    assert log.swarm.robots[0].radios[0].offset == (0.13189, -0.17245, -0.05249)
    for name, sensors in log.sensors.items():
        height, truth = sensors["height"], log.truth[name]
        errors = height.values[:, 0] - np.interp(
            height.times_ns, truth.times_ns, truth.values[:, 2]
        )
        assert abs(errors.mean()) < 0.05


@pytest.mark.parametrize("name", ["cirObstacles_3_random_0", "full_rate_30s"])
def test_the_swarm_file_has_no_noise_figure(miluv, name):
    data = to_data(import_miluv(miluv / name).swarm)
    assert data.keys() == {"format", "ranging", "time_masters", "anchors", "robots"}
    assert data["ranging"].keys() == {"protocol", "counter_bits"}
    assert all(own.keys() == {"id", "position"} for own in data["anchors"])
    assert all(own.keys() == {"name", "motion", "initial", "radios"} for own in data["robots"])


def read_rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["cirObstacles_3_random_0", "full_rate_30s"])
def test_the_ticks_give_the_radios_own_ranges(miluv, tmp_path, name):
    nls("import", "miluv", miluv / name, "--out", tmp_path)
    log = read_log(tmp_path)
    assert log.swarm.time_masters == tuple(anchor.id for anchor in log.swarm.anchors)
    exchanges = [sample for sample in log.stamps if isinstance(sample, Exchange)]
    assert [(e.time_ns, e.from_id, e.to_id) for e in exchanges] == [
        (r.time_ns, r.from_id, r.to_id) for r in log.ranges
    ]
    raw = {
        float(row["timestamp"]): float(row["range_raw"])
        for path in (miluv / name).rglob("*range*.csv")
        for row in read_rows(path)
    }
    times = [(log.epoch_ns + exchange.time_ns) / SECOND for exchange in exchanges]
    np.testing.assert_allclose(times, sorted(raw), rtol=0, atol=1e-6)
    reader = StampReader(Roster(log.swarm), Counter())
    distances = [reader.read(exchange)[0].distance for exchange in exchanges]
    np.testing.assert_allclose(distances, [raw[t] for t in sorted(raw)], rtol=0, atol=0.01)


def test_what_is_overheard_agrees_with_the_motion_capture(flight):
    log = read_log(flight, ["ranging.sigma=0.25", "ranging.stamp_sigma=0.05"])  # As measured
    roster = Roster(log.swarm)

    def place(radio, time_ns):
        robot, _, offset = roster.mounts[radio]
        if robot is None:
            return np.array(roster.anchors[radio].position)
        times_ns, poses = log.truth[robot]
        pose = poses[times_ns[:-1].searchsorted(time_ns)]
        return pose[:3] + Rotation.from_quat(pose[3:]).apply(offset)

    overheard = [sample for sample in log.stamps if isinstance(sample, Overheard)]
    assert len(set(overheard)) == len(overheard) > 700
    exchanges = {(s.time_ns, s.stamps) for s in log.stamps if isinstance(s, Exchange)}
    assert {(sample.time_ns, sample.stamps) for sample in overheard} <= exchanges
    reader, errors, sigmas = StampReader(roster, Counter()), [], []
    for found in (part for sample in overheard for part in reader.read(sample)):
        if isinstance(found, Difference):
            near, far, other = (place(radio, found.time_ns) for radio in found.radios)
            errors.append(found.metres - np.linalg.norm(near - far) + np.linalg.norm(near - other))
            sigmas.append(found.sigma)
    assert len(errors) > 0.98 * len(overheard)
    assert abs(np.mean(errors)) < 0.1
    assert np.sqrt(np.mean(np.square(errors))) < 0.45
    assert 0.5 < np.mean(np.square(np.divide(errors, sigmas))) < 2


def test_passive_rows_lose_their_truth_and_those_that_lack_stamps(miluv, flight, tmp_path):
    source = tmp_path / "cirObstacles_3_random_0"
    for path in (miluv / source.name).glob("*/uwb_*.csv"):
        rows = read_rows(path)
        rows = [row | {k: "9" for k in row if k.startswith(("gt_", "bias"))} for row in rows]
        if path.name == "uwb_passive.csv":
            rows += [rows[0] | {"my_id": "0", key: ""} for key in ("rx2_raw", "timestamp_n")]
        (source / path.parent.name).mkdir(parents=True, exist_ok=True)
        with (source / path.parent.name / path.name).open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    nls("import", "miluv", source, "--config", miluv / "config", "--out", tmp_path / "log")
    assert (tmp_path / "log/passive.csv").read_text() == (flight / "passive.csv").read_text()


def test_no_truth_leaks_from_the_range_file(miluv, tmp_path):
    source = tmp_path / "blind"
    source.mkdir()
    rows = read_rows(miluv / "full_rate_30s/range_data.csv")
    with (source / "range_data.csv").open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            row |= {key: "9" for key in row if key.startswith(("gt_", "bias"))}
            writer.writerow(row | {key: "[9 9 9]" for key in row if key.startswith("r_iw")})
    nls(
        "import",
        "miluv",
        source,
        "--config",
        miluv / "config",
        "--no-initial",
        "--out",
        tmp_path / "a",
    )
    nls("import", "miluv", miluv / "full_rate_30s", "--no-initial", "--out", tmp_path / "b")
    for name in ("ranges.csv", "exchanges.csv", "swarm.yaml"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_the_anchor_layout_follows_the_experiment(miluv, tmp_path):
    shutil.copytree(miluv / "config", tmp_path / "config", copy_function=shutil.copyfile)
    for name in ("default_1_random3_1", "mine"):
        (tmp_path / name / "ifo001").mkdir(parents=True)
        ranges = "timestamp,from_id,to_id,range\n1,10.0,2.0,4\n"
        (tmp_path / name / "ifo001/uwb_range.csv").write_text(ranges)
    nls("import", "miluv", tmp_path / "default_1_random3_1", "--out", tmp_path / "log")
    assert read_log(tmp_path / "log").swarm.anchors[0].position[0] == 2.95976171875
    assert "--constellation" in refusal(
        "import", "miluv", tmp_path / "mine", "--out", tmp_path / "log"
    )


def test_another_folder_is_refused(tmp_path):
    assert "not MILUV data" in refusal("import", "miluv", tmp_path, "--out", tmp_path / "log")
