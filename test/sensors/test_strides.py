"""Wheels, visual odometry and an IMU together, in simulated swarms."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import InputError, load_scenario, read_log, replay, simulate, summarize
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.motion.models import motion_model
from nls_ros.offline.replay.check import check_log
from nls_ros.offline.studies.motion_sensors import CASES, DIVERGENCE, score
from nls_ros.sensors.stride.sensor import GyroStride, Part, PoseStride
from nls_ros.state.layout import STATES, YAW
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose
from support import make_swarm, nls

ONE, SHORT = "counts=[0, 1, 0]", "duration=22"


def figures(name, *settings, seeds=(0,)):
    """Means over the seeds. No `ready` pose may be beyond its bound."""
    scores = [score(CASES[name], CASES[name].log(seed, *settings)) for seed in seeds]
    assert not any(own.passed.any() for one in scores for own in one.promises)
    return {key: np.mean([own.figures[key] for own in scores]) for key in scores[0].figures}


def summary_of(log):
    return summarize(replay(log), log)


def changed(log, sensor, change):
    """The log with other rows of the first robot's sensor."""
    own = log.sensors["uav0"] | {sensor: Series(*change(*log.sensors["uav0"][sensor]))}
    return replace(log, sensors=log.sensors | {"uav0": own})


def named(log):
    return {(own.fault.kind, own.fault.subject) for own in check_log(log).findings}


@pytest.mark.parametrize(("name", "most"), [("drones_imu_vio", 0.5), ("rovers_imu_wheels", 0.6)])
def test_a_second_sensor_cuts_the_error_when_ranges_are_few(name, most):
    aided, alone = (figures(own, seeds=range(3)) for own in (name, CASES[name].against))
    assert aided["rmse"] < most * alone["rmse"]
    assert 0.5 < aided["nees"] < 2
    assert not aided["wrongly_named"]


@pytest.mark.parametrize("estimator", ["spbp", "prior_cut", "centralized"])
def test_other_estimators_take_them(estimator):
    settings = "counts=[0, 2, 0]", SHORT, f"estimator={estimator}"
    aided, alone = (figures(own, *settings) for own in ("drones_imu_vio", "drones_imu"))
    assert aided["rmse"] < 0.7 * alone["rmse"]


@pytest.mark.parametrize(
    ("motion", "carried"),
    [
        ("odometry", "imu"),
        ("odometry", "pose"),
        ("pose", "odometry"),
        ("constant_velocity", "pose"),
    ],
)
def test_any_sensor_helps_any_that_drives(motion, carried):
    poor = (
        "swarm.pose.velocity_noise=0.06"
        if motion == "pose"
        else "swarm.odometry.yaw_rate_noise=0.1"
    )
    settings = ONE, f"swarm.motion={motion}", poor
    alone = figures("rovers_imu", *settings, seeds=range(4))
    aided = figures("rovers_imu", *settings, f"carried.{carried}=[uav0]", seeds=range(4))
    assert aided["rmse"] < 0.9 * alone["rmse"]
    assert aided["nees"] < 2


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("slip", ()),
        ("divergence", ()),
        ("slip", ("swarm.motion=odometry", "carried.pose=[uav0]")),
        ("divergence", ("swarm.motion=odometry", "swarm.dimensions=2")),
    ],
)
def test_a_wrong_sensor_is_named_and_costs_little(name, settings):
    wrong, sound = (figures(own, ONE, SHORT, *settings) for own in (name, CASES[name].against))
    assert (wrong["named"], wrong["wrongly_named"], sound["wrongly_named"]) == (1, 0, 0)
    assert wrong["rmse_in_fault"] < sound["rmse_in_fault"] + 0.1


def test_the_ranges_catch_a_divergence_that_is_too_slow_for_the_imu():
    slow = DIVERGENCE.replace("end: 17", "end: 30, acceleration: 0.05")
    case = CASES["divergence"]
    found = score(case, case.log(0, ONE, slow, "rates.ranges=40")).figures
    assert found["named"]
    assert found["rmse"] < 0.4  # It runs away by 8 m.


def test_wheels_are_let_in_again_after_a_slip():
    """It lasts for 20 strides. A few others are set aside by chance, with or without it."""
    tracks = [replay(CASES[name].log(0, ONE)).tracks["uav0"] for name in ("no_slip", "slip")]
    by_chance, in_all = (own.dropped.get("odometry is set aside", 0) for own in tracks)
    assert 18 <= in_all - by_chance < 35
    assert by_chance < 30  # A tenth of all


@pytest.mark.parametrize("motion", ["imu", "pose"])
def test_a_frozen_pose_is_named(motion):
    def freeze(times_ns, values):
        return times_ns, values[np.minimum(np.arange(len(values)), 400)]

    log = CASES["no_divergence"].log(0, ONE, SHORT, f"swarm.motion={motion}")
    assert ("frozen", "pose") in named(changed(log, "pose", freeze))


def test_an_unstated_delay_and_a_scale_are_learnt():
    log = CASES["no_divergence"].log(0, ONE, "swarm.pose.delay=0.06", "swarm.pose.scale=1.06")
    told = with_overrides(log.swarm, ["pose.delay=0", "pose.scale=1"])
    summary = summary_of(replace(log, swarm=told))
    learnt = summary["robots"]["uav0"]["learnt"]
    assert learnt["pose.delay"] == pytest.approx(0.06, abs=0.02)
    assert learnt["pose.scale"] == pytest.approx(1.06, abs=0.025)
    assert summary["rmse"] < 0.15


def test_a_drift_that_is_worse_than_stated_is_learnt():
    summary = summary_of(CASES["no_divergence"].log(0, ONE, "errors.pose.noise_factor=5"))
    assert 0.04 < summary["robots"]["uav0"]["learnt"]["pose.velocity_noise"] < 0.08
    assert summary["nees"] < 2


@pytest.mark.parametrize("motion", ["imu", "odometry", "pose"])
def test_stated_mountings_and_delays_are_taken_out(motion):
    mounting = "mounting={position: [0.4, -0.3, 0.1], rpy: [0, 0, 2]}"
    stated = [f"swarm.{k}.{key}" for k in ("odometry", "pose") for key in (mounting, "delay=0.2")]
    settings = ONE, SHORT, f"swarm.motion={motion}", "rates.ranges=10"
    plain, mounted = (figures("rovers_all_three", *settings, *own) for own in ((), stated))
    assert mounted["rmse"] < 1.3 * plain["rmse"]
    assert not mounted["wrongly_named"]


def test_a_log_with_no_key_for_a_sensor_that_comes_late_and_restarts(tmp_path):
    def late(times_ns, values):
        return times_ns[times_ns > 6 * SECOND], values[times_ns > 6 * SECOND]

    log = CASES["drones_imu_vio"].log(0, ONE, SHORT, "rates.pose=200", "errors.pose.restarts=[12]")
    write_log(changed(log, "pose", late), tmp_path)
    assert "pose" not in (tmp_path / "swarm.yaml").read_text()
    log = replace(read_log(tmp_path), settling_s=10)
    alone = replace(log, sensors={"uav0": {"imu": log.sensors["uav0"]["imu"]}})
    assert not log.warnings
    assert summary_of(log)["rmse"] < 0.7 * summary_of(alone)["rmse"]


def test_a_sensor_that_a_model_cannot_use_is_named(tmp_path):
    write_log(CASES["no_divergence"].log(0, ONE, "duration=14", "motion=brownian"), tmp_path)
    said = nls("check", tmp_path, status=1)
    assert "pose.csv: not used" in " ".join(said.split())
    assert "set 'motion: pose'" in " ".join(said.split())


@pytest.mark.parametrize("name", ["pair_imu_vio", "pair_vio"])
def test_two_drones_find_their_relative_pose_from_nothing(name):
    found = figures(name, "duration=26", seeds=range(3))
    assert found["rmse"] < 0.2
    assert found["nees"] < 2


def test_joint_does_as_well_as_centralized_on_mixed():
    joint, central = (figures(own, "duration=15") for own in ("mixed", "mixed_centralized"))
    assert joint["rmse"] < 1.1 * central["rmse"]
    assert joint["bytes"] < 10_000


def test_in_mixed_only_the_rovers_reach_anchors_and_they_stay_on_the_floor():
    log = CASES["mixed"].log(0, "duration=8")
    assert {own.from_id for own in log.ranges if own.to_id[0] == "a"} == {"r4", "r5"}
    assert [name for name, own in log.truth.items() if not own.values[:, 2].any()] == [
        "rover4",
        "rover5",
    ]
    assert [len(own) for own in log.sensors.values()] == [2, 2, 1, 1, 2, 2]
    with pytest.raises(InputError, match=r"no robot is named 'rovr\*'"):
        load_scenario("mixed", ["carried.pose=[rovr*]"])


def test_the_study_compares_a_case_with_its_own_baseline():
    printed = nls("reproduce", "motion_sensors", "--case", "drones_vio", "--runs", 1, "--jobs", 1)
    assert "drones_imu" in printed


TURN = Part((0.9,), (0.8,), 0.05, 0.7)


@pytest.mark.parametrize(
    "sample",
    [
        PoseStride(
            0, 0.1, Part((1.0, 0.5, 0.2), (1.0, 0.5, 0.2), 0.05, 0.8), TURN._replace(sensed=(0.8,))
        ),
        GyroStride(0, 0.1, Part(), TURN._replace(sensed=(0.8,))),
    ],
)
def test_steering_carries_the_errors_of_the_gains_into_the_pose(sample):
    swarm = make_swarm({"motion": "odometry"})
    model, stack = motion_model(Roster(swarm), swarm.robots[0]), Stack.empty()
    stack.add(
        "robot0", model.prior(InitialPose(0, (1, 2, 0), 1e-4 * np.eye(3), 0.7, 0.01)), model.states
    )
    sensor = model.sensors.of(sample)
    sensor.activate(stack)
    assert sensor.decode(0, sensor.encode(sample)) == sample

    def steered(step):
        moved = stack.copy()
        take_step(moved.rows, moved.index, step)
        sensor.steer(moved, sample)
        row = moved.rows[0]
        row[YAW] = 2 * np.arctan2(row[STATES + 2], row[STATES + 3])
        return row[:STATES][moved.index[0] >= 0]

    steps = 1e-5 * np.eye(len(stack.covariance))
    jacobian = np.transpose([(steered(step) - steered(-step)) / 2e-5 for step in steps])
    expected = jacobian @ stack.covariance @ jacobian.T
    assert np.abs(expected - stack.covariance).max() > 1e-4
    sensor.steer(stack, sample)
    np.testing.assert_allclose(stack.covariance, expected, atol=1e-9)


def test_wheels_that_sense_no_climb_follow_a_ramp():
    settings = "counts=[0, 0, 1]", "swarm.motion=odometry", "carried={}", "duration=30"
    log = simulate(load_scenario("mixed", settings), 0)
    name, roster = log.swarm.robots[0].name, Roster(log.swarm)
    times_ns, poses = log.truth[name]
    raised = poses + np.outer(np.clip(times_ns / SECOND - 10, 0, 10) * 0.12, np.eye(7)[2])

    def lengthened(own):
        row, anchor = (
            times_ns.searchsorted(own.time_ns).clip(max=len(poses) - 1),
            roster.anchors[own.to_id],
        )
        flat, high = (np.linalg.norm(path[row, :3] - anchor.position) for path in (poses, raised))
        return replace(own, distance=own.distance + high - flat)

    stamps_ns, readings = log.sensors[name]["odometry"]
    sensors = {name: {"odometry": Series(stamps_ns, readings * [1, 1, 0, 1])}}
    log = replace(log, ranges=list(map(lengthened, log.ranges)), sensors=sensors)
    summary = summary_of(replace(log, truth={name: Series(times_ns, raised)}))
    assert summary["over_bound_share"] == 0
    assert summary["nees"] < 2
