import csv
import json

import numpy as np
import pytest

from nls_ros.api import replay
from nls_ros.logs.folder import read_log
from support import nls, read_summary, refusal


def test_the_output_folder(short_log, tmp_path):
    before = {path: path.read_bytes() for path in short_log.rglob("*.*")}
    out = tmp_path / "deep" / "out"
    assert str(out / "report.html") in nls("replay", short_log, "--out", out)
    assert before == {path: path.read_bytes() for path in short_log.rglob("*.*")}

    with (out / "uav0.csv").open() as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "t,x,y,z,qx,qy,qz,qw,cxx,cxy,cxz,cyy,cyz,czz,status,yaw_sigma,bound"
    assert rows[0] == ["0.0", *[""] * 13, "starting", "", ""]
    assert (len(rows), rows[-1][14]) == (71, "ready")
    track = replay(read_log(short_log)).tracks["uav0"]
    written = np.array([row[15:] for row in rows[50:]], float)
    assert written == pytest.approx(np.c_[track.yaw_sigmas, track.bounds][50:], rel=1e-5)
    assert (written[:, 1] > 3 * track.covariances[50:, 2, 2] ** 0.5).all()
    poses = np.array([row[:8] for row in rows if row[1]], float)
    np.testing.assert_array_equal(np.loadtxt(out / "uav0.tum"), poses)

    truth = np.loadtxt(short_log / "uav0/truth.csv", delimiter=",", skiprows=1)
    errors = poses[poses[:, 0] >= 5, 1:4] - truth[250::5, 1:4]
    summary = read_summary(out)
    assert summary["robots"]["uav0"]["rmse"] == pytest.approx(
        np.sqrt(3 * np.mean(errors**2)), abs=1e-5
    )
    median = summary["robots"]["uav0"]["bound_median"]
    assert median == pytest.approx(np.median(written[:, 1]), rel=1e-5)
    assert {"estimator", "duration_s", "cpu_s", "bytes_per_robot_s", "nees", "p90", "p99"} < set(
        summary
    )
    assert f"<b>{summary['rmse']:#.3g}</b>" in (out / "report.html").read_text()


def test_without_truth_there_are_no_accuracy_figures(short_log, tmp_path):
    for path in short_log.glob("*/truth.csv"):
        path.unlink()
    nls("replay", short_log, "--out", tmp_path / "out")
    assert "rmse" not in read_summary(tmp_path / "out")


def test_names_stay_text_in_the_report(short_log, tmp_path):
    nls("replay", short_log.rename(tmp_path / "<b>x"), "--out", tmp_path / "out")
    assert "<h1>&lt;b&gt;x</h1>" in (tmp_path / "out/report.html").read_text()


def test_a_saved_log_replays_to_the_same_result(tmp_path):
    nls(
        "simulate",
        "lone",
        "--seed",
        4,
        "--out",
        tmp_path / "a",
        "--save-log",
        tmp_path / "log",
        "--no-report",
    )
    nls("replay", tmp_path / "log", "--out", tmp_path / "b", "--no-report")
    assert (tmp_path / "a/robot.csv").read_text() == (tmp_path / "b/robot.csv").read_text()


@pytest.mark.slow
def test_runs_do_not_depend_on_the_number_of_jobs(tmp_path):
    for jobs in (1, 2):
        options = f"--runs 4 --seed 7 --jobs {jobs} --loss 0.2 --set duration=7 --no-report"
        nls("simulate", "formation", *options.split(), "--out", tmp_path / str(jobs))
    runs = read_summary(tmp_path / "1")["runs"]
    assert runs == read_summary(tmp_path / "2")["runs"]
    assert [run["seed"] for run in runs] == [7, 8, 9, 10]
    assert len({run["rmse"] for run in runs}) == 4


@pytest.mark.slow
def test_reproduce_prints_and_saves_each_case(tmp_path):
    said = nls("reproduce", "lone", "--runs", 2, "--jobs", 1, "--out", tmp_path)
    cases = json.loads((tmp_path / "reproduce.json").read_text())["lone"]
    assert len(cases) == 14
    assert all(f"{case['median']['rmse']:.3f}" in said for case in cases.values())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate formaton", "did you mean 'formation'"),
        ("simulate lone --estimator ekf", "'ekf' is not allowed; expected one of joint, spbp"),
        ("simulate lone --loss 2", "loss: must be from 0 to 1"),
        ("simulate lone --delay nan", "delay: must be"),
        ("simulate lone --set duration=-1", "--set duration=-1: duration"),
        ("swarm formation --estimator centralized", "only in `nls replay` and `nls simulate`"),
        ("swarm", "name a SCENARIO or a --log"),
    ],
)
def test_bad_arguments(tmp_path, arguments, cause):
    assert cause in refusal(*arguments.split(), "--out", tmp_path / "out")


def test_the_output_cannot_be_the_input_or_a_file(short_log):
    assert "must not be the input" in refusal("replay", short_log, "--out", short_log)
    assert "not a folder" in refusal("replay", short_log, "--out", short_log / "ranges.csv")
