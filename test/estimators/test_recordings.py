"""Accuracy on the MILUV recordings."""

import pytest

from support import nls, read_summary


@pytest.mark.parametrize(
    ("estimator", "limit"),
    [("spbp", 0.85), ("centralized", 0.6), ("joint", 0.55), ("prior_cut", 0.8)],
)
def test_the_flight(replayed_flight, estimator, limit):
    summary = replayed_flight(estimator)
    assert summary["rmse"] < limit
    assert 0.3 < summary["nees"] < 2


@pytest.mark.parametrize(
    ("estimator", "limit"), [("spbp", 0.22), ("centralized", 0.22), ("joint", 0.19)]
)
@pytest.mark.parametrize("options", [(), ("--no-initial",)])
def test_the_full_rate_recording(miluv, once, tmp_path, estimator, limit, options):
    log = once("full-rate" + "".join(options), "import", "miluv", miluv / "full_rate_30s", *options)
    nls("replay", log, "--out", tmp_path, "--no-report", "--estimator", estimator)
    summary = read_summary(tmp_path)
    assert summary["rmse_horizontal"] < (0.3 if options else limit)
    assert options or 0.3 < summary["nees"] < 2
