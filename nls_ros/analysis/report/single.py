"""report.html: one run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from nls_ros.agent.health.statistics import LINK
from nls_ros.analysis.integrity import breaches
from nls_ros.analysis.report import pooled, robots, tracks
from nls_ros.analysis.report.chart import bars, finite
from nls_ros.analysis.report.curves import Curves, Evidence, columns, write_curves
from nls_ros.analysis.report.figures import (
    ACCURACY,
    COSTS,
    FIGURES,
    figures_card,
    honesty,
    value_of,
    written,
)
from nls_ros.analysis.report.integrity import integrity_section
from nls_ros.analysis.report.learnt import learnt_section
from nls_ros.analysis.report.markup import card, key, named, names_key, page, section, table, tag
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.swarm.estimate import Source

_ROBOT_COLUMNS = {
    "rmse": "RMSE, m",
    "nees": "NEES",
    "p90": "90%, m",
    "p99": "99%, m",
    "bound_median": "Bound, m",
    "clock_rmse_ns": "Time, ns",
    "resets": "Resets",
}
_COUNTS = ("received", "rejected", "fused", "outliers")
_MOST_WARNINGS = 5
_CAUSAL, _WHOLE = "took itself to be, as it knew at the time", "was, by the whole recording"


def write_report(run: Run, log: Log, summary: dict[str, Any], title: str, folder: Path) -> None:
    """Writes report.html, and the curves that `nls compare` reads."""
    evidence = Evidence(run, log, summary)
    curves = evidence.curves(title)
    sections = (
        _tracks(evidence, curves),
        _accuracy(evidence, curves),
        integrity_section(evidence),
        _ranges(evidence, curves),
        _clocks(evidence, curves),
        _sensors(evidence),
        learnt_section(evidence),
        _status(evidence),
        _cost(evidence),
    )
    top = (tag("div", "tiles", *_tiles(evidence, curves)), *_alarms(summary), *_warnings(log))
    text = page(title, _facts(evidence), top, sections)
    (folder / "report.html").write_text(text, encoding="utf-8")
    write_curves(curves, folder)


def _facts(evidence: Evidence) -> str:
    summary, count, shown = evidence.summary, len(evidence.run.tracks), len(evidence.shown)
    anchors = len(evidence.log.swarm.anchors)
    facts = [
        f"{count} robot{'s' * (count != 1)} and {anchors or 'no'} anchor{'s' * (anchors != 1)} "
        f"for {summary['duration_s']:.0f} s, with the estimator {summary['estimator']}"
        f"{', each robot alone' if summary.get('alone') else ''}."
    ]
    if "rmse" in summary:
        facts.append(f"Errors are scored after the first {summary['settling_s']:g} s.")
    elif not evidence.errors:
        facts.append("There is no truth to score against: judge the run by its residuals.")
    if "reference" in summary:
        facts.append(
            f"The reference is the smoothed run {summary['reference']}, and not a truth: errors "
            "that the two share do not show."
        )
    if summary.get("aligned"):
        facts.append("The truth is turned and shifted to fit the estimates best.")
    if "runs" in summary:
        facts.append(f"The figures pool {len(summary['runs'])} runs; the charts show the first.")
    if shown < count:
        facts.append(
            f"{shown} robots are shown singly: the {shown // 2} worst, and others down to the best."
        )
    return " ".join(facts)


def _tiles(evidence: Evidence, curves: Curves) -> Iterator[Element]:
    summary = evidence.summary
    if not evidence.errors:
        claimed = pooled.settled(*columns(curves.claimed), curves.settling_s)
        residuals = np.abs(finite(own.values for own in evidence.residuals.values()))
        for label, values in (("Median claimed RMS", claimed), ("Median residual", residuals)):
            if len(values):
                yield _tile(label, written(float(np.median(values))), "m", "")
    second = "clock_rmse_ns" if "clock_rmse_ns" in summary else "p99"
    for name in ("rmse", "nees", "bound_median", second, "bytes_per_robot_s", "cpu_share"):
        if (value := value_of(summary, name)) is not None:
            word, state = honesty(value) if name == "nees" else (FIGURES[name].unit, "")
            yield _tile(FIGURES[name].label, written(value), word, state)
    states = [own["status"] for own in summary["robots"].values()]
    ready = states.count("ready")
    yield _tile("Ready at the end", str(ready), f"of {len(states)}", "lost" * (ready < len(states)))


def _tile(label: str, number: str, unit: str, state: str) -> Element:
    after = tag("small", state and f"pill {state}", unit)
    return tag("div", "", tag("span", "", label), tag("b", "", number), after)


def _alarms(summary: Mapping[str, Any]) -> list[Element]:
    """A line for each robot whose promise was broken, and one for all that were reset."""
    lines = [f"{name}: {text}" for name, text in breaches(summary).items()]
    if (more := len(lines) - _MOST_WARNINGS) > 0:
        lines[_MOST_WARNINGS:] = [f"And {more} more robots passed their bounds"]
    if reset := [name for name, own in summary["robots"].items() if own["resets"]]:
        if (more := len(reset) - _MOST_WARNINGS) > 0:
            reset[_MOST_WARNINGS:] = [f"{more} more"]
        lines.append(f"{', '.join(reset)}: the estimate was reset; nls check may say why")
    return [tag("p", "warning", line) for line in lines]


def _warnings(log: Log) -> list[Element]:
    lines = list(log.warnings[:_MOST_WARNINGS])
    if len(log.warnings) > _MOST_WARNINGS:
        lines.append(f"And {len(log.warnings) - _MOST_WARNINGS} more warnings about the log")
    return [tag("p", "warning", line) for line in lines]


def _tracks(evidence: Evidence, curves: Curves) -> Element:
    corners = tracks.extent([curves])
    legend = names_key(evidence.shown)
    legend.extend(key(*[("truth", "line truth")] * any(own.truth for own in curves.courses)))
    legend.extend(key(*[("where the others ended", "dot")] * bool(curves.others)))
    colours = [f"c{place}" for place in range(len(curves.courses))]
    return section(
        "Tracks",
        f"Where each robot {_WHOLE if evidence.run.method else _CAUSAL}. Triangles are anchors.",
        card("From above", tracks.from_above(curves, corners, colours)),
        card("In 3-D", tracks.in_space(curves, corners)),
        legend=legend,
    )


def _accuracy(evidence: Evidence, curves: Curves) -> Element:
    if not evidence.errors:
        cards = pooled.position_error([curves]), pooled.ready([curves])
        lead = "What the robots' covariances claim."
        return section("Uncertainty", lead, *cards, robots.position_errors(evidence))
    freedom = len(evidence.errors) * evidence.log.swarm.dimensions
    return section(
        "Accuracy",
        "NEES weighs each error by its covariance: 1 is honest, and more is overconfident. "
        "The shaded start is not scored, and does not set the scales.",
        pooled.position_error([curves]),
        pooled.nees([curves], freedom),
        pooled.outage([curves]),
        figures_card("In figures", evidence.summary, ACCURACY),
        robots.position_errors(evidence),
    )


def _ranges(evidence: Evidence, curves: Curves) -> Element | None:
    if not evidence.residuals:
        return None
    some = " of the robots shown" if len(evidence.shown) < len(evidence.run.tracks) else ""
    return section(
        "Ranges",
        f"The ranges{some}, less what the estimates and the swarm file's biases predict. "
        "A box away from zero is a bias or a misplaced anchor. A long tail upward is a blocked "
        "line of sight.",
        robots.link_boxes(evidence),
        pooled.residuals([curves]),
        robots.residuals_in_time(evidence),
    )


def _clocks(evidence: Evidence, curves: Curves) -> Element | None:
    if not curves.clock_claimed:
        return None
    return section(
        "Clocks",
        "Network time is the time master's counter, as each robot knows it from the raw stamps.",
        pooled.clock_error([curves]),
        robots.skews(evidence),
        robots.clock_errors(evidence),
        legend=names_key(evidence.shown),
    )


def _sensors(evidence: Evidence) -> Element | None:
    """Totals over all robots, then each shown robot's fit. Sensors are known only by name."""
    sources = {robot: track.sources for robot, track in evidence.run.tracks.items()}
    by_name: dict[str, list[Source]] = {}
    for own in sources.values():
        for name, source in own.items():
            if not name.startswith(LINK):
                by_name.setdefault(name, []).append(source)
    if not by_name:
        return None
    names = sorted(by_name)
    fused = [name for name in names if any(source.fused for source in by_name[name])]
    totals = table(
        ["Sensor", *map(str.capitalize, _COUNTS), "Recent NIS"],
        ([name, *_totals(by_name[name])] for name in names),
    )
    fits: list[list[Element | str]] = [
        [named(robot, f"c{place}"), *(_fit(sources[robot].get(name)) for name in fused)]
        for place, robot in enumerate(evidence.shown)
    ]
    title = "Each robot: recent NIS, and the share of outliers"
    return section(
        "Sensors",
        "Samples are rejected on arrival, and outliers are found when fused. NIS is the mean "
        "squared innovation, in sigmas, of about the last 50: 1 is honest, more is overconfident.",
        card("All robots together", totals, classes="full"),
        card(title, table(["Robot", *fused], fits), classes="full") if fused else None,
    )


def _totals(sources: Sequence[Source]) -> list[str]:
    """Sum the counts, and average the NIS over the robots that fused anything."""
    received, rejected, fused, outliers = (
        sum(getattr(source, count) for source in sources) for count in _COUNTS
    )
    # Some names count only arrivals, and some only updates. A dash marks the uncounted half.
    arrivals = (received, rejected) if received else (None, None)
    nis = [source.recent_nis for source in sources if source.fused]
    updates = (fused, outliers, fmean(nis)) if fused else (None, None, None)
    return [written(value) for value in (*arrivals, *updates)]


def _fit(source: Source | None) -> str:
    if source is None or not source.fused:
        return written(None)
    return f"{written(source.recent_nis)} ({source.outliers / source.fused:.1%})"


def _status(evidence: Evidence) -> Element:
    shown = {name: evidence.summary["robots"][name] for name in evidence.shown}
    keys = [name for name in _ROBOT_COLUMNS if any(name in own for own in shown.values())]
    rows: list[list[Element | str]] = []
    for place, (name, own) in enumerate(shown.items()):
        texts = [own["reason"], own["warning"]]
        texts += [f"dropped {count}: {cause}" for cause, count in own["dropped"].items()]
        notes = tag("div", "notes", *(tag("div", "", text) for text in texts if text))
        status = tag("span", f"pill {own['status']}", own["status"])
        rows.append([named(name, f"c{place}"), *(written(own.get(k)) for k in keys), status, notes])
    header = ["Robot", *map(_ROBOT_COLUMNS.get, keys), "At the end", tag("div", "notes", "Notes")]
    return section(
        "Status",
        "What each robot said of its own estimate. Fly on ready alone.",
        robots.statuses(evidence),
        card("Each robot", table(header, rows), classes="full"),
    )


def _cost(evidence: Evidence) -> Element:
    rates = [evidence.summary["robots"][name]["bytes_per_s"] / 1000 for name in evidence.shown]
    return section(
        "Cost",
        "Bytes are of the serialized messages between robots, without the transport's headers.",
        card("Sent by each robot", bars("kB/s", evidence.shown, rates)),
        figures_card("Bytes and CPU", evidence.summary, COSTS),
    )
