"""Charts of whole swarms. Each takes one run's curves or several runs', in colours by place."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
from scipy.special import chdtri

from nls_ros.analysis.report.chart import Axis, Chart, finite
from nls_ros.analysis.report.curves import Curve, Curves, columns
from nls_ros.analysis.report.markup import card, key
from nls_ros.maths.arrays import Floats

_WIDEST_LINEAR = 12.0  # The ratio of the largest value to a curve's small ones


def time_axis(end_s: float, label: str = "time, s") -> Axis:
    return Axis.around(label, 0.0, end_s, margin=0.0)


def settled(seconds: Floats, values: Floats, settling_s: float) -> Floats:
    """The values after the settling time, which set a chart's scale; all if there are none."""
    late = finite([values[seconds >= settling_s]])
    return late if len(late) else finite([values])


def shade_settling(chart: Chart, settling_s: float) -> None:
    if 0 < settling_s < chart.x.high:
        chart.box((0, settling_s), (chart.y.low, chart.y.high), "settling", "Not scored")


def position_error(runs: Sequence[Curves]) -> Element | None:
    curves = [(own.error, own.claimed, own.bound) for own in runs]
    return _error_and_claim(runs, "position", "m", curves)


def clock_error(runs: Sequence[Curves]) -> Element | None:
    curves = [(own.clock_error, own.clock_claimed, Curve()) for own in runs]
    return _error_and_claim(runs, "network time", "ns", curves)


def nees(runs: Sequence[Curves], freedom: int = 0) -> Element | None:
    """Chart NEES against time. Given its degrees of `freedom`, add the 95% bounds."""
    if not any(own.nees for own in runs):
        return None
    lines = [columns(own.nees) for own in runs]
    late = (settled(*line, own.settling_s) for line, own in zip(lines, runs, strict=True))
    chart = _timed(runs, Axis.decades("NEES", 0.25, 4.0, *late))
    entries = [("honest", "line reference")]
    if freedom:
        low, high = chdtri(freedom, [0.975, 0.025]) / freedom
        chart.band([chart.x.low, chart.x.high], low, high, "honest")
        entries.append(("95% bounds, were the robots' errors independent", "area honest"))
    chart.level(1.0)
    for colour, line in zip(_colours(runs), lines, strict=True):
        chart.line(*line, colour)
    return card("NEES, per degree of freedom", chart.element("NEES against time"), key(*entries))


def outage(runs: Sequence[Curves]) -> Element | None:
    if not any(own.outage for own in runs):
        return None
    lines = [columns(own.outage) for own in runs]
    sizes = _scale("error, m", [x[y < 0.9] for x, y in lines])
    shares = Axis.decades("share of errors above it, %", 100, *(100 * y for _, y in lines))
    chart = Chart(sizes, shares)
    for colour, (x, y) in zip(_colours(runs), lines, strict=True):
        chart.line(x, 100 * y, f"bold {colour}")
    return card("Error outage", chart.element("The share of errors above each size"))


def residuals(runs: Sequence[Curves]) -> Element | None:
    if not any(own.residuals for own in runs):
        return None
    lines = [columns(own.residuals) for own in runs]
    sizes = Axis.around("measured less predicted, m", *(x for x, _ in lines), margin=0.02)
    chart = Chart(sizes, Axis.decades("density, 1/m", *(y for _, y in lines)))
    for colour, (x, y) in zip(_colours(runs), lines, strict=True):
        chart.band(x, chart.y.low, y.clip(chart.y.low), colour)
        chart.line(x, y.clip(chart.y.low / 2), colour)
    chart.line(0.0, [chart.y.low, chart.y.high], "reference")
    return card("Residuals of all links together", chart.element("A histogram of the residuals"))


def ready(runs: Sequence[Curves]) -> Element:
    lines = [columns(own.ready) for own in runs]
    chart = _timed(runs, Axis("robots, %", 0, 104))
    for colour, (x, y) in zip(_colours(runs), lines, strict=True):
        chart.line(x, 100 * y, f"bold {colour}")
    return card("Robots that are ready", chart.element("The share of robots that are ready"))


def _error_and_claim(
    runs: Sequence[Curves], what: str, unit: str, curves: Sequence[tuple[Curve, Curve, Curve]]
) -> Element | None:
    """Each run has an error, a claim and a bound, any of which may be empty."""
    if not any(claim for _, claim, _ in curves):
        return None
    scored = any(error for error, _, _ in curves)
    lines = [columns(curve) for own in curves for curve in own]
    late = [settled(*line, runs[n // 3].settling_s) for n, line in enumerate(lines)]
    chart = _timed(runs, _scale(f"RMS, {unit}", late))
    for place, colour in enumerate(_colours(runs)):
        error, claim, bound = lines[3 * place : 3 * place + 3]
        chart.line(*bound, f"dotted {colour}")
        chart.line(*claim, f"claim {colour}" if scored else colour)
        chart.line(*error, colour)
    entries = [("error", "line"), ("what the robots claim", "line claim")] * scored
    entries += [("bound", "line dotted")] * any(bound for _, _, bound in curves)
    title = f"{'Error' if scored else 'Uncertainty'} of {what}, all robots"
    return card(title, chart.element(f"{title}, against time"), key(*entries))


def _scale(label: str, parts: Sequence[Floats]) -> Axis:
    """An axis for these curves, logarithmic if one would otherwise lie flat along zero."""
    typical = [np.percentile(own, 10) for own in parts if len(own)]
    if typical and 0 < _WIDEST_LINEAR * min(typical) < finite(parts).max(initial=0):
        return Axis.decades(label, *parts)
    return Axis.around(label, 0.0, *parts, margin=0.15)


def _timed(runs: Sequence[Curves], y: Axis) -> Chart:
    chart = Chart(time_axis(max(own.duration_s for own in runs)), y)
    shade_settling(chart, min(own.settling_s for own in runs))
    return chart


def _colours(runs: Sequence[Curves]) -> list[str]:
    return ["all"] if len(runs) == 1 else [f"c{n}" for n in range(len(runs))]
