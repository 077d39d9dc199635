"""A robot that restarts in flight, beside neighbours that have a copy of its state."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hovering import HOVER, PAD, TAKE_OFF, hovering, only_peers_range

from nls_ros.api import Agent, simulate
from nls_ros.maths.rotations import yaw_of
from nls_ros.ros.hardware.gate import Gate
from nls_ros.swarm.messages import StartMessage
from nls_ros.swarm.samples import SECOND
from support import Fleet, load_clean


def restarted(log, at_s=7, gap_s=0.0):
    fleet = Fleet(log).run(at_s)
    del fleet.agents["robot0"]
    fleet.run(gap_s).agents["robot0"] = Agent(log.swarm, "robot0", boot_id=1)
    return fleet


def turn(fleet, name="robot0"):
    found, true = fleet.agents[name].estimate().orientation, fleet.truth(name)[3:]
    return abs(math.remainder(yaw_of(tuple(found)) - yaw_of(tuple(true)), math.tau))


def served(fleet, seconds):
    """At which ticks the autopilot gets a pose. Each must be right, and so must each `ready`."""
    agent, gate, ticks = fleet.agents["robot0"], Gate(fleet.log.swarm.robots[0].autopilot), []
    for tick, _ in enumerate(fleet.ticks(seconds)):
        estimate, error = agent.estimate(), lambda: np.linalg.norm(fleet.error("robot0"))
        if gate.admits(estimate, agent.status(), agent.resets):
            ticks.append(tick)
            assert error() < 0.6
            assert turn(fleet) < 0.2
        if agent.status().state == "ready":
            assert error() < estimate.bound
            assert turn(fleet) < max(4 * estimate.yaw_sigma, 0.35)
    return ticks


def assert_resumes(fleet, within_s=3):
    ticks = served(fleet, 5)
    assert ticks
    assert ticks[0] < 10 * within_s
    assert ticks == list(range(ticks[0], 50))


def is_offered(fleet, seconds):
    """Whether a copy is sent in so long."""
    sent = [m for _ in fleet.ticks(seconds) for m in fleet.sent if isinstance(m, StartMessage)]
    return any(not placement.independent for m in sent for placement in m.placements)


@pytest.mark.parametrize("gap_s", [0, 1.2, 3.5])
def test_it_takes_its_heading_back_in_a_hover(gap_s):
    """After 3 s the neighbour has let it go."""
    fleet = restarted(hovering(17), gap_s=gap_s)
    assert_resumes(fleet, within_s=1.5)
    assert not any(isinstance(m, StartMessage) for _ in fleet.ticks(1) for m in fleet.sent)


@pytest.mark.parametrize("at_s", [7.0, 7.1, 7.3])
def test_so_it_does_after_a_reset_and_after_a_second_one(at_s):
    """Before, at and after the end of one of the search's slots."""
    fleet = Fleet(hovering(18)).run(at_s)
    for _ in range(2):
        fleet.agents["robot0"].reset()
        assert_resumes(fleet)


def test_so_it_does_if_it_has_turned_since_it_last_sent_its_own_belief():
    """After one restart, the neighbour's filter has only a wide heading of it."""
    fleet = restarted(hovering(21, [TAKE_OFF, (11, (*HOVER[:3], -1.0))])).run(7.9)
    fleet.agents["robot0"].reset()
    assert_resumes(fleet)


def test_a_turn_goes_on_through_the_gap():
    """It turns by 0.6 rad unseen."""
    assert_resumes(restarted(hovering(15, [TAKE_OFF, (7, (*HOVER[:3], 0.0))]), 8.6, gap_s=0.8))


def test_so_it_does_with_no_initial_position():
    fleet = Fleet(hovering(13)).run(7)
    fleet.agents["robot0"] = Agent(hovering(1, initial={}).swarm, "robot0", boot_id=1)
    assert_resumes(fleet)


def test_a_stale_yaw_that_came_with_no_position_gives_way_to_the_copy():
    fleet = Fleet(hovering(18)).run(11)
    fleet.agents["robot0"] = Agent(hovering(1, initial={"yaw": 0}).swarm, "robot0", boot_id=1)
    assert len(served(fleet.run(1.2), 3)) == 30


def test_so_it_does_just_above_its_pad_where_only_the_stated_heading_is_wrong():
    assert_resumes(restarted(hovering(17, [(2, (1.0, 1.0, 0.6, 2.0))]), at_s=11))


@pytest.mark.parametrize(
    "keep",
    [only_peers_range, lambda sample: sample.from_id != "r0" or sample.to_id[0] == "r"],
    ids=["it takes no range", "it reaches no anchor"],
)
def test_the_copy_gives_the_position_too(keep):
    assert_resumes(restarted(hovering(17, neighbours=3, keep=keep), at_s=11))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_so_does_a_robot_with_odometry(dimensions):
    settings = ["count=2", "duration=12", "swarm.motion=odometry", f"swarm.dimensions={dimensions}"]
    fleet = Fleet(simulate(load_clean("formation", settings))).run(9)
    agent = fleet.agents["uav0"]
    agent.reset()
    assert is_offered(fleet, 1.5)
    assert (agent.status().state, agent.status().reason) == ("ready", "")
    assert turn(fleet, "uav0") < 2 * agent.estimate().yaw_sigma < 0.7


def test_with_no_neighbour_a_hover_gives_the_autopilot_nothing():
    assert served(restarted(hovering(12, neighbours=0)), 4) == []


def test_the_heading_is_wider_than_it_was_and_the_more_so_the_longer_the_gap():
    log = hovering(13)
    before = Fleet(log).run(7).agents["robot0"].estimate().yaw_sigma
    short, long = (
        restarted(log, gap_s=gap_s).run(2).agents["robot0"].estimate().yaw_sigma for gap_s in (0, 3)
    )
    assert 1.3 * before < short < long - 0.05 < 0.3


@pytest.mark.parametrize(("gap_s", "offered"), [(6, True), (9, False)])
def test_an_old_copy_is_not_taken_and_an_older_one_is_not_offered(gap_s, offered):
    fleet = restarted(hovering(20), gap_s=gap_s)
    assert is_offered(fleet, 2) == offered
    assert fleet.agents["robot0"].status().reason == "the heading is not known yet"


def test_a_copy_that_the_ranges_contradict_is_not_taken():
    """The robot is 3 m from where it was, and faces another way."""
    here, there = hovering(12), hovering(12, [(2, (1.5, 4.5, 1.5, -1.0))])
    ranges = [r for r in here.ranges if r.time_ns < 7 * SECOND]
    ranges += [r for r in there.ranges if r.time_ns >= 7 * SECOND]
    fleet = restarted(replace(there, ranges=ranges, sensors=here.sensors))
    assert is_offered(fleet, 0.9)
    assert served(fleet, 3) == []


def test_a_heading_that_changed_in_the_gap_fails_its_trial():
    moves = [TAKE_OFF, (10, (1.5, 4.5, 1.5, math.pi / 2)), (14, HOVER)]
    log = hovering(20, moves)
    turned = hovering(20, [(start, (*pose[:3], -math.pi / 2)) for start, pose in moves])
    times_ns, readings = log.sensors["robot0"]["imu"]
    after = times_ns > 7 * SECOND
    readings[after] = turned.sensors["robot0"]["imu"].values[after]
    fleet = restarted(replace(log, truth=turned.truth)).run(2)
    assert turn(fleet) > 3
    assert turn(fleet.run(10)) < 0.3


@pytest.mark.parametrize("initial", [{"yaw": 0.0}, {}], ids=["yaw", "no yaw"])
def test_a_reset_on_the_pad_starts_as_at_power_up(initial):
    """Even if the neighbour has a heading for it, from before."""
    fleet = Fleet(hovering(15, moves=())).run(11)
    swarm = hovering(1, initial={"position": list(PAD[:3])} | initial).swarm
    agent = fleet.agents["robot0"] = Agent(swarm, "robot0", boot_id=1)
    agent.reset()
    assert is_offered(fleet, 3) == (not initial)
    assert (agent.status().state, agent.resets) == ("ready", 1)
    assert agent.estimate().yaw_sigma == pytest.approx(0.1 if initial else 1.0, rel=0.1)


def test_a_robot_that_is_only_the_to_of_its_ranges_is_ready_with_no_fault():
    fleet = Fleet(hovering(25, neighbours=3, keep=only_peers_range)).run(3)
    agent = fleet.agents["robot0"]
    for _ in range(20):
        assert len(served(fleet, 1)) == 10
        assert (agent.status().state, agent.faults()) == ("ready", [])


def test_its_silent_radio_is_named_once_its_peers_ranges_to_it_end():
    def keep(sample):
        return only_peers_range(sample) and (sample.to_id != "r0" or sample.time_ns < 4 * SECOND)

    agent = Fleet(hovering(11, neighbours=3, keep=keep)).run(10).agents["robot0"]
    assert ("absent", "uwb") in {(fault.kind, fault.subject) for fault in agent.faults()}
