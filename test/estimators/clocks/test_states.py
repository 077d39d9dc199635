"""Clocks as bodies of a stack, their models, and what robots say of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from nls_ros.api import ClockModel, InputError, load_scenario, register_clock_model, simulate
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.maths.particles import posterior_moments
from nls_ros.offline.replay.sync import synchronize
from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, TICKS_PER_SECOND, signed
from nls_ros.radio.timings import Comparison
from nls_ros.sensors.timing import bodies
from nls_ros.sensors.timing.models import Crystal, clock_model
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import ClockSettings
from nls_ros.swarm.messages import ClockBelief, JointMessage, JointReading
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import Fleet, make_swarm

SKEWS = {"a0": 0.0, "a1": 17e-6, "a2": -9e-6, "a3": 4e-6}
STEADY = {"phase_noise": 0, "skew_noise": 0, "ramp_sigma": 0, "adapt": False}


class Table:
    """Steady radios, and a stack that compares them."""

    def __init__(self, bits=40, limit=8, **clock):
        swarm = make_swarm({}, ranging={"counter_bits": bits}, clock=clock)
        self.clocks, self.stack, self.modulus = Clocks(Roster(swarm), limit), Stack.empty(), 2**bits

    def reading(self, radio, t):
        return (1e9 * int(radio[1]) + t * (1 + SKEWS[radio]) * TICKS_PER_SECOND) % self.modulus

    def compare(self, near, far, t, error=0.0):
        ticks = self.reading(near, t), self.reading(far, t) + error / METRES_PER_TICK
        reading = Comparison(round(t * SECOND), near, far, *ticks, 0.1)
        drop = self.clocks.fusion.compare(self.stack, reading).drop
        return drop.text if drop else ""

    def relation(self, near, far):
        return self.clocks.relations.between(self.stack, f"clock:{near}", f"clock:{far}")

    def error(self, near, far, t):
        found = self.relation(near, far).far_ticks
        return signed(found - self.reading(far, t), self.modulus) * METRES_PER_TICK


def test_steady_clocks_give_the_least_squares_line():
    table, times = Table(bits=32, **STEADY), np.arange(1, 30) * 0.13
    errors = np.random.default_rng(0).normal(0, 0.1, len(times))
    for t, error in zip(times, errors, strict=True):
        assert not table.compare("a1", "a0", t, error)
    line, covariance = np.polyfit(times - times[-1], errors, 1, cov="unscaled")
    assert table.error("a1", "a0", times[-1]) == pytest.approx(line[1], abs=1e-4)
    found = table.relation("a1", "a0").covariance[:2, :2]
    assert found == pytest.approx(0.01 * covariance[::-1, ::-1], rel=1e-3)


@pytest.mark.parametrize("gap", [5.0, 400.0, 30_000.0])
def test_after_a_gap_of_any_length_a_clock_is_right_again(gap):
    table = Table(bits=32)
    for t in (*np.arange(10) * 0.1, gap, gap + 0.1, gap + 0.2):
        assert not table.compare("a1", "a0", t)
    assert abs(table.error("a1", "a0", gap + 0.2)) < 0.05


def test_islands_join_on_the_masters_side():
    table = Table()
    for t in np.arange(5) * 0.1:
        table.compare("a1", "a0", t)
        table.compare("a3", "a2", t)
    assert table.relation("a2", "a0") is None
    for t in (0.5, 0.6):
        table.compare("a2", "a1", t)
        table.compare("a3", "a2", t)
    assert abs(table.error("a3", "a0", 0.6)) < 0.05


def test_one_bad_reading_is_refused_and_changes_nothing():
    table = Table()
    for t in np.arange(10) * 0.1:
        table.compare("a1", "a0", t)
    assert "reboot" in table.compare("a1", "a0", 1.0, error=500.0)
    assert table.relation("a1", "a0") is None
    assert not table.compare("a1", "a0", 1.1)
    assert abs(table.error("a1", "a0", 1.1)) < 0.01
    assert table.relation("a1", "a0").covariance[1, 1] < 4


def test_the_number_of_clocks_is_bounded():
    table = Table(limit=2)
    assert not table.compare("a1", "a0", 0.0) + table.compare("a2", "a0", 0.1)
    assert "no room" in table.compare("a3", "a0", 0.2)
    assert not table.compare("a3", "a0", 11.0)
    assert set(table.stack.bodies) == {"clock:a0", "clock:a2", "clock:a3"}


def test_taking_a_new_reference_changes_no_difference_and_bounds_the_covariance(monkeypatch):
    def run():
        table = Table(adapt=False)
        for t in np.arange(120) * 0.5:
            table.compare("a1", "a2" if t > 30 else "a0", t)
        return table.relation("a1", "a0").covariance, table.stack.body("clock:a1").covariance.max()

    held, largest = run()
    monkeypatch.setattr(bodies, "_WIDEST_REFERENCE", np.inf)
    free, unheld = run()
    assert held == pytest.approx(free, rel=1e-5)
    assert largest < 2e6 < unheld / 10


def test_the_crystal_agrees_with_its_differential_equation():
    settings = ClockSettings(phase_noise=2, skew_noise=0.01, ramp_sigma=0.05, ramp_time=300)
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / 300]])
    noise = np.diag([2e-9**2, 1e-8**2, 2 * 5e-8**2 / 300]) * LIGHT**2
    blocks = expm(np.block([[-drift, noise], [np.zeros((3, 3)), drift.T]]) * 1.5)  # Van Loan
    mean, jacobian, found = Crystal(settings).predict((0.0, 1e-5, 3e-8), 1.5)
    assert jacobian == pytest.approx(blocks[3:, 3:].T)
    assert mean * LIGHT == pytest.approx(jacobian @ [0.0, 1e-5, 3e-8] * LIGHT)
    assert found * LIGHT**2 == pytest.approx(jacobian @ blocks[:3, 3:], rel=0.01)


def test_a_users_model_is_used():
    class Oven(ClockModel):
        def predict(self, state, seconds):
            jacobian = [[1, seconds, 0], [0, 1, 0], [0, 0, 1]]
            return np.dot(jacobian, state), jacobian, np.zeros((3, 3))

    register_clock_model("oven", Oven)

    def fifth_hop(*settings):
        log = simulate(load_scenario("chain", ["duration=10", *settings]))
        return synchronize(log, "filter").summary["radios"]["r4"]

    own, usual = fifth_hop("clock.model=oven"), fifth_hop()
    assert own["clock_rmse_ns"] < 0.6 * usual["clock_rmse_ns"]
    assert own["sigma_ns"] < 0.6 * usual["sigma_ns"]


def test_an_unknown_or_broken_model_is_refused():
    class Broken(ClockModel):
        def predict(self, state, seconds):
            return state, np.eye(2), np.eye(2)

    register_clock_model("broken", Broken)
    for name, cause in (("cristal", "'crystal'"), ("broken", "3 by 3")):
        with pytest.raises(InputError, match=cause):
            clock_model(ClockSettings(model=name))


def test_particles_find_a_posterior_far_narrower_than_the_prior():
    seen, sigma = np.array([1.5, -0.5]), 0.01

    def misfit(particles):
        return 0.5 * ((particles - seen) ** 2).sum(axis=1) / sigma**2

    mean, covariance = posterior_moments(misfit, 2, 1000, np.random.default_rng(0))
    assert mean == pytest.approx(seen / (1 + sigma**2), abs=0.15 * sigma)
    assert covariance / sigma**2 == pytest.approx(np.eye(2), abs=0.2)


def test_bad_words_of_clocks_are_dropped_and_counted():
    fleet, last = Fleet(simulate(load_scenario("chain", ["duration=3"]))), {}
    for _ in fleet.ticks(2):
        last |= {type(m): m for m in fleet.sent if m.envelope.origin == "node1"}
    belief, joint, agent = last[ClockBelief], last[JointMessage], fleet.agents["node2"]
    wrong = [
        {"radio": 999},
        {"radio": 0},
        {"master": 3},
        {"ticks": np.nan},
        {"skew": np.inf},
        {"noise_scale": 0.0},
        {"root": (1.0,)},
        {"contact_ns": 10**18},
    ]
    bad = [replace(belief, ties=(replace(belief.ties[0], **change),)) for change in wrong]
    bad += [replace(belief, swarm_digest=1), replace(belief, ties=belief.ties * 9)]
    readings = [
        (6, (2, 2, 1, 1, 0.1, 0, 1)),
        (6, (2, 3, np.nan, 1, 0.1, 0, 1)),
        (6, (2, 3, 1, 1, 0, 0, 1)),
        (7, (3, 0, 1, 1, 0.1)),
        (8, (2, 0, 6, 1, 0.1)),
        (8, (np.nan,)),
    ]
    for kind, values in readings:
        report = joint.reports[-1]
        report = replace(report, step=report.step + 1, readings=(JointReading(kind, 0, values),))
        bad.append(replace(joint, reports=(report,)))
    for serial, message in enumerate(bad):
        before, envelope = agent.dropped.total(), replace(message.envelope, sequence=10**6 + serial)
        agent.step(fleet.now_ns, [], [replace(message, envelope=envelope)])
        assert agent.dropped.total() == before + 1, message
    assert fleet.run(0.5).agents["node2"].clocks()[0].sigma_ns < 1
