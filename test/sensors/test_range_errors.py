import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import exponnorm, norm

from nls_ros.sensors.range.errors import range_weight


@pytest.mark.parametrize("sigma", [0.02, 0.1, 1.0, 20.0])
@pytest.mark.parametrize("sigmas", [-2.5, 0.0, 1.0, 2.9])
def test_the_weight_is_the_chance_of_a_clear_line_of_sight(sigma, sigmas):
    clear = 0.95 * norm.pdf(sigmas * sigma, scale=sigma)
    blocked = 0.05 * exponnorm.pdf(sigmas * sigma, 1.0 / sigma, scale=sigma)
    weight = range_weight(sigmas * sigma, sigma**2)
    assert weight == pytest.approx(clear / (clear + blocked), rel=1e-3)


@given(st.floats(0, 1e5), st.floats(1e-12, 1e12))
def test_a_long_range_weighs_no_more_than_a_short_one_and_neither_nothing(residual, variance):
    assert 0 < range_weight(residual, variance) <= range_weight(-residual, variance) + 1e-3 <= 1.001
