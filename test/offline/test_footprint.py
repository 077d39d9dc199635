import numpy as np
import pytest

from nls_ros.maths.gaussians import cholesky
from nls_ros.offline.replay.footprint import footprint


@pytest.mark.parametrize("make", [np.copy, cholesky], ids=["by NumPy", "by a kernel"])
def test_an_array_counts_once_whoever_allocated_it(make):
    array = make(np.eye(100))
    for held in ([array], [array[:1]], [array, array[:50], array.T]):
        assert footprint(held, shared=None) == pytest.approx(array.nbytes, rel=0.02)
