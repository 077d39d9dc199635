import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from nls_ros.api import InputError, load_scenario, simulate
from nls_ros.swarm.config import GRAVITY
from support import ROOT, load_clean, score


def test_the_imu_integrates_to_the_truth():
    log = simulate(load_clean("formation", ["noise_scale=0", "rates.imu=50", "duration=10"]))
    imu, truth = log.sensors["uav0"]["imu"].values, log.truth["uav0"].values
    acceleration = Rotation.from_quat(truth[:, 3:]).apply(imu[:, :3]) - [0, 0, GRAVITY]
    velocity = cumulative_trapezoid(acceleration, dx=0.02, axis=0, initial=0)
    moved = cumulative_trapezoid(velocity, dx=0.02, axis=0, initial=0)
    assert np.linalg.norm(moved[-1]) > 1
    np.testing.assert_allclose(moved, truth[:, :3] - truth[0, :3], atol=2e-3)
    np.testing.assert_allclose(imu[:, :2], 0, atol=1e-6)  # A multirotor's thrust is along z.


def test_a_setting_reaches_the_sensors_only_through_swarm():
    plain, told, both = (
        simulate(load_scenario("lone", changes))
        for changes in ([], ["ranging.sigma=1"], ["swarm.ranging.sigma=1"])
    )
    assert told.swarm.ranging.sigma == both.swarm.ranging.sigma == 1
    assert plain.ranges == told.ranges != both.ranges


def test_ranges_come_at_their_rate_and_within_reach():
    log = simulate(load_scenario("sparse_anchors", ["noise_scale=0", "duration=5"]))
    assert len(log.ranges) == pytest.approx(12 * 20 * 5, rel=0.05)
    assert 15 < max(sample.distance for sample in log.ranges) <= 16


@pytest.mark.slow
def test_the_example_scenario_runs_its_mixed_swarm():
    summary = score(ROOT / "config/scenario.yaml")
    assert len(summary["robots"]) == 6
    assert summary["rmse"] < 0.35
    assert summary["nees"] < 2.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration:", "durration:", r"yaml:\d+: durration: unknown key; did you mean 'duration'"),
        ("motion: odometry", "motion: wheels", r"yaml:\d+: robots\[1\].motion: 'wheels'"),
    ],
)
def test_a_bad_scenario_file(tmp_path, old, new, message):
    (tmp_path / "s.yaml").write_text((ROOT / "config/scenario.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.yaml")
