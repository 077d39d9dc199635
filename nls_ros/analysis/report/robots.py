"""Charts of single robots and links."""

from collections.abc import Iterator
from itertools import groupby
from xml.etree.ElementTree import Element

import numpy as np

from nls_ros.analysis.report.chart import FULL, Axis, Chart, finite, shortened
from nls_ros.analysis.report.curves import STATES, Evidence, columns, with_gaps
from nls_ros.analysis.report.markup import card, key, named, tag
from nls_ros.analysis.report.pooled import settled, shade_settling, time_axis
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_SIGMAS = 3.0
_STRETCHES = 100  # Of a series, from each of which its lowest and its highest point are drawn
_MOST_LINKS = 72
_STATUS_STEPS = 400
STRIP_WIDTH = 362
_WORST_FIRST = ("lost", "starting", "degraded", "ready")

Strip = tuple[Floats, Floats | None, Floats]  # Seconds, errors, and their deviations


def position_errors(evidence: Evidence) -> Element | None:
    """For each robot and axis, the error in its band. Without a truth there is only the band."""
    axes = "xyz"[: evidence.log.swarm.dimensions]
    panels: list[Element] = [tag("span"), *(tag("b", "", f"{axis}, m") for axis in axes)]
    for place, name in enumerate(evidence.shown):
        track, errors = evidence.run.tracks[name], evidence.errors.get(name)
        seconds = errors.seconds if errors else track.times_ns / SECOND
        sigmas = np.einsum("nii->ni", (errors or track).covariances).clip(0) ** 0.5
        strips = [
            (seconds, errors.offsets[:, n] if errors else None, sigmas[:, n])
            for n in range(len(axes))
        ]
        width, reach = STRIP_WIDTH * 3 // len(axes), _reach(evidence, strips)
        panels.append(named(name, f"c{place}"))
        panels += [
            _strip(evidence, own, reach, width, f"c{place}", f"{name}, {axis}")
            for own, axis in zip(strips, axes, strict=True)
        ]
    what = "Error of each robot, in its" if evidence.errors else "Each robot's"
    grid = tag("div", "scroll", tag("div", f"strips of{len(axes)}", *panels))
    return card(f"{what} 3-sigma band, against time in s", grid, classes="full")


def clock_errors(evidence: Evidence) -> Element | None:
    """Chart each robot's error of network time. Its radios share one line."""
    panels = []
    for place, name in enumerate(evidence.shown):
        if (errors := evidence.clock_errors.get(name)) is not None:
            order = errors.seconds.argsort(kind="stable")
            own = (errors.seconds[order], errors.phase_ns[order], errors.sigma_ns[order])
            chart = _strip(evidence, own, _reach(evidence, [own]), STRIP_WIDTH, f"c{place}", name)
            panels.append(tag("div", "", named(name, f"c{place}"), chart))
    title = "Error of each robot's network time in ns, in its 3-sigma band, against time in s"
    return card(title, tag("div", "wrapped", *panels), classes="full") if panels else None


def skews(evidence: Evidence) -> Element | None:
    lines = []
    for place, name in enumerate(evidence.shown):
        clocks = sorted(evidence.run.tracks[name].clocks, key=lambda c: (c.radio, c.time_ns))
        for radio, own in groupby(clocks, lambda clock: clock.radio):
            seconds, ppm = np.array([(c.time_ns / SECOND, c.skew_ppm) for c in own]).T
            rows = extremes(ppm)
            lines.append((*with_gaps(seconds[rows], ppm[rows]), f"c{place}", radio))
    if not lines:
        return None
    late = (settled(seconds, ppm, evidence.log.settling_s) for seconds, ppm, _, _ in lines)
    chart = Chart(time_axis(evidence.duration_s), Axis.around("ppm", *late, margin=0.1))
    for seconds, ppm, colour, radio in lines:
        chart.line(seconds, ppm, colour, radio)
    return card("Skew of each radio against the time master", chart.element("Skews against time"))


def link_boxes(evidence: Evidence) -> Element | None:
    links = {pair: own.values for pair, own in evidence.residuals.items()}
    if not links:
        return None
    worst = sorted(links, key=lambda pair: -np.abs(links[pair]).mean())[:_MOST_LINKS]
    pairs = sorted(worst, key=list(links).index)
    marks = np.array([np.percentile(links[pair], [5, 25, 50, 75, 95]) for pair in pairs])
    names = ["\N{EN DASH}".join(shortened(radio, 10) for radio in pair) for pair in pairs]
    # A few long tails run off the chart, in place of flattening every box.
    tails = np.percentile(marks[:, 0], 10), np.percentile(marks[:, 4], 85)
    x = Axis("", 0, max(len(pairs), 12), names=names)
    y = Axis.around("measured less predicted, m", marks[:, 1:4], tails, -0.01, 0.01, margin=0.25)
    chart = Chart(x, y, FULL, 250 + 6 * max(map(len, names)))
    chart.level(0.0)
    colours = _link_colours(evidence)
    for n, (pair, (least, low, median, high, most)) in enumerate(zip(pairs, marks, strict=True)):
        colour = colours[pair]
        hint = (
            f"{pair[0]} and {pair[1]}: {len(links[pair])} ranges, median {median:+.3f} m, "
            f"5% to 95% from {least:+.3f} to {most:+.3f} m"
        )
        chart.line(n + 0.5, [least, most], colour)
        chart.box((n + 0.18, n + 0.82), (low, high), f"quartiles {colour}", hint)
        chart.line([n + 0.18, n + 0.82], median, f"median {colour}")
    which = "Each link" if len(pairs) == len(links) else f"The {len(pairs)} worst links"
    title = f"{which}: median, quartiles, and 5% to 95%"
    return card(title, chart.element("The residuals of each link"), classes="full")


def residuals_in_time(evidence: Evidence) -> Element:
    """Chart range residuals against time, thinned to the extremes if they are many."""
    colours, dots = _link_colours(evidence), {}
    for colour in dict.fromkeys(colours.values()):
        own = [series for pair, series in evidence.residuals.items() if colours[pair] == colour]
        times_ns, values = map(np.concatenate, zip(*own, strict=True))
        order = times_ns.argsort()
        rows = order[extremes(values[order])]
        dots[colour] = times_ns[rows] / SECOND, values[rows]
    sizes = Axis.around("measured less predicted, m", *(values for _, values in dots.values()))
    chart = Chart(time_axis(evidence.duration_s), sizes)
    shade_settling(chart, evidence.log.settling_s)
    chart.level(0.0)
    for colour, (seconds, values) in dots.items():
        chart.dots(seconds, values, colour)
    return card("The largest residuals at each time", chart.element("Residuals against time"))


def statuses(evidence: Evidence) -> Element:
    """A strip for each robot. If some are left out, the first shows the shares of them all."""
    pooled = ["all", ""] if len(evidence.shown) < len(evidence.run.tracks) else []
    rows = [*pooled, *(shortened(name, 16) for name in evidence.shown)]
    x, y = time_axis(evidence.duration_s), Axis("", len(rows), 0, names=rows)
    chart = Chart(x, y, FULL, 48 + 22 * len(rows))
    below = np.array(1.85)
    for state in STATES if pooled else ():
        seconds, share = columns(evidence.shares[state])
        chart.band(seconds, below, below - 1.7 * share, f"solid {state}")
        below = below - 1.7 * share
    for row, name in enumerate(evidence.shown, len(pooled)):
        for state, start_s, end_s in _spells(evidence, name):
            hint = f"{name}: {state} from {start_s:.1f} to {end_s:.1f} s"
            chart.box((start_s, end_s), (row + 0.15, row + 0.85), f"solid {state}", hint)
    legend = key(*((state, f"area solid {state}") for state in STATES))
    return card("Status of each robot", chart.element("Statuses in time"), legend, classes="full")


def _link_colours(evidence: Evidence) -> dict[tuple[str, str], str]:
    """Each link's colour, which is that of its first robot that is shown."""
    robot_of = Roster(evidence.log.swarm).robot_of
    colours: dict[str | None, str] = {name: f"c{n}" for n, name in enumerate(evidence.shown)}
    return {
        pair: colours.get(robot_of(pair[0])) or colours[robot_of(pair[1])]
        for pair in evidence.residuals
    }


def _spells(evidence: Evidence, name: str) -> Iterator[tuple[str, float, float]]:
    """A robot's spells in each state. A step takes its worst state, so no short loss is hidden."""
    track = evidence.run.tracks[name]
    if not track.states:
        return
    seconds = np.r_[track.times_ns / SECOND, evidence.duration_s]
    starts = np.arange(0, len(track.states), -(-len(track.states) // _STATUS_STEPS))
    ranks = np.minimum.reduceat([_WORST_FIRST.index(state) for state in track.states], starts)
    changes = np.flatnonzero(np.diff(ranks, prepend=-1))
    edges = seconds[[*starts[changes], -1]].tolist()
    for rank, start_s, end_s in zip(ranks[changes], edges, edges[1:], strict=False):
        yield _WORST_FIRST[rank], start_s, end_s


def _reach(evidence: Evidence, strips: list[Strip]) -> float:
    """The y limit of a robot's charts, which spans its settled errors and most of its band."""
    settling_s, sizes = evidence.log.settling_s, [1e-3]
    for seconds, errors, sigmas in strips:
        if len(band := settled(seconds, _SIGMAS * sigmas, settling_s)):
            sizes.append(np.percentile(band, 98))
        if errors is not None:
            sizes.append(settled(seconds, np.abs(errors), settling_s).max(initial=0))
    return 1.15 * float(finite([sizes]).max())


def _strip(
    evidence: Evidence, strip: Strip, reach: float, width: int, colour: str, description: str
) -> Element:
    seconds, errors, sigmas = strip
    chart = Chart(time_axis(evidence.duration_s, ""), Axis("", -reach, reach), width, 116)
    shade_settling(chart, evidence.log.settling_s)
    rows = extremes(sigmas)
    times, band = with_gaps(seconds[rows], _SIGMAS * sigmas[rows])
    chart.band(times, -band, band, colour)
    if errors is not None:
        rows = extremes(errors)
        chart.line(*with_gaps(seconds[rows], errors[rows]), f"thin {colour}")
    return chart.element(description)


def extremes(values: Floats) -> Integers:
    """The rows to draw of a series. Unlike an even sample, they keep every spike."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= 2 * _STRETCHES:
        return rows
    size = -(-len(rows) // _STRETCHES)
    table = np.pad(rows, (0, -len(rows) % size), "edge").reshape(-1, size)
    picks = [pick(values[table], axis=1) for pick in (np.argmin, np.argmax)]
    return np.unique(np.r_[rows[[0, -1]], table[np.arange(len(table)), picks].ravel()])
