"""The benchmarks compare like with like. Speed itself is never tested."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from nls_ros.api import simulate
from support import load_clean, unavailable

pytestmark = pytest.mark.slow


def problem(module, peer, *arguments):
    if not find_spec(peer):
        unavailable(f"{peer} is not installed")
    return import_module(f"nls_ros.bench.{module}").Problem(*arguments)


@pytest.mark.parametrize("neighbours", [1, 6, 12])
def test_the_spbp_update_is_filterpys(neighbours):
    assert problem("spbp", "filterpy", neighbours).difference() < 1e-10


def test_the_imu_step_follows_gtsam():
    imu = problem("imu", "gtsam", 4)
    assert np.linalg.norm(imu.ours()) > 0.3
    np.testing.assert_allclose(imu.ours(), imu.theirs(), atol=5e-3)


def test_the_stadium_is_timed_beside_steps_that_give_its_answer(monkeypatch):
    from nls_ros.bench import stadium

    prediction = stadium.Prediction()
    assert prediction.theirs_linearized() == pytest.approx(prediction.ours(), abs=1e-9)
    monkeypatch.setattr(stadium, "_SAMPLE_S", 0.001)
    whole = stadium.compare_stadium("count=2", "duration=1")
    assert whole.difference < 1e-4
    assert whole.simulated_s == 1
    assert 0 < whole.run_s < whole.command_s
    assert 50 < whole.memory_mb < 1000


@pytest.mark.parametrize("settings", [[], ["swarm.motion=odometry", "swarm.dimensions=2"]])
def test_gtsams_graph_is_a_fair_peer_of_the_smoother(settings):
    if not find_spec("gtsam"):
        unavailable("gtsam is not installed")
    log = simulate(load_clean("formation", ["count=2", "duration=15", *settings]), 0)
    race = import_module("nls_ros.bench.smoother").compare_smoother(log)
    assert 0.5 < race.theirs_m / race.ours_m < 2.0
