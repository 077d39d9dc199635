"""`nls reproduce integrity`: its situations, its verdicts on causes, and its table."""

import json
from functools import cache

import numpy as np
import pytest

from nls_ros.analysis.findings import Finding
from nls_ros.analysis.headings import heading_errors
from nls_ros.analysis.residuals import link_residuals
from nls_ros.api import load_scenario, simulate
from nls_ros.logs.folder import write_log
from nls_ros.logs.run import Run, Track
from nls_ros.offline.studies.integrity import judge
from nls_ros.offline.studies.situations import SITUATIONS
from nls_ros.swarm.faults import fault
from nls_ros.swarm.samples import SECOND
from support import ROOT, nls, refusal


@cache
def made(name):
    return SITUATIONS[name].log(0)


def excesses(name):
    """By how much each link of uav0 is long."""
    log = made(name)
    run = Run({robot: Track(*own, None, []) for robot, own in log.truth.items()}, 0.0)
    return {far: own.values.mean() for (_, far), own in link_residuals(run, log, ["uav0"]).items()}


def readings(name, sensor, robot="uav0"):
    return made(name).sensors[robot][sensor].values


def start_error(name):
    """Of uav0's stated position and yaw."""
    initial, truth = made(name).swarm.robots[0].initial, made(name).truth["uav0"]
    pose = [*initial.position, 0, 0, np.sin(initial.yaw / 2), np.cos(initial.yaw / 2)]
    turn = heading_errors(Track(np.array([0]), np.array([pose]), None, []), truth)[0]
    return np.linalg.norm(truth.values[1, :3] - initial.position), abs(turn)


def test_only_the_radios_that_are_meant_to_be_long_are():
    assert list(excesses("sound").values()) == pytest.approx([0] * 9, abs=0.2)
    assert np.mean(list(excesses("uncalibrated").values())) == pytest.approx(0.4, abs=0.15)
    assert 0.3 < max(excesses("blocked_links").values()) < 1.2


def test_a_sensors_fault_is_of_one_robot():
    sound = readings("sound", "imu")
    assert readings("gyro_in_degrees", "imu") == pytest.approx(
        np.c_[sound[:, :3], np.degrees(sound[:, 3:])]
    )
    assert (readings("gyro_bias", "imu") - sound).mean(axis=0) == pytest.approx([0] * 5 + [0.05])
    assert (readings("gyro_bias", "imu", "uav1") == readings("sound", "imu", "uav1")).all()
    travel = readings("twist_in_world_frame", "odometry")[:, :3].sum(axis=0) / 50
    places = made("twist_in_world_frame").truth["uav0"].values[:, :3]
    assert travel == pytest.approx(places[-1] - places[0], abs=0.5)


def test_what_is_stated_is_wrong_as_each_situation_says():
    assert start_error("yaw_reversed") == pytest.approx((start_error("sound")[0], np.pi), abs=0.3)
    assert min(start_error(name)[0] for name in ("restart_in_flight", "wrong_pad_radio_off")) > 2.5
    assert {robot.initial.yaw for robot in made("no_yaw").swarm.robots} == {None}
    above = made("start_above_tripods")
    assert {robot.initial.position for robot in above.swarm.robots} == {None}
    assert min(own.values[:, 2].min() for own in above.truth.values()) > 1.7


def test_ranges_freeze_or_are_missing_as_each_situation_says():
    late = [own for own in made("frozen_ranges").ranges if own.time_ns > 10 * SECOND]
    assert len(late) > 300
    assert len({own.distance for own in late}) == 6
    its = (own for own in made("wrong_pad_radio_off").ranges if "r0" in (own.from_id, own.to_id))
    assert next(its).time_ns / SECOND == pytest.approx(6.1, abs=0.1)
    ranges = made("two_without_anchors").ranges
    assert {own.from_id for own in ranges if own.to_id[0] == "a"} == {"r0", "r1", "r2"}


@pytest.mark.parametrize("name", SITUATIONS)
def test_each_situation_is_a_flight_of_30_s_and_is_documented(name):
    assert made(name).duration_ns / SECOND == pytest.approx(30, abs=0.2)
    assert f"`{name}`" in (ROOT / "docs/reference/commands.md").read_text()


@pytest.mark.parametrize(
    ("name", "said", "named", "false"),
    [
        ("gyro_in_degrees", ["imu - uav0", "reset - uav1"], True, 0),
        ("gyro_in_degrees", ["imu - uav1"], False, 1),
        ("gyro_in_degrees", ["imu - uav0 uav1", "heading - uav0"], True, 2),
        ("frozen_ranges", ["frozen uwb uav0"], True, 0),
        ("frozen_ranges", ["frozen imu uav0"], False, 1),
        ("uncalibrated", ["anchor a1 uav0"], None, 1),
        ("late_ranges", ["delay imu uav2"], None, 0),
    ],
)
def test_a_cause_must_be_of_the_right_kind_subject_and_robot(name, said, named, false):
    findings = [
        Finding(fault(kind, subject, "text", "remedy"), 0, 1, dict.fromkeys(robots, 1.0))
        for kind, subject, *robots in map(str.split, said)
    ]
    verdict = judge(findings, SITUATIONS[name], made(name))
    assert (verdict.named, len(verdict.false)) == (named, false)


def test_an_anchor_may_be_named_only_if_its_link_is_blocked():
    log = made("blocked_links")
    links = {far: own for far, own in excesses("blocked_links").items() if far[0] == "a"}
    for anchor, false in ((max(links, key=links.get), 0), (min(links, key=links.get), 1)):
        finding = Finding(fault("anchor", anchor, "text"), 0, 1, {"uav0": 1.0})
        assert len(judge([finding], SITUATIONS["blocked_links"], log).false) == false


def test_reproduce_scores_a_situation_and_a_recording(tmp_path, monkeypatch):
    log = simulate(load_scenario("lone", ["duration=12"]))
    log.truth["robot"].values[450:, 0] += 3  # From 9 s on
    log.truth["robot"].values[:, 3:] = log.truth["robot"].values[:, [4, 3, 6, 5]] * [1, -1, 1, -1]
    write_log(log, tmp_path / "league/plaza")
    command = ["reproduce", "integrity", "--runs=1", "--jobs=1", "--case=plaza"]
    said = nls(*command, "--case=sound", "--case=isas", "--data", tmp_path, "--out", tmp_path / "o")
    assert "skipped isas" in said
    figures = json.loads((tmp_path / "o/reproduce.json").read_text())["integrity"]
    sound, wrong = figures["situations"]["sound"], figures["league"]["plaza"]
    assert (sound["over_bound_share"], sound["false_share"], sound["runs_with"]) == (0, 0, {})
    assert min(sound["least_ready_share"], sound["heading_share"]) > 0.98
    assert 2 < sound["bound_per_rmse"] < 6
    assert wrong["over_bound_share"] == pytest.approx(0.25, abs=0.05)
    assert (wrong["rmse"], wrong["heading_share"]) == (pytest.approx(3, abs=0.2), 0)
    monkeypatch.delenv("NLS_DATA", raising=False)
    assert "needs --data" in refusal(*command)
