"""Errors that the swarm file does not state are learnt, and learning hides nothing."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.metrics import accuracy, run_errors
from nls_ros.api import load_scenario, replay, simulate
from nls_ros.logs.log import Series
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND
from support import NLS, Bench, make_swarm, read_summary

GROUND = ("swarm.dimensions=2", "swarm.robots.*.motion=odometry", "path=roam")


def world(errors, *settings, seed=1):
    keys = [f"errors={{{errors}}}", "count=3", "duration=30", "settling_time=10", *settings]
    return simulate(load_scenario("formation", keys), seed)


def flown(log, *settings):
    """The accuracy, and each robot's track."""
    log = replace(log, swarm=with_overrides(log.swarm, settings))
    run = replay(log)
    errors = run_errors(run, log).values()
    return accuracy(own.after(log.settling_s) for own in errors), list(run.tracks.values())


def last(tracks, name):
    return [track.learnt[name].values[-1] for track in tracks]


@pytest.mark.parametrize(
    ("errors", "settings", "name", "value", "tolerance"),
    [
        ("ranging: {antenna_delay: [0.2, 0.2]}", (), "ranging.offset", 0.4, 0.1),
        ("ranging: {scale: 1.05}", (), "ranging.scale", 1.05, 0.02),
        ("ranging: {delay: 0.2}", ("speed=2",), "range_delay", 0.2, 0.04),
        ("ranging: {link_sigma: 0.2}", (), "ranging.drift_sigma", 0.2, 0.1),
        ("imu: {accel_vibration: 0.3, gyro_vibration: 0.03}", (), "imu.accel_noise", 0.3, 0.2),
        ("odometry: {scale: [1.2, 1.2]}", GROUND, "odometry.scale", 1.2, 0.04),
        ("ranging: {delay: 0.15}", (*GROUND, "speed=2"), "range_delay", 0.15, 0.05),
    ],
)
def test_an_error_is_learnt_and_beats_frozen_figures(errors, settings, name, value, tolerance):
    log = world(errors, *settings)
    (learnt, tracks), (frozen, _) = flown(log), flown(log, "learn=false")
    assert last(tracks, name) == pytest.approx([value] * 3, abs=tolerance)
    assert 0.3 < learnt["nees"] < 2.2
    assert learnt["rmse"] < frozen["rmse"]
    assert not any(track.resets for track in tracks)


@pytest.mark.parametrize("estimator", ["joint", "spbp", "prior_cut"])
def test_each_estimator_gains_on_the_demos_errors(estimator):
    log = simulate(load_scenario("formation", ["count=4", "duration=20"]), 1)
    chosen = f"estimator={estimator}"
    (learnt, _), (frozen, _) = flown(log, chosen), flown(log, chosen, "learn=false")
    assert learnt["rmse"] < frozen["rmse"]
    assert learnt["nees"] < 2.5 < frozen["nees"]


def test_joint_learns_what_centralized_does():
    log = simulate(load_scenario("formation", ["count=4", "duration=20"]), 3)
    (ours, tracks), (best, central) = flown(log), flown(log, "estimator=centralized")
    assert ours["rmse"] == pytest.approx(best["rmse"], rel=0.1)
    assert last(tracks, "ranging.offset") == pytest.approx(
        last(central, "ranging.offset"), abs=0.02
    )


@pytest.mark.parametrize(("sigma", "least", "most"), [(0.02, 0.005, 0.03), (0.4, 0.3, 0.5)])
def test_the_white_noise_is_found_from_a_wrong_guess(sigma, least, most):
    found, tracks = flown(world("", f"swarm.ranging.sigma={sigma}"), "ranging.sigma=0.1")
    assert all(least < own < most for own in last(tracks, "ranging.sigma"))
    assert 0.15 < found["nees"] < 2


def test_learning_costs_little_where_the_file_is_right():
    logs = [world("", seed=seed) for seed in range(4)]
    learnt = [flown(log)[0]["rmse"] for log in logs]
    frozen = [flown(log, "learn=false")[0]["rmse"] for log in logs]
    assert np.linalg.norm(learnt) < 1.15 * np.linalg.norm(frozen)


def test_a_blocked_link_between_robots_stands_out():
    log = world("")
    one, other = (robot.radios[0].id for robot in log.swarm.robots[:2])
    ranges = [
        replace(own, distance=own.distance + 0.8 * ({own.from_id, own.to_id} == {one, other}))
        for own in log.ranges
    ]
    (found, tracks), (clear, _) = flown(replace(log, ranges=ranges)), flown(log)
    assert last(tracks[:1], f"link.{other}")[0] > 0.4 > 4 * last(tracks[:1], "link.a0")[0]
    assert found["rmse"] < 1.25 * clear["rmse"]


def test_a_large_gyro_bias_is_found_at_rest():
    log = world("", "rest=4", "duration=4", "settling_time=0")
    times_ns, values = log.sensors["uav0"]["imu"]
    biased = {"uav0": {"imu": Series(times_ns, values + np.eye(6)[5] * 0.05)}}
    _, tracks = flown(replace(log, sensors=log.sensors | biased))
    assert last(tracks, "imu.gyro_bias.z") == pytest.approx([0.05, 0, 0], abs=0.008)


def test_a_step_in_the_floor_is_terrain():
    log = world("", "rates.height=20", "count=1")
    times_ns, values = log.sensors["uav0"]["height"]
    over = (times_ns > 12 * SECOND) & (times_ns < 22 * SECOND)
    heights = {"height": Series(times_ns, values - 0.7 * over[:, None])}
    found, (track,) = flown(replace(log, sensors={"uav0": log.sensors["uav0"] | heights}))
    times_ns, levels = track.learnt["height.terrain"]
    seen = np.interp(np.array([10, 17, 28]) * SECOND, times_ns, levels)
    assert seen == pytest.approx([0, 0.7, 0], abs=0.12)
    assert found["rmse"] < 0.2
    assert found["nees"] < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_noise_hides_from_one_reading_is_terrain(seed):
    log = world("", "rates.height=20", "count=1", "duration=16", seed=seed)
    times_ns, values = log.sensors["uav0"]["height"]
    heights = {"height": Series(times_ns, values - 0.6 * (times_ns > 12 * SECOND)[:, None])}
    found, tracks = flown(replace(log, sensors={"uav0": log.sensors["uav0"] | heights}))
    assert last(tracks, "height.terrain") == pytest.approx([0.6], abs=0.2)
    assert found["nees"] < 2


@pytest.mark.parametrize(
    ("column", "name", "size", "at_s"),
    [(2, "accel_bias.z", 0.5, 3), (2, "accel_bias.z", -0.3, 12), (3, "gyro_bias.x", 0.03, 10)],
)
def test_a_bias_that_shifts_is_learnt_again(column, name, size, at_s):
    log = world("", "count=1", "rest=3", "settling_time=20")
    times_ns, values = log.sensors["uav0"]["imu"]
    shifted = values + np.outer(times_ns > at_s * SECOND, size * np.eye(6)[column])
    found, tracks = flown(replace(log, sensors={"uav0": {"imu": Series(times_ns, shifted)}}))
    sound, sound_tracks = flown(log)
    (learnt,), (before,) = (last(own, f"imu.{name}") for own in (tracks, sound_tracks))
    assert learnt - before == pytest.approx(size, rel=0.3)
    assert (found["rmse"] < 2 * sound["rmse"], found["nees"] < 2) == (True, True)


def test_a_ramp_under_the_rangefinder_is_terrain_too():
    log = world("", "rates.height=20", "count=1", "duration=40")
    times_ns, values = log.sensors["uav0"]["height"]
    ramp = np.clip(times_ns / SECOND - 10, 0, 15) / 10
    heights = {"height": Series(times_ns, values - ramp[:, None])}
    log = replace(log, sensors={"uav0": log.sensors["uav0"] | heights}, settling_s=25)
    found, tracks = flown(log)
    assert last(tracks, "height.terrain") == pytest.approx([1.5], abs=0.3)
    assert found["rmse"] < 0.25
    assert found["nees"] < 2


def test_a_radio_of_another_make_is_learnt():
    log = world("")
    odd = log.swarm.robots[0].radios[0].id
    ranges = [
        replace(own, distance=own.distance + 0.4 * (odd in (own.from_id, own.to_id)))
        for own in log.ranges
    ]
    (found, _), (alike, _) = flown(replace(log, ranges=ranges)), flown(log)
    assert found["rmse"] < 1.2 * alike["rmse"]


def test_a_displaced_robot_is_not_explained_away_as_noise():
    start = {"motion": "imu", "initial": {"position": [3, 3, 1], "yaw": 0}}
    bench = Bench(make_swarm(start))
    bench.run(20, [3, 3, 1])
    before = bench.agent.learnt()
    assert bench.run(4, [4.5, 4, 1]) < 0.3
    after = bench.agent.learnt()
    assert after["ranging.sigma"] < 1.5 * before["ranging.sigma"]
    assert after["bias.r0"] == pytest.approx(before["bias.r0"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("motion", ["imu", "constant_velocity"])
def test_an_hour_at_rest_leaves_the_take_off_honest(motion, tmp_path):
    """In a process of its own, since the simulation takes a gigabyte."""
    hour = "count=2 rest=3600 duration=3615 settling_time=3600 rates.imu=50 rates.ranges=10"
    options = [f"--set={own}" for own in (*hour.split(), f"motion={motion}")]
    command = [*NLS, "simulate", "formation", "--estimator=centralized", "--no-report", "--seed=1"]
    subprocess.run([*command, *options, "--out", tmp_path], check=True)
    summary = read_summary(tmp_path)
    assert summary["nees"] < 2
    for robot in summary["robots"].values():
        assert robot["learnt"]["ranging.scale"] == pytest.approx(1, abs=0.025)
        assert not robot["resets"]


@pytest.mark.parametrize(("until_s", "is_blocked"), [(30, True), (16, False)])
def test_one_of_four_links_that_steps_is_blocked_until_it_steps_back(until_s, is_blocked):
    corners = [(0, 0, 0.3), (14, 0, 3), (14, 14, 0.3), (0, 14, 3)]
    anchors = [{"id": f"a{i}", "position": list(own)} for i, own in enumerate(corners)]
    for seed in range(3):
        log = world("", "count=1", "speed=0.5", f"swarm.anchors={anchors}", seed=seed)
        ranges = [
            replace(own, distance=own.distance + 0.8)
            if own.to_id == "a0" and 12 < own.time_ns / SECOND < until_s
            else own
            for own in log.ranges
        ]
        figures, tracks = flown(replace(log, ranges=ranges))
        assert (last(tracks, "link.a0")[0] > 0.6) == is_blocked
        assert figures["nees"] < 2
