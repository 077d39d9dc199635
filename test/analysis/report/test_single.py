"""What the page of one run says, on runs whose errors are known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi

from nls_ros.analysis.report.chart import Axis
from nls_ros.analysis.report.curves import columns, read_curves
from nls_ros.analysis.residuals import link_residuals
from nls_ros.api import Range, simulate
from nls_ros.logs.log import Series
from nls_ros.logs.run import Run, Track
from nls_ros.swarm.estimate import Source
from nls_ros.swarm.samples import SECOND
from reporting import circling, report
from support import load_clean


def headings(page):
    return re.findall("<h2>(.*?)</h2>", page)


def test_the_curves_are_those_of_the_errors(tmp_path):
    report(*circling(12, seconds=20, sigma=0.2), tmp_path)
    curves = read_curves(tmp_path)
    assert columns(curves.claimed)[1] == pytest.approx(0.2 * 3**0.5, rel=1e-3)
    assert columns(curves.error)[1].mean() == pytest.approx(0.2 * 3**0.5, rel=0.03)
    assert columns(curves.nees)[1].mean() == pytest.approx(1, rel=0.05)
    assert columns(curves.bound)[1] == pytest.approx(1.0)
    sizes, shares = columns(curves.outage)
    assert shares == pytest.approx(chi.sf(sizes / 0.2, 3), abs=0.03)
    edges, densities = columns(curves.residuals)
    assert np.diff(edges) @ densities[1:] == pytest.approx(1, abs=0.01)


def test_residuals_allow_for_lever_arms_known_biases_and_raw_stamps():
    settings = ["count=2", "duration=7", "noise_scale=0", "swarm.anchors.a0.bias=0.7"]
    for mode in ("ranges", "exchanges"):
        log = simulate(load_clean("formation", [*settings, f"uwb.mode={mode}"]), 0)
        run = Run({name: Track(*own, None, []) for name, own in log.truth.items()}, 0.0)
        residuals = link_residuals(run, log, ["uav0"])
        assert {("r0", "a0"), ("r0", "r1")} < set(residuals)
        assert all("r0" in pair for pair in residuals)
        assert max(np.abs(own.values).max() for own in residuals.values()) < 0.01


def test_a_biased_link_stands_out(tmp_path):
    run, log = circling(2, seconds=30, sigma=0.02)
    ranges = [
        replace(own, distance=own.distance + 0.5 * ((own.from_id, own.to_id) == ("r1", "a2")))
        for own in log.ranges
    ]
    page = report(run, replace(log, ranges=ranges), tmp_path)
    medians = dict(re.findall(r"<title>(r\d and a\d): \d+ ranges, median (\S+) m", page))
    assert float(medians.pop("r1 and a2")) == pytest.approx(0.5, abs=0.02)
    assert list(map(float, medians.values())) == pytest.approx([0] * 11, abs=0.02)


def test_without_truth_it_shows_what_it_can(tmp_path):
    run, log = circling(2)
    assert headings(report(run, log, tmp_path)) == [
        "Tracks",
        "Accuracy",
        "Integrity",
        "Ranges",
        "Status",
        "Cost",
    ]
    page = report(run, replace(log, truth={}), tmp_path)
    assert headings(page) == ["Tracks", "Uncertainty", "Integrity", "Ranges", "Status", "Cost"]
    assert "NEES" not in page
    assert "Stanford" not in page
    assert "<b>0.173</b>" in page  # What the robots claim


def test_a_broken_promise_and_a_reset_head_the_page(tmp_path):
    run, log = circling(2)
    assert 'class="warning"' not in report(run, log, tmp_path)
    run.tracks["robot0"].poses[20:30, 0] += 3
    run.tracks["robot0"].states[27:31] = ["lost"] * 4
    run.tracks["robot1"] = replace(run.tracks["robot1"], resets=1)
    page = report(run, log, tmp_path)
    broken, reset = re.findall('<p class="warning">(.*?)</p>', page)
    assert broken.startswith("robot0: the error passed the bound for 7.2% of the time")
    assert reset.startswith("robot1: the estimate was reset")
    diagram = re.search("Stanford diagram.*?</figure>", page)[0]
    counts = re.findall(r"</i>([a-z, ]+): (\d+)", diagram)
    assert counts == [
        ("not ready", "4"),
        ("ready, within the bound", "191"),
        ("ready, over it", "7"),
    ]

    def points(classes):
        path = re.search(f'class="line {classes}" d="(.*?)"', diagram)[1]
        return np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float).T

    diagonal = points("reference")
    for colour, side in (("ready", -1), ("lost", 1)):  # Pixels count downward.
        across, down = points(f"dots rare {colour}")
        assert set(np.sign(down - np.interp(across, *diagonal))) == {side}


def test_the_cost_of_ranging_is_shown_where_it_is_known(tmp_path):
    assert "Energy" not in report(*circling(1), tmp_path)
    page = report(*circling(1), tmp_path, ranges=12345, air_time_s=1.5, energy_j=0.25)
    for row in ("Ranges</td><td>12,345", "Air time, s</td><td>1.50", "Energy, J</td><td>0.250"):
        assert row in page


def test_a_sensor_of_any_name_is_tabled_and_single_links_are_not(tmp_path):
    run, log = circling(3)
    first, second, third = (track.sources for track in run.tracks.values())
    first |= {"sonar": Source(1000, 10, 800, 8, recent_nis=1.5), "range to a0": Source(5, 0, 5)}
    second |= {"sonar": Source(500, 5, 200, 50, recent_nis=4.0), "gyro": Source(70, 2)}
    third |= {"sonar": Source(3, 3)}
    page = report(run, log, tmp_path).replace("\N{EN DASH}", "-")
    part = re.search('<section id="sensors">.*?</section>', page)[0]
    rows = [re.findall(">([^<]+)<", row) for row in re.findall("<tr>.*?</tr>", part)]
    assert rows == [
        ["Sensor", "Received", "Rejected", "Fused", "Outliers", "Recent NIS"],
        ["gyro", "70", "2", "-", "-", "-"],
        ["sonar", "1,503", "18", "1,000", "58", "2.75"],
        ["Robot", "sonar"],
        ["robot0", "1.50 (1.0%)"],
        ["robot1", "4 (25.0%)"],
        ["robot2", "-"],
    ]


def test_a_large_swarm_makes_a_small_page_that_hides_no_fault(tmp_path):
    run, log = circling(100, seconds=60, rate=20)
    run.tracks["robot57"].poses[777, 2] += 40
    run.tracks["robot57"].states[778] = "lost"
    page = report(run, log, tmp_path)
    assert len(page) < 700_000
    assert len(set(re.findall(r"robot\d+", page))) == 12
    assert len(read_curves(tmp_path).others) == 88
    assert "robot57: lost from 38.8 to 39.0 s" in page
    strip = re.search(r'aria-label="robot57, z".*?class="line thin c\d+" d="(.*?)"', page)[1]
    assert min(map(float, re.findall(r" ([-\d.]+)", strip))) < 10  # The spike reaches the top.


def never_placed(run, log):
    for track in run.tracks.values():
        track.poses[:], track.covariances[:], track.bounds[:] = np.nan, np.nan, np.nan
        track.states[:] = ["starting"] * len(track.states)
    return run, log


def one_instant(run, log):
    tracks = {
        name: Track(
            own.times_ns[:1],
            own.poses[:1],
            own.covariances[:1],
            own.states[:1],
            bounds=own.bounds[:1],
        )
        for name, own in run.tracks.items()
    }
    return Run(tracks, 0.0), replace(log, ranges=log.ranges[:1])


def run_away(run, log):
    run.tracks["robot0"].poses[60:, :3] *= 1e30
    return run, log


def exact_and_still(run, log):
    for name, track in run.tracks.items():
        track.poses[:, :3] = log.truth[name].values[:, :3] = 5e6
    return run, log


def bad_numbers(run, log):
    run.tracks["robot0"].bounds[60:63] = np.inf, np.nan, 0
    ends = [("r0", "a0", np.nan), ("r0", "a0", np.inf), ("r0", "r0", 1), ("r0", "nobody", 1)]
    truth = log.truth | {"robot1": Series(np.array([0]), np.full((1, 7), np.nan))}
    return run, replace(log, ranges=[Range(10 * SECOND, *own) for own in ends], truth=truth)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "spoil", [never_placed, one_instant, run_away, exact_and_still, bad_numbers]
)
def test_any_run_gets_a_page(tmp_path, spoil):
    page = report(*spoil(*circling(2)), tmp_path)
    assert {"Tracks", "Status", "Cost"} <= set(headings(page))
    assert not re.search(r"\b[ML]?(nan|inf)\b", page)
    assert read_curves(tmp_path).title == "trial"


@given(st.floats(-1e7, 1e7), st.floats(1e-3, 1e9), st.booleans())
def test_an_axis_has_a_few_distinct_ticks_that_say_where_they_are(low, span, logarithmic):
    low = abs(low) + 1e-3 if logarithmic else low
    axis = (Axis.decades if logarithmic else Axis.around)("", [low, low + span])
    values, labels = zip(*axis.ticks(6), strict=True)
    assert 1 <= len(set(labels)) == len(labels) <= 10
    shown = [float(label.replace("\N{MINUS SIGN}", "-")) for label in labels]
    assert axis.share(shown) == pytest.approx(axis.share(values), abs=1e-3)
    assert np.all(np.abs(axis.share(values) - 0.5) < 0.501)
