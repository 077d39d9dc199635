"""report.html: one self-contained page with a run's figures, tracks and errors."""

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nls_ros.analysis.metrics import Errors, run_errors
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.swarm.samples import SECOND

_MOST_PANELS = 12
_COLUMNS = {"rmse": "RMSE, m", "nees": "NEES", "p90": "90%, m", "p99": "99%, m"}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse } img { max-width: 100% }
th, td { padding: .2em .8em; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top }
th:first-child, td:first-child, th:last-child, td:last-child { text-align: left }
"""


def write_report(run: Run, log: Log, summary: dict[str, Any], title: str, path: Path) -> None:
    facts = (
        f"{summary['estimator']}, {len(run.tracks)} robots, {summary['duration_s']:.0f} s. "
        f"Each robot sent {summary['bytes_per_robot_s'] / 1000:.1f} kB/s."
    )
    if "rmse" in summary:
        facts += (
            f" Errors are of position, past the first {summary['settling_s']:g} s."
            " NEES is per degree of freedom: 1 is honest, and more is overconfident."
        )
    if "runs" in summary:
        facts += f" The table pools {len(summary['runs'])} runs; the pictures show the first."
    path.write_text(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{escape(title)}</h1><p>{escape(facts)}</p>\n{_table(summary)}\n"
        f"<h2>Tracks from above</h2>{_image(_tracks(run, log), 'Tracks from above')}\n"
        f"<h2>Position error</h2>{_image(_errors(run, log), 'Position error against time')}\n"
        "</body></html>\n",
        encoding="utf-8",
    )


def _table(summary: dict[str, Any]) -> str:
    rows = [["Robot", *_COLUMNS.values(), "Last status", "Resets", "Dropped"]]
    for name, own in (*summary["robots"].items(), ("all", summary)):
        figures = [f"{own[key]:.3g}" if key in own else "" for key in _COLUMNS]
        dropped = "; ".join(f"{cause}: {n}" for cause, n in own.get("dropped", {}).items())
        rows.append([name, *figures, own.get("status", ""), str(own.get("resets", "")), dropped])
    tags = ["th"] + ["td"] * (len(rows) - 1)
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(tags, rows, strict=True)
    )
    return "<table>" + "\n".join(lines) + "</table>"


def _image(figure: Figure, text: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, bbox_inches="tight")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{encoded}">'


def _tracks(run: Run, log: Log) -> Figure:
    figure = Figure(figsize=(8, 6.5))
    axes = figure.subplots()
    for place, (name, track) in enumerate(run.tracks.items()):
        if name in log.truth:
            label = "truth" if name == next(iter(log.truth)) else None
            axes.plot(*log.truth[name].values[:, :2].T, color="0.3", lw=0.7, ls="--", label=label)
        label = name if place < _MOST_PANELS else None
        axes.plot(*track.poses[:, :2].T, color=f"C{place}", lw=1.2, label=label)
    labels: dict[tuple[float, float], list[str]] = {}
    for anchor in log.swarm.anchors:
        if anchor.position is not None:
            labels.setdefault(anchor.position[:2], []).append(anchor.id.replace("$", r"\$"))
    for spot, names in labels.items():
        axes.plot(*spot, "k^")
        axes.annotate(
            ", ".join(names), spot, xytext=(0, 7), textcoords="offset points", ha="center"
        )
    axes.set(xlabel="x, m", ylabel="y, m")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _errors(run: Run, log: Log) -> Figure:
    names = list(run.tracks)[:_MOST_PANELS]
    errors: dict[str, Errors] = run_errors(run, log)
    figure = Figure(figsize=(9, 0.6 + 1.3 * len(names)))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for place, (name, axes) in enumerate(zip(names, panels, strict=True)):
        track = run.tracks[name]
        claimed = np.sqrt(np.trace(track.covariances, axis1=1, axis2=2))
        axes.fill_between(
            track.times_ns / SECOND,
            0,
            claimed,
            color="0.85",
            label="RMS that the covariance claims",
        )
        if name in errors:
            axes.plot(
                errors[name].seconds, errors[name].distances, f"C{place}", lw=1, label="error"
            )
        axes.set(ylabel=f"{name}, m", ylim=(0, None))
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
    panels[-1].set_xlabel("time, s")
    return figure
