"""The league's table, and the plain EKF in it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import load_scenario, simulate, summarize
from nls_ros.logs.folder import write_log
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import warm_start
from nls_ros.offline.studies.league import CASES, load_recording, study
from nls_ros.offline.studies.plain_ekf import plain_ekf
from nls_ros.swarm.schema import to_data
from support import nls


@pytest.mark.parametrize(
    ("motion", "dimensions"), [("imu", 3), ("odometry", 2), ("constant_velocity", 3)]
)
def test_the_plain_ekf_is_consistent_where_its_model_holds(motion, dimensions):
    settings = [
        f"swarm.motion={motion}",
        f"swarm.dimensions={dimensions}",
        "count=2",
        "duration=10",
    ]
    logs = [simulate(load_scenario("lone", [*settings, "rates.height=5"]), s) for s in range(5)]
    scores = [summarize(plain_ekf(replace(log, truth={})), log) for log in logs]
    assert 0.5 < np.mean([own["nees"] for own in scores]) < 1.8
    assert np.mean([own["rmse"] for own in scores]) < 0.25


def test_the_plain_ekfs_gate_leaves_outliers_out():
    log = simulate(load_scenario("lone", ["duration=10", "outlier_share=0.1", "outlier_mean=20"]))
    plain, gated = (summarize(plain_ekf(log, gate=gate), log)["rmse"] for gate in (np.inf, 3))
    assert gated < 0.3 < 1 < plain


def test_reproduce_scores_what_is_there_and_names_what_is_not(tmp_path):
    for name, priors in (("plaza", "true"), ("isas", "false")):
        log = simulate(load_scenario("lone", ["duration=8", f"priors={priors}"]))
        write_log(log, tmp_path / "league" / name)
    said = nls("reproduce", "league", "--data", tmp_path, "--jobs", 1, "--out", tmp_path / "out")
    figures = json.loads((tmp_path / "out" / "reproduce.json").read_text())["league"]
    assert list(figures) == ["isas", "plaza", "geometric_mean"]
    assert said.count("skipped") == len(CASES) - 2
    assert "isas (aligned)" in said
    for key in ("nees", "ekf_nees", "gated_nees"):
        product = figures["isas"][key] * figures["plaza"][key]
        assert figures["geometric_mean"][key] == pytest.approx(product**0.5)
    assert max(figures[name][key] for name in ("isas", "plaza") for key in ("rmse", "ekf_rmse")) < 1
    assert figures["plaza"]["ready_percent"] == 100


def test_a_folder_with_no_recording_gives_warnings_alone(tmp_path):
    assert nls("reproduce", "league", "--data", tmp_path).count("skipped") == len(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_recording_has_geometry_alone(miluv, league, name):
    log = load_recording(CASES[name], league.parent)
    data = to_data(log.swarm)
    assert not log.stamps
    assert bool(log.radio_samples) == (name == "mrclam_bearings")
    assert data.keys() <= {"format", "dimensions", "ranging", "time_masters", "anchors", "robots"}
    assert data.get("ranging", {}).keys() <= {"protocol", "counter_bits"}
    assert all(own.keys() <= {"name", "motion", "initial", "radios"} for own in data["robots"])


def test_the_table_on_the_start_of_real_recordings(league):
    found = study(league.parent, Workers(), ("isas", "mrclam"), seconds=10)
    assert [row[0] for row in found.tables[0].rows] == [
        "isas (aligned)",
        "mrclam",
        "geometric mean",
    ]
    for name in ("isas", "mrclam"):
        assert max(found.data[name]["rmse"], found.data[name]["ekf_rmse"]) < 0.6


def test_a_calibration_from_half_a_real_recording_serves_the_other_half(league):
    """docs/results.md has the recordings on which it does not."""
    found = warm_start.study(league.parent, Workers(), ("miluv_flight", "plaza"))
    assert [len(table.rows) for table in found.tables] == [2, 2]
    for own in found.data.values():
        whole, restarted = own["whole"], own["restarted"]
        assert whole["calibrated"]["rmse"] < 1.2 * whole["geometry"]["rmse"]
        assert restarted["calibrated"]["rmse"] < restarted["geometry"]["rmse"]
        assert restarted["calibrated"]["nees"] < 2.5
