import numpy as np
import pytest

from nls_ros.analysis.metrics import accuracy, track_errors
from nls_ros.logs.log import Series
from nls_ros.logs.run import Track
from nls_ros.swarm.samples import SECOND


@pytest.mark.parametrize(("dimensions", "rmse", "nees"), [(3, 13.0, 169 / 12), (2, 5.0, 25 / 8)])
def test_figures_of_a_known_error(dimensions, rmse, nees):
    seconds = np.array([0, 1, 3, 9, 11])  # Before the truth, starting, scored, in a gap, after
    poses = np.zeros((5, 7))
    poses[:, :3] = np.outer(seconds, [1, 0, 0]) + np.array([3, 4, 12])
    poses[1] = np.nan
    track = Track(seconds * SECOND, poses, np.tile(4.0 * np.eye(3), (5, 1, 1)), ["ready"] * 5)
    known = np.array([1, 2, 4, 10])
    errors = track_errors(track, Series(known * SECOND, np.outer(known, np.eye(7)[0])), dimensions)
    assert errors.seconds.tolist() == [3]
    expected = {"rmse": rmse, "rmse_horizontal": 5, "nees": nees, "p90": rmse, "p99": rmse}
    assert accuracy([errors]) == pytest.approx(expected)
