"""`nls calibrate`: the biases that it finds, and those that it says that it cannot."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.calibration import calibrate
from nls_ros.api import InputError, Range, load_swarm, replay, simulate, summarize
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Log, Series
from nls_ros.offline.studies.installation import (
    bias_accuracy,
    tiers_calibration,
    with_unknown_biases,
    without_positions,
)
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import BOX, load_clean, make_swarm, nls, read_summary

PLACE = (3.0, 4.0, 1.0)


def standing(excess, anchors=range(6)):
    """A tracked robot at rest, whose range to each anchor is too long by `excess`."""
    random, excess = np.random.default_rng(0), np.broadcast_to(excess, 6)
    lengths = np.linalg.norm(np.subtract(BOX, PLACE), axis=1) + excess
    ranges = [
        Range(step * SECOND // 10, "r0", f"a{i}", lengths[i] + random.normal(0, 0.03))
        for step in range(100)
        for i in anchors
    ]
    truth = {"robot0": Series(np.zeros(1, np.int64), np.array([[*PLACE, 0, 0, 0, 1]]))}
    return Log(make_swarm({"motion": "static"}), ranges, {}, truth)


def total_bias(swarm, *pair):
    roster = Roster(swarm)
    return sum(roster.radios[radio].bias for radio in pair) + roster.pair_bias(*pair)


@pytest.mark.parametrize("truth", [True, False])
def test_each_radios_bias_is_recovered_and_no_pairs_is_made_up(truth):
    figures = bias_accuracy([], truth, seed=50)
    assert figures["RMSE, m"] < (0.01 if truth else 0.05)
    assert 0.2 < figures["NEES"] < 3
    assert figures["pairs written"] == 0


def test_the_written_file_can_be_flown_and_cuts_the_error(tmp_path):
    log, _ = with_unknown_biases(["path=roam", "count=2", "duration=10"], seed=50)
    write_log(log, tmp_path / "log")

    def flown(name):
        """With the figures frozen, and with learning."""
        for learn in ("false", "true"):
            options = ("--out", tmp_path / name / learn, "--no-report", "--set", f"learn={learn}")
            nls("replay", tmp_path / "log", *options)
            yield read_summary(tmp_path / name / learn)

    frozen_before, before = flown("before")
    printed = nls("calibrate", tmp_path / "log", "--out", tmp_path / "swarm.yaml")
    assert "with the truth of uav0, uav1" in printed
    (tmp_path / "swarm.yaml").replace(tmp_path / "log/swarm.yaml")
    frozen_after, after = flown("after")
    biases_alone = replace(log, swarm=with_overrides(calibrate(log).swarm, ["learn=false"]))
    assert summarize(replay(biases_alone), log)["rmse"] < 0.7 * frozen_before["rmse"]
    assert frozen_after["rmse"] < 0.85 * frozen_before["rmse"]
    assert after["rmse"] < before["rmse"]
    assert 0.3 < frozen_after["nees"] < 2
    assert 0.3 < after["nees"] < 2


def test_pairs_that_have_biases_of_their_own_get_them(tmp_path):
    stated = "swarm.pair_biases=[{radios: [a0, r0], bias: 0.3}, {radios: [r1, a5], bias: -0.2}]"
    settings = ["path=roam", "count=3", "duration=20", "swarm.ranging.bias_sigma=0", stated]
    log = simulate(load_clean("formation", settings), seed=50)
    write_log(
        replace(log, swarm=log.swarm.model_copy(update={"pair_biases": ()})), tmp_path / "log"
    )
    nls("calibrate", tmp_path / "log", "--out", tmp_path / "pairs.yaml")
    swarm = load_swarm(tmp_path / "pairs.yaml")
    found = [total_bias(swarm, *pair) for pair in (("a0", "r0"), ("a5", "r1"), ("a0", "r1"))]
    assert found == pytest.approx([0.3, -0.2, 0.0], abs=0.05)

    nls("calibrate", tmp_path / "log", "--out", tmp_path / "radios.yaml", "--no-pairs")
    swarm = load_swarm(tmp_path / "radios.yaml")
    assert swarm.pair_biases == ()
    assert 0.03 < swarm.ranging.pair_bias_sigma < 0.15

    nls("calibrate", tmp_path / "log", "--out", tmp_path / "blind.yaml", "--no-truth")
    swarm = load_swarm(tmp_path / "blind.yaml")
    assert (swarm.pair_biases, swarm.ranging.pair_bias_sigma) == ((), 0)


def test_one_tag_gives_only_sums_and_a_silent_radio_keeps_its_bias():
    excess = [0.2, 0.5, 0.3, 0.4, 0.6, 0.0]
    found = calibrate(standing(excess, anchors=range(5)))
    sums = [total_bias(found.swarm, "r0", f"a{i}") for i in range(5)]
    assert sums == pytest.approx(excess[:5], abs=0.015)
    assert found.swarm.anchors[5] == standing(0).swarm.anchors[5]
    assert any(note.startswith("only sums are determined") for note in found.notes)
    assert any(note.startswith("no ranges of a5") for note in found.notes)


def test_truth_in_another_frame_is_not_passed_off_as_biases():
    log = standing(0.9)
    assert not any("in doubt" in note for note in calibrate(log).notes)
    log.truth["robot0"].values[0, :2] += (2, 1)
    assert any("the truth is in the anchors' frame" in note for note in calibrate(log).notes)


def test_calibrating_again_does_not_add_the_biases_twice():
    log = standing(0.4)
    again = calibrate(replace(log, swarm=calibrate(log).swarm))
    assert total_bias(again.swarm, "r0", "a2") == pytest.approx(0.4, abs=0.015)


def test_a_stated_offset_and_scale_are_not_taken_for_biases():
    log = standing(0.4 + 0.05 * np.linalg.norm(np.subtract(BOX, PLACE), axis=1))
    swarm = make_swarm({"motion": "static"}, ranging={"offset": 0.4, "scale": 1.05})
    found = calibrate(replace(log, swarm=swarm), scale_sigma=0.02)
    assert found.scale is None  # Distances that never change do not tell it from the biases.
    sums = [total_bias(found.swarm, "r0", f"a{i}") for i in range(6)]
    assert sums == pytest.approx([0] * 6, abs=0.015)


def test_an_anchor_without_a_position_is_left_to_the_survey():
    log = standing(0.4)
    found = calibrate(replace(log, swarm=without_positions(log.swarm, ["a1"])))
    assert "a1" not in found.radios
    assert "a1 has no position, so its ranges are not used; run nls survey" in found.notes


def test_a_robot_at_rest_with_three_anchors_and_no_truth_determines_nothing():
    with pytest.raises(InputError, match="its ranges do not determine any bias"):
        calibrate(standing(0.4, anchors=range(3)), truth=False)


def test_biases_from_half_a_real_recording_hold_in_the_other_half(tiers):
    errors = {
        case: own["RMSE, m"] for case, own in tiers_calibration(tiers / "static").data.items()
    }
    assert errors["per pair"] < 0.08
    assert errors["per radio"] < 0.15
    assert errors["without truth"] < errors["not calibrated"] / 2
