"""The chain's sparse factor gives what dense algebra gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from nls_ros.smoothing.cramer_rao import _filtered
from nls_ros.smoothing.equations import Equations, Shape
from nls_ros.smoothing.normal import Normal

SHAPES = st.builds(Shape, st.integers(2, 6), st.integers(1, 5), st.integers(0, 4))


def places(shape, interval):
    """Those of an interval's local columns among all unknowns."""
    chain = shape.knots * shape.width
    return np.r_[
        interval * shape.width + np.arange(2 * shape.width), chain : chain + shape.constants
    ]


def random_problem(shape, seed):
    random = np.random.default_rng(seed)
    intervals = random.permutation(np.arange(shape.knots - 1).repeat(6 * shape.columns))
    local = random.normal(size=(len(intervals), shape.columns))
    local *= random.random(local.shape) < 0.8
    dense = np.zeros((len(local), shape.knots * shape.width + shape.constants))
    for row, interval in enumerate(intervals):
        dense[row, places(shape, interval)] = local[row]
    residuals, weights = random.normal(size=len(local)), random.uniform(0.5, 2, len(local))
    return Equations.of(sparse.csr_matrix(local), residuals, intervals, 0), weights, dense


@given(SHAPES, st.integers(0, 1000))
def test_the_step_and_the_covariances_are_the_dense_ones(shape, seed):
    equations, weights, dense = random_problem(shape, seed)
    covariance = np.linalg.inv(dense.T * weights @ dense)
    step = covariance @ dense.T @ (weights * equations.residuals)
    normal = Normal(shape, equations, weights)
    assert np.r_[normal.step.knots.ravel(), normal.step.constants] == pytest.approx(step, abs=1e-6)
    assert normal.gain == pytest.approx(0.5 * weights @ (dense @ step) ** 2, abs=1e-6)
    found = {interval: local.copy() for interval, local in normal.covariances()}
    assert sorted(found) == list(range(shape.knots - 1))
    for interval, local in found.items():
        own = places(shape, interval)
        assert local == pytest.approx(covariance[np.ix_(own, own)], abs=1e-6)
    changes, variances = normal.predicted()
    assert changes == pytest.approx(dense @ step, abs=1e-6)
    assert variances == pytest.approx((dense @ covariance * dense).sum(axis=1), abs=1e-6)


@given(SHAPES, st.integers(0, 1000))
def test_a_filters_covariance_has_only_the_rows_up_to_its_knot(shape, seed):
    equations, weights, dense = random_problem(shape, seed)
    for interval, found in enumerate(_filtered(shape, equations, weights)):
        past, own = equations.intervals <= interval, places(shape, interval)[shape.width :]
        covariance = np.linalg.pinv(dense[past].T * weights[past] @ dense[past])
        assert found == pytest.approx(covariance[np.ix_(own, own)], abs=1e-6)
