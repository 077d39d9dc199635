"""Cong et al.'s scenarios are as the paper has them."""

import json
from collections import Counter

import numpy as np
import pytest

from nls_ros.api import load_scenario, replay, simulate, summarize
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import asynchronous
from support import score

pytestmark = pytest.mark.slow


def test_ground_nodes_range_at_poisson_times_with_their_five_nearest():
    log = simulate(load_scenario("async_ground", ["swarm.diffusion=0", "duration=20"]), 100)
    robots = log.swarm.robots
    places = np.array([log.truth[robot.name].values[0, :2] for robot in robots])
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1:6]
    ids = [robot.radios[0].id for robot in robots]
    links = Counter(
        (ids[j], ids[i]) if i < 5 else (ids[i], ids[j])
        for i in range(25)
        for j in nearest[i]
        if max(i, j) >= 5
    )
    assert {(r.from_id, r.to_id) for r in log.ranges} == set(links)
    assert len(log.ranges) == pytest.approx(5 * 20 * links.total(), rel=0.03)
    gaps = np.diff([r.time_ns for r in log.ranges if r.from_id == ids[-1]])
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.15)
    guessed = np.array([robot.initial.position[:2] for robot in robots]) - places
    assert 4.5 < np.abs(guessed[5:]).max() <= 5.001
    assert 0 < places.min() < 5 < 55 < places.max() < 60


def test_uavs_follow_equation_29():
    log = simulate(load_scenario("async_uav", ["duration=2"]), 100)
    strays = []
    for robot in log.swarm.robots:
        x, y, z = log.truth[robot.name].values[::10, :3].T
        turned = (x + 1j * y)[:-1] * np.exp(0.02j if "left" in robot.name else -0.02j)
        strays += [x[1:] - turned.real, y[1:] - turned.imag, np.diff(z)]
    assert len(strays) == 3 * 45
    assert np.mean(np.square(strays)) == pytest.approx(0.2, rel=0.1)


def test_the_central_filter_is_accurate_and_honest():
    summary = score("async_ground", "estimator=centralized", "duration=6", seed=102)
    assert summary["rmse"] < 0.5
    assert 0.7 < summary["nees"] < 1.4
    assert sum("rmse" not in own for own in summary["robots"].values()) == 5


def test_the_second_order_and_the_curvatures_weight_bring_wide_priors_in():
    first, second = (
        score(
            "async_uav", "estimator=centralized", "duration=4", "settling_time=3", *keys, seed=109
        )
        for keys in (("second_order=false", "ranging.curvature_weight=1"), ())
    )
    assert second["rmse"] < 1.3 < 3 < first["rmse"]
    assert 0.7 < second["nees"] < 1.4


def test_robots_that_are_alone_use_mobile_anchors_and_nothing_else():
    log = simulate(load_scenario("async_ground", ["counts=[4, 3]", "duration=5"]), 100)
    run = replay(log, alone=True)
    assert summarize(run, log)["rmse"] < 1.2
    assert [bool(track.bytes_sent) for track in run.tracks.values()] == [True] * 4 + [False] * 3
    log.ranges[:] = [r for r in log.ranges if r.to_id.startswith("a")]
    np.testing.assert_array_equal(
        replay(log, alone=True).tracks["user6"].poses[: 4 * 10], run.tracks["user6"].poses[: 4 * 10]
    )


def test_the_study_has_a_row_and_a_curve_for_each_case():
    study = asynchronous.study("async_ground", 1, 100, Workers(), "counts=[3, 3]", "duration=3")
    data = json.loads(json.dumps(study.data, allow_nan=False))
    assert [row[0] for row in study.tables[0].rows] == list(study.curves[0].series) == list(data)
    central = score(
        "async_ground", "counts=[3, 3]", "duration=3", "estimator=centralized", seed=100
    )
    assert data["centralized"]["rmse"] == pytest.approx(central["rmse"])
    assert data["centralized"]["nees"] == pytest.approx(central["nees"])
    assert data["centralized"]["delivered"] is None
    assert 0.5 < data["prior_cut"]["delivered"] <= 1


def test_a_study_can_be_narrowed_to_some_cases():
    settings = "counts=[3, 3]", "duration=3"
    study = asynchronous.study("async_ground", 1, 100, Workers(), *settings, cases=["centralized"])
    assert list(study.data) == list(study.curves[0].series) == ["centralized"]
