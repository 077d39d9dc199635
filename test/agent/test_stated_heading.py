"""A stated heading is not vouched for where the robot, or its odometry, may face another way."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hovering import PAD, hovering

from nls_ros.analysis.headings import heading_errors
from nls_ros.analysis.metrics import run_errors, run_promises
from nls_ros.logs.cut import cut_log
from nls_ros.logs.log import Series
from nls_ros.offline.replay.check import checked_replay
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.studies.situations import SITUATIONS
from room import flight
from support import Fleet


def wrong_headings(run, log, name):
    track = run.tracks[name]
    wrong = abs(heading_errors(track, log.truth[name])) > np.maximum(4 * track.yaw_sigmas, 0.35)
    return int((wrong & (np.array(track.states) == "ready")).sum())


def test_one_that_restarts_alone_just_above_its_pad_searches_for_its_heading():
    moves = [(2, (*PAD[:2], 0.6, 2.0)), (11, (4.5, 3.0, 1.5, 2.0)), (15, (1.5, 4.5, 1.5, 2.0))]
    whole = hovering(20, moves, neighbours=0)
    log = replace(cut_log(whole, 7), swarm=whole.swarm)
    run = replay(log)
    assert wrong_headings(run, log, "robot0") == 0
    assert run.tracks["robot0"].states[-1] == "ready"
    assert run.tracks["robot0"].yaw_sigmas[-1] < 0.2


def test_one_that_is_bumped_as_it_starts_keeps_its_heading():
    log = hovering(3, moves=(), neighbours=0)
    log.sensors["robot0"]["imu"].values[:15, 0] += (-1) ** np.arange(15)
    sigmas = replay(log).tracks["robot0"].yaw_sigmas
    assert sigmas[-1] < 0.2 < 0.9 < np.nanmax(sigmas[np.isfinite(sigmas)])


def test_wheels_that_overstate_turns_by_half_leave_the_heading_right():
    log = flight(40, "swarm.motion=odometry", "swarm.dimensions=2", "rates.ranges=20", count=1)
    times_ns, values = log.sensors["uav0"]["odometry"]
    log = replace(log, sensors={"uav0": {"odometry": Series(times_ns, values * [1, 1, 1, 1.5])}})
    run = replay(log)
    assert (wrong_headings(run, log, "uav0"), run.tracks["uav0"].resets) == (0, 0)
    assert math.isclose(
        run.tracks["uav0"].learnt["odometry.yaw_rate_scale"].values[-1], 1.5, abs_tol=0.1
    )


@pytest.mark.parametrize("seed", [1, 5])
def test_odometry_in_a_fixed_frame_stays_within_its_bound_and_is_soon_named(seed):
    """With these seeds the robot first seems to go backward."""
    log = cut_log(SITUATIONS["twist_in_world_frame"].log(seed), end_s=11)
    run, checkup = checked_replay(log)
    assert run_promises(run, run_errors(run, log))["uav0"].passed.sum() == 0
    assert {own.fault.kind for own in checkup.findings} - {"reset"} == {"odometry"}


def test_a_wrong_yaw_is_named_once_turns_have_cleared_the_odometry():
    wheels = ("swarm.motion=odometry", "swarm.dimensions=2", "count=1", "duration=16")
    findings = checked_replay(SITUATIONS["yaw_reversed"]._replace(settings=wheels).log(0))[
        1
    ].findings
    assert {own.fault.kind for own in findings} - {"reset"} == {"heading"}


def test_no_heading_is_vouched_for_once_the_evidence_leans_to_a_fixed_frame():
    twisted = SITUATIONS["twist_in_world_frame"]
    gentle = twisted._replace(settings=(*twisted.settings, "count=1", "speed=0.7", "duration=20"))
    fleet = Fleet(gentle.log(0))
    agent = fleet.agents["uav0"]
    before = [agent.estimate() for _ in fleet.ticks(20) if not agent.resets]
    assert agent.resets == 1  # As the odometry is set aside
    assert before[30].yaw_sigma < 0.2 < 0.9 < before[-1].yaw_sigma
