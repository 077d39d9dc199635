import numpy as np
import pytest

from nls_ros.api import Agent, load_scenario, simulate
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.replay.footprint import footprint
from nls_ros.swarm.roster import Roster
from support import FLYING, MOTIONS, TICK_NS

pytestmark = pytest.mark.parametrize("estimator", FLYING)


def fly(estimator, motion, lateness, seconds=8, learn=True):
    """The agent after a flight in which each sample arrives `lateness(sample)` ticks late."""
    settings = [f"swarm.motion={motion}", f"duration={seconds}", f"learn={learn}"]
    # Samples of one instant are fused in order of arrival, so these rates share none.
    settings += ["rates.height=7.13", "rates.fix=3.01", "rates.pressure=4.37"]
    log = simulate(
        load_scenario("lone", [*settings, f"estimator={estimator}", "imu.detect_rest=false"]),
        seed=3,
    )
    feed, agent, due = Feed(log, Roster(log.swarm)), Agent(log.swarm, "robot"), {}
    for tick in range(10 * seconds + 1):
        for sample in feed.until(tick * TICK_NS)["robot"]:
            late = lateness(sample) if tick > 5 else 0
            due.setdefault(min(tick + late, 10 * seconds), []).append(sample)
        agent.step(tick * TICK_NS, due.pop(tick, []))
        agent.estimate()
    return agent


@pytest.mark.parametrize("motion", MOTIONS)
def test_late_and_shuffled_samples_give_the_answer_of_punctual_ones(estimator, motion):
    random = np.random.default_rng(0)
    punctual, late = (
        fly(estimator, motion, lambda _: 0, learn=False),
        fly(estimator, motion, lambda _: random.integers(0, 5), learn=False),
    )
    assert not late.dropped
    # These iterate on a static robot's ranges at each step, so a late one has had fewer passes.
    iterates = motion == "static" and estimator in ("gbp", "spawn")
    metres, squared = (1e-3, 1e-5) if iterates else (1e-7, 1e-8)
    late, punctual = late.estimate(), punctual.estimate()
    np.testing.assert_allclose(late.position, punctual.position, atol=metres)
    np.testing.assert_allclose(late.covariance, punctual.covariance, atol=squared)


@pytest.mark.parametrize("motion", ["imu", "odometry", "constant_velocity"])
def test_with_learning_they_give_nearly_that_answer(estimator, motion):
    """A sample is weighed by what has been learnt when it arrives."""
    random = np.random.default_rng(0)
    late = fly(estimator, motion, lambda _: random.integers(0, 5))
    assert not late.dropped
    late, punctual = late.estimate(), fly(estimator, motion, lambda _: 0).estimate()
    sigmas, late_sigmas = (own.covariance.diagonal()[:3] ** 0.5 for own in (punctual, late))
    assert (abs(late.position - punctual.position) < sigmas).all()
    np.testing.assert_allclose(late_sigmas, sigmas, rtol=0.25)


def test_a_sample_past_the_window_is_dropped_and_counted(estimator):
    agent = fly(
        estimator, "constant_velocity", lambda sample: 6 * (type(sample).__name__ == "Height")
    )
    assert list(agent.dropped) == ["height is older than the late window"]


@pytest.mark.parametrize("ticks", [0, 2, 4])
def test_steady_latency_leaves_memory_bounded(estimator, ticks):
    early, late = (fly(estimator, "imu", lambda _: ticks, seconds) for seconds in (22, 66))
    assert footprint([late], shared=None) < 1.1 * footprint([early], shared=None)
    assert late.status().state == "ready"


def test_it_levels_itself_on_an_imu_that_is_nearly_a_whole_window_late(estimator):
    log = simulate(load_scenario("lone", ["duration=3", f"estimator={estimator}"]))
    feed, agent = Feed(log, Roster(log.swarm)), Agent(log.swarm, "robot")
    for now_ns in range(0, 15 * TICK_NS, TICK_NS // 5):
        agent.step(now_ns, feed.until(now_ns - 45 * TICK_NS // 10)["robot"])
    assert agent.estimate() is not None
