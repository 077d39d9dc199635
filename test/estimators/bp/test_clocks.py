"""The thesis' joint estimators and sequential pipelines, in agents whose crystals drift."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Agent, InputError, load_scenario, replay, simulate, summarize
from nls_ros.offline.replay.channel import Channel
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.messages import BpBelief
from nls_ros.swarm.stamps import Overheard
from support import Fleet

# The first three hear three or four anchors. The last hears none.
STARTS = "starts=[[15,4,0], [25,16,0], [6,19,0], [18,22,0]]"


def made(*settings, deaf="r3"):
    keys = ["count=4", "scatter=[]", STARTS, "duration=3", "settling_time=2", *settings]
    log = simulate(load_scenario("one_way", keys), 100)

    def is_heard(sample):
        one_way = isinstance(sample, Overheard)
        return not (one_way and sample.listener_id == deaf and sample.from_id.startswith("a"))

    return replace(log, stamps=list(filter(is_heard, log.stamps)))


def assert_found(log, run, metres, nanoseconds):
    summary = summarize(run, log)
    assert {track.states[-1] for track in run.tracks.values()} == {"ready"}
    for robot in summary["robots"].values():
        assert (robot["rmse"] < metres, robot["clock_rmse_ns"] < nanoseconds) == (True, True)
    assert 0.1 < summary["nees"] < 4
    assert 0.2 < summary["clock_nees"] < 3


def test_anchors_broadcasts_alone_give_position_and_time():
    log = made("radio_range=50", deaf=None)
    assert_found(log, replay(log, alone=True), 0.25, 1.0)


@pytest.mark.parametrize(("schedule", "loss"), [("synchronous", 0.0), ("asynchronous", 0.3)])
def test_neighbours_broadcasts_serve_a_robot_that_hears_no_anchor(schedule, loss):
    log = made(f"bp.schedule={schedule}")
    assert_found(log, replay(log, Channel(loss)), 0.4, 1.5)


@pytest.mark.parametrize(("clocks", "estimator"), [("bp", "gbp"), ("lp", "gbp"), ("bp", "spawn")])
def test_one_link_gives_the_time_and_broadcasts_then_give_the_place(clocks, estimator):
    log = made(f"bp.clocks={clocks}", f"estimator={estimator}", "rates.ranges=5")
    chain = {("r0", "a0"), ("r1", "r0"), ("r2", "r0"), ("r3", "r1"), ("r3", "r2")}
    kept = [s for s in log.stamps if isinstance(s, Overheard) or (s.from_id, s.to_id) in chain]
    log = replace(log, stamps=kept)
    assert_found(log, replay(log, Channel(0.2)), 0.4, 1.0)


def test_it_outlives_its_first_anchors_and_a_reboot():
    outages = [f"{{radio: {name}, start: 0.6}}" for name in ("a4", "a1")]
    outages.append("{radio: r0, start: 1, end: 1.2, reboots: true}")
    settings = ("count=2", "radio_range=50", "duration=4", "settling_time=3.5")
    log = made(*settings, "agent.master_timeout=0.5", f"uwb.outages=[{', '.join(outages)}]")
    assert_found(log, replay(log), 0.5, 1.5)


def test_bad_offsets_and_ties_are_dropped_and_counted():
    fleet = Fleet(made("count=2", "duration=1")).run(0.8)
    said = next(m for m in fleet.sent if isinstance(m, BpBelief) and m.envelope.origin == "node1")
    (timing,), now_ns = said.timing, said.envelope.time_ns
    (tie,) = timing.clocks
    faults = [
        ({"offset": (0.0, 1.0)}, "wrong size"),
        ({"offset": (np.nan, 0.0, 0.0, 1.0)}, "not finite"),
        ({"one_way": (True,) * 999}, "wrong size"),
        ({"clocks": (tie, tie)}, "wrong size"),
        ({"clocks": (replace(tie, skew=np.inf),)}, "absurd"),
        ({"clocks": (replace(tie, radio=0),)}, "not of its robot's radio"),
    ]
    listener = fleet.agents["node0"]
    for number, (changes, cause) in enumerate(faults, 1):
        envelope = replace(said.envelope, sequence=said.envelope.sequence + 10 * number)
        listener.drops.clear()
        changed = replace(said, envelope=envelope, timing=(replace(timing, **changes),))
        listener.step(now_ns, [], [changed])
        assert [cause in counted for counted in listener.dropped] == [True]

    other = Agent(with_overrides(fleet.log.swarm, ["bp.clocks=bp"]), "node0")
    other.step(now_ns, [Overheard(now_ns, "r0", "r1", "", (0,), (0,))], [said])
    assert other.dropped["message from a robot with another swarm file"] == 1


def test_spawn_refuses_the_joint_method():
    with pytest.raises(InputError, match="no clock offset; use gbp"):
        load_scenario("one_way", ["swarm.estimator=spawn"])
