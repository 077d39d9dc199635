"""`nls replay` of a part of a log, and against a truth in another frame."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.analysis.alignment import with_aligned_truth
from nls_ros.api import load_scenario, replay, simulate, summarize
from nls_ros.logs.cut import cut_log
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND
from support import nls, read_summary, refusal

GROUND = ("swarm.motion=odometry", "swarm.dimensions=2")


def roaming(*settings):
    return simulate(load_scenario("lone", ["path=roam", "duration=12", *settings]))


def with_truth(log, matrix, shift=(0, 0, 0)):
    """The truth's positions, mapped by a matrix and then shifted."""
    moved = {
        name: Series(times_ns, np.hstack([values[:, :3] @ matrix.T + shift, values[:, 3:]]))
        for name, (times_ns, values) in log.truth.items()
    }
    return replace(log, truth=moved)


@pytest.mark.parametrize(("settings", "turn"), [((), [0.4, -1, 2]), (GROUND, [0, 0, 2])])
def test_aligned_scores_do_not_depend_on_the_truths_frame(tmp_path, settings, turn):
    log = roaming(*settings)
    run = replay(log)
    plain, fitted = summarize(run, log), summarize(run, with_aligned_truth(run, log))
    assert 0.3 * plain["rmse"] < fitted["rmse"] < plain["rmse"]
    write_log(with_truth(log, Rotation.from_rotvec(turn).as_matrix(), (5, -3, 1)), tmp_path / "log")
    said = nls("replay", tmp_path / "log", "--align", "--out", tmp_path / "out")
    summary = read_summary(tmp_path / "out")
    assert summary["aligned"]
    assert "best rigid fit" in said
    assert "turned and shifted" in (tmp_path / "out" / "report.html").read_text()
    for key in ("rmse", "nees"):
        assert summary[key] == pytest.approx(fitted[key], rel=1e-3)


def test_alignment_neither_mirrors_nor_scales_nor_moves_robots_apart():
    log = roaming("count=4", "duration=7")
    run = replay(log)
    first = next(iter(log.truth))
    one_moved = log.truth | {first: with_truth(log, np.eye(3), (3, 0, 0)).truth[first]}
    wrongs = [with_truth(log, matrix) for matrix in (np.diag([1, 1, -1]), 1.5 * np.eye(3))]
    for wrong in (*wrongs, replace(log, truth=one_moved)):
        assert summarize(run, with_aligned_truth(run, wrong))["rmse"] > 0.5


def test_a_cut_has_its_span_and_keeps_the_logs_times():
    log = roaming()
    part = cut_log(log, 4, 9)
    assert (part.epoch_ns - log.epoch_ns, part.duration_ns) == (4 * SECOND, 5 * SECOND)
    inside = [r.distance for r in log.ranges if 4 * SECOND <= r.time_ns <= 9 * SECOND]
    assert [r.distance for r in part.ranges] == inside
    assert part.swarm.robots[0].initial.position is None
    assert cut_log(log, end_s=9).swarm == log.swarm
    still = roaming("swarm.motion=static")
    assert cut_log(still, 4).swarm == still.swarm


def test_a_robot_that_starts_later_finds_itself_and_in_2d_keeps_its_z(tmp_path):
    log = with_truth(roaming(*GROUND, "duration=24", "speed=2"), np.eye(3), (0, 0, 0.4))
    raised = [
        f"anchors.{a.id}.position={np.add(a.position, [0, 0, 0.4]).tolist()}"
        for a in log.swarm.anchors
    ]
    x, y, _ = log.swarm.robots[0].initial.position
    swarm = with_overrides(log.swarm, [*raised, f"initial.position=[{x}, {y}, 0.4]"])
    write_log(replace(log, swarm=swarm), tmp_path / "log")
    nls(
        "replay",
        tmp_path / "log",
        "--start",
        12,
        "--end",
        22,
        "--no-report",
        "--out",
        tmp_path / "o",
    )
    summary, rows = read_summary(tmp_path / "o"), np.loadtxt(tmp_path / "o" / "robot.tum")
    assert (summary["duration_s"], summary["aligned"]) == (10, False)
    assert 12 <= rows[0, 0] < rows[-1, 0] == 22
    np.testing.assert_allclose(rows[:, 3], 0.4)
    assert summary["rmse"] < 0.3
    assert summary["robots"]["robot"]["status"] == "ready"


def test_a_pose_on_the_command_line_is_that_of_the_later_start(tmp_path):
    write_log(roaming(*GROUND, "rates.ranges=0"), tmp_path / "log")
    pose = ("--set", "initial.position=[1, 2, 0]", "--set", "initial.yaw=0")
    nls("replay", tmp_path / "log", "--start", 10, *pose, "--no-report", "--out", tmp_path / "o")
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "o" / "robot.tum")[0, :3], [10, 1, 2], atol=0.2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--start 5 --end 3", "0 <= start < end"),
        ("--start -1", "0 <= start < end"),
        ("--end nan", "0 <= start < end"),
        ("--start 1.7e9", "the log lasts 2"),
        ("--start 1.0001 --end 1.0002", "no sample"),
        ("--align", "no ROBOT/truth.csv"),
    ],
)
def test_bad_spans_and_a_missing_truth_are_refused(tmp_path, options, message):
    write_log(replace(roaming("duration=2"), truth={}), tmp_path / "log")
    assert message in refusal("replay", tmp_path / "log", *options.split(), "--out", tmp_path / "o")
