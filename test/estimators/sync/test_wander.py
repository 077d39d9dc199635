"""The variances of a wandering offset, against sampled paths."""

import numpy as np
import pytest

from nls_ros.estimators.sync.wander import Wander, bend


@pytest.mark.parametrize("source", range(4))
def test_predicted_variances_are_those_of_sampled_paths(source):
    random, wander = np.random.default_rng(source), Wander(*2.0 * np.eye(4)[source])
    grid, picked = np.linspace(-1, 1, 201), [10, 70, 130, 190]
    white = random.normal(size=(201, 4000))
    walk = 0.1 * white.cumsum(axis=0)
    shapes = [white, walk, 0.01 * walk.cumsum(axis=0), np.outer(grid**2 / 2, white[0])]
    paths = 2**0.5 * shapes[source]

    weights = np.array([0.1, 0.4, 0.4, 0.1])
    errors = weights @ paths[picked] - (paths[100] if source else 0)
    predicted = wander.errors(grid[picked], weights, np.ones(4))
    assert sum(predicted) == pytest.approx(np.mean(errors**2), rel=0.08)

    residuals, parts = bend(*((grid[row], paths[row], 1.0) for row in (10, 50, 190)))
    assert np.dot(wander, parts) == pytest.approx(np.mean(residuals**2), rel=0.08)
