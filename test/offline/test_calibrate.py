"""`nls calibrate` as a whole: what it writes of a log's lessons, and what it holds back."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nls_ros.api import load_scenario, load_swarm, replay, simulate, summarize
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.offline.replay.calibrate import calibrate_log
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data
from support import nls, refusal

LONG = "errors.ranging={antenna_delay: [0.2, 0.2], scale: 1.03, link_sigma: 0.05, delay: 0.1}"


@cache
def roaming(*settings, seed=0):
    """One robot, whose ranges are 3% and 0.4 m long and 0.1 s late."""
    usual = ["count=1", "path=roam", "duration=40", "rates.ranges=40", LONG]
    return simulate(load_scenario("formation", [*usual, *settings]), seed)


@cache
def calibrated(*settings, truth=False):
    return calibrate_log(roaming(*settings), truth=truth)


def excess(swarm, distance=10.0):
    """By how much the file takes a range of the robot's to be long, over all anchors."""
    biases = swarm.robots[0].radios[0].bias + np.mean([own.bias for own in swarm.anchors])
    return swarm.ranging.offset + swarm.ranging.scale * (distance + biases) - distance


def keys(found):
    return {figure.key for figure in found.figures}


@pytest.mark.parametrize("truth", [False, True])
def test_the_errors_of_the_ranges_and_the_imu_are_written(truth):
    swarm = calibrated(truth=truth).swarm
    ranging, robot = swarm.ranging, swarm.robots[0]
    assert excess(swarm) == pytest.approx(0.7, abs=0.06)
    assert ranging.scale == pytest.approx(1.03, abs=0.005 if truth else 2 * ranging.scale_sigma)
    assert ranging.scale > 1.005
    assert ranging.scale_sigma <= (0.01 if truth else 0.02)
    assert robot.range_delay == pytest.approx(0.1, abs=0.05)
    assert ranging.sigma == pytest.approx(0.1, rel=0.25)
    assert 0.03 < ranging.drift_sigma < 0.15
    assert 0.025 < robot.imu.accel_noise < 0.12
    assert 0.003 < robot.imu.gyro_noise < 0.012
    speeds = np.gradient(roaming().truth["uav0"].values[:, :2], axis=0)
    speeds /= np.gradient(roaming().truth["uav0"].times_ns / SECOND)[:, None]
    assert 0.9 < robot.typical_speed / np.sqrt(np.mean(speeds**2)) < 1.8


@pytest.mark.parametrize("truth", [False, True])
def test_the_next_flight_starts_warm_although_its_imu_has_other_biases(truth):
    swarm = calibrated(truth=truth).swarm
    assert swarm.robots[0].imu.accel_bias_sigma >= 0.1
    assert swarm.robots[0].imu.gyro_bias_sigma >= 0.01
    cold, warm = [], []
    for seed in range(1, 9):
        log = replace(roaming("duration=12", seed=seed), settling_s=1.0)
        robot = swarm.robots[0].model_copy(update={"initial": log.swarm.robots[0].initial})
        told = replace(log, swarm=swarm.model_copy(update={"robots": (robot,)}))
        cold.append(summarize(replay(log), log))
        warm.append(summarize(replay(told), told))
    assert sum(own["rmse"] for own in warm) < sum(own["rmse"] for own in cold)
    assert 0.3 < np.mean([own["nees"] for own in warm]) < 2


@pytest.mark.parametrize("settings", [(), ("rates.ranges=2", "duration=80")])
def test_calibrating_again_doubles_nothing_and_narrows_little(settings):
    once = calibrated(*settings).swarm
    twice = calibrate_log(replace(roaming(*settings), swarm=once), truth=False).swarm
    assert [excess(once), excess(twice)] == pytest.approx([0.7, 0.7], abs=0.1)
    assert twice.robots[0].range_delay == pytest.approx(once.robots[0].range_delay, abs=0.04)
    before, after = once.robots[0].imu, twice.robots[0].imu
    assert after.gyro_bias == pytest.approx(before.gyro_bias, abs=0.003)
    assert after.accel_bias == pytest.approx(before.accel_bias, abs=0.08)
    assert after.accel_noise == pytest.approx(before.accel_noise, rel=0.3)
    assert twice.robots[0].typical_speed == pytest.approx(once.robots[0].typical_speed, rel=0.15)
    for key in ("offset_sigma", "scale_sigma", "delay_sigma", "sigma", "drift_sigma"):
        assert getattr(twice.ranging, key) == pytest.approx(getattr(once.ranging, key), rel=0.4)


def test_rare_ranges_give_the_offset_and_no_fit():
    found = calibrated("rates.ranges=2", "duration=80")
    assert found.fit is None
    assert "too rare" in found.notes[-1]
    assert found.swarm.anchors == roaming().swarm.anchors
    assert excess(found.swarm) == pytest.approx(0.7, abs=0.2)


def test_no_truth_means_that_none_is_read():
    blind = calibrate_log(replace(roaming(), truth={}))
    assert blind.swarm == calibrated().swarm


def test_truth_in_another_frame_gives_no_biases():
    times_ns, poses = roaming().truth["uav0"]
    moved = {"uav0": Series(times_ns, poses + np.array([3, 2, 0, 0, 0, 0, 0]))}
    found = calibrate_log(replace(roaming(), truth=moved))
    assert found.fit is None
    assert "in doubt" in found.notes[-1]
    assert excess(found.swarm) == pytest.approx(0.7, abs=0.15)


def test_odometrys_errors_are_written():
    errors = "errors.odometry={scale: [1.1, 1.1], yaw_rate_bias: [0.02, 0.02], noise_factor: 3}"
    found = calibrated("swarm.motion=odometry", "duration=60", errors)
    odometry = found.swarm.robots[0].odometry
    assert odometry.scale == pytest.approx(1.1, abs=0.04)
    assert 0.03 <= odometry.velocity_noise < 0.15
    assert "odometry.velocity_noise" in keys(found)
    assert "ranging.delay_sigma" not in keys(found)
    assert not any(key.startswith("imu.") for key in keys(found))


def test_manoeuvres_and_a_rangefinders_noise_are_written():
    log = roaming("swarm.motion=constant_velocity", "rates.height=10", "swarm.height.sigma=0.2")
    stated = with_overrides(log.swarm, ["acceleration_noise=0.05", "height.sigma=0.1"])
    robot = calibrate_log(replace(log, swarm=stated), truth=False).swarm.robots[0]
    assert 0.1 < robot.acceleration_noise < 2.5
    assert robot.height.sigma == pytest.approx(0.2, rel=0.25)


def test_a_log_with_overheard_stamps_is_calibrated_too():
    settings = (
        "count=2",
        "duration=10",
        "rates.ranges=20",
        "uwb.mode=exchanges",
        "uwb.listen=true",
    )
    found = calibrated(*settings, truth=True)
    assert excess(found.swarm) == pytest.approx(0.7, abs=0.15)


def test_a_large_delay_is_mended_once():
    log = roaming()
    times_ns, values = log.sensors["uav0"]["imu"]
    log = replace(log, sensors={"uav0": {"imu": Series(times_ns + SECOND, values)}})
    for _ in range(2):
        log = replace(log, swarm=calibrate_log(log, truth=False).swarm)
        robot = log.swarm.robots[0]
        assert robot.imu.delay - robot.range_delay == pytest.approx(0.9, abs=0.06)


def test_a_robot_at_rest_states_nothing_that_needs_motion():
    found = calibrated("rest=20", "duration=20")
    assert any("hardly moved" in note for note in found.notes)
    of_motion = {"typical_speed", "imu.accel_noise", "ranging.drift_sigma", "range_delay"}
    assert not keys(found) & (of_motion | {"ranging.delay_sigma", "imu.tilt"})
    assert found.swarm.ranging.scale_sigma > 0.015
    assert "imu.gyro_bias" in keys(found)


def test_a_silent_anchor_is_not_taken_for_calibrated():
    log = roaming()
    ranges = [own for own in log.ranges if "a3" not in (own.from_id, own.to_id)]
    swarm = calibrate_log(replace(log, ranges=ranges)).swarm
    silent = Roster(swarm).anchors["a3"]
    assert silent == Roster(log.swarm).anchors["a3"]
    assert swarm.bias_sigma(silent) > 0.15


def test_the_command_keeps_the_users_keys_and_takes_a_span(tmp_path):
    own = ["estimator=spbp", "learn=false", "ranging.scale_sigma=0", "imu.rest_gyro=0.04"]
    log = replace(roaming(), swarm=with_overrides(roaming().swarm, own))
    write_log(log, tmp_path / "log")
    out = tmp_path / "swarm.yaml"
    printed = nls("calibrate", tmp_path / "log", "--out", out, "--start", 10, "--end", 30)
    assert "imu.accel_noise" in printed
    before, after = load_swarm(tmp_path / "log/swarm.yaml"), load_swarm(out)

    def holds(old, new):
        if isinstance(old, dict):
            return all(key in new and holds(value, new[key]) for key, value in old.items())
        return all(map(holds, old, new)) if isinstance(old, list) else old == new

    assert holds(to_data(before), to_data(after))
    assert after.ranging.scale == 1
    assert after.robots[0].imu.accel_noise > 0.025
    assert "--start 99" in refusal("calibrate", tmp_path / "log", "--out", out, "--start", 99)


def test_a_log_that_teaches_nothing_is_refused(tmp_path):
    write_log(replace(roaming("duration=3"), ranges=[]), tmp_path / "log")
    assert "no usable ranges" in refusal("calibrate", tmp_path / "log", "--out", tmp_path / "a")
    assert not (tmp_path / "a").exists()
