"""Whole swarms that start with no `initial`."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.starts import score_start
from nls_ros.api import Agent, Range, replay, simulate
from nls_ros.offline.replay.channel import Channel
from nls_ros.swarm.messages import StartMessage
from support import BOX, Bench, Fleet, load_clean, make_swarm

pytestmark = pytest.mark.slow

# Five robots, of which some reach the wall of anchors and some do not
HALL = ("count=5", "hall=[22,20,10]", "duration=20")


def cold(scenario, *settings, seed=100):
    return simulate(load_clean(scenario, ["priors=false", *settings]), seed)


def yaw_error(orientation, true):
    x, y, z, w = np.transpose([orientation, true])
    yaws = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return abs(np.angle(np.exp(1j * (yaws[0] - yaws[1]))))


def assert_found(run, log, metres, least_nees=0.2):
    start = score_start(run, log, log.duration_ns / 1e9 - 2)
    assert (start.astray, start.ready_s < np.inf) == (0, True)
    assert start.rmse < metres
    assert least_nees < start.ready_nees < 2.5
    for name, track in run.tracks.items():
        assert yaw_error(track.poses[-1, 3:], log.truth[name].values[-1, 3:]) < 0.4


@pytest.mark.parametrize(
    ("settings", "channel"),
    [
        ((), Channel(link="ranging", loss=0.2, delay=0.05)),
        (("estimator=centralized", "swarm.motion=odometry", "swarm.dimensions=2"), None),
    ],
)
def test_beside_a_wall_of_anchors_robots_wait_for_motion_to_tell_its_sides_apart(settings, channel):
    log = cold("sparse_anchors", *HALL, *settings)
    anchored = {r.from_id for r in log.ranges if r.to_id.startswith("a") and r.time_ns < 8e9}
    assert 0 < len(anchored) < 5
    run = replay(log, channel)
    assert {state for track in run.tracks.values() for state in track.states[:25]} == {"starting"}
    assert_found(run, log, 0.8)


def test_a_mirror_that_nothing_rules_out_keeps_all_from_starting():
    run = replay(cold("sparse_anchors", *HALL, "swarm.motion=static", "duration=5"))
    assert {state for track in run.tracks.values() for state in track.states} == {"starting"}
    assert "mirrored" in run.tracks["uav0"].reason
    assert "uav0 is searching" in run.tracks["uav1"].reason


@pytest.mark.parametrize("estimator", ["joint", "spbp", "prior_cut"])
def test_among_anchors_the_position_comes_at_once_and_the_heading_with_motion(estimator):
    log = cold("formation", "count=2", "path=roam", "duration=14", f"estimator={estimator}")
    run = replay(log)
    assert score_start(run, log, 5).ready_s <= 2
    assert_found(run, log, 0.3)


@pytest.mark.parametrize(("learn", "least_nees"), [(False, 0.2), (True, 0.05)])
def test_two_radios_give_the_heading_of_a_robot_at_rest(learn, least_nees):
    """At rest it cannot learn that its links have no slow errors."""
    radios = "swarm.radios=[{id: f, offset: [0.4, 0, 0]}, {id: b, offset: [-0.4, 0, 0]}]"
    log = cold("formation", "count=1", "duration=4", "rest=9", radios, f"learn={learn}")
    run = replay(log)
    assert_found(run, log, 0.3, least_nees)
    assert run.tracks["uav0"].reason == ""


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("anchors", ["a0 a1 a2 a3 a4 a5 a6 a7", "a0 a3 a5"], ids=["all", "three"])
def test_robots_whose_radios_were_never_calibrated_start_rightly(anchors, seed):
    """With three anchors each, only the search can place them."""
    errors = "errors={ranging: {antenna_delay: [0.1, 0.3]}}", "errors.size=1"
    log = cold("formation", "count=4", "path=roam", "duration=14", *errors, seed=seed)
    numbers = [int(name[1]) for name in anchors.split()]

    def is_heard(sample):
        return (
            sample.to_id[0] == "r" or (int(sample.to_id[1]) - int(sample.from_id[1])) % 8 in numbers
        )

    log = replace(log, ranges=list(filter(is_heard, log.ranges)))
    assert_found(replay(log), log, 0.5)


@pytest.mark.parametrize("motion", ["odometry", "static"])
def test_with_no_anchors_the_first_robots_give_the_frame(motion):
    log = cold("no_anchors", "count=5", "duration=9", f"swarm.motion={motion}")
    tracks = list(replay(log).tracks.values())
    row = max(np.isfinite(track.poses[:, 0]).argmax() for track in tracks)
    found = np.array([track.poses[row, :3] for track in tracks])
    true = np.array([series.values[5 * row, :3] for series in log.truth.values()])
    moved = 0.1 if motion == "static" else 1.5  # Since the instant that the rule was applied to
    assert max(*abs(found[0]), abs(found[1, 1])) < moved < found[1, 0]
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    left, _, right = np.linalg.svd(found.T @ true)
    assert abs(found @ left @ right - true).max() < 0.4
    if motion == "static":
        assert abs(found[1:3, 2] - found[0, 2]).max() < 0.1
        assert min(found[2, 1] - found[0, 1], found[3, 2] - found[0, 2]) > 0
    else:  # A turn about the vertical, and no mirror
        assert min((left @ right)[2, 2], np.linalg.det(left @ right)) > 0.99


@pytest.mark.parametrize("stale", [False, True])
def test_a_robot_that_restarts_out_of_reach_of_anchors_finds_itself_by_its_neighbours(stale):
    log = simulate(load_clean("formation", ["path=roam", "duration=20", "estimator=spbp"]), 100)
    ranges = [r for r in log.ranges if r.from_id != "r3" or not r.to_id.startswith("a")]
    fleet = Fleet(replace(log, ranges=ranges)).run(10)
    told = log.swarm if stale else cold("formation", "duration=1", "estimator=spbp").swarm
    agent = fleet.agents["uav3"] = Agent(told, "uav3", boot_id=1)
    states = [agent.status().state for _ in fleet.ticks(10)]
    assert states[15] == "starting"
    assert states[-1] == "ready"
    assert np.linalg.norm(fleet.error("uav3")) < 0.6
    assert yaw_error(agent.estimate().orientation, fleet.truth("uav3")[3:]) < 0.5


def test_a_robot_that_joins_late_from_its_stated_place_does_not_search():
    settings = ["count=2", "duration=14", "rest=20", "estimator=spbp"]
    fleet = Fleet(simulate(load_clean("formation", settings), 100)).run(11)
    fleet.agents["uav1"] = Agent(fleet.log.swarm, "uav1", boot_id=1)
    assert not any(isinstance(m, StartMessage) for _ in fleet.ticks(3) for m in fleet.sent)


def test_a_carried_robot_finds_itself_by_its_neighbours():
    def standing(place):
        starts = f"starts=[{place}, [1,1,0], [13,1,4], [13,13,0], [1,13,4], [7,1,1]]"
        log = simulate(load_clean("formation", ["swarm.motion=static", "duration=9", starts]))
        return log, [r for r in log.ranges if r.from_id != "r0" or not r.to_id.startswith("a")]

    (log, before), (_, after) = standing([3, 4, 1]), standing([10, 11, 3])
    ranges = [r for r in before if r.time_ns < 3e9] + [r for r in after if r.time_ns >= 3e9]
    track = replay(replace(log, ranges=ranges)).tracks["uav0"]
    assert "lost" in track.states
    assert track.states[-1] == "ready"
    np.testing.assert_allclose(track.poses[-1, :3], [10, 11, 3], atol=0.4)


@pytest.mark.parametrize(("priors", "talks"), [("true", False), ("false", True)])
def test_only_robots_that_search_talk_of_it_and_they_stop_when_found(priors, talks):
    settings = ["count=2", "path=roam", "duration=13", f"priors={priors}", "estimator=spbp"]
    fleet = Fleet(simulate(load_clean("formation", settings), 100))
    said = [any(isinstance(m, StartMessage) for m in fleet.sent) for _ in fleet.ticks(13)]
    assert (any(said), any(said[-10:])) == (talks, False)


def test_a_robot_that_has_hung_on_one_link_is_not_ready_as_soon_as_more_return():
    robot = {"motion": "brownian", "diffusion": 0.6, "initial": {"position": [2, 3, 1]}}
    bench = Bench(make_swarm(robot))
    bench.run(1, (2, 3, 1))
    bench.run(6, (2, 3, 1), ranges=False, extra=lambda now_ns: [Range(now_ns, "r0", "a0", 3.74)])
    assert bench.state == "degraded"
    bench.run(0.1, (3.3, 1, 1.45))
    assert bench.sigmas()[:3].max() < 0.7
    assert "only just narrowed" in bench.agent.status().reason
    assert bench.run(1.2, (3.3, 1, 1.45)) < 0.3
    assert bench.state == "ready"


@pytest.mark.parametrize(("offset_sigma", "metres"), [(0.0, 2.0), (0.3, 4.0)])
def test_it_does_not_start_from_three_ranges_that_the_fourth_contradicts(offset_sigma, metres):
    """Among four anchors, one range that is 2 m long is like radios that were never calibrated."""
    ranging = {"offset_sigma": offset_sigma}
    bench = Bench(make_swarm({"motion": "static"}, anchors=BOX[:4], ranging=ranging))
    bench.run(1, (2, 3, 1), errors={"a0": metres})
    assert bench.state == "starting"
    assert bench.run(1, (2, 3, 1)) < 0.3
