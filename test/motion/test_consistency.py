"""A lone robot: exact without noise, and honest with it, under every motion model."""

import numpy as np
import pytest
from scipy.stats import chi2

from nls_ros.api import Agent, load_scenario, simulate
from nls_ros.offline.replay.feed import Feed
from nls_ros.swarm.roster import Roster
from support import FLYING, MOTIONS, TICK_NS, score

pytestmark = pytest.mark.slow

RUNS = 60
INSTANTS = (15, 60, 95)  # In ticks


@pytest.mark.parametrize("estimator", ["joint", "spbp", "centralized"])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
def test_without_noise_the_estimate_is_exact(motion, dimensions, estimator):
    # Sigma points see a range's curvature over the belief, so the belief is made narrow.
    narrow = "ranging.sigma=1e-3 initial.position_sigma=1e-3 initial.yaw_sigma=1e-3 diffusion=1e-2"
    narrow += " yaw_diffusion=1e-3 acceleration_noise=1e-2 odometry.yaw_rate_noise=1e-3"
    narrow += " odometry.velocity_noise=1e-3 imu.accel_noise=1e-3 imu.gyro_noise=1e-4"
    narrow += " learn=false"  # It would widen the IMU's biases.
    world = f"noise_scale=0 swarm.motion={motion} swarm.dimensions={dimensions}"
    summary = score("lone", *narrow.split(), *world.split(), f"estimator={estimator}")
    # The tilt's prior cannot be narrowed. Over it, the mean of a lever arm is 1 mm short.
    averages_over_tilt = (motion, dimensions, estimator) == ("imu", 3, "spbp")
    assert summary["p99"] < (1e-3 if averages_over_tilt else 2e-4)


@pytest.mark.parametrize("motion", ["imu", "odometry"])
def test_without_noise_dead_reckoning_follows_the_path(motion):
    settings = "noise_scale=0 rates.ranges=0 rates.imu=400 imu.detect_rest=false duration=12"
    summary = score("lone", *settings.split(), f"swarm.motion={motion}", "rates.odometry=200")
    assert summary["p99"] < 2e-3


def nees_at_three_instants(log):
    """A replay that asks for no other estimate, since those would be a quarter of its cost."""
    agent, feed = Agent(log.swarm, "robot"), Feed(log, Roster(log.swarm))
    (times_ns, poses), size = log.truth["robot"], log.swarm.dimensions
    for tick in range(INSTANTS[-1] + 1):
        now_ns = tick * TICK_NS
        agent.step(now_ns, feed.until(now_ns)["robot"])
        if tick in INSTANTS:
            estimate = agent.estimate()
            truth = [np.interp(now_ns, times_ns, axis) for axis in poses.T[:size]]
            error = estimate.position[:size] - truth
            yield error @ np.linalg.solve(estimate.covariance[:size, :size], error) / size


def assert_honest(*settings, lowest=None, learn=False, runs=RUNS):
    """The mean NEES at each of three instants is inside its two-sided 99.9% interval.

    That interval is of a filter that is told the true figures, and keeps to them.
    """
    scenario = load_scenario("lone", ["duration=10", f"learn={learn}", *settings])
    freedom, means = runs * scenario.swarm.dimensions, np.zeros(len(INSTANTS))
    low, high = chi2.ppf([0.0005, 0.9995], freedom) / freedom
    for seed in range(runs):
        means += np.fromiter(nees_at_three_instants(simulate(scenario, seed)), float) / runs
        assert means.max() < high, means  # Further runs could only add to it.
    assert (lowest or low) < means.min(), means


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
def test_the_covariance_is_honest(estimator, motion, dimensions):
    assert_honest(
        f"estimator={estimator}", f"swarm.motion={motion}", f"swarm.dimensions={dimensions}"
    )


@pytest.mark.parametrize(("motion", "dimensions"), list(zip(MOTIONS, (3, 2, 3, 2, 3), strict=True)))
def test_one_that_learns_is_honest_or_cautious(estimator, motion, dimensions):
    """It allows for errors that this world has none of, and that take time to rule out."""
    settings = f"estimator={estimator}", f"swarm.motion={motion}", f"swarm.dimensions={dimensions}"
    assert_honest(*settings, lowest=0.15, learn=True, runs=20)


@pytest.mark.parametrize("estimator", [name for name in FLYING if name not in ("joint", "spbp")])
@pytest.mark.parametrize(("motion", "dimensions"), list(zip(MOTIONS, (3, 2, 3, 2, 3), strict=True)))
def test_the_other_estimators_are_honest_too(estimator, motion, dimensions):
    settings = [
        f"estimator={estimator}",
        f"swarm.motion={motion}",
        f"swarm.dimensions={dimensions}",
    ]
    if estimator == "hbp":  # As in its paper. It would average the anchors' biases like noise.
        settings.append("swarm.ranging.bias_sigma=0")
    # For a static robot these are a little cautious, with a NEES of about 0.7.
    cautious = motion == "static" and estimator in ("gbp", "spawn")
    assert_honest(*settings, lowest=0.5 if cautious else None)


@pytest.mark.parametrize(
    "settings",
    [
        "rates.ranges=0 rates.fix=2",
        "rates.ranges=4 rates.height=10 swarm.height.bias_sigma=0.2",
        "rates.ranges=4 rates.pressure=10",
        "swarm.anchors.*.position_sigma=0.3",
        "swarm.ranging.bias_sigma=0.3 swarm.anchors.a0.bias=2",
        "swarm.imu.accel_bias_sigma=0.3 swarm.imu.gyro_bias_sigma=0.02",
    ],
)
def test_it_is_honest_with_other_sensors_and_errors(estimator, settings):
    assert_honest(f"estimator={estimator}", *settings.split())


@pytest.mark.parametrize("error", ["pair_bias_sigma", "drift_sigma"])
def test_it_is_honest_with_the_errors_of_pairs_only_if_it_estimates_them(error):
    assert_honest(f"swarm.ranging.{error}=0.2")
    with pytest.raises(AssertionError):
        assert_honest(f"swarm.ranging.{error}=0.2", f"ranging.{error}=0")


def test_the_check_fails_a_filter_that_ignores_bias():
    with pytest.raises(AssertionError):
        assert_honest("swarm.motion=static", "ranging.bias_sigma=0")
