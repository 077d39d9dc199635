"""The fast solver, against CVXPY and against trying everything."""

from itertools import combinations_with_replacement

import cvxpy as cp
import numpy as np
import pytest

from nls_ros.bench.prioritization import random_problem
from nls_ros.operation.allocation import Links, allocate, error_after, fewest_anchors, whole_ranges
from nls_ros.operation.programs import information_after, semidefinite


def assert_as_good(covariance, links, budget, reference):
    amounts = allocate(covariance, links, budget)
    assert amounts.min() >= 0
    assert amounts.sum() == pytest.approx(budget)
    ratio = error_after(covariance, links, amounts) / error_after(covariance, links, reference)
    assert 0.9999 < ratio < 1.01


@pytest.mark.parametrize(("anchors", "robots"), [(3, 110), (0, 30), (9, 0), (1, 1), (2, 6)])
@pytest.mark.parametrize("budget", [1, 6, 40])
def test_it_is_within_a_hundredth_of_the_semidefinite_program(anchors, robots, budget):
    random = np.random.default_rng([anchors, robots, budget])
    for _ in range(3):
        problem = random_problem(random, anchors, robots)
        assert_as_good(*problem, budget, semidefinite(*problem, budget))


def second_order_cone(covariance, links, budget):
    """The distributed program in 2-D, where the eigenvalues are a mean plus or minus a norm."""
    amounts, information, constraints = information_after(covariance, links, budget, None)
    mean, apart = cp.trace(information) / 2, cp.Variable()
    legs = cp.hstack([(information[0, 0] - information[1, 1]) / 2, information[0, 1]])
    constraints.append(cp.SOC(apart, legs))
    error = cp.inv_pos(mean - apart) + cp.inv_pos(mean + apart)
    cp.Problem(cp.Minimize(error), constraints).solve(solver=cp.CLARABEL)
    return amounts.value.clip(0.0)


def test_in_the_plane_the_cone_program_is_the_semidefinite_one():
    random = np.random.default_rng(0)
    for _ in range(5):
        problem = random_problem(random, 2, 12, size=2)
        cone = second_order_cone(*problem, 6)
        assert_as_good(*problem, 6, cone)
        expected = error_after(*problem, semidefinite(*problem, 6))
        assert error_after(*problem, cone) == pytest.approx(expected, rel=1e-4)


def network(random, robots, count):
    """All robots' covariance in 3-D, and links from the first to others and to anchors."""
    root = random.normal(0, 0.1, (3 * robots, 4 * robots))
    along = random.normal(size=(count, 3))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    slopes = np.zeros((count, robots, 3))
    slopes[:, 0] = along
    for link in range(1, min(count, robots)):
        slopes[link, link] = -along[link]
    return root @ root.T, Links(slopes.reshape(count, -1), np.full(count, 100.0), np.zeros(count))


@pytest.mark.parametrize("count", [5, 14])
def test_it_solves_the_central_program_too(count):
    problem = network(np.random.default_rng(count), 4, count)
    assert_as_good(*problem, 6, semidefinite(*problem, 6))


def test_the_central_program_keeps_each_robots_budget():
    owners = [np.arange(3), np.arange(3, 8)]
    amounts = semidefinite(*network(np.random.default_rng(0), 3, 8), 6, owners)
    assert [amounts[own].sum() for own in owners] == pytest.approx([6, 6], rel=1e-4)


def test_a_neighbours_variance_counts_as_in_the_joint_filter():
    """The paper's printed weight, which lacks a ξ, fails this."""
    along, own, other = np.array([[0.6, 0.0, 0.8]]), np.diag([0.3, 0.2, 0.1]), 0.05 * np.eye(3)
    joint, slope = np.block([[own, 0 * own], [0 * own, other]]), np.hstack([along, -along])
    after = np.linalg.inv(np.linalg.inv(joint) + 4 * 100.0 * slope.T @ slope)
    links = Links(along, np.array([100.0]), np.array([0.05]))
    assert error_after(own, links, np.array([4.0])) == pytest.approx(np.trace(after[:3, :3]))


@pytest.mark.parametrize(("size", "most"), [(2, 3), (3, 6)])
def test_a_few_anchors_do_as_well_as_all(size, most):
    random = np.random.default_rng(size)
    for _ in range(20):
        covariance, links = random_problem(random, 25, 0, size)
        amounts = allocate(covariance, links, 10)
        few = fewest_anchors(links, amounts)
        assert np.count_nonzero(few) <= most < np.count_nonzero(amounts)
        assert few.min() >= 0
        assert few.sum() == pytest.approx(10)
        assert error_after(covariance, links, few) <= 1.000001 * error_after(
            covariance, links, amounts
        )


def test_whole_ranges_come_close_to_the_best_of_all_choices():
    random, ratios = np.random.default_rng(0), []
    for _ in range(12):
        problem = random_problem(random, 2, 5)
        chosen = whole_ranges(*problem, allocate(*problem, 4), 4)
        errors = [
            error_after(*problem, np.bincount(choice, minlength=7))
            for choice in (chosen, *combinations_with_replacement(range(7), 4))
        ]
        assert len(chosen) == 4
        ratios.append(errors[0] / min(errors))
    assert max(ratios) < 1.1
    assert np.mean(ratios) < 1.01


def test_a_position_that_is_known_exactly_still_gets_its_ranges():
    _, links = random_problem(np.random.default_rng(0), 2, 5)
    known = np.zeros((3, 3))
    assert len(whole_ranges(known, links, allocate(known, links, 6), 6)) == 6
