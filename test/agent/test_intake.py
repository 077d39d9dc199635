"""A bad sample or message is dropped and counted, and changes nothing."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nls_ros.api import Agent, Fix, Height, ImuBatch, InitialPose, Range
from nls_ros.swarm import drops
from nls_ros.swarm.messages import VERSION, SpbpBelief
from nls_ros.swarm.samples import SECOND
from support import TICK_NS, Bench, make_swarm

HERE, NOW, NAN, EYE = (4, 5, 1), SECOND, math.nan, np.eye(3)
ROBOTS = (
    {"motion": "imu", "initial": {"position": list(HERE), "yaw": 0}},
    {"initial": {"position": [8, 5, 1]}},
)


def after_a_second(samples=(), messages=(), estimator="spbp"):
    bench = Bench(make_swarm(*ROBOTS, estimator=estimator))
    bench.run(1, HERE, extra=lambda now_ns: [Range(now_ns, "r0", "r1", 4.0)] * (now_ns == NOW))
    bench.agent.step(NOW, samples, messages)
    bench.run(1, HERE)
    for cause in ("sent no belief", "is not in the neighbourhood"):
        bench.agent.drops.pop(drops.expected(f"range to a robot that {cause}"), None)
    return bench.agent


def peer_belief():
    messages = Agent(make_swarm(*ROBOTS, estimator="spbp"), "robot1").step(NOW)
    return next(message for message in messages if isinstance(message, SpbpBelief))


def assert_only_counted(agent, cause, estimator="spbp"):
    assert [cause in name for name in agent.dropped] == [True], agent.dropped
    assert sum(agent.dropped.values()) == 1
    np.testing.assert_allclose(
        agent.estimate().position,
        after_a_second(estimator=estimator).estimate().position,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (Range(NOW, "r0", "nobody", 6.0), "unknown radio"),
        (Range(NOW, "r1", "a0", 6.0), "not between this robot"),
        (Range(NOW, "r0", "r0", 6.0), "not between this robot"),
        (Range(NOW, "r1", "r0", 4.0), "repeat"),
        (Range(0, "r0", "a0", 6.0), "older than"),
        (Range(9 * NOW, "r0", "a0", 6.0), "future"),
        (Height(NOW, NAN), "not finite"),
        (Fix(NOW, (NAN, 0, 0), EYE), "not finite"),
        (Fix(NOW, HERE, -EYE), "covariance"),
        (Fix(NOW, HERE, np.ones((3, 3))), "covariance"),
        (Fix(NOW, HERE, np.eye(2)), "shape"),
        (InitialPose(NOW, HERE, EYE, yaw=NAN), "not finite"),
        (ImuBatch(np.array([NOW - 1]), np.full((1, 6), NAN)), "not finite"),
        (ImuBatch(np.array([NOW - 1]), np.full((1, 6), 1e30)), "absurd"),
        (ImuBatch(np.array([NOW]), np.zeros((1, 6))), "repeat"),
        (ImuBatch(np.array([NOW]), np.zeros((1, 5))), "shape"),
    ],
)
def test_a_bad_sample(sample, cause, estimator):
    assert_only_counted(after_a_second([sample], estimator=estimator), cause, estimator)


def test_a_good_belief_is_used():
    agent = after_a_second(messages=[peer_belief()])
    assert not agent.dropped
    assert np.abs(agent.estimate().position - after_a_second().estimate().position).max() > 1e-7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: {"covariance": tuple(-value for value in m.covariance)}, "positive definite"),
        (lambda m: {"covariance": m.covariance[1:]}, "wrong size"),
        (lambda m: {"states": (0, 1, 200)}, "wrong size"),
        (lambda m: {"position": (NAN, 0, 0)}, "not finite"),
        (lambda m: {"orientation": (0, 0, 0, 0)}, "unit quaternion"),
        (lambda m: {"step": 7}, "spbp.step"),
        (lambda m: {"envelope": replace(m.envelope, version=VERSION + 1)}, "version"),
        (lambda m: {"envelope": replace(m.envelope, origin="nobody")}, "unknown robot"),
        (lambda m: {"envelope": replace(m.envelope, time_ns=99 * NOW)}, "clock"),
    ],
)
def test_a_bad_belief(change, cause):
    belief = peer_belief()
    assert_only_counted(after_a_second(messages=[replace(belief, **change(belief))]), cause)


def test_a_repeated_message_is_counted_but_a_restarted_sender_is_heard():
    belief = peer_belief()
    restarted = replace(belief, envelope=replace(belief.envelope, boot_id=9))
    assert after_a_second(messages=[belief, belief, restarted]).dropped == {
        "message is a repeat": 1
    }


anything = st.floats() | st.floats(-20, 20)
times = st.integers(0, 3 * SECOND)
triples = st.tuples(anything, anything, anything)
samples = st.one_of(
    st.builds(Range, times, st.just("r0"), st.sampled_from(["a0", "a1", "r1"]), anything, anything),
    st.builds(Height, times, anything, anything),
    st.builds(Fix, times, triples, triples.map(np.diag)),
    st.builds(InitialPose, times, triples, triples.map(np.diag), anything, anything),
    st.builds(lambda t, a, b: ImuBatch(np.array([t]), np.array([a + b])), times, triples, triples),
)


@given(st.lists(samples, max_size=20), triples, triples)
def test_whatever_arrives_the_output_stays_finite(estimator, arrivals, position, velocity):
    belief = replace(peer_belief(), position=position, velocity=velocity)
    agent = after_a_second(arrivals, [belief], estimator)
    agent.step(2 * SECOND + TICK_NS, arrivals)
    assert np.isfinite(agent.estimate().position).all()
    assert np.linalg.cholesky(agent.estimate().covariance).diagonal().min() > 0


def test_a_sample_of_an_unlisted_type_raises_an_error_that_names_it():
    @dataclass
    class Sonar:
        time_ns: int
        position: tuple

    with pytest.raises(TypeError, match="Sonar"):
        Agent(make_swarm({}), "robot0").step(0, [Sonar(0, (1.0, 2.0, 3.0))])
