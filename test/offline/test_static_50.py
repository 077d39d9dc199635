"""Networks that stand still, against central answers."""

import json
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import least_squares

from nls_ros.estimators.bp.nodes import GaussianNode
from nls_ros.maths.peaks import make_peak, moments
from nls_ros.offline.studies.static_50 import packets
from nls_ros.offline.studies.static_50.network import Measured, Schedule, iterate
from nls_ros.offline.studies.static_50.study import pool
from nls_ros.offline.studies.static_50.trial import Case, least_variances, trial
from nls_ros.offline.studies.thesis_layout import NS_PER_METRE, draw_layout
from support import nls

pytestmark = pytest.mark.slow

SCHEDULES = [Schedule(), Schedule(True, 0.4), Schedule(False, 0.4)]


def steps(anchors, count, prior, measured, schedule):
    peaks = np.array([make_peak(place, np.zeros((2, 2))) for place in anchors])
    nodes = [GaussianNode() for _ in range(count)]
    return iterate(peaks, nodes, prior, measured, schedule, np.random.default_rng(0))


def after(iterations, *network):
    beliefs = next(islice(steps(*network), iterations - 1, None))
    return (np.array(part) for part in zip(*map(moments, beliefs), strict=True))


def central(anchors, truth, measured, prior_mean, prior_variances):
    """The most probable states near the truth, and their covariance. The last is the offset."""
    fixed = np.column_stack([anchors, np.zeros(len(anchors))])

    def misses(flat):
        states = np.vstack([fixed, flat.reshape(truth.shape)])
        apart = states[measured.second] - states[measured.first]
        lengths = np.linalg.norm(apart[:, :-1], axis=1) + measured.one_way * apart[:, -1]
        of_prior = (flat.reshape(truth.shape) - prior_mean) / np.sqrt(prior_variances)
        return np.append((lengths - measured.lengths) / np.sqrt(measured.variances), of_prior)

    fit = least_squares(misses, truth.ravel(), xtol=1e-12)
    return fit.x.reshape(truth.shape), np.linalg.inv(fit.jac.T @ fit.jac)


def scattered(free, one_way, noise, seed):
    """Eight nodes that all hear each other, and three or four anchors each."""
    random = np.random.default_rng(seed)
    anchors = 20.0 * np.array(list(np.ndindex((2,) * free)))
    truth = random.uniform(2, 18, (8, free + 1)) - 10 * np.eye(free + 1)[-1]
    states = np.vstack([np.column_stack([anchors, np.zeros(len(anchors))]), truth])
    pairs = [
        (first, second)
        for second in range(len(anchors), len(states))
        for first in [*random.permutation(len(anchors))[: free + 1], *range(len(anchors), second)]
    ]
    first, second = np.array(pairs).T
    apart = states[second] - states[first]
    lengths = np.linalg.norm(apart[:, :-1], axis=1) + one_way * apart[:, -1]
    lengths += random.uniform(-noise, noise, len(pairs))
    return anchors, truth, Measured(first, second, lengths, np.full(len(pairs), 0.01), one_way)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("free", [2, 3])
def test_from_no_prior_the_means_reach_the_central_answer(free, one_way, schedule):
    anchors, truth, measured = scattered(free, one_way, 0.15, seed=free)
    prior = make_peak(np.full(free, 10.0), np.diag([100, 100, 100 * (free - 2), 100.0 * one_way]))
    means, _ = after(200, anchors, len(truth), prior, measured, schedule)
    best, _ = central(anchors, truth, measured, [10] * free + [0], 100)
    assert np.abs(best - truth)[:, :free].max() > 0.05
    np.testing.assert_allclose(means[:, [*range(free), 3]], best, atol=0.015)


def row_of_clocks(lengths):
    """Nodes at one known place have only their offsets to find, which is a linear problem."""
    count = len(lengths)
    return Measured(np.arange(count), np.arange(count) + 1, lengths, np.full(count, 0.25), True)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_on_a_tree_the_variances_are_exact(schedule):
    measured = row_of_clocks(np.array([1.0, -2.0, 0.5, 3.0]))
    prior = make_peak(np.zeros(2), np.diag([0, 0, 0, 4.0]))
    means, covariances = after(80, np.zeros((1, 2)), 4, prior, measured, schedule)
    design = np.eye(4) - np.eye(4, k=-1)
    exact = np.linalg.inv(design.T @ design / 0.25 + np.eye(4) / 4)
    np.testing.assert_allclose(covariances[:, 3, 3], exact.diagonal(), rtol=1e-4)
    np.testing.assert_allclose(means[:, 3], exact @ design.T @ measured.lengths / 0.25, atol=1e-3)


def test_word_moves_one_hop_in_a_synchronous_iteration_and_not_at_all_if_missed():
    prior = make_peak(np.zeros(2), np.diag([0, 0, 0, 1e6]))
    measured = row_of_clocks(np.zeros(12))

    def informed(iterations, schedule):
        _, covariances = after(iterations, np.zeros((1, 2)), 12, prior, measured, schedule)
        return int(np.sum(covariances[:, 3, 3] < 1e3))

    assert informed(1, Schedule()) == 1
    assert informed(12, Schedule(synchronous=False)) > informed(12, Schedule()) > 1
    assert informed(12, Schedule(missed=0.5)) < informed(12, Schedule())
    assert informed(12, Schedule(missed=1.0)) == 0


@pytest.mark.parametrize("one_way", [False, True])
def test_the_bound_is_the_covariance_of_the_central_answer(one_way):
    anchors, truth, measured = scattered(2, one_way, 0.0, seed=0)
    prior = np.array([50.0, 60.0, 70.0])
    _, covariance = central(anchors, truth, measured, truth, prior)
    bounds = least_variances(np.vstack([anchors, truth[:, :2]]), len(anchors), measured, prior)
    np.testing.assert_allclose(bounds.ravel(), covariance.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("method", ["bp", "lp"])
def test_without_noise_a_pipeline_finds_the_clocks_and_the_distances(method):
    random = np.random.default_rng(3)
    layout = draw_layout(random)
    pairs, nodes = packets.pairs_within(layout, 14, cooperative=True), len(layout.places)
    assert (layout.distances[:9].min(axis=0) > 14).any()  # Some take their time from a neighbour.
    skews = np.append(np.zeros(9), random.uniform(2e-5, 4e-5, nodes - 9)) * (method == "lp")
    stamps = packets.exchange(layout, pairs, 1e-12, 5, skews, random)
    if method == "bp":
        clocks = packets.by_belief_propagation(stamps, nodes, 0.5, random)
    else:
        clocks = packets.by_linear_programs(stamps, nodes)
    np.testing.assert_allclose(clocks.offsets * NS_PER_METRE, layout.offsets, atol=1e-3)
    np.testing.assert_allclose(clocks.skews, skews, atol=1e-10)
    lengths = packets.corrected_ranges(stamps, clocks).lengths
    np.testing.assert_allclose(lengths, layout.distances[pairs], atol=1e-3)


@pytest.mark.parametrize(
    ("case", "runs", "ratio"),
    [
        (Case("spawn"), 5, 1.15),
        (Case("clbp"), 8, 1.15),
        (Case("joint_alone", reach=35), 20, 1.15),
        (Case("joint"), 25, 1.3),
    ],
)
def test_each_method_is_near_its_bound(case, runs, ratio):
    figures = pool(case, [trial(case, seed) for seed in range(runs)])
    assert 0.85 < figures["rmse"] / figures["bound"] < ratio
    assert 0.8 < figures["nees"] < 1.7
    assert figures["share_settled"] in (None, 1.0)
    if "joint" in case.method:
        assert 0.8 < figures["offset_rmse_ns"] / figures["offset_bound_ns"] < ratio


def test_reproduce_shows_and_saves_the_study(tmp_path):
    said = nls("reproduce", "static_50", "--runs", 1, "--jobs", 1, "--out", tmp_path)
    data = json.loads((tmp_path / "reproduce.json").read_text())["static_50"]
    assert (tmp_path / "static_50.png").read_bytes().startswith(b"\x89PNG")
    for method in ("spawn", "clbp", "joint_alone", "joint", "bp_clbp", "lp_clbp"):
        usual, _, noisy, *others = data[method]
        assert f"{usual['rmse']:.2f}" in said
        assert usual["rmse"] < noisy["rmse"] < 3 * noisy["bound"]
        lossy = [case for case in others if case["missed"] == 0.6]
        assert [case["bound"] for case in lossy] == [usual["bound"]] * 2
        assert all(case["median_iterations"] > usual["median_iterations"] for case in lossy)
