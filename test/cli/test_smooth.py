"""`nls smooth`, and a replay that is scored against it."""

import shutil

import pytest

from support import nls, read_summary, refusal


def test_it_writes_an_output_folder_that_a_replay_can_be_scored_against(short_log, tmp_path):
    best, causal = tmp_path / "best", tmp_path / "causal"
    nls("smooth", short_log, "--out", best)
    summary = read_summary(best)
    assert (summary["estimator"], summary["ready_share"]) == ("smoother", 1.0)
    assert summary["rmse"] < 0.15
    assert "by the whole recording" in (best / "report.html").read_text()
    assert (best / "uav0.csv").read_text().splitlines()[1].split(",")[-3] == "ready"

    nls("replay", short_log, "--out", causal, "--no-report")
    true_rmse = read_summary(causal)["rmse"]
    for path in short_log.glob("*/truth.csv"):
        path.unlink()
    assert "against the run best" in nls("replay", short_log, "--out", causal, "--reference", best)
    assert read_summary(causal)["reference"] == "best"
    assert read_summary(causal)["rmse"] == pytest.approx(true_rmse, abs=0.08)
    assert "The reference is the smoothed run best" in (causal / "report.html").read_text()


def test_it_takes_a_span_and_aligns(short_log, tmp_path):
    nls("smooth", short_log, "--out", tmp_path / "out", "--start", 0.5, "--end", 6.5, "--align")
    summary = read_summary(tmp_path / "out")
    assert summary["duration_s"] == pytest.approx(6, abs=0.05)
    assert summary["aligned"]


def test_a_log_that_determines_nothing_says_what_is_missing(short_log, tmp_path):
    for path in (short_log / "ranges.csv", *short_log.glob("*/fix.csv")):
        path.unlink()
    said = refusal("smooth", short_log, "--out", tmp_path / "out")
    assert "determines no robot's position" in said
    assert "uav0, uav1: " in said
    assert not (tmp_path / "out").exists()


def test_a_reference_must_be_of_the_same_robots_and_times(short_log, tmp_path):
    out, reference = ("--out", tmp_path / "out"), tmp_path / "reference"
    assert "no such output folder" in refusal("replay", short_log, *out, "--reference", reference)
    nls("smooth", short_log, "--out", reference, "--end", 2, "--no-report")
    late = ("--start", 3, "--reference", reference)
    assert "no ready pose" in refusal("replay", short_log, *out, *late)
    assert "must not be the input" in refusal("replay", short_log, "--out", reference, *late)
    shutil.move(reference / "uav1.csv", tmp_path)
    assert "uav1 is not scored" in nls("replay", short_log, *out, "--reference", reference)


def test_a_simulation_reports_its_cramer_rao_bounds(tmp_path):
    nls("simulate", "lone", "--set=duration=8", "--out", tmp_path)
    summary = read_summary(tmp_path)
    assert 0.01 < summary["crb_smoother"] < summary["crb_filter"] < 0.5
    assert "Cramér-Rao bound of a filter" in (tmp_path / "report.html").read_text("utf-8")
