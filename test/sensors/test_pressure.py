"""The barometer, from a simulated flight to the report. test_every_sensor.py has its model."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.metrics import summarize
from nls_ros.api import Pressure, load_scenario, replay, simulate
from nls_ros.logs.log import Series
from support import FLYING, Bench, make_swarm, nls, read_summary, score

RUNS = 20  # As in docs/results.md


def pooled(*settings):
    summaries = [score("level_anchors", *settings, seed=seed) for seed in range(RUNS)]
    rmse, nees = np.array([(own["rmse"], own["nees"]) for own in summaries]).T
    return np.sqrt(np.mean(rmse**2)), nees.mean()


@pytest.mark.slow
def test_it_halves_the_error_of_a_flight_at_the_anchors_height():
    (without, _), (rmse, nees) = pooled("rates.pressure=0"), pooled()
    assert rmse < 0.5 * without
    assert 0.5 < nees < 2.0


@pytest.mark.parametrize(
    "setting",
    [
        *(f"estimator={name}" for name in (*FLYING, "centralized")),
        "estimator=spbp fusion=conservative",
        "estimator=spbp motion=constant_velocity filter=unscented",
        "estimator=spbp motion=constant_velocity filter=particle",
        "estimator=prior_cut motion=constant_velocity",
    ],
)
def test_every_estimator_narrows_the_height_by_it(setting):
    def height_variance(rate):
        keys = [*setting.split(), "count=2", "duration=12", f"rates.pressure={rate}"]
        track = replay(simulate(load_scenario("level_anchors", keys))).tracks["uav0"]
        assert not [cause for cause in track.dropped if "pressure" in cause or "report" in cause]
        return track.covariances[-20:, 2, 2].mean()

    assert height_variance(20) < 0.8 * height_variance(0)


@pytest.mark.parametrize("metres", [-30.0, 1.5, 3.0])
@pytest.mark.parametrize("learn", [False, True])
def test_a_jump_of_the_pressure_does_not_move_the_robot(metres, learn):
    """Not beyond its deviation, which is wider while it allows for its radios' errors."""
    log = simulate(load_scenario("level_anchors", ["count=1", "duration=20", f"learn={learn}"]))
    times_ns, values = log.sensors["uav0"]["pressure"]
    jumped = Series(times_ns, values - 12.0 * metres * (times_ns[:, None] > 12e9))
    other = replace(log, sensors={"uav0": log.sensors["uav0"] | {"pressure": jumped}})
    steady, disturbed = (replay(own).tracks["uav0"] for own in (log, other))
    moved = np.abs(disturbed.poses - steady.poses)[10:, 2]
    assert (moved < 1.5 * disturbed.covariances[10:, 2, 2] ** 0.5).all()
    assert moved.max() < (0.5 if learn else 0.3)


@pytest.mark.parametrize("fades", [False, True])
def test_the_propellers_wash_at_take_off_leaves_it_honest(fades):
    nees = []
    for seed in range(3):
        log = simulate(load_scenario("level_anchors", ["count=1", "duration=15"]), seed)
        times_ns, values = log.sensors["uav0"]["pressure"]
        z = np.interp(times_ns, log.truth["uav0"].times_ns, log.truth["uav0"].values[:, 2])
        wash = 18.0 * (times_ns / 1e9 - 1.0).clip(0, 1) * np.exp(-2.0 * z * fades)
        log.sensors["uav0"]["pressure"] = Series(times_ns, values + wash[:, None])
        nees.append(summarize(replay(log), log)["nees"])
    assert np.mean(nees) < 2.0


def barometer(pressure):
    return lambda now_ns: [Pressure(now_ns, pressure)]


def test_it_neither_confirms_a_stated_position_nor_holds_on_to_a_wrong_one(estimator):
    bench = Bench(make_swarm({"motion": "imu", "initial": {"position": [5, 5, 0.2]}}))
    bench.run(3, (5, 5, 2.7), barometer(70_000.0), ranges=False)
    assert bench.state == "starting"
    assert bench.run(5, (5, 5, 2.7), barometer(70_000.0)) < 0.3
    assert bench.state == "ready"


@pytest.mark.parametrize("wrong", [1013.25, 0.0, np.nan])
def test_a_pressure_in_another_unit_is_dropped_and_named(wrong):
    bench = Bench(make_swarm({"motion": "imu"}))
    assert bench.run(2, (5, 5, 1), barometer(wrong)) < 0.3
    assert bench.agent.dropped == {"pressure is not between 10 and 130 kPa": 20}
    assert [(own.kind, own.remedy[-6:]) for own in bench.agent.faults()] == [("invalid", "in Pa.")]


def test_a_saved_log_replays_as_it_was_simulated(tmp_path):
    short = ["--set", "count=2", "--set", "duration=8", "--no-report"]
    nls(
        "simulate", "level_anchors", *short, "--out", tmp_path / "a", "--save-log", tmp_path / "log"
    )
    assert (tmp_path / "log/uav0/pressure.csv").read_text().startswith("t,pressure\n")
    nls("replay", tmp_path / "log", "--out", tmp_path / "b")
    assert read_summary(tmp_path / "b")["rmse"] == pytest.approx(
        read_summary(tmp_path / "a")["rmse"]
    )
    assert ">pressure<" in (tmp_path / "b/report.html").read_text()
