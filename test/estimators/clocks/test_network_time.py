"""Position and network time from raw stamps, through whole agents."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.clocks import clock_accuracy, clock_errors
from nls_ros.api import Agent, Range, load_scenario, replay, simulate, summarize
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.replay.sync import synchronize
from nls_ros.offline.studies.sync_12 import measure
from nls_ros.radio.reader import StampReader
from nls_ros.radio.ticks import TICK
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import DEFAULTS, load_clean, nls, read_summary

pytestmark = pytest.mark.slow

SMALL = ("duration=9", "count=3", "uwb.mode=exchanges", "swarm.ranging.stamp_sigma=0.05")
ANCHORS = "swarm.time_masters=[a0, a1, a2, a3, a4, a5, a6, a7]"


def flown(*settings, scenario="formation"):
    chosen = [f"{key}={value}" for key, value in DEFAULTS.items()]
    small = SMALL if scenario == "formation" else ()
    log = simulate(load_clean(scenario, [*small, *chosen, *settings]))
    run = replay(log)
    return log, run, summarize(run, log)


def clocks_of(run):
    return [clock for track in run.tracks.values() for clock in track.clocks]


@pytest.mark.parametrize(
    "settings",
    [
        ("swarm.ranging.protocol=ss_twr", "swarm.anchors.*.rx_delay=16400"),
        ("swarm.ranging.counter_bits=32", "uwb.host_jitter=0.003"),
    ],
)
def test_stamps_give_position_and_time(estimator, settings):
    """All robots share the master's wander, so a NEES needs more than a few seconds of it."""
    _, run, summary = flown("duration=18", *settings)
    assert summary["rmse"] < 0.25
    assert summary["nees"] < 2.5
    assert summary["clock_rmse_ns"] < 3
    assert 0.3 < summary["clock_nees"] < 2.5
    for track in run.tracks.values():
        assert np.diff(sorted(clock.time_ns for clock in track.clocks)).max() < SECOND


@pytest.mark.parametrize("way", ["filter", "joint"])
def test_the_fifth_hop_of_a_chain(way):
    """In 20 s every 40-bit counter wraps."""
    log = simulate(load_scenario("chain", ["duration=20"]))
    clocks = clocks_of(replay(log)) if way == "joint" else synchronize(log, way).clocks
    last = [clock for clock in clocks if clock.radio == "r4"]
    assert (np.diff([clock.ticks for clock in last]) < 0).any()
    figures = clock_accuracy([clock_errors(last, log).after(2)])
    assert figures["clock_rmse_ns"] < 0.7
    assert 0.5 < figures["clock_nees"] < 2


def test_time_spreads_to_robots_that_have_no_position():
    _, _, summary = flown("duration=12", "priors=false", scenario="chain")
    last = summary["robots"]["node4"]
    assert last["status"] == "starting"
    assert last["clock_rmse_ns"] < 1.5
    assert 0.2 < last["clock_nees"] < 2


def test_meyers_scenario():
    rmse = {}
    for name in ("spbp", "hbp", "joint", "centralized"):
        squares = measure(1, name, 0, "duration=4")[0][:, 10:]
        assert not np.isnan(squares).any()
        rmse[name] = np.sqrt(squares.mean(axis=(1, 2)))
        assert rmse[name][0] < 0.08
        assert rmse[name][3] < 0.5
        assert rmse[name][4:].max() ** 2 < 2.5
    assert (rmse["joint"] / rmse["centralized"])[[0, 3]].max() < 1.2


@pytest.mark.parametrize(
    "settings",
    [
        ("uwb.links=anchors", "uwb.listen=true", "rates.ranges=1.5"),
        ("uwb.mode=broadcasts", "rates.ranges=8", ANCHORS, "swarm.masters_wired=true"),
    ],
)
def test_a_robot_that_never_transmits_gets_position_and_time(estimator, settings):
    log, _, summary = flown("count=1", *settings)
    assert not any(getattr(sample, "from_id", "") == "r0" for sample in log.stamps)
    assert summary["rmse"] < 0.3
    assert summary["nees"] < 2.5
    assert summary["clock_rmse_ns"] < 1.5
    assert summary["clock_nees"] < 2.5


def test_listening_to_other_robots_helps(estimator):
    log, _, heard = flown("rates.ranges=3", "uwb.listen=true", "count=4")
    deaf = replace(log, stamps=[s for s in log.stamps if not hasattr(s, "heard")])
    assert heard["rmse"] < 0.8 * summarize(replay(deaf), deaf)["rmse"]
    assert heard["nees"] < 2


def test_one_robots_gnss_gives_all_global_time():
    _, run, summary = flown("rates.global_time=2", "swarm.time_masters=[gnss]")
    assert {clock.master for clock in clocks_of(run)} == {"gnss"}
    assert all(robot["clock_rmse_ns"] < 25 for robot in summary["robots"].values())
    assert summary["clock_nees"] < 3


@pytest.mark.parametrize(("masters", "keeper"), [("[a0, a1]", "a1"), ("[a0]", "r0")])
def test_when_the_master_is_lost_time_goes_on_and_robots_still_agree(estimator, masters, keeper):
    outage = "uwb.outages=[{radio: a0, start: 4, end: 14}]"
    log, run, _ = flown("duration=17", outage, f"swarm.time_masters={masters}")
    clocks = clocks_of(run)
    lost = [clock for clock in clocks if 12 * SECOND < clock.time_ns < 14 * SECOND]
    assert {(clock.master, clock.keeper) for clock in lost} == {("a0", keeper)}
    errors = [clock_errors([c for c in lost if c.radio == f"r{i}"], log) for i in range(3)]
    for own in errors:
        assert own.sigma_ns.min() > 30
        assert (np.abs(own.phase_ns) < 4 * own.sigma_ns).all()
        others = np.interp(own.seconds[2:-2], errors[0].seconds, errors[0].phase_ns)
        assert np.abs(own.phase_ns[2:-2] - others).max() < 0.1 * own.sigma_ns.min()
    back = [clock for clock in clocks if clock.time_ns > 16 * SECOND]
    assert {clock.keeper for clock in back} == {""}
    assert np.abs(clock_errors(back, log).phase_ns).max() < 10


def test_a_fallback_serves_if_the_first_master_never_comes():
    settings = ("duration=13", "count=1", "uwb.outages=[{radio: a0}]")
    _, run, _ = flown(*settings, "swarm.time_masters=[a0, a1]")
    assert {clock.master for clock in clocks_of(run)} == {"a1"}
    assert 10 * SECOND <= clocks_of(run)[0].time_ns + SECOND // 2 < 11 * SECOND


@pytest.mark.parametrize(("radio", "bits"), [("a0", 32), ("r1", 40)])
def test_a_reboot_is_counted_and_time_returns(estimator, radio, bits):
    outage = f"uwb.outages=[{{radio: {radio}, start: 4, end: 4.2, reboots: true}}]"
    log, run, summary = flown(outage, f"swarm.ranging.counter_bits={bits}")
    errors = clock_errors(clocks_of(run), log).after(7)
    assert len(errors.seconds) > 45
    assert np.abs(errors.phase_ns).max() < 10
    assert any("reboot" in cause for own in summary["robots"].values() for cause in own["dropped"])
    assert summary["rmse"] < 0.25


def test_a_range_and_the_stamps_of_one_exchange_count_once():
    log, alone, _ = flown("duration=3")
    read = StampReader(Roster(log.swarm), None).read
    ranges = [part for sample in log.stamps for part in read(sample) if isinstance(part, Range)]
    both = replay(replace(log, ranges=ranges))
    assert np.array_equal(both.tracks["uav0"].covariances, alone.tracks["uav0"].covariances, True)
    assert both.tracks["uav0"].clocks == alone.tracks["uav0"].clocks
    assert not both.tracks["uav0"].dropped


def test_unix_time_changes_nothing(estimator):
    """The agents themselves are given it; a replay would count from the log's first sample."""
    log = simulate(load_clean("formation", [*SMALL, "duration=4", f"estimator={estimator}"]))

    def results(epoch_ns):
        agents = [Agent(log.swarm, robot.name) for robot in log.swarm.robots]
        feed, mail = Feed(log, Roster(log.swarm)), []
        for now_ns in range(0, log.duration_ns, SECOND // 10):
            samples, sent = feed.until(now_ns), []
            for agent in agents:
                own = [
                    replace(s, time_ns=s.time_ns + epoch_ns)
                    if hasattr(s, "time_ns")
                    else replace(s, times_ns=s.times_ns + epoch_ns)
                    for s in samples[agent.name]
                ]
                sent += agent.step(now_ns + epoch_ns, own, mail)
            mail = sent
        return [(agent.estimate().position, *agent.clocks()) for agent in agents]

    for (place, clock), (moved, later) in zip(
        results(0), results(1_800_000_000 * SECOND), strict=True
    ):
        assert moved == pytest.approx(place, abs=1e-3)
        assert later.ticks == clock.ticks
        assert abs(later.master_ticks - clock.master_ticks) * TICK < 1e-11


def test_sync_takes_a_swarm_of_anchors_alone(tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    nls("simulate", "chain", "--set", "duration=7", "--out", out, "--save-log", log, "--no-report")
    assert len((out / "clocks.csv").read_text().splitlines()) > 300
    anchors = ", ".join(f"{{id: {name}}}" for name in ("a0", "r0", "r1", "r2", "r3", "r4"))
    (log / "swarm.yaml").write_text(f"{{format: 1, anchors: [{anchors}]}}")
    nls("sync", log, "--out", out)
    assert read_summary(out)["method"] == "filter"
    assert read_summary(out)["radios"]["r4"]["clock_rmse_ns"] < 0.7


def test_the_full_rate_recording_from_ticks_alone(miluv, tmp_path):
    nls("import", "miluv", miluv / "full_rate_30s", "--out", tmp_path / "log")
    (tmp_path / "log/ranges.csv").unlink()
    nls("replay", tmp_path / "log", "--out", tmp_path / "out", "--no-report")
    assert read_summary(tmp_path / "out")["rmse_horizontal"] < 0.23
    assert read_summary(tmp_path / "out")["nees"] < 2
