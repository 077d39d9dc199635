"""The benchmarks compare like with like. Speed itself is never tested."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from support import unavailable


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
