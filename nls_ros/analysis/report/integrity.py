"""The report's section on the bound: a Stanford diagram, and each robot's error under its bound."""

from xml.etree.ElementTree import Element

import numpy as np

from nls_ros.analysis.integrity import RISK, Promises
from nls_ros.analysis.report.chart import Axis, Chart
from nls_ros.analysis.report.curves import Evidence, with_gaps
from nls_ros.analysis.report.figures import INTEGRITY, figures_card
from nls_ros.analysis.report.markup import card, key, named, section, tag
from nls_ros.analysis.report.pooled import settled, shade_settling, time_axis
from nls_ros.analysis.report.robots import STRIP_WIDTH, extremes

_CELLS = 90  # Along each axis. A cell gets one dot, however many poses it has.
_DENSITIES = (("rare", 0.0), ("usual", 0.03), ("dense", 0.3))  # From this share of the fullest cell
_SMALLEST, _LARGEST = 0.01, 1e3  # m; what is beyond these is drawn at them.


def integrity_section(evidence: Evidence) -> Element | None:
    if not any(np.isfinite(own.bounds).any() for own in evidence.promises.values()):
        return None
    return section(
        "Integrity",
        "A robot that is ready promises that its error is within its bound, for all but "
        f"{RISK:.1%} of the time. That is scored from the first pose on.",
        _stanford(evidence),
        figures_card("In figures", evidence.summary, INTEGRITY),
        _each_robot(evidence),
    )


def _stanford(evidence: Evidence) -> Element | None:
    """Every scored pose of every robot, by its error and its bound."""
    own = Promises(*map(np.concatenate, zip(*evidence.promises.values(), strict=True)))
    if not (scored := ~(np.isnan(own.distances) | np.isnan(own.bounds))).any():
        return None
    errors, bounds = (values.clip(_SMALLEST, _LARGEST) for values in (own.distances, own.bounds))
    x = Axis.decades("error, m", errors[scored], bounds[scored])
    chart = Chart(x, x._replace(label="bound, m"), height=380)
    chart.band([x.low, x.high], x.low, [x.low, x.high], "lost")
    chart.line([x.low, x.high], [x.low, x.high], "reference")
    entries = []
    for label, colour, chosen in (
        ("not ready", "starting", scored & (own.ready == 0)),
        ("ready, within the bound", "ready", (own.tested > 0) & (own.passed == 0)),
        ("ready, over it", "lost", own.passed > 0),
    ):
        entries.append((f"{label}: {chosen.sum():,}", f"area solid {colour}"))
        across, up = x.share(errors[chosen]), x.share(bounds[chosen])
        counts = np.histogram2d(across, up, _CELLS, [[0, 1], [0, 1]])[0]
        for density, least in _DENSITIES:
            cells = np.argwhere(counts > least * counts.max())
            centres = x.low * (x.high / x.low) ** ((cells + 0.5) / _CELLS)
            chart.dots(centres[:, 0], centres[:, 1], f"{density} {colour}")
    picture = chart.element("Each pose's bound against its error")
    return card("Stanford diagram, of all poses", picture, key(*entries))


def _each_robot(evidence: Evidence) -> Element:
    panels = []
    for place, name in enumerate(evidence.shown):
        own, colour = evidence.promises[name], f"c{place}"
        bounds = settled(own.seconds, own.bounds, evidence.log.settling_s)
        usual = np.percentile(bounds, 98) if len(bounds) else 1.0
        y = Axis.around("", 0.0, usual, own.distances[own.ready > 0], margin=0.15)
        chart = Chart(time_axis(evidence.duration_s, ""), y, STRIP_WIDTH, 130)
        shade_settling(chart, evidence.log.settling_s)
        rows = extremes(own.bounds)
        seconds, heights = with_gaps(own.seconds[rows], own.bounds[rows])
        chart.band(seconds, 0.0, heights, colour)
        rows = extremes(own.distances)
        chart.line(*with_gaps(own.seconds[rows], own.distances[rows]), f"thin {colour}")
        rows = extremes(np.where(own.passed > 0, own.distances, np.nan))
        chart.dots(own.seconds[rows], own.distances[rows], "lost")
        panels.append(tag("div", "", named(name, colour), chart.element(f"{name}, bound")))
    what = "Error of each robot, under its bound," if evidence.errors else "Each robot's bound"
    entries = [("over the bound while ready", "area solid lost")] * bool(evidence.errors)
    grid = tag("div", "wrapped", *panels)
    return card(f"{what} in m, against time in s", grid, key(*entries), classes="full")
