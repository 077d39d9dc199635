"""`motion: drift`, against closed forms and against sampled paths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from nls_ros.api import (
    Drift,
    InputError,
    load_scenario,
    register_drift_model,
    replay,
    simulate,
    summarize,
)
from nls_ros.motion import drifts
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.state.body import Body
from nls_ros.state.layout import STATES, blank_row
from nls_ros.state.stack import Stack
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import EXACT_RADIOS, make_swarm


@pytest.fixture(autouse=True)
def own_models(monkeypatch):
    monkeypatch.setattr(drifts, "_MODELS", dict(drifts._MODELS))


def model_of(drift, **keys):
    register_drift_model("own", lambda: drift)
    swarm = make_swarm({"drift": {"model": "own"}}, ranging=EXACT_RADIOS, **keys)
    return motion_model(Roster(swarm), swarm.robots[0])


def predicted(model, mean, covariance, seconds):
    """The robot is the second body; the first has one state, and stays as it is."""
    stack, row = Stack.empty(), blank_row()
    row[: len(mean)] = mean
    stack.add("other", Body(0, blank_row(), np.eye(STATES)), [0])
    stack.add("robot0", Body(0, row, np.eye(STATES)), model.states)
    stack.covariance[:] = covariance
    model.predict(stack, 1, Inputs(0), round(seconds * SECOND))
    return stack.rows[1], stack.covariance


@pytest.mark.parametrize("size", [3, 6])
@pytest.mark.parametrize("declared", [True, False])
def test_a_linear_drift_gives_van_loans_answer(size, declared):
    random, seconds = np.random.default_rng(size), 1.5
    slopes, root = random.normal(0, 0.4, (2, size, size))
    offset, mean = random.normal(size=(2, size))
    spread = random.normal(size=(size + 1, size + 1))
    drift = Drift.linear(slopes, offset, root @ root.T)
    if not declared:
        drift = Drift(lambda x, t: slopes @ x + offset[:, None], root @ root.T, size == 6)
    row, covariance = predicted(model_of(drift), mean, spread @ spread.T, seconds)

    blocks = expm(seconds * np.block([[-slopes, root @ root.T], [0 * slopes, slopes.T]]))
    step, noise = np.eye(size + 1), np.zeros((size + 1, size + 1))
    step[1:, 1:] = blocks[size:, size:].T
    noise[1:, 1:] = step[1:, 1:] @ blocks[:size, size:]
    rest = -np.linalg.solve(slopes, offset)
    tolerance = 1e-10 if declared else 1e-4
    np.testing.assert_allclose(row[:size], rest + step[1:, 1:] @ (mean - rest), atol=tolerance)
    np.testing.assert_allclose(covariance, step @ spread @ spread.T @ step.T + noise, 0, tolerance)
    if size == 3:
        np.testing.assert_allclose(row[3:6], slopes @ row[:3] + offset)


def test_a_curved_drift_follows_its_sampled_paths():
    def function(x, t):
        return np.array([np.sin(x[1]) + t, 0.3 * x[2] ** 2, -x[2]])

    random, mean = np.random.default_rng(0), np.array([0.0, 0.5, 0.3])
    before = 0.15 * np.eye(4) + 0.1
    row, covariance = predicted(model_of(Drift(function, 0.04 * np.eye(3))), mean, before, 1.0)
    samples = random.multivariate_normal([0, *mean], before, 20_000, method="cholesky").T.copy()
    for t in np.arange(0.005, 1, 0.01):
        samples[1:] += 0.01 * function(samples[1:], t) + random.normal(0, 0.02, (3, 20_000))
    np.testing.assert_allclose(row[:3], samples[1:].mean(axis=1), atol=0.015)  # An EKF: 0.05 off
    # Taking the paths as Gaussian overstates the variance of x by 4%.
    np.testing.assert_allclose(covariance, np.cov(samples), rtol=0.05, atol=0.015)


@pytest.mark.parametrize("drift", [Drift.linear(np.eye(3)), Drift(lambda x, t: x)])
def test_in_two_dimensions_the_height_is_kept(drift):
    row, _ = predicted(model_of(drift, dimensions=2), [1, 2, 3], np.eye(3), 1.0)
    np.testing.assert_allclose(row[:6], [np.e, 2 * np.e, 3, np.e, 2 * np.e, 0], atol=1e-5)


def test_the_drift_keeps_its_time_whatever_the_epoch():
    register_drift_model("tide", lambda: Drift(lambda x, t: 0 * x + 3 * np.cos(t)))
    keys = "swarm.motion=drift swarm.drift.model=tide swarm.drift.epoch=-2 duration=2 noise_scale=0"
    log = simulate(
        load_scenario("lone", [*keys.split(), "settling_time=0", "rates.ranges=0", "rates.fix=1"])
    )
    later = replace(log, epoch_ns=log.epoch_ns + 1_700_000_000 * SECOND)
    told = replace(later, swarm=with_overrides(log.swarm, ["drift.epoch=1699999998"]))
    errors = [summarize(replay(own), own)["rmse"] for own in (log, told, later)]
    assert max(errors[:2]) < 1e-3
    assert errors[2] > 0.1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"model": "rotaton"}, "did you mean 'rotation'"),
        ({"parameters": {"omega": 1}}, "'omega'; 'rotation' takes rate, x, y"),
        ({"parameters": {"rate": "nan"}}, "parameters.rate: expected a finite number"),
        ({"model": "flat"}, "a column of 3 rates"),
        ({"model": "negative"}, "positive semidefinite"),
    ],
)
def test_a_bad_drift(keys, cause):
    register_drift_model("flat", lambda: Drift(lambda x, t: [1, 2, 3]))
    register_drift_model("negative", lambda: Drift(lambda x, t: x, -np.eye(3)))
    with pytest.raises(InputError, match=cause):
        drifts.drift_of(make_swarm({"drift": keys}).robots[0])
