"""With a linear measurement of relative position, against a joint Kalman filter."""

import numpy as np
import pytest

from nls_ros.api import Agent, Range
from nls_ros.estimators.prior_cut import update
from nls_ros.estimators.prior_cut.database import Belief, Instant
from nls_ros.estimators.prior_cut.in_order import FAR_RADIO, METRES, NEAR_RADIO, SIGMA, TIME
from nls_ros.estimators.prior_cut.nodes import Nodes
from nls_ros.swarm.samples import SECOND
from support import TICK_NS, make_swarm

SIGMAS = [0.5, 1.0, 2.0, 4.0]
DIFFUSIONS = np.array([0.25, 1.0, 0.5, 2.0])
STARTS = np.array([[0.0, 0], [6, 1], [2, 7], [9, 9]])
NOISE = 0.25


def swarm_of(**settings):
    robots = [
        {
            "motion": "brownian",
            "diffusion": float(diffusion),
            "initial": {"position": [*start.tolist(), 0], "position_sigma": sigma},
        }
        for start, sigma, diffusion in zip(STARTS, SIGMAS, DIFFUSIONS, strict=True)
    ]
    keys = {"estimator": "prior_cut", "ranging": {"bias_sigma": 0}, "prior_cut": settings}
    return make_swarm(*robots, anchors=[], dimensions=2, learn=False, **keys)


@pytest.fixture(autouse=True)
def offsets(monkeypatch):
    """A range's distance now names the relative position, in this list, that was measured."""
    measured = [None]

    def fuse(rows, index, covariance, nodes, mounts, wanders, ranges, *others):
        after, until, *fits = others[-4:]
        bodies = {node: body for body, node in enumerate(nodes)}
        rates = np.zeros(len(covariance))
        rates[index[:, :2]] = DIFFUSIONS[nodes, None] ** 2
        for k, row in enumerate(ranges):
            near, far = bodies.get(row[NEAR_RADIO]), bodies.get(row[FAR_RADIO])
            if near is None or far is None or not after < row[TIME] <= until:
                continue
            to_come = np.diag(rates * (until - row[TIME]) / SECOND)
            design = np.zeros((2, len(covariance)))
            design[[0, 1], index[far, :2]], design[[0, 1], index[near, :2]] = 1, -1
            cross = (covariance - to_come) @ design.T
            gain = cross @ np.linalg.inv(design @ cross + row[SIGMA] ** 2 * np.eye(2))
            step = gain @ (measured[int(row[METRES])] - rows[far, :2] + rows[near, :2])
            rows[:, :2] += step[index[:, :2]]
            covariance -= gain @ cross.T
            fits[0][k] = 0.0

    monkeypatch.setattr(update, "fuse_in_order", fuse)
    return measured


class Kalman:
    """Over all four positions, predicting to each measurement."""

    def __init__(self):
        self.time_ns, self.mean = 0, STARTS.ravel().copy()
        self.covariance = np.diag(np.repeat(SIGMAS, 2) ** 2)

    def predict(self, time_ns):
        self.covariance += np.diag(np.repeat(DIFFUSIONS, 2) ** 2) * (time_ns - self.time_ns) / 1e9
        self.time_ns = time_ns

    def update(self, near, far, offset):
        design = np.kron(np.eye(4)[far] - np.eye(4)[near], np.eye(2))
        information = np.linalg.inv(self.covariance)
        self.covariance = np.linalg.inv(information + design.T @ design / NOISE**2)
        self.mean = self.covariance @ (information @ self.mean + design.T @ offset / NOISE**2)


def largest_gap(offsets, **settings):
    """Between any robot's estimate and the Kalman filter's, over 3 s of random measurements."""
    random, swarm, kalman, gap = np.random.default_rng(7), swarm_of(**settings), Kalman(), 0.0
    agents = [Agent(swarm, robot.name) for robot in swarm.robots]
    for now_ns in range(0, 3 * SECOND, TICK_NS):
        samples = [[] for _ in agents]
        # At first every pair measures, so that all follow each other.
        pairs = [(a, b) for a in range(4) for b in range(4) if a != b]
        pairs = pairs if now_ns == TICK_NS else random.permutation(pairs)[: 5 if now_ns else 0]
        times_ns = np.sort(now_ns - random.integers(0, TICK_NS, len(pairs))).tolist()
        for time_ns, (near, far) in zip(times_ns, pairs, strict=True):
            offsets.append(STARTS[far] - STARTS[near] + random.normal(size=2))
            samples[near].append(Range(time_ns, f"r{near}", f"r{far}", len(offsets) - 1, NOISE))
            kalman.predict(time_ns)
            kalman.update(near, far, offsets[-1])
        kalman.predict(now_ns)
        sent = [m for a, own in zip(agents, samples, strict=True) for m in a.step(now_ns, own)]
        for i, agent in enumerate(agents):
            agent.step(now_ns, [], sent)
            estimate, own = agent.estimate(), slice(2 * i, 2 * i + 2)
            gap = max(
                gap,
                np.abs(estimate.position[:2] - kalman.mean[own]).max(),
                np.abs(estimate.covariance[:2, :2] - kalman.covariance[own, own]).max(),
            )
    return gap


def test_with_nothing_cut_it_is_the_joint_kalman_filter(offsets):
    assert largest_gap(offsets, nodes=100, instants=100) < 1e-6


def test_with_something_cut_it_is_not(offsets):
    assert largest_gap(offsets, nodes=1) > 0.05


def gap_of_cut(offsets, coupling):
    """Robots 0 and 1 measure each other, and so do 2 and 3, whose prior is tied to theirs."""
    estimates = []
    for limit in (2, 4):
        agent = Agent(swarm_of(nodes=limit), "robot0")
        agent.step(0)
        context, stack = agent._tracker.context, agent._tracker.estimator._latest.stack.copy()
        nodes = Nodes(context.roster)
        for name in ("robot1", "robot2", "robot3"):
            stack.add(name, nodes.models[name].constants, nodes.models[name].states)
        stack.rows[:, :2] = STARTS
        correlations = np.kron(np.eye(2), [[1, 0.5], [0.5, 1]])
        correlations[0, 2] = correlations[2, 0] = coupling
        stack.covariance = np.kron(correlations, np.eye(2))
        offsets[1:] = STARTS[1] - STARTS[0] + [1, -1], STARTS[3] - STARTS[2] + [2, 1]
        instant = Instant(0, {(1, 0, 1, 1.0, NOISE), (1, 2, 3, 2.0, NOISE)})
        predicted = Belief(stack, dict.fromkeys(stack.bodies, 0), np.zeros(4, int))
        update.Updater(context, nodes).update(instant, instant.ranges, predicted, TICK_NS)
        assert list(instant.prior.stack.bodies) == list(stack.bodies)[:limit]
        estimates.append(instant.posterior.stack.rows[0, :2])
    return np.linalg.norm(estimates[0] - estimates[1])


def test_the_estimation_gap_vanishes_with_the_cut_gap(offsets):
    """Theorem 1. The cut gap is the correlation across the cut, as in the paper's footnote 14."""
    couplings = np.array([0.4, 0.1, 0.01, 0.001])
    gaps = np.array([gap_of_cut(offsets, coupling) for coupling in couplings])
    assert gaps[0] > 0.2
    assert (np.diff(gaps) < 0).all()
    assert (gaps < 2 * couplings).all()
    assert gap_of_cut(offsets, 0.0) < 1e-12
