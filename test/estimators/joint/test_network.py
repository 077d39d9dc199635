"""Whatever the network does, and whoever comes and goes, nothing is counted twice."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nls_ros.api import Agent, InitialPose, Range, replay, simulate
from nls_ros.offline.replay.footprint import footprint
from nls_ros.swarm.messages import JointMessage
from support import Fleet, load_clean

pytestmark = pytest.mark.slow

NAMES = [f"uav{i}" for i in range(4)]


@cache
def flight(*settings, seconds=22, seed=0):
    return simulate(load_clean("formation", ["count=4", f"duration={seconds}", *settings]), seed)


@cache
def central_tracks(learn):
    return replay(flight("estimator=centralized", f"learn={learn}")).tracks


def central_sigma(name, now_ns, learn):
    track = central_tracks(learn)[name]
    return np.trace(track.covariances[track.times_ns.searchsorted(now_ns)]) ** 0.5


@pytest.fixture(params=[False, True], ids=["stated", "learnt"])
def log(request):
    return flight(f"learn={request.param}")


def assert_whole_and_honest(fleet):
    """All know each other again, and none is surer than the filter that had every sample.

    Robots that learn do so from what they have seen, and one that restarts has it all to do again.
    """
    learn = fleet.log.swarm.learn
    least, most = (0.9, 1.5) if learn else (0.97, 1.3)
    for name in NAMES:
        assert set(fleet.neighbours(name)) == set(NAMES) - {name}
        assert least < fleet.sigma(name) / central_sigma(name, fleet.now_ns, learn) < most
        assert fleet.nees(name) < 5
        assert fleet.agents[name].status().state == "ready"


def test_late_shuffled_and_repeated_messages_give_the_answer_of_punctual_ones(log):
    """Or nearly that, if what had come by then has gone into what a robot learnt."""
    random = np.random.default_rng(0)
    metres, squared = (2e-2, 2e-3) if log.swarm.learn else (1e-9, 1e-11)
    punctual, troubled = Fleet(log).run(10), Fleet(log).run(3)
    # Delays of up to two ticks, since a report travels in two messages, leave no gap to bridge.
    troubled.route = lambda *_: [random.integers(0, 2), *random.integers(0, 9, 2)]
    troubled.run(6)
    troubled.route = punctual.route
    troubled.run(1)
    for name in NAMES:
        ours, theirs = troubled.agents[name].estimate(), punctual.agents[name].estimate()
        np.testing.assert_allclose(ours.position, theirs.position, atol=metres)
        np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=squared)


@pytest.mark.parametrize(("learn", "share"), [(False, 1e-3), (True, 0.05)])
def test_a_report_is_used_once_even_in_a_new_envelope(learn, share):
    """A further step changes when a robot that learns reviews its figures."""
    log = flight(f"learn={learn}")
    once, twice = Fleet(log).run(5), Fleet(log)
    for now_ns in twice.ticks(5):
        again = [
            replace(m, envelope=replace(m.envelope, sequence=m.envelope.sequence + 10**6))
            for m in twice.sent
        ]
        for agent in twice.agents.values():
            agent.step(now_ns, [], again)
    assert twice.sigma("uav0") == pytest.approx(once.sigma("uav0"), rel=share)


@pytest.mark.parametrize("estimator", ["joint", "centralized"])
@pytest.mark.parametrize(("learn", "share"), [(False, 0.005), (True, 0.1)])
def test_a_range_that_is_given_to_both_of_its_robots_is_used_once(estimator, learn, share):
    """Both robots may still learn their links' sizes from it."""
    log = flight(f"estimator={estimator}", f"learn={learn}", seconds=6)
    copies = [
        Range(r.time_ns + 7_000_000, r.to_id, r.from_id, r.distance)
        for r in log.ranges
        if r.to_id.startswith("r") and r.time_ns < 5.9e9
    ]
    both = replace(log, ranges=sorted(log.ranges + copies, key=lambda r: r.time_ns))
    once, twice = (np.trace(replay(own).tracks["uav0"].covariances[-1]) for own in (log, both))
    assert twice == pytest.approx(once, rel=share)


def test_a_report_that_comes_after_its_robot_was_forgotten_is_not_used_again():
    fleet = Fleet(flight("window=6")).run(3)
    agent, old = fleet.agents["uav0"], fleet.sent
    fleet.route = lambda *_: []
    before = fleet.run(4.5).sigma("uav0")
    again = [replace(m, envelope=replace(m.envelope, sequence=10**6)) for m in old]
    agent.step(fleet.now_ns, [], again)
    assert fleet.sigma("uav0") == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize(
    "settings", ["late_window=8", "late_window=0.2 joint.step=0.02 rates.imu=0", "joint.step=0.25"]
)
def test_robots_meet_under_other_settings(settings):
    fleet = Fleet(flight(*settings.split())).run(5)
    assert all(len(fleet.neighbours("uav0")) == 3 for _ in fleet.ticks(6))
    assert fleet.nees("uav0") < 5


def test_heavy_loss_and_disorder(log):
    random = np.random.default_rng(0)
    fleet = Fleet(
        log, lambda *_: random.integers(0, 5, random.choice([0, 1, 2], p=[0.4, 0.4, 0.2]))
    )
    assert_whole_and_honest(fleet.run(15))


@pytest.mark.parametrize("silence", [2, 6])
def test_a_silence_is_bridged_or_else_the_robots_meet_anew(log, silence):
    fleet = Fleet(log).run(6)
    working, fleet.route = fleet.route, lambda *_: []
    fleet.run(silence)
    assert len(fleet.neighbours("uav0")) == (3 if silence == 2 else 0)
    assert all(fleet.nees(name) < 5 for name in NAMES)
    fleet.route = working
    assert_whole_and_honest(fleet.run(5))


@pytest.mark.parametrize(("off_at", "off_for"), [(0, 7), (6, 0), (6, 5)])
def test_a_robot_joins_late_or_restarts(log, off_at, off_for):
    fleet = Fleet(log).run(off_at)
    del fleet.agents["uav3"]
    fleet.run(off_for)
    z, w = fleet.truth("uav3")[5:]
    yaw = 2 * np.arctan2(z, w)
    told = simulate(
        load_clean(
            "formation",
            [
                "count=4",
                "priors=false",
                "duration=1",
                f"initial.yaw={yaw}",
                "imu.detect_rest=false",
                f"learn={log.swarm.learn}",
            ],
        )
    )
    fleet.agents["uav3"] = Agent(
        told.swarm, "uav3", boot_id=1
    )  # With its sequence numbers at zero again
    fleet.run(3)
    assert "uav3" in fleet.neighbours("uav0")
    assert_whole_and_honest(fleet.run(7))


def test_a_robot_whose_estimate_is_replaced_enters_anew(log):
    fleet = Fleet(log).run(6)
    pose = InitialPose(fleet.now_ns, tuple(fleet.truth("uav3")[:3] + 0.3), 0.25 * np.eye(3))
    fleet.agents["uav3"].step(fleet.now_ns, [pose])
    assert "uav3" not in fleet.run(0.3).neighbours("uav0")
    assert_whole_and_honest(fleet.run(6))


def test_robots_in_a_line_relay_only_what_is_asked_for(log):
    def relayed(fleet):
        messages = [m for m in fleet.sent if isinstance(m, JointMessage)]
        return [
            sorted({report.robot for report in m.reports} - {i}) for i, m in enumerate(messages)
        ]

    line = Fleet(log, lambda a, b, _: [0] * (abs(int(a[-1]) - int(b[-1])) == 1)).run(10)
    assert relayed(line) == [[], [0, 2, 3], [0, 1, 3], []]
    assert_whole_and_honest(line)
    assert relayed(Fleet(log).run(3)) == [[]] * 4


def test_the_neighbourhood_and_the_memory_stay_bounded():
    settings = ["count=8", "neighbours=3", "max_peers=4", "radio_range=7", "path=roam"]
    fleet, met = Fleet(flight(*settings, seconds=70)), set()
    sizes = []
    for now_ns in fleet.ticks(70):
        if now_ns % 10**9 == 0:
            met |= set(neighbours := fleet.neighbours("uav0"))
            assert len(neighbours) <= 3
            assert len(fleet.agents["uav0"].following) <= 3 + 4
            sizes.append(footprint([fleet.agents["uav0"]], shared=None))
    assert len(met) > 3
    assert max(sizes[45:]) < 1.2 * max(sizes[:25])
