"""Swarms whose radios obey their schedulers."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nls_ros.api import Channel, Partition, load_scenario, replay, simulate, summarize
from nls_ros.offline.simulation.monte_carlo import Trial
from nls_ros.offline.simulation.simulator import await_requests
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.stadium import CASES, scale, study
from nls_ros.swarm.estimate import RangingRequest
from support import load_clean, nls, read_summary, refusal

# A corner of the stadium, where a robot has its turn as seldom
SMALL = ("count=32", "hall=[50, 50, 50]", "grid=[2, 2, 2]", "scheduler.channels=1")
TINY = (*SMALL, "count=6", "hall=[30, 30, 30]", "duration=4", "settling_time=2")


@cache
def flown(*overrides, name="stadium_512", channel=None):
    log, run = Trial(load_clean(name, overrides), channel or Channel()).run(0)
    return log, run, summarize(run, log)


def test_the_stadium_is_the_papers():
    scenario = load_scenario("stadium_512", ["duration=3"])
    assert (len(scenario.swarm.robots), len(scenario.swarm.anchors)) == (512, 27)
    assert {x for anchor in scenario.swarm.anchors for x in anchor.position} == {0, 60, 120}
    log, _ = await_requests(load_scenario("stadium_512", ["count=8"]), 0)
    readings = np.vstack([own["imu"].values for own in log.sensors.values()])
    assert readings.std(axis=0) == pytest.approx([4] * 3 + [0.5] * 3, rel=0.05)
    steps = np.vstack([np.diff(own.values[:, :3], axis=0) for own in log.truth.values()])
    assert 3 < np.linalg.norm(steps, axis=1).max() / 0.05 < 6.5


@pytest.mark.parametrize("gravity", [0, 9.8])
def test_a_perfect_imu_that_integrates_gives_the_true_path(gravity):
    *_, summary = flown(*TINY, "noise_scale=0", "radio_range=0", f"swarm.gravity={gravity}")
    assert summary["ranges"] == 0
    assert summary["p99"] < 1e-6


def test_agents_that_sleep_say_what_agents_stepped_at_every_reading_say():
    log, run, _ = flown(*TINY, "scheduler.slot=0.2")
    stepped = replay(log)
    for name, track in run.tracks.items():
        np.testing.assert_allclose(track.poses, stepped.tracks[name].poses, atol=1e-7)
        np.testing.assert_allclose(track.covariances, stepped.tracks[name].covariances, atol=1e-9)
        np.testing.assert_allclose(track.bounds, stepped.tracks[name].bounds, rtol=1e-6)
        np.testing.assert_allclose(track.yaw_sigmas, stepped.tracks[name].yaw_sigmas, rtol=0.01)
        assert track.dropped == {}
    assert (
        simulate(load_scenario("stadium_512", [*TINY, "scheduler.slot=0.2"])).ranges == log.ranges
    )


def test_prioritization_beats_random_choice_with_as_many_ranges():
    longer = (*SMALL, "duration=20", "settling_time=10")
    random, chosen = (
        flown(*longer, f"scheduler.prioritization={rule}")[2] for rule in ("random", "distributed")
    )
    assert [chosen["ranges"], random["ranges"]] == pytest.approx([6 * 401] * 2, rel=0.02)
    assert chosen["rmse"] < 0.8 * random["rmse"]
    assert 0.7 < chosen["nees"] < 1.5


def test_activation_gives_more_turns_to_the_worse_imus():
    log, _, summary = flown(*SMALL, "count=16", "duration=15", name="stadium_512_mixed")
    ranges = Counter(sample.from_id[0] for sample in log.ranges if sample.time_ns > 8e9)
    assert ranges["c"] > 1.3 * ranges["f"]
    assert summary["deferred"] > 0
    assert summary["collided"] == 0


def test_turns_on_one_channel_collide_unless_they_listen_or_are_far_apart():
    _, radios = await_requests(load_scenario("stadium_512", TINY), 0)
    first = RangingRequest(0, 1, 0, False, "r0", ("g0", "g0", "r2"), 3)
    second = replace(first, from_id="r1", to_ids=())
    assert radios.serve([first, second], 0) == []
    assert len(radios.serve([first, replace(second, channel=1)], 0)) == 6
    assert len(radios.serve([replace(first, sense=True), replace(second, sense=True)], 0)) == 3
    costs = {"air_time_s": 15 * 0.003, "energy_j": 15 * 1.7e-4}
    counts = {"turns": 5, "deferred": 1, "collided": 2, "attempts": 15, "ranges": 9}
    assert radios.counts() == pytest.approx(counts | costs)
    radios.reach = 1.0
    assert len(radios.serve([first, replace(first, from_id="r1")], 0)) == 6


@pytest.mark.parametrize(
    "keys",
    [
        ("scheduler.activation=random",),
        ("scheduler.activation=central",),
        ("scheduler.prioritization=central",),
        ("scheduler.activation=central", "scheduler.prioritization=central", "swarm.dimensions=2"),
        ("scheduler.prioritization=anchors", "scheduler.lead=0.1"),
        ("scheduler.prioritization=uniform", "spbp.broadcast=always"),
        ("estimator=joint",),
        ("estimator=centralized",),
    ],
    ids=" ".join,
)
def test_every_rule_and_estimator_finds_the_robots(keys):
    *_, summary = flown(*TINY, *keys)
    assert summary["rmse"] < 0.4  # From 1.7 m
    assert summary["nees"] < 4
    assert bool(summary["collided"]) == ("scheduler.activation=random" in keys)


def test_robots_with_no_initial_pose_range_until_they_have_one():
    scheduler = ("scheduler.activation=distributed", "scheduler.channels=3")
    *_, summary = flown(
        "count=3", "duration=7", "priors=false", "estimator=spbp", *scheduler, name="formation"
    )
    assert {own["status"] for own in summary["robots"].values()} == {"ready"}
    assert summary["rmse"] < 0.4


@pytest.mark.parametrize("activation", ["tdma", "distributed"])
def test_dead_anchors_are_soon_left_alone(activation):
    dead = "uwb.outages=[{radio: g0}, {radio: g5}]"
    keys = (f"scheduler.activation={activation}", "scheduler.prioritization=distributed")
    *_, summary = flown(*TINY, *keys, "count=2", "duration=6", dead)
    assert summary["ranges"] > 0.8 * summary["attempts"]


def test_turns_that_only_repeat_a_bias_do_not_fill_the_air():
    keys = ("count=2", "duration=6", "estimator=spbp", "scheduler.activation=distributed")
    keys += ("scheduler.channels=2", "scheduler.hold=0.5")
    exact, biased = (
        flown(*keys, f"swarm.ranging.bias_sigma={sigma}", name="formation")[2] for sigma in (0, 0.2)
    )
    assert biased["turns"] < 1.5 * exact["turns"] < 0.6 * 2 * 120


def test_a_robot_that_is_cut_off_knows_of_no_neighbours():
    log, *_ = flown(*TINY, "duration=2", channel=Channel(partitions=(Partition(robots=("uav0",)),)))
    partners = {(sample.from_id == "r0", sample.to_id[0]) for sample in log.ranges}
    assert partners == {(True, "g"), (False, "g"), (False, "r")}


def test_the_central_rule_is_fair_to_robots_that_it_does_not_hear():
    scenario = load_scenario(
        "stadium_512", [*TINY, "duration=0.55", "scheduler.activation=central"]
    )
    log, _ = Trial(scenario, alone=True).run(0)
    assert Counter(sample.from_id for sample in log.ranges) == {f"r{i}": 12 for i in range(6)}


def test_lost_and_late_answers_cost_ranges_but_no_more():
    _, run, summary = flown(*TINY, channel=Channel(loss=0.3, delay=0.03))
    causes = {cause for track in run.tracks.values() for cause in track.dropped}
    assert causes == {"range to a robot that sent no belief"}
    assert summary["rmse"] < 0.4


def test_the_command_counts_the_radios_work(tmp_path):
    nls(
        "simulate",
        "stadium_512",
        *(f"--set={key}" for key in TINY),
        "--no-report",
        "--out",
        tmp_path,
    )
    summary = read_summary(tmp_path)
    assert summary["ranges"] == 6 * 81
    assert summary["energy_j"] == pytest.approx(6 * 81 * 1.7e-4)


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("uwb.mode=exchanges", "ranges only"),
        ("grid=[0, 1, 1]", "from 1 up"),
        ("passes=2", "one pass"),
        ("initial.tilt_sigma=null", "cannot level itself"),
        ("filter=particle", "too many"),
        ("filter=kalman", "linear motion"),
    ],
)
def test_settings_that_cannot_work_are_refused(key, cause, tmp_path):
    assert cause in refusal(
        "simulate", "stadium_512", "--set=count=2", "--set", key, "--out", tmp_path
    )


def test_the_central_rules_refuse_a_large_swarm(tmp_path):
    keys = ("--set=count=129", "--set=duration=0.1", "--set=scheduler.activation=central")
    assert "at most 128" in refusal("simulate", "stadium_512", *keys, "--out", tmp_path)


def test_the_studies_give_the_figures_of_their_runs():
    result = study("stadium_512", 1, 0, Workers(), *TINY, cases=("cooperation_imu", "baseline"))
    *_, summary = flown(*TINY, "settling_time=2.01")
    for key in ("rmse", "nees", "p90", "p99"):
        assert result.data["cooperation_imu"]["settled"][key] == pytest.approx(
            summary[key], rel=0.05
        )
    assert result.data["baseline"]["settled"]["rmse"] > 1.5 * summary["rmse"]
    for name, cases in CASES.items():
        for case in cases.values():
            load_scenario(name, [*case.overrides, "count=2"])
    assert scale(1, 0, Workers(), *TINY).data["512"]["memory_per_robot"] > 0
    assert "did you mean" in refusal("reproduce", "stadium_512", "--case", "prioritised").lower()
