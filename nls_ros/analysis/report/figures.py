"""The numbers of a summary, as a reader wants them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from nls_ros.analysis.report.markup import card, table


class Figure(NamedTuple):
    label: str
    unit: str = ""
    factor: float = 1.0

    @property
    def heading(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label


ACCURACY = {
    "rmse": Figure("Position RMSE", "m"),
    "rmse_horizontal": Figure("Horizontal RMSE", "m"),
    "nees": Figure("NEES"),
    "p90": Figure("90th percentile", "m"),
    "p99": Figure("99th percentile", "m"),
    "crb_filter": Figure("Cramér-Rao bound of a filter", "m"),
    "crb_smoother": Figure("Cramér-Rao bound of a smoother", "m"),
    "neighbour_rmse": Figure("Neighbours' RMSE", "m"),
    "neighbour_nees": Figure("Neighbours' NEES"),
    "clock_rmse_ns": Figure("Network time RMSE", "ns"),
    "clock_nees": Figure("Network time NEES"),
    "skew_rmse_ppm": Figure("Skew RMSE", "ppm"),
}
INTEGRITY = {
    "ready_share": Figure("Ready", "% of the time", 100),
    "bound_median": Figure("Median bound", "m"),
    "over_bound_share": Figure("Over the bound", "% of ready time", 100),
    "over_bound_by": Figure("Farthest over the bound", "m"),
}
COSTS = {
    "bytes_per_robot_s": Figure("Sent per robot", "kB/s", 1e-3),
    "cpu_share": Figure("CPU per robot", "% of a core", 100),
    "cpu_s": Figure("CPU in all", "s"),
    "memory_per_robot": Figure("Memory per robot", "kB", 1e-3),
    "ranges": Figure("Ranges"),
    "attempts": Figure("Ranges attempted"),
    "turns": Figure("Turns on the air"),
    "collided": Figure("Turns that collided"),
    "deferred": Figure("Requests deferred"),
    "air_time_s": Figure("Air time", "s"),
    "energy_j": Figure("Energy", "J"),
    "channel.sent": Figure("Messages sent"),
    "channel.delivered": Figure("Messages delivered"),
    "channel.lost": Figure("Messages lost"),
    "channel.air_time_s": Figure("Messages' air time", "s"),
}
FIGURES = ACCURACY | INTEGRITY | COSTS


def value_of(summary: Mapping[str, Any], key: str) -> float | None:
    """A summary's number in its display unit, or None if it has no such number."""
    value: Any = summary
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    if key == "cpu_share":
        cpu_s, duration_s = value_of(summary, "cpu_s"), value_of(summary, "duration_s")
        robot_s = (duration_s or 0) * len(summary["robots"])
        value = cpu_s / robot_s if cpu_s is not None and robot_s else None
    if not isinstance(value, int | float) or not abs(value) < 1e300:
        return None
    return value * (FIGURES[key].factor if key in FIGURES else 1.0)


def written(value: float | None) -> str:
    """Format a number to three digits, or as a whole number if it has more."""
    if value is None:
        return "\N{EN DASH}"
    is_whole = abs(value) >= 99.95 or value == round(value)
    return f"{value:,.0f}" if is_whole and abs(value) < 1e12 else f"{value:#.3g}"


def figures_card(title: str, summary: Mapping[str, Any], names: Iterable[str]) -> Element | None:
    """A table of those of the named figures that the summary has."""
    values = {name: value for name in names if (value := value_of(summary, name)) is not None}
    rows = [(FIGURES[name].heading, written(value)) for name, value in values.items()]
    return card(title, table((), rows)) if rows else None


def honesty(nees: float) -> tuple[str, str]:
    """A word for a NEES, and the state whose colour it takes."""
    if nees > 2.0:
        return "overconfident", "lost" if nees > 5.0 else "degraded"
    return ("cautious", "starting") if nees < 0.5 else ("honest", "ready")
