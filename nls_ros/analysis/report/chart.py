"""Charts as inline SVG. How a line looks is left to the classes of page.css."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from nls_ros.analysis.report.markup import tag
from nls_ros.maths.arrays import Floats, Vector

HALF, FULL = 540, 1130  # The widths of a chart that shares its row, and of one that does not
LETTER = 6.6  # The width of a character of a label, at most
_FARTHEST = 1e15  # Beyond which a number is not drawn
_YAW, _PITCH = -0.3, 0.45  # rad, of a 3-D view before it is turned


def finite(parts: Iterable[ArrayLike]) -> Floats:
    values = np.concatenate([np.empty(0), *(np.ravel(np.asarray(own, float)) for own in parts)])
    return values[np.abs(values) < _FARTHEST]


def round_step(span: float, count: float) -> float:
    """A round tick step (1, 2 or 5 times a power of ten) that gives at most `count` steps."""
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(power * m for m in (1, 2, 5, 10) if span / (power * m) <= count * (1 + 1e-9))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    logarithmic: bool = False
    names: Sequence[str] = ()  # At 0.5, 1.5 and so on, in place of numbers

    @classmethod
    def around(cls, label: str, *parts: ArrayLike, margin: float = 0.06) -> "Axis":
        """A linear axis that spans these numbers. It has no margin below zero."""
        values = finite(parts)
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        if high - low <= 1e-12 * max(abs(low), 1.0):
            high = low + max(abs(low) * 1e-6, 1.0)
        return cls(label, low and low - margin * (high - low), high + margin * (high - low))

    @classmethod
    def decades(cls, label: str, *parts: ArrayLike) -> "Axis":
        """A logarithmic axis that spans these numbers."""
        values = finite(parts)
        values = values[values > 1 / _FARTHEST]
        low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
        return cls(label, low / 1.3, high * 1.3, True)

    def share(self, values: ArrayLike) -> Floats:
        """The position of each value along the axis, from 0 at `low` to 1 at `high`."""
        low, high, own = self.low, self.high, np.asarray(values, float)
        if self.logarithmic:
            low, high, own = math.log(low), math.log(high), np.log(own.clip(min=1e-300))
        return np.asarray((own - low) / (high - low)).clip(-20, 20)

    def ticks(self, count: float) -> list[tuple[float, str]]:
        if self.names:
            return [(n + 0.5, name) for n, name in enumerate(self.names)]
        if self.logarithmic and self.high > 5 * self.low:
            first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
            factors = (1, 2, 5) if 3 * math.log10(self.high / self.low) <= count + 1 else (1,)
            powers = range(first, last + 1, math.ceil((last - first) / (count + 2)))
            values = [m * 10.0**power for power in powers for m in factors]
            return [(value, f"{value:g}") for value in values if self.low <= value <= self.high]
        step = round_step(self.high - self.low, count)
        decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
        steps = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        values = [n * step for n in steps]
        return [(value, f"{value:.{decimals}f}".replace("-", "\N{MINUS SIGN}")) for value in values]


def _polyline(x: Floats, y: Floats) -> str:
    """The `d` of a path through points in pixels. It breaks at a NaN, and a lone point is a dot."""
    known = np.isfinite(x) & np.isfinite(y)
    begins = (known & ~np.r_[False, known[:-1]])[known].tolist()
    points = zip(begins, x[known].tolist(), y[known].tolist(), strict=True)
    return "".join(f"M{u:.1f} {v:.1f}h0" if new else f"L{u:.1f} {v:.1f}" for new, u, v in points)


class Chart:
    """Two axes, and what is drawn between them. What lies beyond them is cut off."""

    def __init__(
        self, x: Axis, y: Axis, width: int = HALF, height: int = 250, *, same_scale: bool = False
    ) -> None:
        self._width, self._height, self._top = width, height, 8
        below = 22.0 + (16 if x.label else 0)
        if x.names:
            below = 14 + LETTER * max(map(len, x.names))
        self._down = height - self._top - below
        self._y_count = max(self._down / 32, 5)  # With fewer, zero could be the only tick.
        labels = [text for _, text in y.ticks(self._y_count)]
        self._left = max(LETTER * max(map(len, labels), default=0), 34) + (28 if y.label else 10)
        self._across = width - self._left - 12
        if same_scale:
            per_pixel = max((x.high - x.low) / self._across, (y.high - y.low) / self._down)
            x, y = _widened(x, per_pixel * self._across), _widened(y, per_pixel * self._down)
        widest = max(len(text) for _, text in [(0, ""), *x.ticks(5)])
        self._x_count = max(self._across / max(50, 14 + LETTER * widest), 5)
        if same_scale:  # The grid is square.
            self._y_count = self._x_count * self._down / self._across
        self.x, self.y = x, y
        self._plot = tag(
            "svg", x=self._left, y=self._top, width=float(self._across), height=float(self._down)
        )

    def pixels(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        across, down = self.x.share(x) * self._across, (1 - self.y.share(y)) * self._down
        return tuple(np.broadcast_arrays(np.atleast_1d(across), down))  # type: ignore[return-value]

    def add(self, name: str, classes: str, hint: str = "", **attributes: object) -> None:
        title = tag("title", "", hint) if hint else None
        self._plot.append(tag(name, classes, title, **attributes))

    def line(self, x: ArrayLike, y: ArrayLike, classes: str, hint: str = "") -> None:
        if path := _polyline(*self.pixels(x, y)):
            self.add("path", f"line {classes}", hint, d=path)

    def dots(self, x: Floats, y: Floats, classes: str) -> None:
        x, y = (np.insert(own, range(len(own)), np.nan) for own in (x, y))
        self.line(x, y, f"dots {classes}")

    def level(self, y: float) -> None:
        self.line([self.x.low, self.x.high], y, "reference")

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, classes: str) -> None:
        (u, below), (_, above) = self.pixels(x, low), self.pixels(x, high)
        known = np.isfinite(u + below + above)
        ends = np.flatnonzero(np.diff(np.r_[False, known, False])).reshape(-1, 2)
        path = "".join(
            _polyline(np.r_[u[a:b], u[a:b][::-1]], np.r_[above[a:b], below[a:b][::-1]]) + "z"
            for a, b in ends
        )
        if path:
            self.add("path", f"area {classes}", d=path)

    def box(self, x: Sequence[float], y: Sequence[float], classes: str, hint: str = "") -> None:
        u, v = (own.tolist() for own in self.pixels(x, y))
        size = {"width": max(abs(u[1] - u[0]), 1.0), "height": max(abs(v[1] - v[0]), 1.0)}
        self.add("rect", classes, hint, x=min(u), y=min(v), **size)

    def place(self, x: float, y: float, *content: Element) -> None:
        (u,), (v,) = self.pixels(x, y)
        self._plot.append(tag("g", "", *content, transform=f"translate({u:.1f} {v:.1f})"))

    def element(self, description: str) -> Element:
        left, top, bottom = self._left, self._top, self._top + self._down
        grid, labels = [], []
        for value, text in self.y.ticks(self._y_count):
            v = bottom - float(self.y.share(value)) * self._down
            grid += [] if self.y.names else [f"M{left:.1f} {v:.1f}h{self._across:.1f}"]
            labels.append(tag("text", "end", text, x=left - 6.0, y=v + 4))
        for value, text in self.x.ticks(self._x_count):
            u = left + float(self.x.share(value)) * self._across
            if not self.x.names:
                grid.append(f"M{u:.1f} {top}v{self._down:.1f}")
                labels.append(tag("text", "", text, x=u, y=bottom + 16))
            else:
                turned = f"translate({u + 4:.1f} {bottom + 6:.1f})rotate(-90)"
                labels.append(tag("text", "end", text, transform=turned))
        if self.x.label:
            labels.append(tag("text", "", self.x.label, x=left + self._across / 2, y=bottom + 34))
        if self.y.label:
            turned = f"translate(12 {top + self._down / 2:.1f})rotate(-90)"
            labels.append(tag("text", "", self.y.label, transform=turned))
        frame = tag("path", "frame", d=f"M{left:.1f} {top}V{bottom:.1f}h{self._across:.1f}")
        parts = (tag("path", "grid", d="".join(grid)), self._plot, frame, *labels)
        return _picture(self._width, self._height, description, *parts)


class View:
    """An orthographic view of a box. page.js has the same projection, and turns it on a drag."""

    def __init__(self, corners: Floats, height: int) -> None:
        self._middle, sides = corners.mean(axis=0), corners[1] - corners[0]
        across = math.hypot(*sides[:2])
        down = across * math.sin(_PITCH) + sides[2] * math.cos(_PITCH)
        self._scale = min((HALF - 30) / across, (height - 70) / down)  # Pixels in a metre
        self._height = height
        self._parts: list[Element] = []

    def lines(self, classes: str, strokes: Iterable[Sequence[Vector]]) -> None:
        pixels = [self._pixels(stroke) for stroke in strokes if stroke]
        path = "".join(_polyline(*_projected(own)) for own in pixels)
        self._parts.append(tag("path", classes, d=path, data_xyz=";".join(map(_listed, pixels))))

    def locate(self, place: Vector) -> tuple[Floats, Floats]:
        return _projected(self._pixels([place]))

    def place(self, place: Vector, *content: Element) -> None:
        pixels = self._pixels([place])
        (u,), (v,) = _projected(pixels)
        moved = f"translate({u:.1f} {v:.1f})"
        self._parts.append(tag("g", "", *content, transform=moved, data_xyz=_listed(pixels)))

    def element(self, description: str, note: str) -> Element:
        centred = f"translate({HALF / 2} {self._height / 2 - 10})"
        view = tag("g", "turning", *self._parts, transform=centred, data_view=f"{_YAW} {_PITCH}")
        caption = tag("text", "", f"{note}. Drag to turn.", x=HALF / 2, y=self._height - 4)
        return _picture(HALF, self._height, description, view, caption)

    def _pixels(self, places: Sequence[Vector]) -> Floats:
        pixels = np.subtract(places, self._middle) * self._scale
        return np.asarray(pixels.clip(-1e4, 1e4).round(1))


def _picture(width: int, height: int, description: str, *parts: Element) -> Element:
    """Wrap parts in an SVG that scales with the page. A wide one scrolls on a small screen."""
    box = f"0 0 {width} {height}"
    drawing = tag("svg", "wide" * (width > HALF), *parts, viewBox=box, role="img")
    drawing.set("aria-label", description)
    return tag("div", "scroll", drawing)


def bars(label: str, names: Sequence[str], values: Sequence[float]) -> Element:
    """A bar for each name, in the colour of its place, with its value beside it."""
    y = Axis("", len(names), 0, names=[shortened(name, 24) for name in names])
    chart = Chart(Axis.around(label, 0, values, margin=0.15), y, height=50 + 24 * len(names))
    for n, (name, value) in enumerate(zip(names, values, strict=True)):
        if math.isfinite(value):
            chart.box((0, value), (n + 0.17, n + 0.83), f"solid c{n}", name)
            chart.place(value, n + 0.5, tag("text", "start", f"{value:.3g}", x=5, y=4))
    return chart.element(label)


def _widened(axis: Axis, span: float) -> Axis:
    middle = (axis.low + axis.high) / 2
    return axis._replace(low=middle - span / 2, high=middle + span / 2)


def _projected(points: Floats) -> tuple[Floats, Floats]:
    x, y, z = points.T
    depth = x * math.sin(_YAW) + y * math.cos(_YAW)
    return x * math.cos(_YAW) - y * math.sin(_YAW), -depth * math.sin(_PITCH) - z * math.cos(_PITCH)


def _listed(points: Floats) -> str:
    return " ".join(map(str, points.ravel().tolist()))
