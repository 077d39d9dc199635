import pytest
from ros.conftest import rig  # noqa: F401

from support import DEFAULTS


@pytest.fixture(params=["joint", "spbp", "prior_cut"])
def estimator(request, monkeypatch):
    """Every fault is met by every estimator that flies."""
    monkeypatch.setitem(DEFAULTS, "estimator", request.param)
    return request.param
