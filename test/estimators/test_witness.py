"""What the papers' estimators publish is vouched for by a second filter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nls_ros.api import Agent, Fix, Range, replay
from nls_ros.estimators.witness.witness import Witness
from nls_ros.offline.studies.situations import SITUATIONS
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND
from support import TICK_NS, make_swarm

PAPERS = ["spbp", "hbp", "gbp", "spawn", "prior_cut"]
SQUARE = [[0, 0, 0], [20, 0, 0], [20, 20, 0], [0, 20, 0]]
PLACES = np.array([[4, 4, 0], [16, 5, 0], [9, 16, 0], [10, 9, 0]], float)


@cache
def made(situation):
    return SITUATIONS[situation].log(0)


def flown(situation, estimator):
    """From 10 s on, each pose's error, its bound and whether it was `ready`; and all poses."""
    log = made(situation)
    run = replay(replace(log, swarm=with_overrides(log.swarm, [f"estimator={estimator}"])))
    rows = []
    for name, track in run.tracks.items():
        times_ns, poses = log.truth[name]
        true = poses[times_ns.searchsorted(track.times_ns).clip(max=len(poses) - 1), :3]
        errors = np.linalg.norm(track.poses[:, :3] - true, axis=1)
        own = np.c_[errors, track.bounds, np.array(track.states) == "ready"]
        rows.append(own[track.times_ns >= 10 * SECOND])
    errors, bounds, ready = np.vstack(rows).T
    return errors, bounds, ready > 0, [track.poses for track in run.tracks.values()]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", PAPERS)
def test_a_good_estimate_is_ready_with_a_narrow_bound(estimator):
    errors, bounds, ready, _ = flown("sound", estimator)
    assert ready.mean() > 0.9
    assert np.mean(errors > bounds) <= 0.002
    assert np.median(bounds) < 6 * np.sqrt(np.mean(errors**2))


def test_with_few_anchors_the_estimate_is_the_papers_and_only_its_own_bound_fails(monkeypatch):
    errors, bounds, _, poses = flown("spbp_few_anchors", "spbp")
    assert np.mean(errors > bounds) <= 0.002
    monkeypatch.setattr("nls_ros.estimators.spbp.estimator.Witness", lambda context, prior: None)
    errors, bounds, _, papers = flown("spbp_few_anchors", "spbp")
    assert np.mean(errors > bounds) > 0.002
    np.testing.assert_array_equal(poses, papers)


class Yard:
    """Three robots range with all anchors. The fourth ranges with those three alone."""

    def __init__(self, estimator, *, is_target=False, **keys):
        robots = [
            {"motion": "brownian", "diffusion": 0.5, "initial": {"position": place.tolist()}}
            for place in PLACES
        ]
        swarm = make_swarm(*robots, anchors=SQUARE, dimensions=2, estimator=estimator, **keys)
        self.agents = [Agent(swarm, robot.name) for robot in swarm.robots]
        self.random, self.now_ns, self.sent = np.random.default_rng(0), 0, []
        self.links = [(i, f"a{k}", end) for i in range(3) for k, end in enumerate(SQUARE)]
        pairs = [(i, 3) if is_target else (3, i) for i in range(3)]
        self.links += [(near, f"r{far}", PLACES[far]) for near, far in pairs]

    def run(self, seconds, spoil=lambda message: message, extra=lambda i, now_ns: []):
        """Returns the fourth robot."""
        for _ in range(10 * seconds):
            self.now_ns += TICK_NS
            mail, self.sent = [spoil(message) for message in self.sent], []
            for i, agent in enumerate(self.agents):
                ranges = [
                    Range(self.now_ns, f"r{i}", far, self.measure(PLACES[i] - end))
                    for near, far, end in self.links
                    if near == i
                ]
                self.sent += agent.step(self.now_ns, ranges + extra(i, self.now_ns), mail)
                agent.estimate()
        return self.agents[3]

    def measure(self, apart):
        return np.linalg.norm(apart) + self.random.normal(0, 0.1)


def with_vouchers(change):
    def spoil(message):
        if not getattr(message, "vouchers", ()):
            return message
        return replace(message, vouchers=change(message.vouchers[0]))

    return spoil


@pytest.mark.parametrize(
    ("estimator", "keys"),
    [
        *((name, {}) for name in PAPERS),
        ("spbp", {"spbp": {"broadcast": "asked"}}),
        ("gbp", {"is_target": True}),
        ("prior_cut", {"is_target": True}),
    ],
)
def test_a_robot_without_anchors_rests_on_its_neighbours_vouchers(estimator, keys):
    estimate = Yard(estimator, **keys).run(6).estimate()
    assert np.linalg.norm(estimate.position - PLACES[3]) < estimate.bound < 3


def test_without_vouchers_it_is_not_ready_until_they_return():
    yard = Yard("spbp")
    agent = yard.run(10, with_vouchers(lambda voucher: ()))
    assert np.linalg.norm(agent.estimate().position - PLACES[3]) < 0.5
    assert agent.status().state == "degraded"
    assert yard.run(2).status().state == "ready"


def test_neighbours_with_fixes_serve_as_well():
    yard = Yard("spbp")
    yard.links = [link for link in yard.links if link[0] == 3]

    def fixes(i, now_ns):
        return [Fix(now_ns, tuple(PLACES[i]), 0.01 * np.eye(3))] if i < 3 else []

    assert yard.run(6, extra=fixes).status().state == "ready"


def test_without_learning_there_is_no_witness():
    yard = Yard("spbp", learn=False)
    spoil = with_vouchers(lambda voucher: pytest.fail("a voucher was sent"))
    assert yard.run(10, spoil).status().state == "ready"


@pytest.mark.parametrize(
    "change",
    [
        {"root": (1.0,)},
        {"root": (0.0,) * 10},
        {"position": (np.nan, 0.0, 0.0)},
        {"orientation": (0.0,) * 4},
        {"variances": (-1.0, 0.0)},
    ],
)
def test_a_bad_voucher_is_dropped_and_counted(change):
    agent = Yard("spbp").run(2, with_vouchers(lambda voucher: (replace(voucher, **change),)))
    assert sum(count for text, count in agent.dropped.items() if text.startswith("belief")) > 20
    assert 3 < agent.estimate().bound < 6


def test_a_witness_that_has_gone_astray_starts_again(monkeypatch):
    yard = Yard("spbp")
    yard.run(2)
    agent, add = yard.agents[0], Witness.add

    def mislead(witness, item):
        """The witnesses alone are told, for a while, that every robot is in a far corner."""
        add(witness, Fix(item.time_ns, (60, 60, 0), 1e-6 * np.eye(3)))

    with monkeypatch.context() as patch:
        patch.setattr(Witness, "add", mislead)
        yard.run(30)
    assert agent.status().state == "lost"
    yard.run(3)
    assert agent.status().state == "ready"
