"""The benchmarks compare like with like. Speed itself is never tested."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from support import unavailable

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
