"""The thesis' figures, from a few runs."""

import json

import pytest

from support import nls

pytestmark = pytest.mark.slow


def test_reproduce_shows_and_saves_the_study(tmp_path):
    said = nls("reproduce", "thesis_sync", "--runs", 6, "--jobs", 1, "--out", tmp_path)
    data = json.loads((tmp_path / "reproduce.json").read_text())["thesis_sync"]
    assert (tmp_path / "thesis_sync.png").read_bytes().startswith(b"\x89PNG")
    assert all(f"{case['rmse_ns']:.2f}" in said for case in data["bp"])
    assert all(f"{case['skew_rmse']:.2e}" in said for case in data["lp"] + data["lp_averaged"])

    cases = {(case["noise_variance"], case["range"]): case for case in data["bp"]}
    assert cases[1, 20]["rmse_by_iteration_ns"][5] == pytest.approx(0.6, rel=0.2)
    assert cases[10, 20]["rmse_ns"] == pytest.approx(2.0, rel=0.2)
    assert cases[1, 10]["share_without_path"] > 0
    assert cases[1, 10]["rmse_ns"] < 3.0
    assert cases[1, 10]["rmse_of_all_ns"] > cases[1, 10]["rmse_ns"]
    for one, averaged in zip(data["lp"], data["lp_averaged"], strict=True):
        assert 0.8 < one["skew_rmse"] / one["published_skew"] < 1.25
        assert 0.9 < one["offset_rmse_ns"] / one["published_offset_ns"] < 1.45
        assert averaged["offset_rmse_ns"] < 1.2 * one["published_offset_ns"]
