"""Draw panels of curves into a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    series: Mapping[str, tuple[Sequence[float], Sequence[float]]]  # x and y, by name
    logarithmic: bool = False  # In y
    bounds: Mapping[str, tuple[Sequence[float], Sequence[float]]] = {}  # Dashed, by series
    logarithmic_x: bool = False


def draw_panels(panels: Sequence[Panel], path: Path) -> None:
    from matplotlib.figure import Figure  # It is slow to import, and a study needs only Panel.

    across = min(2 if len(panels) <= 6 else 4, len(panels))
    down = -(-len(panels) // across)
    figure = Figure(figsize=(5.5 * across, 3.8 * down), constrained_layout=True)
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        for name, (x, y) in panel.series.items():
            (line,) = axes.plot(x, y, label=name, lw=1.3)
            if name in panel.bounds:
                axes.plot(*panel.bounds[name], "--", color=line.get_color(), lw=1.0)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_yscale("log" if panel.logarithmic else "linear")
        axes.set_xscale("log" if panel.logarithmic_x else "linear")
        axes.grid(which="both", color="0.92")
        axes.legend(frameon=False)
    figure.savefig(path, format="png", dpi=110)
