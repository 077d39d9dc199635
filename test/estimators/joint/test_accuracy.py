"""`joint` beside the central filter, over whole flights. Many seeds are for `nls reproduce`."""

from functools import cache

import numpy as np
import pytest

from nls_ros.api import Channel, load_scenario, replay, simulate
from support import ROOT, load_clean, score

pytestmark = pytest.mark.slow


def pooled(*settings, **channel):
    """The figures of three short flights together, so that no ratio rests on one seed."""
    world = ("sparse_anchors", "duration=20", *settings)
    runs = [score(*world, seed=seed, channel=Channel(**channel)) for seed in range(3)]
    return {
        "rmse": np.mean([run["rmse"] ** 2 for run in runs]) ** 0.5,
        "nees": np.mean([run["nees"] for run in runs]),
        "bytes": max(map(most_bytes, runs)),
    }


sparse = cache(pooled)


def most_bytes(run):
    return max(robot["bytes_per_s"] for robot in run["robots"].values())


def test_where_anchors_are_sparse_it_matches_the_central_filter():
    assert sparse()["rmse"] < 1.15 * sparse("estimator=centralized")["rmse"]
    assert 0.6 < sparse()["nees"] < 1.6
    assert sparse()["rmse"] < 1
    assert sparse()["bytes"] <= 7000


@pytest.mark.parametrize(
    ("channel", "limit"), [({"loss": 0.2, "delay": 0.05}, 7000), ({"link": "ranging"}, 30000)]
)
def test_a_poor_link_costs_little(channel, limit):
    run = sparse(**channel)
    assert run["rmse"] < 1.3 * sparse("estimator=centralized")["rmse"]
    assert 0.6 < run["nees"] < 2
    assert run["bytes"] <= limit


def test_blocked_ranges_cost_little():
    run = sparse("outlier_share=0.1")
    assert run["rmse"] < 1.3 * sparse()["rmse"]
    assert run["nees"] < 2


def test_a_swarm_larger_than_a_neighbourhood_stays_near_the_central_filter():
    world = ("sparse_anchors", "tiles=[3, 1]", "duration=15")
    joint, central = (
        score(*world, channel=Channel(link="ranging")),
        score(*world, "estimator=centralized"),
    )
    assert joint["rmse"] < 1.5 * central["rmse"]
    assert 0.5 < joint["nees"] < 2
    assert most_bytes(joint) <= 30000


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "swarm.dimensions=2",
        "rates.fix=1 swarm.ranging.pair_bias_sigma=0.1 swarm.ranging.drift_sigma=0.05",
        "swarm.robots.tag2.motion=brownian swarm.robots.tag5.motion=static typical_speed=0.7",
    ],
)
def test_in_a_mixed_swarm_every_robot_computes_what_the_central_filter_does(settings):
    def last_seconds(estimator):
        changes = ["duration=10", *settings.split(), f"estimator={estimator}"]
        tracks = replay(simulate(load_scenario(ROOT / "config/scenario.yaml", changes))).tracks
        return (
            np.array([track.poses[-30:, :3] for track in tracks.values()]),
            np.array([np.trace(t.covariances[-30:], axis1=1, axis2=2) for t in tracks.values()]),
        )

    (positions, variances), (central, least) = last_seconds("joint"), last_seconds("centralized")
    assert np.mean(np.sum((positions - central) ** 2, axis=2) / least) < 0.03
    np.testing.assert_allclose(variances.mean(axis=1), least.mean(axis=1), rtol=0.1)


def test_what_is_known_beyond_the_neighbourhood_still_reaches_a_robot(monkeypatch):
    summary = pooled("neighbours=5")
    monkeypatch.setattr("nls_ros.estimators.joint.estimator._WORTH_INTERSECTING", 0.0)
    assert summary["rmse"] < 0.9 * pooled("neighbours=5")["rmse"]
    assert summary["nees"] < 2


@pytest.mark.parametrize("estimator", ["joint", "centralized"])
def test_robots_that_start_from_the_same_anchors_are_no_surer_than_those(estimator):
    settings = "priors=false swarm.motion=static duration=6 swarm.anchors.*.position_sigma=0.5"
    log = simulate(load_clean("formation", [*settings.split(), f"estimator={estimator}"]))
    for track in replay(log).tracks.values():
        assert track.covariances[-1].diagonal().min() > 0.8 * 0.5**2 / len(log.swarm.anchors)
