"""`nls survey`: what it finds, in which frame, and what it says that it cannot."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from nls_ros.analysis.survey import survey
from nls_ros.api import InputError, Range, load_swarm, read_log, simulate
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Log
from nls_ros.logs.miluv import import_miluv
from nls_ros.offline.studies.installation import (
    survey_accuracy,
    with_unknown_biases,
    without_positions,
)
from nls_ros.swarm.samples import SECOND
from support import load_clean, make_swarm, nls, read_summary, refusal

ROOM = np.array([[0, 0, 0], [9, 0, 3], [8, 7, 0], [0, 8, 3], [1, 1, 3], [8, 8, 3], [9, 1, 0.0]])
ALL = [f"a{i}" for i in range(8)]


def between_anchors(places, unknown, pairs=None, **keys):
    """A log of exact ranges."""
    swarm = make_swarm({}, anchors=np.array(places, float).tolist(), **keys)
    pairs = pairs or list(combinations(range(len(places)), 2))
    ranges = [
        Range(second * SECOND, f"a{i}", f"a{j}", np.linalg.norm(np.subtract(places[i], places[j])))
        for second in range(10)
        for i, j in pairs
    ]
    return Log(without_positions(swarm, unknown), ranges, {})


def positions(found):
    return np.array([anchor.position for anchor in found.swarm.anchors])


def roaming(*settings):
    return simulate(load_clean("formation", ["path=roam", "count=3", "duration=20", *settings]), 50)


def test_eight_unknown_anchors_are_found_from_a_flight_with_uncalibrated_radios():
    log, _ = with_unknown_biases(["path=roam"], seed=51)
    figures = survey_accuracy(log, ALL)
    assert figures["not found"] == 0
    assert figures["RMSE, m"] < 0.1
    assert 0.2 < figures["NEES"] < 3


def test_the_written_file_can_be_flown_and_the_log_is_not_changed(tmp_path):
    log, out, true = tmp_path / "log", tmp_path / "new/swarm.yaml", roaming()
    write_log(replace(true, swarm=without_positions(true.swarm, ALL[3:])), log)
    before = {path: path.read_bytes() for path in log.rglob("*.*")}
    assert "Frame: that of the known positions" in nls("survey", log, "--out", out)
    assert {path: path.read_bytes() for path in log.rglob("*.*")} == before
    written = load_swarm(out).anchors
    assert written[:3] == true.swarm.anchors[:3]
    assert all(0.01 < anchor.position_sigma < 0.3 for anchor in written[3:])

    out.replace(log / "swarm.yaml")
    nls("replay", log, "--out", tmp_path / "flown", "--no-report")
    assert read_summary(tmp_path / "flown")["rmse"] < 0.3


def test_ground_robots_put_anchors_above_them_and_say_so():
    log = roaming("swarm.dimensions=2")
    found = survey(replace(log, swarm=without_positions(log.swarm, ALL[4:])))
    assert positions(found) == pytest.approx(positions(log), abs=0.25)
    assert found.notes == [
        "robots in a plane do not tell above from below; anchors are put above them"
    ]


def test_a_new_frame_takes_the_robots_initial_positions_along():
    log = roaming("rates.height=5")
    order = [2, 3, 0, 1, 4, 5, 6, 7]  # The rule then turns the hall by half a circle.
    swarm = log.swarm.model_copy(update={"anchors": tuple(log.swarm.anchors[i] for i in order)})
    found = survey(replace(log, swarm=without_positions(swarm, ALL)))
    initial, (x, y, z) = found.swarm.robots[0].initial, log.truth["uav0"].values[0, :3]
    assert initial.position == pytest.approx([14 - x, 14 - y, z], abs=0.5)
    assert initial.yaw is None
    assert any("its initial yaw is left out" in note for note in found.notes)


def test_known_anchors_give_the_frame():
    found = survey(between_anchors(ROOM, ["a4", "a5", "a6"]))
    assert positions(found) == pytest.approx(ROOM, abs=0.01)
    assert found.notes == []


def test_without_known_anchors_the_frame_follows_the_rule():
    flat = np.array([[0, 0, 0], [6, 0, 0], [7, 5, 0], [-1, 4, 0.0]])
    turned = flat @ np.array([[0.6, 0.8, 0], [0.8, -0.6, 0], [0, 0, 1]]) + [20, -3, 0]
    found = survey(between_anchors(turned, ALL, dimensions=2))
    assert positions(found) == pytest.approx(flat, abs=0.01)
    assert "the second lies along +x" in found.frame
    assert any("mirror image" in note for note in found.notes)


def test_ranges_alone_are_said_not_to_tell_up():
    found = survey(between_anchors(ROOM, ALL))
    assert any("which way is up" in note for note in found.notes)
    assert positions(found)[:, 2].min() == pytest.approx(0, abs=0.01)


def test_an_anchor_with_one_neighbour_or_none_is_named_and_gets_no_position():
    pairs = [*combinations(range(5), 2), (0, 5)]
    found = survey(between_anchors(ROOM, ["a4", "a5", "a6"], pairs))
    assert [anchor.position is None for anchor in found.swarm.anchors[4:]] == [False, True, True]
    assert "a5 is not determined: its ranges come from too few directions" in found.notes
    assert "a6 is not determined: no ranges connect it with the others" in found.notes


def test_an_anchor_that_fits_on_either_side_of_its_neighbours_is_not_claimed():
    places = [[0, 0, 2], [8, 0, 2], [4, 8, 2], [4, 3, 0], [3, 3, 3.5]]
    pairs = [*combinations(range(4), 2), (0, 4), (1, 4), (2, 4)]
    found = survey(between_anchors(places, ["a4"], pairs))
    assert any(note.startswith("a4 fits as well at [3.0") for note in found.notes)
    assert found.swarm.anchors[4].position_sigma > 1


def test_a_rough_position_is_refined():
    log = between_anchors(ROOM, [])
    rough = log.swarm.anchors[6].model_copy(
        update={"position": (9.4, 0.6, 0.3), "position_sigma": 1}
    )
    swarm = log.swarm.model_copy(update={"anchors": (*log.swarm.anchors[:6], rough)})
    assert positions(survey(replace(log, swarm=swarm))) == pytest.approx(ROOM, abs=0.02)


@pytest.mark.parametrize(
    ("unknown", "pairs", "cause"),
    [
        ([], None, "no anchor of its swarm file is unknown"),
        (["a6"], [(0, 1)], "no ranges reach the anchors to find: a6"),
        (["a6"], [(0, 1), (0, 2), (0, 3), (0, 6)], "its ranges do not determine any anchor"),
        (["a6"], [(0, 6)], "too few known anchors have ranges to put the rest in the frame of a1"),
    ],
)
def test_a_log_that_gives_nothing_leaves_the_last_file(unknown, pairs, cause, tmp_path):
    write_log(between_anchors(ROOM, unknown, pairs), tmp_path / "log")
    (tmp_path / "out.yaml").write_text("the last one")
    message = refusal("survey", tmp_path / "log", "--out", tmp_path / "out.yaml")
    assert f"{tmp_path / 'log'}: {cause}" in message
    assert (tmp_path / "out.yaml").read_text() == "the last one"


def test_ranges_that_are_no_measurements_are_counted():
    log = between_anchors(ROOM, ["a6"])
    bad = [Range(0, "a0", "a6", distance) for distance in (np.nan, np.inf, 0.0, -4500.0)]
    found = survey(replace(log, ranges=bad + log.ranges))
    assert positions(found) == pytest.approx(ROOM, abs=0.01)
    assert found.notes == ["4 ranges have no valid distance or sigma"]
    with pytest.raises(InputError, match="no usable ranges: 4 ranges have no valid"):
        survey(replace(log, ranges=bad))


def test_a_range_from_another_day_is_left_out():
    log = between_anchors(ROOM, ["a6"])
    found = survey(replace(log, ranges=[*log.ranges, Range(2 * 10**18, "a0", "a6", 9.0)]))
    assert positions(found) == pytest.approx(ROOM, abs=0.01)
    assert found.notes == ["1 ranges are over 10 min from the rest, and are not used"]


def test_a_known_anchor_that_is_not_where_it_is_said_to_be_puts_the_result_in_doubt():
    actual = ROOM.copy()
    actual[1, 1] -= 3
    ranges = between_anchors(actual, []).ranges
    found = survey(replace(between_anchors(ROOM, ["a5", "a6"]), ranges=ranges))
    assert any("most at a1, so the result is in doubt" in note for note in found.notes)


def test_one_anchor_is_no_survey():
    log = replace(between_anchors(ROOM, ALL), ranges=[Range(0, "r0", "a1", 5.0)])
    with pytest.raises(InputError, match="its ranges do not determine any anchor"):
        survey(log)


@pytest.mark.parametrize("command", ["survey", "calibrate"])
def test_the_output_replaces_no_input(command, short_log, tmp_path):
    given = tmp_path / "given.yaml"
    given.write_bytes((short_log / "swarm.yaml").read_bytes())
    for out in (short_log / "swarm.yaml", short_log / "ranges.csv", given):
        assert "must not replace" in refusal(command, short_log, "--swarm", given, "--out", out)
    assert "a folder" in refusal(command, short_log, "--out", tmp_path)
    assert read_log(short_log).swarm == load_swarm(given)


@pytest.mark.parametrize("first", [0, 3])
def test_three_anchors_of_a_real_flight_are_found(miluv, first):
    log = import_miluv(miluv / "full_rate_30s")
    figures = survey_accuracy(log, [anchor.id for anchor in log.swarm.anchors[first:][:3]])
    assert figures["not found"] == 0
    assert figures["horizontal, m"] < 0.25
