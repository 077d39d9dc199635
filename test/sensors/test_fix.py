"""Fixes whose errors last, and an antenna off the body's origin."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import load_scenario, replay, simulate, summarize
from nls_ros.logs.log import Series

WHITE = "errors.fix.slow_sigma=0"


def fly(*settings, seed=0):
    log = simulate(load_scenario("satellites", ["duration=30", *settings]), seed)
    summary = summarize(replay(log), log)
    return summary, summary["robots"]["uav0"]["learnt"]


def test_a_lasting_error_keeps_the_covariance_honest():
    flights = [fly(seed=seed) for seed in range(6)]
    assert 0.5 < np.mean([summary["nees"] for summary, _ in flights]) < 2
    for _, learnt in flights:
        assert learnt["fix.sigma"] == pytest.approx(0.15, rel=0.3)
        assert learnt["fix.bias_sigma"] == pytest.approx(1.0, rel=0.3)


@pytest.mark.parametrize("sigma", [0.02, 1.0])
def test_white_fixes_are_taken_as_they_are(sigma):
    summary, learnt = fly(WHITE, f"fix_sigma={sigma}")
    assert (learnt["fix.sigma"], learnt["fix.bias_sigma"]) == (pytest.approx(sigma), 0)
    assert summary["rmse"] < 1.2 * sigma
    assert 0.5 < summary["nees"] < 2


def test_an_imu_shows_a_lasting_error_that_is_not_stated():
    _, learnt = fly("errors.fix.stated=false")
    assert learnt["fix.bias_sigma"] == pytest.approx(1.0, rel=0.4)


@pytest.mark.parametrize("estimator", ["joint", "spbp", "prior_cut"])
def test_anchors_prevail_over_one_that_is_not_stated(estimator):
    anchors = "grid=[2, 2, 2]", "rates.ranges=20", f"swarm.estimator={estimator}"
    summary, _ = fly("errors.fix.stated=false", "fix_sigma=0.3", *anchors)
    assert summary["rmse"] < 0.3
    assert summary["nees"] < 2


def test_the_antennas_arm_does_not_hide_an_unknown_heading():
    log = simulate(
        load_scenario("satellites", ["duration=20", WHITE, "fix_sigma=0.02", "headings=false"]), 0
    )
    run = replay(log)
    track, truth = run.tracks["uav0"], log.truth["uav0"]
    assert track.yaw_sigmas[-1] < 0.05
    assert np.linalg.norm(track.poses[-1, :3] - truth.values[-1, :3]) < 0.06


def with_fixes(log, times_ns, values):
    own = log.sensors["uav0"] | {"fix": Series(times_ns, values)}
    return replace(log, sensors={"uav0": own})


def satellites(*settings):
    return simulate(load_scenario("satellites", ["duration=30", *settings]), 1)


def test_a_receiver_that_gains_rtk_is_believed_afresh():
    floating, fixed = satellites(), satellites(WHITE, "fix_sigma=0.02")
    times_ns, values = fixed.sensors["uav0"]["fix"]
    values = np.where(times_ns[:, None] < 15e9, floating.sensors["uav0"]["fix"].values, values)
    log = replace(with_fixes(fixed, times_ns, values), settling_s=16)
    summary = summarize(replay(log), log)
    assert (summary["robots"]["uav0"]["resets"], summary["over_bound_share"]) == (0, 0)
    assert summary["rmse"] < 0.04


def test_the_bound_reaches_the_ranges_path_from_fixes_in_another_datum():
    anchors = "hall=[12, 12, 4]", "grid=[2, 2, 2]", "rates.ranges=20"
    log = satellites(WHITE, "fix_sigma=0.02", "swarm.robots.*.fix={}", *anchors)
    times_ns, values = log.sensors["uav0"]["fix"]
    log = with_fixes(log, times_ns, values + np.array([0.5, 0, 0, 0]))
    assert summarize(replay(log), log)["over_bound_share"] < 0.1


def test_the_bound_covers_a_delay_that_is_not_stated():
    log = satellites(WHITE, "fix_sigma=0.02")
    times_ns, values = log.sensors["uav0"]["fix"]
    log = with_fixes(log, times_ns + 100_000_000, values)
    summary = summarize(replay(log), log)
    assert summary["rmse"] > 0.1
    assert summary["over_bound_share"] < 0.02
