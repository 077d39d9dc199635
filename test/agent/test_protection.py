"""The bound, and the headings and relative poses that `ready` rests on."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.agent.health.protection import gaussian_radius
from nls_ros.analysis.headings import heading_errors
from nls_ros.analysis.metrics import run_errors, run_promises
from nls_ros.api import load_scenario, replay, simulate
from nls_ros.offline.replay.check import checked_replay
from nls_ros.offline.studies.situations import SITUATIONS, VICTIM
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND
from room import HERE, flight, settled
from support import Fleet


@pytest.mark.parametrize("sigmas", [(1, 0, 0), (2, 2, 0), (0.1, 0.1, 0.1), (1, 0.5, 0.2)])
def test_the_radius_holds_999_of_1000_errors(sigmas):
    random = np.random.default_rng(0)
    root = np.linalg.qr(random.normal(size=(3, 3)))[0] * sigmas
    distances = np.linalg.norm(random.normal(size=(400_000, 3)) @ root.T, axis=1)
    assert 0.0006 < np.mean(distances > gaussian_radius(root @ root.T)) < 0.0011


def test_the_bound_follows_a_dart_before_the_filter_does():
    """Its IMU has not felt it."""
    bench = settled("imu", imu={"detect_rest": False})
    bench.run(8, HERE)
    before, errors = bench.agent.estimate().bound, []
    for tick in range(1, 16):
        errors.append(bench.run(0.1, np.add(HERE, [0.2 * tick, 0, 0])))
        assert bench.state != "ready" or errors[-1] < bench.agent.estimate().bound
    assert max(errors) > before


def test_blocked_ranges_hardly_widen_the_bound():
    bench = settled("imu")
    before = bench.agent.estimate().bound
    bench.run(0.3, HERE, errors={"a1": 3.0, "a2": 2.0})
    assert (bench.state, bench.agent.estimate().bound < 1.5 * before) == ("ready", True)


@pytest.mark.parametrize("estimator", ["joint", "spbp", "prior_cut"])
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_covers_an_anchor_that_no_other_can_check(estimator, seed):
    """A rover has three anchors, and one of them always reads a metre long."""
    anchors = [[0, 0, 2], [15, 0, 2], [15, 12, 2]]
    listed = [{"id": f"a{i}", "position": place} for i, place in enumerate(anchors)]
    rover = ("swarm.dimensions=2", "swarm.motion=odometry", "hall=[15, 12, 3]", "speed=0.5")
    settings = (*rover, f"swarm.anchors={listed}", f"estimator={estimator}")
    log = flight(20, *settings, count=1, seed=seed)
    ranges = [replace(own, distance=own.distance + (own.to_id == "a1")) for own in log.ranges]
    run = replay(replace(log, ranges=ranges))
    (promises,) = run_promises(run, run_errors(run, log)).values()
    assert np.nanmax(promises.distances) > 0.5
    assert promises.passed.sum() <= 0.01 * promises.tested.sum()
    assert promises.ready.sum() > 0.8 * promises.spans.sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yaw_reversed", "no_yaw", "restart_in_flight"])
def test_a_heading_that_is_wrong_or_missing_is_found(name):
    log = SITUATIONS[name].log(1)
    run, checkup = checked_replay(log)
    promises = run_promises(run, run_errors(run, log))
    for robot, track in run.tracks.items():
        late, turns = track.times_ns > 15 * SECOND, np.abs(heading_errors(track, log.truth[robot]))
        assert np.mean((turns < np.maximum(4 * track.yaw_sigmas, 0.35))[late]) > 0.9
        assert np.mean(np.array(track.states)[late] == "ready") > 0.9
        assert promises[robot].passed.sum() <= 0.01 * promises[robot].tested.sum()
    if name == "yaw_reversed":
        named = [own.robots.keys() for own in checkup.findings if own.fault.kind == "heading"]
        assert named == [{VICTIM}]
        assert run.tracks[VICTIM].yaw_sigmas[-1] < 0.2


def test_a_wrong_heading_is_found_with_ranges_to_robots_alone():
    hanging = SITUATIONS["two_without_anchors"].log(1)
    turned = (hanging.swarm.robots[3].initial.yaw % (2 * np.pi)) - np.pi
    swarm = with_overrides(hanging.swarm, [f"robots.uav3.initial.yaw={turned}"])
    run = replay(replace(hanging, swarm=swarm))
    track = run.tracks["uav3"]
    late, turns = track.times_ns > 12 * SECOND, np.abs(heading_errors(track, hanging.truth["uav3"]))
    assert (turns < np.maximum(4 * track.yaw_sigmas, 0.35))[late].all()


def test_a_sound_heading_stands_among_blocked_ranges():
    run = replay(flight(15, "outlier_share=0.15", count=2))
    assert [track.resets for track in run.tracks.values()] == [0, 0]
    assert max(np.nanmax(track.yaw_sigmas) for track in run.tracks.values()) < 0.3


def test_ranges_that_only_peers_take_keep_a_robot_ready():
    log = flight(20, count=5)
    log = replace(log, ranges=[own for own in log.ranges if own.from_id != "r4"])
    fleet = Fleet(log).run(19)
    assert fleet.agents["uav4"].status().state == "ready"
    assert np.linalg.norm(fleet.error("uav4")) < fleet.agents["uav4"].estimate().bound < 2


def test_with_no_anchors_the_relative_poses_are_judged():
    fleet = Fleet(simulate(load_scenario("no_anchors", ["duration=20"]), 0)).run(19)
    for name, agent in fleet.agents.items():
        assert (agent.status().state, agent.estimate().bound > 4.2) == ("ready", True)
        assert "relative poses" in agent.status().reason
        assert np.linalg.norm(fleet.error(name)) < agent.estimate().bound
        assert all(0 < own.bound < agent.estimate().bound for own in agent.neighbours())
