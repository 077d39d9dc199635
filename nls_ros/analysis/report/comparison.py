"""One page with several runs side by side."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from nls_ros.analysis.report import pooled, tracks
from nls_ros.analysis.report.chart import bars
from nls_ros.analysis.report.curves import Curves, read_curves, read_json
from nls_ros.analysis.report.figures import FIGURES, honesty, value_of, written
from nls_ros.analysis.report.markup import COLOURS, card, names_key, page, section, table, tag
from nls_ros.swarm.errors import InputError

_BARS = ("bytes_per_robot_s", "cpu_share", "ranges", "air_time_s", "energy_j")


class Entry(NamedTuple):
    name: str
    summary: dict[str, Any]
    curves: Curves


def read_entries(folders: Sequence[Path]) -> list[Entry]:
    """Read output folders. Each is named by its folder, or by its path if names clash."""
    if not 2 <= len(folders) <= COLOURS:
        raise InputError(f"name from 2 to {COLOURS} output folders, not {len(folders)}")
    uses, entries = Counter(folder.resolve().name for folder in folders), []
    for folder in folders:
        if not (path := folder / "summary.json").is_file():
            raise InputError(f"{folder}: not an output folder; it has no summary.json")
        if not isinstance((summary := read_json(path)).get("robots"), dict):
            raise InputError(f"{path}: no robots; it is not of nls replay, simulate or swarm")
        name = folder.resolve().name if uses[folder.resolve().name] == 1 else str(folder)
        entries.append(Entry(name, summary, read_curves(folder)))
    return entries


def comparison_page(entries: Sequence[Entry]) -> str:
    runs, names = [entry.curves for entry in entries], [entry.name for entry in entries]

    def charts(title: str, lead: str, *cards: Element | None) -> Element | None:
        if all(own is None for own in cards):
            return None
        return section(title, lead, *cards, legend=names_key(names))

    sections = (
        charts(
            "Accuracy",
            "NEES weighs each error by its covariance: 1 is honest, and more is overconfident.",
            pooled.position_error(runs),
            pooled.nees(runs),
            pooled.outage(runs),
            pooled.ready(runs),
            pooled.residuals(runs),
            pooled.clock_error(runs),
        ),
        _tracks(entries),
        charts(
            "Cost",
            "CPU times compare only if the runs were made by one command on one machine.",
            *(_bars(entries, key) for key in _BARS),
        ),
    )
    titles = list(dict.fromkeys(own.title for own in runs))
    facts = "Where a folder pools several runs, its figures do too, and its charts show the first."
    facts = facts if any("runs" in entry.summary for entry in entries) else ""
    title = f"{', '.join(titles)}: {len(entries)} runs compared"
    return page(title, facts, [tag("figure", "", _table(entries))], sections)


def _table(entries: Sequence[Entry]) -> Element:
    summaries = [entry.summary for entry in entries]
    methods = (f"{own.get('estimator')}{', alone' * bool(own.get('alone'))}" for own in summaries)
    rows: list[list[Element | str]] = [
        ["Log or scenario", *(entry.curves.title for entry in entries)],
        ["Estimator", *methods],
        ["Robots", *(str(len(own["robots"])) for own in summaries)],
        ["Duration, s", *(written(value_of(own, "duration_s")) for own in summaries)],
    ]
    for key, figure in FIGURES.items():
        values = [value_of(own, key) for own in summaries]
        if any(value is not None for value in values):
            rows.append([figure.heading, *(_cell(key, value) for value in values)])
    return table(["", *names_key(entry.name for entry in entries)], rows)


def _cell(key: str, value: float | None) -> Element | str:
    if value is None or not key.endswith("nees"):
        return written(value)
    word, state = honesty(value)
    return tag("span", "", tag("span", f"pill {state}", word), f" {written(value)}")


def _tracks(entries: Sequence[Entry]) -> Element:
    """The tracks of each run. A robot keeps its colour across runs, while colours last."""
    corners = tracks.extent(entry.curves for entry in entries)
    robots = list(dict.fromkeys(own.name for entry in entries for own in entry.curves.courses))
    cards = []
    for name, _, curves in entries:
        colours = [f"c{robots.index(own.name) % COLOURS}" for own in curves.courses]
        cards.append(card(name, tracks.from_above(curves, corners, colours)))
    lead = "From above, all to one scale. The truth is dashed."
    return section("Tracks", lead, *cards, legend=names_key(robots[:COLOURS]))


def _bars(entries: Sequence[Entry], key: str) -> Element | None:
    values = [value_of(entry.summary, key) for entry in entries]
    if all(value is None for value in values):
        return None
    lengths = [math.nan if value is None else value for value in values]
    figure = FIGURES[key]
    return card(figure.label, bars(figure.unit, [entry.name for entry in entries], lengths))
