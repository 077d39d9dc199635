import json
import re
from decimal import Decimal

import numpy as np
import pytest

from nls_ros.api import InputError, read_log
from nls_ros.logs.folder import write_log
from support import nls, refusal


def rewrite(path, change):
    path.write_bytes(change(path.read_text()).encode())


def rows(change):
    """A change to a file's list of lines."""
    return lambda text: "\n".join(change(text.splitlines())) + "\n"


def assert_same(first, second):
    assert (first.swarm, first.ranges, first.epoch_ns) == (
        second.swarm,
        second.ranges,
        second.epoch_ns,
    )
    np.testing.assert_equal(first.sensors, second.sensors)
    np.testing.assert_equal(first.truth, second.truth)


def test_a_log_survives_being_written(short_log, tmp_path):
    write_log(read_log(short_log), tmp_path / "copy")
    assert_same(read_log(tmp_path / "copy"), read_log(short_log))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: text + "\0" * 100,
        lambda text: text.replace(",", " , "),
        lambda text: "Flight 3\n\n" + text.replace("\n", "\n\n"),
        lambda text: text.rstrip(),
        rows(lambda lines: lines + lines[5:50]),
        rows(lambda lines: [lines[0].upper(), *reversed(lines[1:])]),
        rows(lambda lines: [",".join(["note", *reversed(line.split(","))]) for line in lines]),
        rows(lambda lines: [",".join(f'"{cell}"' for cell in line.split(",")) for line in lines]),
    ],
)
def test_files_as_people_save_them(short_log, change):
    clean = read_log(short_log)
    for name in ("ranges.csv", "uav0/imu.csv"):
        rewrite(short_log / name, change)
    assert_same(read_log(short_log), clean)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("ranges.csv", lambda text: text.replace("range", "dist"), r":1: no column 'range'"),
        ("ranges.csv", lambda text: "", r"the file is empty"),
        ("ranges.csv", lambda text: "\0\1\2", r"not a text file"),
        (
            "ranges.csv",
            rows(lambda x: [*x[:3], "0.1,r0,a0,far", *x[3:]]),
            r":4: column 'range' is 'far'",
        ),
        (
            "ranges.csv",
            rows(lambda x: [*x[:3], "0.1,r0,a0,4,2", *x[3:]]),
            r":4: the row has 5 fields",
        ),
        ("ranges.csv", rows(lambda x: [*x[:3], "nan,r0,a0,4", *x[3:]]), r":4: column 't' is 'nan'"),
        (
            "ranges.csv",
            rows(lambda x: [*x[:3], "0.1,,a0,4", *x[3:]]),
            r":4: column 'from' is empty",
        ),
        ("ranges.csv", rows(lambda x: [*x[:3], "1.7e9,r0,a0,4", *x[3:]]), r":4: .*share one clock"),
        ("ranges.csv", rows(lambda x: [*x[:3], "1.7e18,r0,a0,4", *x[3:]]), r":4: .*in seconds"),
        (
            "ranges.csv",
            rows(lambda x: [x[0], "0.1,R0,a0,4"]),
            r":2: .*no radio 'R0'; did you mean 'r0'",
        ),
        ("ranges.csv", lambda text: text + "#N/A,r0,a0,4\n", r"column 't' is '#N/A'"),
        ("uav1/imu.csv", lambda text: text + "7.01,0.1,0.2\n", r":703: the row has 3 fields"),
        ("swarm.yaml", lambda text: text + "estimator: spb\n", r"did you mean 'spbp'"),
    ],
)
def test_a_bad_log_gets_one_message_and_no_output(short_log, tmp_path, name, change, message):
    rewrite(short_log / name, change)
    said = refusal("replay", short_log, "--out", tmp_path / "out")
    assert re.search(message, said), said
    assert name in said
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def small_log(folder, ids, text):
    anchors = [{"id": name, "position": [0, 0, 0]} for name in ids]
    swarm = {"format": 1, "anchors": anchors, "robots": [{"name": "a", "radios": [{"id": "r0"}]}]}
    (folder / "swarm.yaml").write_text(json.dumps(swarm))
    (folder / "ranges.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    ("ours", "saved"),
    [("007", "7"), ("7", "7.0"), ("7.0", "7"), ("1E15", "1.00E+15"), ("1E15", "1000000000000000")],
)
def test_an_id_that_a_spreadsheet_took_for_a_number(tmp_path, ours, saved):
    log = read_log(small_log(tmp_path, [ours, "8"], f"t,from,to,range\n0,r0,8,1\n1,r0,{saved},2\n"))
    assert [sample.to_id for sample in log.ranges] == ["8", ours]
    assert log.warnings[0].endswith(f"ranges.csv:3: '{saved}' is taken as '{ours}'")


def test_ids_that_are_one_number_are_told_apart_or_refused(tmp_path):
    text = "t,from,to,range\n0,r0,007,1\n1,r0,7,2\n"
    assert not read_log(small_log(tmp_path, ["007", "7"], text)).warnings
    assert "has no radio '7'" in read_log(small_log(tmp_path, ["007"], text)).warnings[0]
    with pytest.raises(InputError, match=r"csv:3: '7' could be the radio '007' or '07'"):
        read_log(small_log(tmp_path, ["007", "07"], text))


@pytest.mark.parametrize("last", ["30,r0,a0,12.125,0.25", "30;r0;a0;12,125;0,25"])
def test_a_last_line_with_no_newline_and_too_few_cells_is_dropped_with_a_warning(tmp_path, last):
    text = last[2].join(["t", "from", "to", "range", "sigma"]) + f"\n{last[1:]}\n"
    for length in range(1, last.rindex(last[2]) + 1):
        log = read_log(small_log(tmp_path, ["a0"], text + last[:length]))
        assert len(log.ranges) == 1
        assert log.warnings[0].endswith("csv:3: the last line is cut short, and is dropped")
    for whole in (last, last.rpartition(last[2])[0] + "\n"):
        log = read_log(small_log(tmp_path, ["a0"], text + whole))
        assert ([own.distance for own in log.ranges], log.warnings) == ([12.125] * 2, ())


def test_a_missing_log_or_swarm_file(tmp_path):
    assert "no such log folder" in refusal("replay", tmp_path / "none", "--out", tmp_path / "out")
    assert "swarm.yaml: No such file" in refusal("replay", tmp_path, "--out", tmp_path / "out")


def test_bad_values_and_stray_radios_are_reported_and_the_rest_is_used(short_log, tmp_path):
    rewrite(short_log / "ranges.csv", lambda text: text + "3,r0,a0,nan\n3,r0,b9,4\n")
    (short_log / "uav1").rename(short_log / "uav7")
    said = nls("replay", short_log, "--out", tmp_path / "out", "--no-report")
    for part in (
        "no radio 'b9'",
        "dropped 1: range is not a positive",
        "no robot 'uav7'",
        "no IMU data",
    ):
        assert part in said


def test_unix_time_changes_nothing_but_the_time(short_log, tmp_path):
    def shifted(lines):
        cut = (line.split(",", 1) for line in lines[1:])
        return [lines[0], *(f"{Decimal(t) + Decimal('1706982142.2295')},{rest}" for t, rest in cut)]

    nls("replay", short_log, "--out", tmp_path / "zero", "--no-report")
    for path in short_log.rglob("*.csv"):
        rewrite(path, rows(shifted))
    nls("replay", short_log, "--out", tmp_path / "unix", "--no-report")
    zero, unix = (
        (tmp_path / name / "uav0.csv").read_text().splitlines() for name in ("zero", "unix")
    )
    assert unix == shifted(zero)
