"""`nls check LOG`. The agents find the faults, so only what is particular to a log is here."""

from dataclasses import replace

import pytest

from nls_ros.analysis.findings import Findings
from nls_ros.api import simulate
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.offline.replay.check import check_log
from nls_ros.swarm.faults import REMEDIES
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND
from room import flight
from support import ROOT, load_clean, nls, refusal


def with_ranges(change):
    return lambda log: replace(log, ranges=[own for r in log.ranges if (own := change(r))])


def with_imu(change):
    return lambda log: replace(log, sensors={"uav0": {"imu": change(log.sensors["uav0"]["imu"])}})


def renamed(ids):
    return with_ranges(lambda r: replace(r, to_id=ids.get(r.to_id, r.to_id)))


def longer(scale=1.0, by=0.0, to="a"):
    return with_ranges(lambda r: replace(r, distance=r.distance * scale + by * (to in r.to_id)))


def not_learning(spoil):
    return lambda log: replace(spoil(log), swarm=with_overrides(log.swarm, ["learn=false"]))


@pytest.mark.parametrize(
    ("spoil", "said", "remedy"),
    [
        (renamed({"a1": "a4", "a4": "a1"}), "anchors a1 and a4 are swapped", "Exchange their ids"),
        (renamed({"a1": "b1"}), "no radio 'b1'", "Add the id"),
        (longer(by=0.5, to="a2"), "the anchor a2 has moved", "nls survey"),
        (not_learning(longer(by=0.5)), "ranges to all anchors are about 0.", "nls calibrate"),
        (longer(scale=1000), "hardly in metres", "unit"),
        (longer(by=-99, to="a2"), "range is not a positive, finite distance", "Mend the driver"),
        (with_ranges(lambda r: r.time_ns < 3 * SECOND and r), "nothing is in ranges.csv", "cable"),
        (with_imu(lambda s: Series(s[0], s[1] / 9.81)), "in g", "imu.accel_unit: g"),
        (with_imu(lambda s: Series(s[0][:300], s[1][:300])), "nothing is in imu.csv", "cable"),
        (with_imu(lambda s: Series(0 * s[0], s[1])), "reading is a repeat", "stamp of its own"),
    ],
)
def test_a_fault_is_named_with_its_remedy(spoil, said, remedy, tmp_path):
    write_log(spoil(flight(7, count=1)), tmp_path)
    lines = nls("check", tmp_path, status=1).splitlines()
    places = [i for i, line in enumerate(lines) if line.startswith("Fault") and said in line]
    assert len(places) == 1, lines
    assert remedy in lines[places[0] + 1]


def test_a_sound_log_passes_and_shows_its_sources(short_log):
    lines = nls("check", short_log).splitlines()
    assert lines[-1] == "Nothing is wrong."
    assert any(line.split()[:3] == ["imu", "100.1", "0"] for line in lines), lines


@pytest.mark.parametrize(
    "settings",
    [
        "outlier_share=0.1 estimator=spbp",
        "priors=false estimator=prior_cut",
        "uwb.mode=exchanges swarm.ranging.protocol=ss_twr swarm.ranging.counter_bits=32",
        "swarm.motion=odometry swarm.dimensions=2 rates.ranges=2",
    ],
)
def test_no_false_alarm(settings):
    log = simulate(load_clean("formation", ["count=2", "duration=15", *settings.split()]))
    assert [finding.text for finding in check_log(log).findings] == []


def uncalibrated(seed, *settings):
    """Each radio is 0.1 to 0.3 m long, and so each range 0.2 to 0.6 m."""
    errors = "errors={ranging: {antenna_delay: [0.1, 0.3]}}", "errors.size=1"
    return flight(8, *errors, *settings, count=2, seed=seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("priors", ["true", "false"])
def test_radios_that_were_never_calibrated_are_no_fault(priors, seed):
    checkup = check_log(uncalibrated(seed, f"priors={priors}"))
    assert [finding.text for finding in checkup.findings] == []
    assert set(checkup.states.values()) == {"ready"}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (renamed({"a1": "a4", "a4": "a1"}), ("swapped anchors", "a1 a4")),
        (longer(by=0.8, to="a2"), ("anchor", "a2")),
    ],
)
def test_such_radios_hide_no_wrong_anchor(spoil, fault, seed):
    found = [finding.fault for finding in check_log(spoil(uncalibrated(seed))).findings]
    assert [(own.kind, own.subject) for own in found if "anchor" in own.kind] == [fault]


def test_a_truth_beyond_the_bound_is_a_fault(tmp_path):
    log = flight(7, count=2)
    log.truth["uav1"].values[150:200, 0] += 3  # From 3 to 4 s
    write_log(log, tmp_path)
    (said,) = [own for own in nls("check", tmp_path, status=1).splitlines() if "Fault" in own]
    assert said.startswith("Fault (uav1; 3 to 4 s): the error passed the bound for 1")


def test_a_reset_is_a_fault_also_at_the_start():
    log = flight(7, count=1)
    moved = renamed({f"a{i}": f"a{i ^ 1}" for i in range(8)})(log).ranges  # As across the room
    ranges = [own for own in moved if own.time_ns < 2 * SECOND]
    ranges += [own for own in log.ranges if own.time_ns > 2 * SECOND]
    swarm = with_overrides(log.swarm, ["robots.uav0.initial={}"])
    findings = check_log(replace(log, swarm=swarm, ranges=ranges, truth={})).findings
    assert [own.first_s < 5 for own in findings if own.fault.kind == "reset"] == [True]


@pytest.mark.parametrize(
    ("from_the_start", "counts", "kinds"),
    [(True, [1, 1], ["reset"]), (False, [1, 1], []), (False, [1, 2, 2], ["reset"])],
)
def test_a_reset_that_no_robot_names_is_a_fault_if_it_was_seen(from_the_start, counts, kinds):
    findings = Findings(from_the_start)
    for second, resets in enumerate(counts):
        findings.note("uav0", second, "ready", "", [], resets)
    assert [own.fault.kind for own in findings.wrong()] == kinds


def test_it_takes_a_log_or_live_but_not_both(short_log):
    assert refusal("check") == refusal("check", short_log, "--live")
    assert "no such log folder" in refusal("check", short_log / "none")


def test_every_kind_is_documented():
    page = (ROOT / "docs/check.md").read_text()
    assert [kind for kind in REMEDIES if f"`{kind}`" not in page] == []
