"""The methods that work in windows, on logs of drifting clocks that wrap."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from clockwork import CHAIN, MESH, NAMES, RATE, Clockwork
from nls_ros.analysis.clocks import clock_errors
from nls_ros.logs.folder import write_log
from nls_ros.offline.replay.sync import synchronize
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.stamps import GlobalTime, Overheard
from support import nls, read_summary, refusal

each_method = pytest.mark.parametrize("method", ["bp", "lp"])
UNIX_NS = 1_760_000_000_123_456_789


def worst_ns(clocks, log):
    return np.abs(clock_errors(clocks, log).phase_ns).max()


@pytest.mark.parametrize(("method", "most_ns"), [("bp", 0.2), ("lp", 0.7)])
def test_a_chain_holds_time_at_its_fifth_hop_across_wraps(method, most_ns):
    _, summary, warnings = synchronize(Clockwork(seconds=60).log(), method)
    assert summary["radios"]["r2"]["clock_rmse_ns"] < most_ns
    assert 0.6 < summary["radios"]["r2"]["clock_nees"] < 1.6
    assert summary["skew_rmse_ppm"] < 0.001
    assert all(own["longest_gap_s"] <= 0.5 for own in summary["radios"].values())
    assert not warnings


@each_method
@pytest.mark.parametrize(
    "world",
    [
        {"pairs": MESH, "rate": 5},
        {"pairs": MESH, "rate": 5, "ramp": 0.03, "walk": 0.003},
        {"rate": 1, "seconds": 60, "ramp": 0.03, "walk": 0.003},
        {"noise": 0.4},  # Four times what the swarm file says
        {"noise": 0.02},
    ],
    ids=str,
)
def test_sigma_is_honest(method, world):
    summary = synchronize(Clockwork(**world).log(), method).summary
    assert 0.5 < summary["clock_nees"] < 1.7
    assert not summary["dropped"]


def test_without_adapt_sigma_follows_the_swarm_file():
    steady = {"adapt": False, "phase_noise": 0, "skew_noise": 0, "ramp_sigma": 0}
    summary = synchronize(Clockwork(noise=0.02, seconds=8).log(clock=steady), "bp").summary
    # Five hops of 16 exchanges, each with two packets one way and one the other
    expected_ns = 0.1 / 0.2997 * (5 / 16 * 3 / 8) ** 0.5
    assert summary["radios"]["r2"]["sigma_ns"] == pytest.approx(expected_ns, rel=0.01)


def test_bp_gains_from_loops_where_lp_takes_one_path():
    log = Clockwork(pairs=MESH, rate=5).log()
    bp, lp = (synchronize(log, method).summary["clock_rmse_ns"] for method in ("bp", "lp"))
    assert bp < 0.055 < lp


@each_method
@pytest.mark.parametrize("protocol", ["ss_twr", "ds_twr", "ds_twr_responder", "burst"])
@pytest.mark.parametrize("bits", [32, 40])
def test_without_noise_every_protocol_is_exact(method, protocol, bits):
    """With motion, antenna delays, poor host times, and pairs that begin from either end."""
    pairs = (("a1", "a0"), ("r0", "a1"), ("a1", "r0"), ("r0", "r1"), ("r1", "a0"))
    delays = {"r0": (16400, 16100), "r1": (-300, 900)}
    log = Clockwork(
        pairs, 3, protocol=protocol, bits=bits, noise=0, sway=1, jitter=0.012, delays=delays
    ).log()
    clocks, summary, _ = synchronize(log, method)
    assert {clock.radio for clock in clocks} == {"a0", "a1", "r0", "r1"}
    assert worst_ns(clocks, log) < 0.05  # Three ticks
    assert summary["skew_rmse_ppm"] < 1e-3


def test_a_rows_time_is_that_of_its_reading():
    world = Clockwork(seconds=3, bits=32)
    for clock in synchronize(world.log(), "bp").clocks:
        late = (world.counter(clock.radio, clock.time_ns / SECOND) - clock.ticks + 2**31) % 2**32
        assert abs(late - 2**31) / RATE < 0.002


@each_method
@pytest.mark.parametrize("bits", [32, 40])
def test_a_relay_and_the_master_may_reboot(method, bits):
    pairs = (*CHAIN, ("a0", "a2"))
    log = Clockwork(pairs, 9, bits=bits, reboots={"a2": 3.22, "a0": 6.2}).log()
    clocks, summary, _ = synchronize(log, method)
    assert worst_ns(clocks, log) < 1.5
    assert all(own["longest_gap_s"] < 1.6 for own in summary["radios"].values())


@each_method
def test_bad_samples_are_dropped_and_counted(method):
    log = Clockwork(seconds=8).log()
    stamps = list(log.stamps)
    for place in range(30, 400, 37):
        # All of one radio's stamps move, so the exchange's range is still right.
        own, shift = stamps[place], 10 ** (3 + place % 7)
        moved = {key: (getattr(own, key) + shift) % 2**40 for key in ("rx1", "tx2", "rx3")}
        stamps[place] = replace(own, **moved)
    stamps[50] = replace(stamps[50], to_id="nobody")
    stamps[60] = replace(stamps[60], tx2=2**41)
    stamps[80:80] = [stamps[80], Overheard(stamps[80].time_ns, "r2", "a0", "", (1,), (2,))]
    clocks, summary, warnings = synchronize(replace(log, stamps=stamps), method)
    assert worst_ns(clocks, log) < 1.5
    assert summary["radios"]["r2"]["longest_gap_s"] <= 0.5
    assert sorted(summary["dropped"].values()) == [1, 1, 1, 1, 10]
    assert "dropped 10: clock comparison is out of line with its pair's others" in warnings


def test_a_long_silence_has_no_rows_and_a_warning():
    log = Clockwork(CHAIN[:1], seconds=30, bits=32).log()
    log = replace(log, stamps=[s for s in log.stamps if not 3 < s.time_ns / SECOND < 27])
    clocks, _, warnings = synchronize(log, "bp")
    assert {clock.time_ns // (3 * SECOND) for clock in clocks} == {0, 9}
    assert worst_ns(clocks, log) < 0.5
    assert any(warning.startswith("a1 is without network time for 24") for warning in warnings)


@each_method
def test_wired_masters_are_one_clock(method):
    pairs = (("a0", "a1"), ("r0", "a1"), ("r0", "a2"), ("r1", "a2"))
    log = Clockwork(pairs, seconds=3, wired=("a1", "a2")).log()
    clocks = synchronize(log, method).clocks
    assert {clock.radio for clock in clocks} == set(NAMES[:5])
    assert {c.radio for c in clocks if c.ticks == c.master_ticks} == {"a0", "a1", "a2"}
    assert worst_ns(clocks, log) < 0.7


@each_method
def test_global_time_can_be_the_master(method):
    world = Clockwork(CHAIN[:1], seconds=6)
    log = world.log(time_masters=["gnss"])
    pulses = [
        GlobalTime(t * SECOND, "a1", round(world.counter("a1", t)) % 2**40, t * SECOND, 0.1)
        for t in range(7)
    ]
    log = replace(log, stamps=sorted(log.stamps + pulses, key=lambda sample: sample.time_ns))
    clocks = synchronize(log, method).clocks
    assert {clock.radio for clock in clocks} == {"a0", "a1"}
    for clock in clocks:
        true_ticks = world.counter(clock.radio, clock.master_ticks / RATE) % 2**40
        assert abs(true_ticks - clock.ticks) / RATE < 1e-9


def test_a_fallback_serves_for_a_master_with_no_stamps_and_the_cut_off_are_named():
    log = Clockwork((("a1", "a2"), ("r0", "r1")), seconds=2).log(time_masters=["a0", "a1"])
    clocks, _, warnings = synchronize(log, "bp")
    assert {(clock.radio, clock.master) for clock in clocks} == {("a1", "a1"), ("a2", "a1")}
    assert "network time is a1's, for want of stamps of a0" in warnings
    assert "r0 has no network time: no usable stamps link it to a1" in warnings
    assert "r2 has no network time: it has no stamps" in warnings


@pytest.mark.parametrize(
    ("world", "keys", "cause"),
    [
        ({"pairs": CHAIN[1:]}, {}, "no stamps are of the time master, 'a0'"),
        ({}, {"ranging": {"protocol": "ds_twr_responder"}}, "'a0'; dropped 100 of 100: exchange"),
        ({"rate": 1}, {}, "not one of three"),
    ],
)
def test_stamps_that_do_not_reach_the_master_are_refused(world, keys, cause):
    with pytest.raises(InputError, match=cause):
        synchronize(Clockwork(seconds=2, **world).log(**keys), "bp")


@each_method
def test_unix_time_changes_nothing(method):
    log = Clockwork(seconds=3, bits=32).log()
    stamps = [replace(sample, time_ns=sample.time_ns + UNIX_NS) for sample in log.stamps]
    shifted = synchronize(replace(log, stamps=stamps, true_clocks={}), method).clocks
    back = [replace(clock, time_ns=clock.time_ns - UNIX_NS) for clock in shifted]
    assert back == synchronize(log, method).clocks


def test_the_command_writes_clocks_and_a_summary(tmp_path):
    log = replace(Clockwork(seconds=7).log(), epoch_ns=UNIX_NS)  # A log is scored from 5 s on.
    write_log(log, tmp_path / "log")
    said = nls("sync", tmp_path / "log", "--out", tmp_path / "out", "--method", "lp")
    summary = read_summary(tmp_path / "out")
    assert summary["method"] == "lp"
    assert f"{summary['radios']['r2']['clock_rmse_ns']:.3f}" in said
    rows = list(csv.DictReader((tmp_path / "out/clocks.csv").read_text().splitlines()))
    assert [row["radio"] for row in rows] == 14 * list(NAMES)
    assert all(0 < float(row["t"]) - UNIX_NS / SECOND < 7 for row in rows)


def test_the_command_refuses_a_log_of_ranges(tmp_path):
    swarm = "{format: 1, robots: [{name: one, radios: [{id: r0}, {id: r1}]}]}"
    (tmp_path / "swarm.yaml").write_text(swarm)
    (tmp_path / "ranges.csv").write_text("t,from,to,range\n0,r0,r1,2\n")
    assert "no raw stamps" in refusal("sync", tmp_path, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
