"""Synchronize a log's clocks, with no positions."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from nls_ros.analysis.clocks import clock_accuracy, clock_errors
from nls_ros.estimators.sync.network import ClockNetwork
from nls_ros.logs.log import Log
from nls_ros.offline.replay.clocks import tracked_clocks, windowed_clocks
from nls_ros.radio.clock import Clock
from nls_ros.swarm.drops import Drop, by_text
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.stamps import GLOBAL_CLOCK, GlobalTime, radios_of

# Each counts what it drops, by cause. The first is the default.
METHODS: dict[str, Callable[[Log, Counter[Drop]], list[Clock]]] = {
    "filter": tracked_clocks,
    "bp": partial(windowed_clocks, ClockNetwork.by_belief_propagation),
    "lp": partial(windowed_clocks, ClockNetwork.by_linear_programs),
}
_LONG_GAP = 2.0  # s without network time, which is worth a warning


class Synchronized(NamedTuple):
    clocks: list[Clock]
    summary: dict[str, Any]
    warnings: list[str]


def synchronize(log: Log, method: str, source: str = "the log") -> Synchronized:
    """Estimate a log's clocks by one of `METHODS`. `source` names the log in errors."""
    if not log.stamps:
        raise InputError(f"{source}: no raw stamps; clocks need exchanges.csv, not only ranges")
    roster, causes = Roster(log.swarm), Counter[Drop]()
    started = time.process_time()
    clocks = METHODS[method](log, causes)
    dropped = by_text(causes)
    cpu_s = time.process_time() - started
    if all(roster.clock_of(clock.radio) == clock.master for clock in clocks):
        raise InputError(f"{source}: no radio gets network time: {_cause(log, roster, dropped)}")

    by_radio: dict[str, list[Clock]] = {radio: [] for radio in roster.radios}
    for clock in sorted(clocks, key=lambda clock: clock.time_ns):
        by_radio[clock.radio].append(clock)
    summary = {
        "method": method,
        "master": Counter(clock.master for clock in clocks).most_common(1)[0][0],
        "duration_s": (log.stamps[-1].time_ns - log.stamps[0].time_ns) / SECOND,
        "cpu_s": cpu_s,
        "samples": len(log.stamps),
        "dropped": dict(dropped.most_common()),
        **_accuracy(clocks, log),
        "radios": {radio: _figures(own, log) for radio, own in by_radio.items()},
    }
    return Synchronized(clocks, summary, _warnings(summary, log, roster))


def _accuracy(clocks: list[Clock], log: Log) -> dict[str, float]:
    return clock_accuracy([clock_errors(clocks, log).after(log.settling_s)])


def _figures(clocks: list[Clock], log: Log) -> dict[str, float]:
    """Summarize one radio's clocks, which must be in order of time."""
    if not clocks:
        return {"rows": 0}
    times_ns = [log.stamps[0].time_ns, *(clock.time_ns for clock in clocks), log.stamps[-1].time_ns]
    return {
        "rows": len(clocks),
        "longest_gap_s": max(after - before for before, after in pairwise(times_ns)) / SECOND,
        "skew_ppm": median(clock.skew_ppm for clock in clocks),
        "sigma_ns": median(clock.sigma_ns for clock in clocks),
    } | _accuracy(clocks, log)


def _stamped(log: Log, roster: Roster) -> set[str]:
    """The clocks that the stamps name."""
    clocks = {roster.clock_of(radio) for sample in log.stamps for radio in radios_of(sample)}
    return clocks | {GLOBAL_CLOCK for sample in log.stamps if isinstance(sample, GlobalTime)}


def _cause(log: Log, roster: Roster, dropped: Counter[str]) -> str:
    masters = " or ".join(f"'{master}'" for master in roster.masters)
    if _stamped(log, roster).isdisjoint(roster.masters):
        return f"no stamps are of the time master, {masters}; set time_masters to a radio with some"
    cause = f"no usable stamps reach the time master, {masters}"
    for reason, count in dropped.most_common(1):
        cause += f"; dropped {count} of {len(log.stamps)}: {reason}"
    return cause


def _warnings(summary: dict[str, Any], log: Log, roster: Roster) -> list[str]:
    warnings = [f"dropped {count}: {cause}" for cause, count in summary["dropped"].items()]
    master, stamped = summary["master"], _stamped(log, roster)
    if master != roster.masters[0]:
        warnings.append(f"network time is {master}'s, for want of stamps of {roster.masters[0]}")
    for radio, own in summary["radios"].items():
        if not own["rows"]:
            has_stamps = roster.clock_of(radio) in stamped
            cause = f"no usable stamps link it to {master}" if has_stamps else "it has no stamps"
            warnings.append(f"{radio} has no network time: {cause}")
        elif own["longest_gap_s"] > _LONG_GAP:
            warnings.append(f"{radio} is without network time for {own['longest_gap_s']:.1f} s")
    return warnings
