"""Bearings, from the simulator through whole agents."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Agent, Bearing, InputError, replay, simulate, summarize
from nls_ros.estimators import ESTIMATORS
from nls_ros.swarm.samples import SECOND
from support import Fleet, load_clean, make_swarm, score

TEAM = "formation", "count=3", "duration=15", "rates.ranges=3"
HERE = {"initial": {"position": [2, 3, 1]}}


@pytest.mark.parametrize(("elevation", "gain"), [("true", 0.7), ("false", 0.9)])
def test_bearings_add_to_rare_ranges(elevation, gain):
    world = *TEAM, "rates.bearings=15", f"bearings.elevation={elevation}"
    seen = [score(*world, seed=seed) for seed in range(3)]
    blind = [score(*TEAM, seed=seed) for seed in range(3)]
    assert sum(own["rmse"] for own in seen) < gain * sum(own["rmse"] for own in blind)
    assert 0.5 < np.mean([own["nees"] for own in seen]) < 2
    assert max(own["over_bound_share"] for own in seen) < 0.01


def test_bearings_alone_make_robots_neighbours():
    world = "count=3", "duration=15", "rates.ranges=0", "rates.bearings=10"
    found = score("no_anchors", *world)
    assert found["neighbour_rmse"] < 1.0
    assert 0.4 < found["neighbour_nees"] < 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_flies_on_bearings_to_anchors(estimator):
    world = "count=2", "duration=10", "rates.ranges=0", "rates.bearings=30", "bearings.to=anchors"
    found = score("formation", *world, f"estimator={estimator}")
    assert found["rmse"] < 0.5
    assert found["ready_share"] > 0.95


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("swarm.motion=constant_velocity", "rest=0"),
        ("swarm.motion=odometry", "swarm.dimensions=2"),
        ("bearings.elevation=false", "rates.height=10"),
    ],
    ids=["imu", "under way", "rover", "azimuths and a height"],
)
def test_bearings_alone_start_a_robot(settings):
    world = "count=1", "duration=10", "rates.ranges=0", "rates.bearings=20", "priors=false"
    found = score("formation", *world, "path=roam", *settings)
    assert found["rmse"] < 0.6
    assert found["ready_share"] > 0.95
    assert found["over_bound_share"] == 0


@pytest.mark.parametrize("sigma", [0.01, 0.15])
def test_their_noise_is_learnt(sigma):
    told = f"swarm.bearing.sigma={sigma}", "bearing.sigma=0.05"
    learnt = score("lone", "rates.bearings=30", *told)["robots"]["robot"]["learnt"]
    for angle in ("azimuth", "elevation"):
        assert learnt[f"bearing.sigma.{angle}"] == pytest.approx(sigma, rel=0.35)


def test_wild_bearings_are_not_taken_for_noise():
    log, random = simulate(load_clean("lone", ["rates.bearings=30"])), np.random.default_rng(0)
    seen = [
        replace(own, azimuth=random.uniform(-3, 3)) if random.random() < 0.1 else own
        for own in log.radio_samples
    ]
    found = summarize(replay(replace(log, radio_samples=seen)), log)
    assert found["robots"]["robot"]["learnt"]["bearing.sigma.azimuth"] < 0.08
    assert found["rmse"] < 1.2 * summarize(replay(log), log)["rmse"]


def test_clockwise_azimuths_are_named():
    log = simulate(load_clean("lone", ["rates.bearings=20"]))
    mirrored = [replace(own, azimuth=-own.azimuth) for own in log.radio_samples]
    for samples, faults in ((log.radio_samples, []), (mirrored, [("at odds", "bearing")])):
        fleet = Fleet(replace(log, radio_samples=samples)).run(14)
        found = [(own.kind, own.subject) for own in fleet.agents["robot"].faults()]
        assert [own for own in found if own[0] == "at odds"] == faults
        assert np.linalg.norm(fleet.error("robot")) < 0.4


@pytest.mark.parametrize("estimator", ["joint", "spbp", "prior_cut"])
def test_a_robot_with_no_motion_sensor_gets_a_heading(estimator):
    swarm, yaw = make_swarm(HERE, estimator=estimator), 3.0
    agent = Agent(swarm, "robot0")
    for now_ns in range(0, 4 * SECOND, SECOND // 10):
        sights = {own.id: np.subtract(own.position, (2, 3, 1)) for own in swarm.anchors}
        angles = {name: np.arctan2(y, x) - yaw for name, (x, y, _) in sights.items()}
        agent.step(now_ns, [Bearing(now_ns, "r0", *own) for own in angles.items()])
    estimate = agent.estimate()
    assert 2 * np.arctan2(*estimate.orientation[2:]) % (2 * np.pi) == pytest.approx(yaw, abs=0.02)
    assert estimate.yaw_sigma < 0.15
    assert not [own for own in agent.faults() if own.kind == "absent"]


@pytest.mark.parametrize("estimator", ["spbp", "prior_cut"])
def test_an_estimator_of_one_robot_refuses_bearings_to_others_by_name(estimator):
    settings = ["count=2", "duration=2", "rates.bearings=20", f"estimator={estimator}"]
    log = simulate(load_clean("formation", settings))
    with pytest.raises(InputError, match=f"bearings.csv: {estimator} cannot use a bearing of"):
        replay(log)
    assert replay(log, alone=True).tracks["uav0"].sources["bearing"].fused
    texts = [own.text for own in Fleet(log).run(2).agents["uav0"].faults()]
    assert any(f"bearing is of another robot, which {estimator} cannot" in own for own in texts)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (("r0", "a0", 45.0), "has an impossible angle"),
        (("r0", "a0", np.nan), "has an impossible angle"),
        (("r0", "a0", 0.1, 2.0), "has an impossible angle"),
        (("r0", "a0", 0.1, 0.1, -1.0), "has an invalid sigma"),
        (("r0", "x", 0.1), "names an unknown radio"),
        (("a0", "r0", 0.1), "is not between this robot and other radios"),
        (("r0", "r0", 0.1), "is not between this robot and other radios"),
    ],
)
def test_a_bad_bearing_is_dropped_and_counted(fields, cause):
    agent = Agent(make_swarm(HERE), "robot0")
    agent.step(0, [Bearing(0, *fields), Bearing(0, "r0", "a1", 0.1, np.nan)])
    assert agent.dropped == {f"bearing {cause}": 1}
