"""A lone robot: exact without noise, and honest with it, under every motion model."""

import numpy as np
import pytest
from scipy.stats import chi2

from nls_ros.analysis.metrics import run_errors
from nls_ros.api import load_scenario, replay, simulate
from support import MOTIONS, score

RUNS = 60


@pytest.mark.parametrize("estimator", ["joint", "spbp", "centralized"])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
def test_without_noise_the_estimate_is_exact(motion, dimensions, estimator):
    # Sigma points see a range's curvature over the belief, so the belief is made narrow.
    narrow = "ranging.sigma=1e-3 initial.position_sigma=1e-3 initial.yaw_sigma=1e-3 diffusion=1e-2"
    narrow += " yaw_diffusion=1e-3 acceleration_noise=1e-2 odometry.yaw_rate_noise=1e-3"
    narrow += " odometry.velocity_noise=1e-3 imu.accel_noise=1e-3 imu.gyro_noise=1e-4"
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


def assert_honest(*settings):
    """The mean NEES at each of three instants is inside its two-sided 99.9% interval."""
    scenario, nees = load_scenario("lone", ["duration=10", *settings]), []
    for seed in range(RUNS):
        log = simulate(scenario, seed)
        errors = run_errors(replay(log), log)["robot"]
        nees.append([errors.after(seconds).nees[0] for seconds in (1.5, 6.0, 9.5)])
    freedom = RUNS * scenario.swarm.dimensions
    low, high = chi2.ppf([0.0005, 0.9995], freedom) / freedom
    means = np.mean(nees, axis=0)
    assert low < means.min(), means
    assert means.max() < high, means


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
def test_the_covariance_is_honest(estimator, motion, dimensions):
    assert_honest(
        f"estimator={estimator}", f"swarm.motion={motion}", f"swarm.dimensions={dimensions}"
    )


@pytest.mark.parametrize(
    "settings",
    [
        "rates.ranges=0 rates.fix=2",
        "rates.ranges=4 rates.height=10 swarm.height.bias_sigma=0.2",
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
