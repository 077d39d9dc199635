"""The cut and the posterior, each on its own."""

import numpy as np
import pytest

from nls_ros.estimators.prior_cut.in_order import FIX_WIDTH, fuse_in_order
from nls_ros.estimators.prior_cut.local_priors import MOBILE_ANCHOR, ROBOT, cut_bodies
from nls_ros.estimators.prior_cut.nodes import Nodes
from nls_ros.sensors.range.errors import range_weight
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from support import EXACT_RADIOS, TICK_NS, make_swarm

WALKER = {"motion": "brownian"}
NODES = Nodes(Roster(make_swarm(*[WALKER] * 7, anchors=[], ranging=EXACT_RADIOS)))


def stack_of(count):
    stack = Stack.empty()
    for name, model in list(NODES.models.items())[:count]:
        stack.add(name, model.constants, model.states)
    return stack


def cut(ranges=(), limit=2, most=7, anchors=(), clustered=(0,) * 7):
    """Robot 0 is correlated with 3, less with 1, and with no other."""
    stack, correlations = stack_of(7), np.eye(7)
    correlations[0, [3, 1]] = correlations[[3, 1], 0] = 0.6, 0.3
    kinds = np.array([MOBILE_ANCHOR if body in anchors else ROBOT for body in range(7)])
    table = np.array([(*link, 1.0, 0.1) for link in ranges]).reshape(-1, 5)
    covariance = np.kron(correlations, np.eye(3))
    state = stack.index, covariance, NODES.of(stack), kinds
    chosen = cut_bodies(*state, NODES.mounts, table, np.array(clustered), 5, limit, most)
    return [bodies.tolist() for bodies in chosen]


def test_the_cut_keeps_the_most_correlated():
    assert cut()[:2] == [[0, 3], [0, 3]]
    assert cut(limit=3)[:2] == [[0, 3, 1], [0, 1, 3]]


def test_the_cut_is_closed_under_the_clusters_of_simultaneous_ranges():
    assert cut([(1, 4, 3), (2, 4, 5), (2, 5, 6)])[1] == [0, 3, 4]
    assert cut([(1, 5, 6), (1, 4, 5), (1, 4, 3)])[1] == [0, 3, 4, 5, 6]
    assert cut([(1, 5, 6), (1, 4, 5), (1, 4, 3)], most=4)[1] == [0, 3, 4, 5]


def test_a_cluster_is_kept_for_the_length_of_the_timeline():
    *_, clustered = cut([(1, 4, 3)])
    stays = []
    for _ in range(6):
        _, kept, clustered = cut(clustered=clustered)
        stays.append(4 in kept)
    assert stays == [True] * 4 + [False] * 2


def test_a_mobile_anchor_takes_no_generating_place():
    assert cut(anchors=[3])[:2] == [[0, 1], [0, 1]]
    assert cut([(1, 1, 4), (2, 3, 4)], anchors=[3])[1] == [0, 1, 3, 4]


def fused(stack, ranges, fixes=()):
    ranges, fixes = np.array(ranges, float), np.array(fixes, float).reshape(-1, FIX_WIDTH)
    state = (stack.rows, stack.index, stack.covariance, NODES.of(stack))
    fits = np.zeros((len(ranges), 2)), np.zeros(len(fixes))
    fuse_in_order(*state, NODES.mounts, NODES.wanders, ranges, fixes, 0.0, 1.0, 0, TICK_NS, *fits)
    return stack


def test_each_measurement_is_fused_at_its_own_time():
    """The robots are so far apart, along x, that the range is linear."""
    stack = stack_of(2)
    stack.rows[1, 0] = 1e5
    stack.covariance[:] = 1.1 * np.eye(6)  # Predicted for 0.1 s
    fix = (0.7 * TICK_NS, 1, 1e5 + 1, 0, 0, 0.2, 0, 0.2, 0, 0, 0.2)
    fused(stack, [(0.2 * TICK_NS, 0, 1, 1e5 + 0.5, 0.1)], [fix])
    mean, covariance = np.zeros(2), np.eye(2)
    for seconds, design, value, sigma in [(0.02, [-1, 1], 0.5, 0.1), (0.05, [0, 1], 1, 0.2)]:
        covariance += seconds * np.eye(2)
        variance = design @ covariance @ design + sigma**2
        weight = range_weight(value, variance) if design[0] else 1.0
        gain = weight * covariance @ design / variance
        mean += gain * (value - mean @ design)
        covariance -= np.outer(gain, covariance @ design)
    np.testing.assert_allclose(stack.rows[:, 0] - [0, 1e5], mean, atol=1e-4)
    np.testing.assert_allclose(stack.covariance[::3, ::3], covariance + 0.03 * np.eye(2), atol=1e-4)


def test_a_range_is_expected_to_be_as_long_as_sampled_ones_are():
    stack = stack_of(2)
    stack.rows[1, :3] = 8, 5, 3
    points = np.random.default_rng(0).normal([8, 5, 3], 2**0.5, (200_000, 3))
    fused(stack, [(TICK_NS, 0, 1, np.linalg.norm(points, axis=1).mean(), 0.1)])
    assert stack.rows[0, :3] == pytest.approx(0, abs=0.01)  # Linearized, it would move 0.1 m.


def test_a_range_that_is_given_to_both_of_its_robots_is_used_once():
    once, twice = stack_of(2), stack_of(2)
    once.rows[1, 0] = twice.rows[1, 0] = 50
    fused(once, [(5, 0, 1, 51, 1)])
    fused(twice, [(5, 0, 1, 51, 1), (9, 1, 0, 51, 1)])
    np.testing.assert_allclose(twice.covariance, once.covariance, atol=1e-12)
