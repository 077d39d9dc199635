import numpy as np
import pytest

from nls_ros.agent.startup.search.window_fit import NO_AXIS, normal_equations


def window(common_variance):
    """Two ends with three unknowns each, six ranges between them, and three heights of one."""
    random = np.random.default_rng(0)
    bases, slopes = random.normal(0, 5, (2, 16)), random.normal(size=(2, 16, 3))
    slopes[:, 3::4] = slopes[:, 3:4]  # A bias is the same at every knot.
    spans, links = np.array([[0, 3], [3, 3]]), np.array([[0, 1, NO_AXIS, 0, 6], [1, 1, 2, 6, 9]])
    slopes[1, 3::4] = 0.0  # An end with coordinates is a robot's centre, which has none.
    readings = np.column_stack([random.uniform(0, 3, 9), np.zeros(9)])

    def equations(unknowns, common=common_variance):
        return normal_equations(
            unknowns, bases, slopes, spans, links, np.full(2, common), readings, np.ones(9)
        )

    readings[:, 1] = -equations(np.zeros(6), 0.0)[3]  # So that zero fits exactly
    return equations


@pytest.mark.parametrize("common_variance", [0.0, 0.5])
def test_the_pull_and_the_information_are_the_derivatives_of_the_cost(common_variance):
    equations, steps, off = window(common_variance), 1e-5 * np.eye(6), np.full(6, 0.05)
    slope = [(equations(off + h)[0] - equations(off - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(-equations(off)[2], slope, atol=1e-4)
    curvature = [(equations(-h)[2] - equations(h)[2]) / 2e-5 for h in steps]
    np.testing.assert_allclose(equations(np.zeros(6))[1], curvature, atol=1e-4)
