import csv
import shutil

import numpy as np

from nls_ros.api import read_log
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


def test_no_truth_leaks_from_the_range_file(miluv, tmp_path):
    source = tmp_path / "blind"
    source.mkdir()
    with (miluv / "full_rate_30s/range_data.csv").open() as file:
        rows = list(csv.DictReader(file))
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
    for name in ("ranges.csv", "swarm.yaml"):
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
