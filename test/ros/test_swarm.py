"""`nls swarm` and `nls bench`, as processes."""

import json
import signal
import subprocess

import numpy as np
import pytest

from support import NLS, nls, read_summary

pytestmark = pytest.mark.usefixtures("ros")


def run(*arguments):
    subprocess.run([*NLS, *map(str, arguments)], check=True, timeout=1200)


def test_the_demo(tmp_path):
    run("swarm", "formation", "--seed", 11, "--out", tmp_path)
    summary = read_summary(tmp_path)
    assert (summary["estimator"], len(summary["robots"])) == ("joint", 6)
    assert summary["rmse"] < 0.3  # With this seed, every robot has a blocked link.
    assert all(robot["rmse"] < 0.4 for robot in summary["robots"].values())
    assert 0.5 < summary["nees"] < 2.5
    assert summary["bytes_per_robot_s"] > 1000
    assert len((tmp_path / "uav5.tum").read_text().splitlines()) > 0.8 * 50 * 30
    assert "<h2>Learnt</h2>" in (tmp_path / "report.html").read_text()
    for robot in summary["robots"].values():
        sizes = robot["learnt"]["ranging.sigma"], robot["learnt"]["ranging.drift_sigma"]
        assert 0.03 < np.hypot(*sizes) < 0.3
        assert 25 < len(robot["learnt_curves"]["t"]) < 35


def test_the_flight_through_ros_matches_its_replay(flight, replayed_flight, tmp_path, estimator):
    options = ("--estimator", estimator, "--speed", 1.5, "--no-report")
    run("swarm", "--log", flight, "--out", tmp_path, *options)
    replayed, flown = replayed_flight(estimator), read_summary(tmp_path)
    assert flown["rmse"] == pytest.approx(replayed["rmse"], rel=0.15)
    assert flown["nees"] == pytest.approx(replayed["nees"], rel=0.3)


def test_nodes_that_must_relay_match_their_replay(tmp_path):
    world = (
        "sparse_anchors --set count=6 --set hall=[24,10,6] --set radio_range=12 --set duration=12"
    )
    options = (*world.split(), "--link", "ranging", "--no-report")
    nls("simulate", *options, "--out", tmp_path / "replay")
    nls("simulate", *options, "--out", tmp_path / "shared", "--link", "shared")
    run("swarm", *options, "--out", tmp_path / "ros")
    replayed, shared, flown = (
        read_summary(tmp_path / name) for name in ("replay", "shared", "ros")
    )
    assert flown["bound_median"] == pytest.approx(replayed["bound_median"], rel=0.15)
    assert flown["bytes_per_robot_s"] > 1.05 * shared["bytes_per_robot_s"]
    assert flown["rmse"] == pytest.approx(replayed["rmse"], rel=0.15)
    assert flown["nees"] == pytest.approx(replayed["nees"], rel=0.3)


def test_nodes_on_radio_samples_match_their_replay(tmp_path):
    world = "count=2", "duration=10", "rates.ranges=0", "rates.bearings=30"
    world += "rates.tdoa=50", "priors=false"
    options = "formation", *(word for own in world for word in ("--set", own))
    nls("simulate", *options, "--out", tmp_path / "replay", "--no-report")
    run("swarm", *options, "--out", tmp_path / "ros", "--speed", 2)
    replayed, flown = read_summary(tmp_path / "replay"), read_summary(tmp_path / "ros")
    assert flown["rmse"] == pytest.approx(replayed["rmse"], rel=0.2)
    assert flown["ready_share"] > 0.95
    report = (tmp_path / "ros/report.html").read_text()
    assert "Noise of the bearings" in report
    assert "White noise of the differences" in report


def test_a_mixed_swarm_of_nodes_matches_its_replay(tmp_path):
    options = "mixed", "--set", "duration=12", "--set", "errors.pose.jumps=[8]"
    nls("simulate", *options, "--out", tmp_path / "replay", "--no-report")
    run("swarm", *options, "--out", tmp_path / "ros")
    replayed, flown = read_summary(tmp_path / "replay"), read_summary(tmp_path / "ros")
    assert flown["rmse"] == pytest.approx(replayed["rmse"], rel=0.2)
    assert max(own["bytes_per_s"] for own in flown["robots"].values()) < 10_000
    assert flown["robots"]["camera0"]["dropped"]["pose has jumped"] == 1
    assert "odometry.scale" in flown["robots"]["rover4"]["learnt"]
    assert "Visual odometry's scale" in (tmp_path / "ros/report.html").read_text()


def test_nodes_with_no_initial_find_themselves_as_in_their_replay(tmp_path):
    settings = "priors=false count=4 swarm.motion=static swarm.dimensions=2 duration=7"
    options = [part for setting in settings.split() for part in ("--set", setting)]
    nls("simulate", "no_anchors", *options, "--no-report", "--out", tmp_path / "replay")
    run("swarm", "no_anchors", *options, "--no-report", "--out", tmp_path / "ros")
    for name in read_summary(tmp_path / "replay")["robots"]:
        replayed, flown = (
            (tmp_path / side / f"{name}.csv").read_text().splitlines()[-1].split(",")
            for side in ("replay", "ros")
        )
        assert flown[14] == "ready"
        assert [*map(float, flown[1:3])] == pytest.approx([*map(float, replayed[1:3])], abs=0.3)


def test_loss_reaches_the_nodes(short_log, tmp_path):
    run("swarm", "--log", short_log, "--loss", 1, "--out", tmp_path / "out", "--no-report")
    for robot in read_summary(tmp_path / "out")["robots"].values():
        assert robot["dropped"]["range to a robot that is not in the neighbourhood"] > 3
        assert robot["rmse"] < 0.3


def test_time_waits_for_a_frozen_node(rig, tmp_path):
    with rig.swarm(
        "formation", "--set=errors.size=0", "--set=count=2", "--set=duration=6"
    ) as swarm:
        swarm.fly_until(1)
        with swarm.frozen("localizer"):
            assert swarm.child("simulator").is_running()
        swarm.finish()
    for name in ("uav0", "uav1"):
        seconds = np.loadtxt(tmp_path / "out" / f"{name}.tum")[:, 0]
        assert (seconds[0] < 1, seconds[-1]) == (True, pytest.approx(6))
        assert np.diff(seconds) == pytest.approx(0.02)
        rows = np.genfromtxt(tmp_path / "out" / f"{name}.csv", delimiter=",", names=True)[-100:]
        assert len(set(rows["bound"])) > 90  # Each pose's own, and not the last status's
        assert (rows["bound"] > 3 * rows["czz"] ** 0.5).all()
        assert ((rows["yaw_sigma"] > 0.01) & (rows["yaw_sigma"] < 0.2)).all()


@pytest.mark.parametrize("victim", ["interrupted", "killed", "localizer"])
def test_no_process_is_left_behind(rig, victim):
    with rig.swarm("formation", "--set=errors.size=0", "--set=count=2") as swarm:
        swarm.fly_until(0)
        children, said = swarm.end_by(
            swarm.child(victim) if victim == "localizer" else swarm.parent,
            signal.SIGINT if victim == "interrupted" else signal.SIGKILL,
        )
    assert len(children) == 3
    assert ("ended with status -9" in said) == (victim == "localizer")


def test_the_benchmark_measures_every_figure(tmp_path):
    run("bench", "--part", "steps", "--part", "nodes", "--seconds", 2, "--out", tmp_path)
    figures = json.loads((tmp_path / "bench.json").read_text())
    for node in (figures.pop("joint node"), figures.pop("spbp node")):
        assert node.pop("compilations") == 0
        assert min(node.values()) > 0
        assert node["memory_mb"] < 300
    assert [figure["difference"] < 5e-3 for figure in figures.values()] == [True] * 4
