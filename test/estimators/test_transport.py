import numpy as np
import pytest
from scipy.linalg import null_space

from nls_ros.api import Agent, Range
from nls_ros.estimators.stepped.transport import transport
from nls_ros.state.stack import Stack
from support import TICK_NS, make_swarm, random_body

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
    shifts = random.normal(0, 0.02, (4, 6))
    stack.rows[:, :6] += shifts

    def leak():
        return np.trace(slopes(stack.rows[:, :6]) @ stack.covariance @ slopes(stack.rows[:, :6]).T)

    untransported = leak()
    transport(stack, ENDS, shifts)
    assert leak() < 0.01 * untransported
    assert np.trace(stack.covariance) == pytest.approx(free.shape[1], rel=0.01)


def test_robots_around_one_anchor_learn_nothing_of_their_bearing(monkeypatch):
    def narrowest_across(learn):
        swarm = make_swarm(
            {"motion": "static", "initial": {"position": [5, 0, 0], "position_sigma": 0.5}},
            {"motion": "static", "initial": {"position": [0, 5, 0], "position_sigma": 0.5}},
            anchors=[[0, 0, 0]],
            estimator="centralized",
            learn=learn,
        )
        random, shared = np.random.default_rng(0), {}
        agents = [Agent(swarm, robot.name, _shared=shared) for robot in swarm.robots]
        for now_ns in range(0, 600 * TICK_NS, TICK_NS):
            for i, agent in enumerate(agents):
                links = (("a0", 5.3), (f"r{1 - i}", 6.5))
                agent.step(
                    now_ns, [Range(now_ns, f"r{i}", to, random.normal(d, 0.1)) for to, d in links]
                )
        return np.linalg.eigvalsh(agents[0].estimate().covariance[:3, :3])[1]

    # The two can turn together about the anchor, so only their priors tell the bearing.
    assert min(map(narrowest_across, (False, True))) > 0.85 * 0.5**2 / 2
    monkeypatch.setattr("nls_ros.estimators.stepped.step.transport", lambda *_: None)
    assert narrowest_across(False) < 0.5 * 0.5**2 / 2
