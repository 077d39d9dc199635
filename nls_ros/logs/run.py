"""What a run leaves behind, and the files of an output folder."""

import json
import math
from array import array
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nls_ros.logs.log import Series, format_time
from nls_ros.logs.table import write_table
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.radio.clock import Clock
from nls_ros.swarm.estimate import Neighbour, Source

_HEADER = ("t", "x", "y", "z", "qx", "qy", "qz", "qw", "cxx", "cxy", "cxz", "cyy", "cyz", "czz")
_CLOCK_HEADER = ("t", "radio", "ticks", "master_ticks", "skew_ppm", "sigma_ns", "master", "keeper")
_UPPER = np.triu_indices(3)
_POSE, _REST = "%s" + ",%.6f" * 3 + ",%.10g" * 4, ",%.10g" * 6 + ",%s"
_format_time = lru_cache(maxsize=4096)(format_time)  # Robots mostly share their times.


@dataclass(frozen=True)
class Track:
    """What one robot knew, a row for each time. Rows are NaN until it has a position."""

    times_ns: Integers
    poses: Floats  # x, y, z, qx, qy, qz, qw
    covariances: Floats  # Of the position, 3 by 3
    states: list[str]
    bytes_sent: int = 0
    resets: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    reason: str = ""  # Why the last state is not `ready`
    warning: str = ""  # The last status's
    # By name, now and then: its position in this robot's body frame, and the 9 of its covariance
    neighbours: dict[str, Series] = field(default_factory=dict)
    clocks: list[Clock] = field(default_factory=list)  # Of its radios
    velocities: Floats | None = None
    sources: dict[str, Source] = field(default_factory=dict)  # How each sensor's samples fared
    # What it took its sensors' errors to be: by name, one value about every second
    learnt: dict[str, Series] = field(default_factory=dict)
    yaw_sigmas: Floats | None = None  # rad
    bounds: Floats | None = None  # m, the protection levels


@dataclass(frozen=True)
class Run:
    """Every robot's track over a log, on that log's times."""

    tracks: dict[str, Track]
    cpu_s: float
    memory_bytes: int | None = None  # Of all agents at the end, without the swarm file
    channel: dict[str, float] = field(default_factory=dict)  # What became of the messages
    radio: dict[str, float] = field(default_factory=dict)  # And of a scheduler's requests
    method: str = ""  # What has made it, if that is not the swarm's estimator


class Sightings:
    """Where one robot has seen its neighbours."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[array[int], array[float]]] = {}

    def add(self, now_ns: int, neighbours: list[Neighbour]) -> None:
        for own in neighbours:
            times_ns, values = self._seen.setdefault(own.name, (array("q"), array("d")))
            times_ns.append(now_ns)
            values.extend(own.position.tolist() + own.covariance[:3, :3].ravel().tolist())

    def series(self) -> dict[str, Series]:
        return {
            name: Series(np.array(times_ns), np.reshape(values, (len(times_ns), -1)))
            for name, (times_ns, values) in self._seen.items()
        }


def note_clocks(kept: dict[tuple[str, int], Clock], clocks: list[Clock]) -> None:
    """Of all that is said of one reading, keep the last, when the most messages were in."""
    for clock in clocks:
        kept[clock.radio, clock.ticks] = clock


def write_run(run: Run, summary: dict[str, Any], epoch_ns: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, track in run.tracks.items():
        _write_track(track, epoch_ns, folder / f"{name}.csv")
    clocks = [clock for track in run.tracks.values() for clock in track.clocks]
    write_clocks(clocks, epoch_ns, folder)
    write_json(summary, folder / "summary.json")


def _write_track(track: Track, epoch_ns: int, path: Path) -> None:
    """No cell needs quoting, and the module `csv` would take most of a large swarm's time."""
    covariances = track.covariances[:, _UPPER[0], _UPPER[1]]
    columns = track.times_ns.tolist(), track.poses, covariances, track.states
    yaw_sigmas, bounds = (_cells(own, len(track.poses)) for own in (track.yaw_sigmas, track.bounds))
    rows = zip(*columns, yaw_sigmas, bounds, strict=True)
    with path.open("w") as table, path.with_suffix(".tum").open("w") as poses:
        table.write(",".join([*_HEADER, "status", "yaw_sigma", "bound\n"]))
        for time_ns, pose, covariance, state, yaw_sigma, bound in rows:
            t = _format_time(epoch_ns + time_ns)
            if math.isfinite(pose[0]):
                cells = _POSE % (t, *pose.tolist())
                poses.write(cells.replace(",", " ") + "\n")
                cells += _REST % (*covariance.tolist(), state)
                table.write(f"{cells},{yaw_sigma},{bound}\n")
            else:
                table.write(f"{t}{',' * len(_HEADER)}{state},,\n")


def _cells(values: Floats | None, count: int) -> list[str]:
    """A column's cells, which are empty where it is not known."""
    if values is None:
        return [""] * count
    return ["" if math.isnan(value) else f"{value:.6g}" for value in values.tolist()]


def write_clocks(clocks: list[Clock], epoch_ns: int, folder: Path) -> None:
    rows = (
        (
            format_time(epoch_ns + clock.time_ns),
            clock.radio,
            clock.ticks,
            clock.master_ticks,
            f"{clock.skew_ppm:.6f}",
            f"{clock.sigma_ns:.6g}",
            clock.master,
            clock.keeper,
        )
        for clock in sorted(clocks, key=lambda clock: (clock.time_ns, clock.radio))
    )
    write_table(folder / "clocks.csv", _CLOCK_HEADER, rows)


def write_json(data: Any, path: Path) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n")
