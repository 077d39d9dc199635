"""What drivers, settings and neighbours can do to it."""

import numpy as np
import pytest

from nls_ros.api import Agent, Drift, Fix, Range, register_drift_model
from nls_ros.swarm.messages import PriorCutMessage
from support import TICK_NS, make_swarm

MS = 10**6


def walker(x, y, sigma=0.1, **keys):
    initial = {"position": [x, y, 0], "position_sigma": sigma}
    return {"motion": "brownian", "diffusion": 0.05, "initial": initial} | keys


def flown(robots, ticks, samples, anchors=(), is_on=lambda tick, robot: True, **keys):
    """The agents, and all that they sent. `samples` gives a tick's, by robot."""
    keys |= {"estimator": "prior_cut", "ranging": {"bias_sigma": 0}}
    swarm = make_swarm(*robots, anchors=list(anchors), dimensions=2, **keys)
    agents, sent = [Agent(swarm, robot.name) for robot in swarm.robots], []
    for tick in range(ticks):
        now_ns, awake = tick * TICK_NS, {i: a for i, a in enumerate(agents) if is_on(tick, i)}
        own = samples(tick, now_ns)
        mail = [m for i, agent in awake.items() for m in agent.step(now_ns, own.get(i, []))]
        sent += mail + [m for agent in awake.values() for m in agent.step(now_ns, [], mail)]
    return agents, [message for message in sent if type(message) is PriorCutMessage]


def both_ways(tick, now_ns):
    return {i: [Range(now_ns, f"r{i}", f"r{1 - i}", 10 + (tick + i / 2) / 1e3)] for i in (0, 1)}


def test_a_range_that_both_ends_are_given_shows_both_that_they_are_astray():
    def samples(tick, now_ns):
        distance = (10 if tick < 10 else 40) + tick / 1e3
        return {i: [Range(now_ns, f"r{i}", f"r{1 - i}", distance)] for i in (0, 1)}

    agents, _ = flown([walker(0, 0), walker(10, 0)], 30, samples)
    assert all(agent.sources["robot ranges"].outliers > 3 for agent in agents)


def test_it_is_used_once_even_if_its_two_stamps_lie_in_two_instants():
    def variance(copies):
        def samples(tick, now_ns):
            if tick < 5:  # So that they follow each other
                return {0: [Range(now_ns, "r0", "r1", 10 + tick / 1e3, 50.0)]}
            stamps = [(0, -MS), (1, MS)][: copies * (tick == 11)]
            return {
                i: [Range(now_ns - TICK_NS + late_ns, f"r{i}", f"r{1 - i}", 10.0, 1.0)]
                for i, late_ns in stamps
            }

        agents, _ = flown([walker(0, 0, 1.0), walker(10, 0, 0.01)], 15, samples, learn=False)
        return agents[0].estimate().covariance[0, 0]

    assert variance(2) == pytest.approx(variance(1))
    assert variance(1) < 0.6 * variance(0)


def test_a_neighbours_anchors_leave_room_for_its_own():
    anchors = [[9 * np.cos(i / 3), 9 * np.sin(i / 3), 0] for i in range(16)]
    anchors = np.array(anchors).tolist()

    def samples(tick, now_ns):
        own = {0: [Range(now_ns, "r0", "r1", 0.5 + tick / 1e4)], 1: []}
        for robot, numbers in ((1, range(14)), (0, (14, 15) if tick > 10 else ())):
            distances = np.linalg.norm(np.subtract(anchors, [robot / 2, 0, 0]), axis=1)
            own[robot] += [Range(now_ns, f"r{robot}", f"a{i}", distances[i]) for i in numbers]
        return own

    robots = [walker(0, 0), walker(0.5, 0)]
    agents, _ = flown(robots, 30, samples, anchors, agent={"max_anchors": 2})
    assert agents[0].sources["anchor ranges"].fused > 20


def test_a_silent_neighbour_that_widens_out_of_its_drifts_domain_is_let_go():
    def along_a_canal(states, t):
        with np.errstate(invalid="ignore"):
            return 0.01 * np.sqrt(9 - states[0] ** 2) * np.array([[0], [1], [0]])

    def samples(tick, now_ns):
        fix = Fix(now_ns, (0, 10, 0), 0.05 * np.eye(3))
        return {0: [Range(now_ns, "r0", "r1", 10.0)], 1: [fix]} if tick < 10 else {}

    register_drift_model("canal", lambda: Drift(along_a_canal))
    boat = walker(0, 10, motion="drift", diffusion=1.0, drift={"model": "canal"})
    agents, _ = flown([walker(0, 0), boat], 60, samples, is_on=lambda t, i: i == 0 or t < 10)
    assert 0 < agents[0].dropped["a neighbour's drift is not finite where it may be"] < 5
    assert not agents[0]._tracker.estimator.counts_twice


def test_every_robot_sends_priors_though_its_ticks_skip_instants():
    settings = {"step": 0.05, "priors_every": 2}
    _, sent = flown([walker(0, 0), walker(10, 0)], 20, both_ways, prior_cut=settings)
    senders = {m.envelope.origin for m in sent for part in m.instants if len(part.robots) == 2}
    assert senders == {"robot0", "robot1"}


def test_measurements_that_come_too_late_to_share_are_counted():
    def samples(tick, now_ns):
        return both_ways(tick, now_ns - 250 * MS) if tick > 3 else {}

    agents, _ = flown([walker(0, 0), walker(10, 0)], 10, samples, prior_cut={"instants": 2})
    assert any("too late to share" in cause for cause in agents[0].dropped)


def test_a_full_prior_admits_a_new_partner_whose_prior_has_nothing_in_common_with_it():
    def samples(tick, now_ns):
        links = [(0, 1), (1, 0), (2, 3), (3, 2)] + [(1, 2)] * (tick > 10)
        own = {i: [] for i in range(4)}
        for near, far in links:
            own[near].append(Range(now_ns, f"r{near}", f"r{far}", 10 + (tick + near / 4) / 1e3))
        return own

    robots = [walker(10 * i, 0) for i in range(4)]
    agents, _ = flown(robots, 17, samples, prior_cut={"nodes": 1})
    assert "robot2" in agents[1]._tracker.estimator._latest.lives_ns
