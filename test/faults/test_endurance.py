"""The mechanisms behind `nls reproduce endurance`, on short logs."""

import tracemalloc

import numpy as np
import pytest

from nls_ros.api import read_log, simulate
from nls_ros.logs import long
from nls_ros.logs.folder import write_log
from nls_ros.logs.spool import Shelf
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.studies import endurance
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import load_clean, nls, refusal


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(long, "PIECE_BYTES", 80_000)


def change_line(path, number, change):
    lines = path.read_text().splitlines(keepends=True)
    lines[number - 1] = change(lines[number - 1])
    path.write_text("".join(lines))


def assert_same(ours, theirs):
    assert (list(ours.ranges), list(ours.stamps)) == (theirs.ranges, theirs.stamps)
    assert (ours.epoch_ns, ours.duration_ns) == (theirs.epoch_ns, theirs.duration_ns)
    assert ours.warnings == theirs.warnings
    for part in ("sensors", "truth", "true_clocks"):
        np.testing.assert_equal(getattr(ours, part), getattr(theirs, part))


def test_a_log_in_pieces_gives_the_same_outputs(short_log, tmp_path, monkeypatch):
    change_line(short_log / "ranges.csv", 250, lambda line: line.replace(",r", ",x", 1))
    cut, whole = long.read_long_log(short_log), read_log(short_log)
    assert isinstance(cut.ranges, Shelf)
    assert "ranges.csv:250:" in cut.warnings[0]
    assert (cut.ranges[5], cut.ranges[-9:-2:2]) == (whole.ranges[5], whole.ranges[-9:-2:2])
    assert_same(cut, whole)
    nls("replay", short_log, "--out", tmp_path / "cut")
    monkeypatch.setattr(long, "PIECE_BYTES", 10**9)
    nls("replay", short_log, "--out", tmp_path / "whole", "--no-report")
    for name in ("uav0.csv", "uav1.tum"):
        assert (tmp_path / "cut" / name).read_text() == (tmp_path / "whole" / name).read_text()


@pytest.mark.parametrize("mode", ["exchanges", "bursts"])
def test_raw_stamps_are_read_in_pieces_too(tmp_path, mode):
    settings = ["count=2", "duration=4", f"uwb.mode={mode}", "rates.global_time=2"]
    write_log(simulate(load_clean("formation", settings)), tmp_path)
    cut = long.read_long_log(tmp_path)
    assert isinstance(cut.stamps, Shelf)
    assert_same(cut, read_log(tmp_path))


def test_what_cannot_be_cut_is_read_whole(short_log, tmp_path):
    imu = short_log / "uav0/imu.csv"
    header, *rows = imu.read_text().splitlines(keepends=True)
    for text in (header + "".join(rows[::-1]), "A title\n" + header + "".join(rows)):
        imu.write_text(text)
        assert_same(long.read_long_log(short_log), read_log(short_log))
    change_line(imu, 600, lambda line: "x" + line)
    assert "imu.csv:600: column 't'" in refusal("replay", short_log, "--out", tmp_path / "out")


def test_a_log_ten_times_as_long_is_gone_through_in_under_twice_the_memory(tmp_path):
    def peak(seconds):
        folder = tmp_path / str(seconds)
        write_log(simulate(load_clean("formation", ["count=1", f"duration={seconds}"])), folder)
        tracemalloc.start()
        log = long.read_long_log(folder)
        feed = Feed(log, Roster(log.swarm))
        assert all(feed.until(second * SECOND)["uav0"] for second in range(seconds))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert 2 * peak(5) > peak(50)


def test_the_study_measures_a_replay_in_a_process_of_its_own():
    figures = endurance.measure(6, seed=0)
    assert figures["covariances"] > 6 * 55
    assert figures["those not positive definite"] == figures["resets"] == 0
    assert 0.1 < figures["an agent at the end, MB"] < 50 < figures["the process's peak, MB"]
