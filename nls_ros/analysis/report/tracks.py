"""The robots' tracks among the anchors, from above and in 3-D."""

import math
from collections.abc import Callable, Iterable, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from nls_ros.analysis.report.chart import LETTER, Axis, Chart, View, round_step, shortened
from nls_ros.analysis.report.curves import Curves, Place
from nls_ros.analysis.report.markup import tag
from nls_ros.maths.arrays import Floats

_HEIGHT = 440
_MOST_NAMED, _MOST_ANCHORS = 24, 1024


def extent(runs: Iterable[Curves]) -> Floats:
    """The lowest and the highest corner of what is drawn of these runs.

    An estimate that has run far from its truth leaves the picture, in place of shrinking it.
    """
    sure: list[Place] = []
    scored: list[Place] = []
    for own in runs:
        sure += own.anchors.values()
        sure += [place for course in own.courses for place in course.truth or course.estimate]
        sure += own.others
        scored += [place for course in own.courses if course.truth for place in course.estimate]
    points = _array(sure or [(0.0, 0.0, 0.0)])
    low, high = points.min(axis=0), points.max(axis=0)
    leeway = max(0.15 * math.dist(low, high), 2.0)
    points = np.vstack([points, _array(scored).clip(low - leeway, high + leeway)])
    low, high = points.min(axis=0), points.max(axis=0)
    spare = (np.array([1.0, 1.0, 0.0]) - (high - low)).clip(0) / 2  # A metre across, at least
    return np.array([low - spare, high + spare])


def from_above(curves: Curves, corners: Floats, colours: Sequence[str]) -> Element:
    """Draw the tracks in plan view. `colours` has the CSS class of each course."""
    margin = 0.09 * np.ptp(corners[:, :2], axis=0).max()
    (left, bottom, _), (right, top, _) = (corners + np.array([[-margin], [margin]])).tolist()
    x, y = Axis("x, m", left, right), Axis("y, m", bottom, top)
    chart = Chart(x, y, height=_HEIGHT, same_scale=True)
    chart.dots(*_level(curves.others), "others")
    for course, colour in zip(curves.courses, colours, strict=True):
        chart.line(*_level(course.estimate), colour, course.name)
    for course in curves.courses:
        chart.line(*_level(course.truth), "truth")
    stacked: dict[tuple[float, float], list[str]] = {}
    for name, place in list(curves.anchors.items())[:_MOST_ANCHORS]:
        stacked.setdefault(place[:2], []).append(name)
    labels = _Labels(lambda place: chart.pixels(*place[:2]))
    for spot, names in stacked.items():
        chart.place(*spot, *labels.anchor(", ".join(names), (*spot, 0.0), len(stacked)))
    for course, colour in zip(curves.courses, colours, strict=True):
        for end in course.estimate[-1:]:
            chart.place(*end[:2], *labels.robot(course.name, end, colour))
    return chart.element("The tracks from above")


def in_space(curves: Curves, corners: Floats) -> Element:
    view, (low, high) = View(corners, _HEIGHT), corners.tolist()
    if abs(low[2]) < 0.05 * math.dist(low, high):
        low[2] = 0.0  # The floor itself, if that is near
    step = round_step(max(high[0] - low[0], high[1] - low[1]), 8)
    xs, ys = (
        [low[n], *np.arange(math.ceil(low[n] / step), high[n] / step) * step, high[n]]
        for n in (0, 1)
    )
    floor = [[(x, low[1], low[2]), (x, high[1], low[2])] for x in xs]
    floor += [[(low[0], y, low[2]), (high[0], y, low[2])] for y in ys]
    anchors = list(curves.anchors.items())[:_MOST_ANCHORS]
    ends = [course.estimate[-1] for course in curves.courses if course.estimate]
    masts = [[(x, y, low[2]), (x, y, z)] for x, y, z in (*(place for _, place in anchors), *ends)]
    view.lines("floor", floor)
    view.lines("line mast", masts)
    view.lines("line others", [[place] for place in curves.others])
    for n, course in enumerate(curves.courses):
        view.lines(f"line c{n}", [course.estimate])
    view.lines("line truth", [course.truth for course in curves.courses])
    middle, beside = corners.mean(axis=0).tolist(), 0.07 * math.dist(low, high)
    view.place((middle[0], low[1] - beside, low[2]), tag("text", "", "x", y=4))
    view.place((high[0] + beside, middle[1], low[2]), tag("text", "", "y", y=4))
    labels = _Labels(view.locate)
    for name, place in anchors:
        view.place(place, *labels.anchor(name, place, len(anchors)))
    for n, course in enumerate(curves.courses):
        for end in course.estimate[-1:]:
            view.place(end, *labels.robot(course.name, end, f"c{n}"))
    return view.element("The tracks in 3-D", f"Squares of {step:g} m, at z = {low[2]:.3g} m")


def _array(places: Sequence[Place]) -> Floats:
    return np.array(places, float).reshape(-1, 3)


def _level(places: Sequence[Place]) -> tuple[Floats, Floats]:
    x, y, _ = _array(places).T
    return x, y


class _Labels:
    """Labelled markers. A label goes above, or else below, or is omitted if both would overlap."""

    def __init__(self, locate: Callable[[Place], tuple[Floats, Floats]]) -> None:
        self._locate = locate
        self._taken: list[tuple[float, float, float]] = []  # A middle, a half width, and a line

    def robot(self, name: str, place: Place, colour: str) -> list[Element]:
        dot = tag("circle", f"robot {colour}", tag("title", "", name), r=5)
        return [dot, *self._text(name, place, f"label {colour}")]

    def anchor(self, name: str, place: Place, count: int) -> list[Element]:
        if count > _MOST_NAMED:
            return [tag("path", "anchor", tag("title", "", name), d="M0 -3l3 5h-6z")]
        mark = tag("path", "anchor", tag("title", "", name), d="M0 -6l5.5 9.5h-11z")
        return [mark, *self._text(name, place, "")]

    def _text(self, name: str, place: Place, classes: str) -> list[Element]:
        (u,), (v,) = self._locate(place)
        text = shortened(name, 16)
        half = 0.6 * LETTER * len(text)
        for shift in (-10, 17):
            if all(abs(u - x) > half + w or abs(v + shift - y) > 12 for x, w, y in self._taken):
                self._taken.append((u, half, v + shift))
                return [tag("text", f"halo {classes}", text, y=shift)]
        return []
