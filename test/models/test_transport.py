import numpy as np
import pytest
from scipy.linalg import null_space

from nls_ros.models.stack import Stack
from nls_ros.models.transport import transport
from support import random_body, score

ENDS = np.array([[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]])


def lengths_and_rates(kinematics):
    apart = kinematics[ENDS[:, 0]] - kinematics[ENDS[:, 1]]
    lengths = np.linalg.norm(apart[:, :3], axis=1)
    return np.concatenate([lengths, np.sum(apart[:, :3] * apart[:, 3:], axis=1) / lengths])


def slopes(kinematics):
    steps = 1e-6 * np.eye(kinematics.size).reshape(-1, *kinematics.shape)
    return np.transpose(
        [
            (lengths_and_rates(kinematics + h) - lengths_and_rates(kinematics - h)) / 2e-6
            for h in steps
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_lengths_and_their_rates_that_were_known_stay_known(seed):
    random, stack = np.random.default_rng(seed), Stack.empty()
    for name in "abcd":
        stack.add(name, random_body(random, range(6)), list(range(6)))
    free = null_space(slopes(stack.rows[:, :6]))
    stack.covariance[:] = free @ free.T
    shifts = random.normal(0, 0.2, (4, 6))
    stack.rows[:, :6] += shifts

    def leak():
        return np.trace(slopes(stack.rows[:, :6]) @ stack.covariance @ slopes(stack.rows[:, :6]).T)

    untransported = leak()
    transport(stack, ENDS, shifts)
    assert leak() < 0.01 * untransported
    assert np.trace(stack.covariance) == pytest.approx(free.shape[1], rel=0.01)


def test_a_long_flight_stays_honest_only_with_it(monkeypatch):
    def worst():
        world = ("sparse_anchors", "estimator=centralized", "duration=160")
        return max(score(*world, seed=seed)["nees"] for seed in range(3))

    assert worst() < 1.5
    monkeypatch.setattr("nls_ros.estimators.stepped.step.transport", lambda *_: None)
    assert worst() > 1.5
