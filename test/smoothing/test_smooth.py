"""The smoother beats the filter with every kind of sample, and its covariance and bound hold."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import InputError, load_scenario, replay, simulate, smooth, summarize
from nls_ros.offline.replay import smooth as smoothing
from nls_ros.offline.simulation.cramer_rao import cramer_rao
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import motion_sensors
from nls_ros.offline.studies import smoothing as studies
from nls_ros.offline.studies.situations import SITUATIONS
from nls_ros.smoothing.links import RANGES
from nls_ros.smoothing.rivals import best_of_rivals
from nls_ros.smoothing.solver import Fit, descend, solve
from nls_ros.smoothing.unknowns import Step
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.stamps import Exchange
from support import load_clean

CENTRAL = "estimator=centralized"
CORNERS = enumerate([(0, 0), (12, 0), (12, 12), (0, 12)])
LEVEL = [{"id": f"a{i}", "position": [x, y, 4]} for i, (x, y) in CORNERS]
UNDER_CEILING = ["count=1", "duration=20", "hall=[12, 12, 3.5]", f"swarm.anchors={LEVEL}"]


def simulated(scenario, *settings, seed=0):
    return simulate(load_scenario(scenario, [CENTRAL, *settings]), seed)


def both(log):
    """The summaries of the filter, and of the smoother from the log's start on."""
    blind = replace(log, truth={}, true_clocks={})
    return summarize(replay(blind), log), summarize(smooth(blind), replace(log, settling_s=0))


@pytest.mark.parametrize(
    "world",
    [
        "formation count=2",
        "lone swarm.motion=odometry swarm.dimensions=2",
        "lone swarm.motion=constant_velocity rates.height=5",
        "lone swarm.motion=brownian rates.fix=2",
        "lone swarm.motion=drift",
        "level_anchors count=1",
        "tdoa_room",
        "formation count=1 rates.bearings=5",
        "compass count=1",
        "mixed counts=[1,0,1] uwb.anchored=[camera*,rover*]",
        "mixed counts=[0,0,1] swarm.motion=odometry swarm.dimensions=2 carried.pose=[rover0]",
    ],
)
def test_it_is_better_than_the_filter_and_honest(world):
    scenario, *settings = world.split()
    causal, whole = zip(
        *(both(simulated(scenario, "duration=20", *settings, seed=seed)) for seed in range(2)),
        strict=True,
    )
    assert sum(own["rmse"] for own in whole) < 0.9 * sum(own["rmse"] for own in causal)
    assert 0.25 < np.mean([own["nees"] for own in whole]) < 2.0
    assert max(own["over_bound_share"] for own in whole) < 0.01
    assert min(own["ready_share"] for own in whole) > 0.95


@pytest.mark.parametrize(
    "name",
    [
        "blocked_links",
        "table_under_rangefinder",
        "wrong_pad_radio_off",
        "yaw_reversed",
        "gyro_in_degrees",
        "start_above_tripods",
    ],
)
def test_what_misleads_the_filter_at_first_does_not_mislead_it(name):
    situation = SITUATIONS[name]
    log = situation._replace(settings=(*situation.settings, "count=2")).log(0)
    found = summarize(smooth(replace(log, truth={})), log)
    assert found["rmse"] < 0.3
    assert found["nees"] < 2.0
    assert (found["ready_share"], found["over_bound_share"]) == (1.0, 0.0)


def test_it_fills_in_the_time_before_the_filter_has_started():
    log = simulated("formation", "count=1", "duration=20", "priors=false")
    log = replace(log, ranges=[own for own in log.ranges if own.time_ns > 3e9])
    assert np.isnan(replay(log).tracks["uav0"].poses[:30]).all()
    run = smooth(log)
    errors = np.linalg.norm(run.tracks["uav0"].poses[0, :3] - log.truth["uav0"].values[0, :3])
    assert errors < min(0.6, run.tracks["uav0"].bounds[0])


def test_its_jacobians_are_those_of_its_residuals():
    log = simulated("formation", "count=2", "duration=8", "rates.height=5", "uwb.mode=exchanges")
    _, problem = smoothing.stated_problem(log)
    fit, shape = solve(problem, problem.start, lambda _: None), problem.unknowns.shape
    random = np.random.default_rng(0)
    sizes = (shape.knots, shape.width), shape.constants
    step = Step(*(random.normal(0, 1e-6, size) for size in sizes))
    before = Fit.at(problem, fit.course.knots).equations
    after = Fit.at(problem, problem.unknowns.moved(fit.course.knots, step)).equations
    local = np.c_[step.knots[:-1], step.knots[1:], np.tile(step.constants, (shape.knots - 1, 1))]
    predicted = (before.jacobian.toarray() * local[before.intervals]).sum(axis=1)
    change = before.residuals - after.residuals
    assert np.median(abs(change - predicted) / (abs(change) + 1e-12)) < 0.02
    assert np.linalg.norm(change - predicted) < 0.1 * np.linalg.norm(change)


def test_it_learns_the_size_of_white_noise_and_of_slow_errors():
    found = []
    for settings in (["swarm.ranging.sigma=0.3"], ["errors.ranging.link_sigma=0.2"]):
        log = simulated("formation", "count=1", "duration=40", "errors={}", *settings)
        _, problem = smoothing.stated_problem(
            replace(log, swarm=with_overrides(log.swarm, ["ranging.sigma=0.1"]))
        )
        solve(problem, problem.start, lambda _: None)
        white = 0.1 * np.mean(list(problem.sizes.of(RANGES).values()))
        found.append((white, np.mean(list(problem.slow_sigmas().values()))))
    (noisy_white, noisy_slow), (drifting_white, drifting_slow) = found
    assert noisy_white == pytest.approx(0.3, rel=0.2)
    assert noisy_slow < 0.12 < drifting_slow < 0.45
    assert drifting_white < 0.12


def test_a_start_on_the_wrong_side_of_level_anchors_is_mirrored_back():
    log = simulate(load_clean("formation", UNDER_CEILING), 0)
    _, problem = smoothing.stated_problem(log)
    right = solve(problem, problem.start, lambda _: None)
    rows = right.course.knots.copy()
    rows[:, 0, 2], rows[:, 0, 5] = 8.0 - rows[:, 0, 2], -rows[:, 0, 5]
    wrong = descend(problem, Fit.at(problem, rows), 10)
    assert np.median(wrong.course.knots[:, 0, 2]) > 4.0
    best, _ = best_of_rivals(problem, wrong)
    assert best.course.knots[:, 0, 2] == pytest.approx(right.course.knots[:, 0, 2], abs=0.3)


def test_a_mirror_image_that_fits_as_well_is_within_the_bound():
    settings = [*UNDER_CEILING, "swarm.motion=constant_velocity", "priors=false"]
    track = smooth(simulate(load_clean("formation", settings), 0)).tracks["uav0"]
    assert (track.bounds > 1.9 * abs(track.poses[:, 2] - 4.0)).all()


def test_a_pair_that_found_itself_late_is_reckoned_back_to_the_start():
    log = motion_sensors.CASES["pair_vio"].log(1, "duration=30")
    found = summarize(smooth(log), replace(log, settling_s=0))
    assert found["neighbour_rmse"] < 0.15
    assert found["neighbour_nees"] < 2.5


def test_a_swarm_with_no_anchors_is_ready_by_its_shape():
    found = summarize(smooth(log := simulated("no_anchors", "duration=15", "count=4")), log)
    assert found["ready_share"] > 0.95
    assert found["neighbour_rmse"] < 0.5
    assert 0.2 < found["neighbour_nees"] < 2.5


@pytest.mark.parametrize(
    "world",
    [
        "formation count=2 duration=12 uwb.mode=exchanges",
        "one_way count=8 swarm.ranging.bias_sigma=0",
    ],
)
def test_it_smooths_the_clocks_too(world):
    log = simulated(*world.split())
    causal, whole = (summarize(own(log), log) for own in (replay, smooth))
    assert whole["clock_rmse_ns"] < causal["clock_rmse_ns"]
    assert 0.3 < whole["clock_nees"] < 2.5
    assert whole["rmse"] < causal["rmse"]


def test_a_counter_that_jumps_and_a_wild_stamp_spoil_no_clock():
    log = simulated("formation", "count=2", "duration=12", "uwb.mode=exchanges")

    def spoilt(own, number):
        jump = 2**38 * (own.time_ns > 6e9) + 2**30 * (number == 50)
        keys = ("tx1", "rx2", "tx3") if own.from_id == "r0" else ("rx1", "tx2", "rx3")
        keys = keys if "r0" in (own.from_id, own.to_id) else ()
        return replace(own, **{key: (getattr(own, key) + jump) % 2**40 for key in keys})

    assert {type(own) for own in log.stamps} == {Exchange}
    run = smooth(replace(log, stamps=[spoilt(own, i) for i, own in enumerate(log.stamps)]))
    clocks = [
        replace(own, ticks=(own.ticks - 2**38 * (own.time_ns > 6e9)) % 2**40)
        for own in run.tracks["uav0"].clocks
        if own.time_ns != 6e9
    ]
    run.tracks["uav0"].clocks[:] = clocks
    assert len(clocks) >= 10
    assert summarize(run, log)["clock_rmse_ns"] < 0.5


def test_a_robot_that_nothing_places_has_no_pose_and_spoils_no_other():
    log = simulated("formation", "count=2", "duration=10")
    ranges = [own for own in log.ranges if "r1" not in (own.from_id, own.to_id)]
    tracks = smooth(replace(log, ranges=ranges)).tracks
    assert (set(tracks["uav0"].states), set(tracks["uav1"].states)) == ({"ready"}, {"starting"})
    assert np.isnan(tracks["uav1"].poses).all()


def test_a_log_that_would_fill_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(smoothing, "_MOST_BYTES", 1000)
    with pytest.raises(InputError, match="smooth it in parts, with --start and --end"):
        smooth(simulated("lone", "duration=3"))


def test_no_filter_or_smoother_beats_its_cramer_rao_bound_and_both_come_near():
    settings = ["swarm.motion=constant_velocity", "duration=30", "learn=false"]
    logs = [simulated("lone", *settings, seed=seed) for seed in range(8)]
    bounds = [cramer_rao(log) for log in logs]
    for method, key in ((replay, "crb_filter"), (smooth, "crb_smoother")):
        errors = [summarize(method(log), log)["rmse"] for log in logs]
        assert 0.85 < np.linalg.norm(errors) / np.linalg.norm([own[key] for own in bounds]) < 1.2


def test_real_recordings(league):
    found = studies.on_league(league.parent, Workers(), ("plaza", "starloc")).data
    assert found["plaza"]["smoother, m"] < 0.22
    for name in ("plaza", "starloc"):
        assert found[name]["ratio"] < 1.05
        assert 0.4 < found[name]["NEES"] < 2.5
