"""The league: real recordings whose swarm files have geometry alone, beside a plain EKF."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.analysis.alignment import with_aligned_truth
from nls_ros.analysis.metrics import accuracy, run_errors, summarize
from nls_ros.logs.cut import cut_log
from nls_ros.logs.folder import read_log
from nls_ros.logs.log import Log, Series
from nls_ros.logs.miluv import import_miluv
from nls_ros.logs.run import Run
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.plain_ekf import Start, plain_ekf
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.config import Initial, Swarm
from nls_ros.swarm.samples import nanoseconds

T = TypeVar("T")
Figures = dict[str, float | None]  # None where nothing could be scored


class Recording(NamedTuple):
    folder: str  # Below the data folder
    is_miluv: bool = False  # Or else a log folder
    aligned: bool = False  # Its truth has a frame of its own.
    has_bearings: bool = False  # Or else any that its folder has are left out
    relative: bool = False  # It has no anchors, and all of its ranges come on whole seconds.


RECORDINGS = {
    "miluv_flight": Recording("miluv/cirObstacles_3_random_0", is_miluv=True),
    "miluv_full_rate": Recording("miluv/full_rate_30s", is_miluv=True),
    "iului": Recording("league/iului"),
    "isas": Recording("league/isas", aligned=True),
    "starloc": Recording("league/starloc"),
    "plaza": Recording("league/plaza"),
    "mrclam": Recording("league/mrclam"),
}
# With those that the plain EKF cannot run, which no other study and no mean includes
CASES = RECORDINGS | {
    "mrclam_bearings": Recording("league/mrclam", has_bearings=True),
    "murp": Recording("league/murp", relative=True),
}
_SIGHTED_NS = nanoseconds(0.2)  # After a set of ranges, by when all robots have it
_HEADINGS = {
    "rmse": "RMSE, m",
    "nees": "NEES",
    "ready_percent": "ready, %",
    "ekf_rmse": "EKF, m",
    "ekf_nees": "NEES",
    "gated_rmse": "gated, m",
    "gated_nees": "NEES",
}
_TITLE = "default settings and geometry alone, beside a plain EKF without and with a 3-sigma gate"
_GATE = 3.0  # It helps on some recordings and locks out on others, so both are shown.
_BORROWED_YAW_SIGMA = 1.0  # rad; a robot may be ready before motion has shown its heading.


def study(
    data: Path, workers: Workers, cases: Collection[str] = CASES, seconds: float = math.inf
) -> Study:
    """Measure the recordings that the data folder has, each for its first `seconds`."""
    made, warnings = measure_each(_measure, data, workers, cases, seconds)
    if not made:
        return Study([], {}, warnings=warnings)
    rows = [_row(label_of(name), own) for name, own in made.items()]
    keys = [key for key in _HEADINGS if key.endswith("nees")]
    compared = [own for name, own in made.items() if name in RECORDINGS]
    means = {key: _geometric_mean([own[key] for own in compared]) for key in keys}
    table = Table(
        _TITLE, ["recording", *_HEADINGS.values()], [*rows, _row("geometric mean", means)]
    )
    return Study([table], made | {"geometric_mean": means}, warnings=warnings)


def measure_each(
    measure: Callable[[Recording, Path, float], T],
    data: Path,
    workers: Workers,
    cases: Collection[str],
    seconds: float,
) -> tuple[dict[str, T], list[str]]:
    """Measure the cases that the data folder has, and give a warning of each other."""
    folders = {name: data / CASES[name].folder for name in cases}
    found = [name for name in cases if folders[name].is_dir()]
    warnings = [f"skipped {name}: no folder {folders[name]}" for name in cases if name not in found]
    jobs = [(CASES[name], data, seconds) for name in found]
    return dict(zip(found, workers.map(measure, jobs) if jobs else [], strict=True)), warnings


def label_of(name: str) -> str:
    return name + " (aligned)" * CASES[name].aligned + " (relative)" * CASES[name].relative


def load_recording(recording: Recording, data: Path) -> Log:
    """Its samples, but for raw stamps."""
    folder = data / recording.folder
    log = import_miluv(folder) if recording.is_miluv else read_log(folder)
    others = log.radio_samples if recording.has_bearings else []
    return replace(log, stamps=[], radio_samples=others).from_first_sample()


def _measure(recording: Recording, data: Path, seconds: float) -> Figures:
    log = cut_log(load_recording(recording, data), end_s=seconds)
    blind = replace(log, truth={})
    run = replay(blind, _sighted_ns=_SIGHTED_NS)
    ours = _relative_score(run, log) if recording.relative else score(run, log, recording.aligned)
    plain = gated = dict[str, float]()
    if recording in RECORDINGS.values():
        starts = _borrowed_starts(run, log.swarm)
        runs = plain_ekf(blind, starts), plain_ekf(blind, starts, _GATE)
        plain, gated = (score(own, log, recording.aligned) for own in runs)
    settled = np.concatenate(
        [
            np.array(track.states)[track.times_ns >= nanoseconds(log.settling_s)]
            for track in run.tracks.values()
        ]
    )
    return {
        "rmse": ours.get("rmse"),
        "nees": ours.get("nees"),
        "ready_percent": 100 * float(np.mean(settled == "ready")) if len(settled) else None,
        "ekf_rmse": plain.get("rmse"),
        "ekf_nees": plain.get("nees"),
        "gated_rmse": gated.get("rmse"),
        "gated_nees": gated.get("nees"),
    }


def _borrowed_starts(run: Run, swarm: Swarm) -> dict[str, Start]:
    """A plain EKF cannot find itself, so a robot with no `initial` gets our first `ready` pose."""
    starts = {}
    for robot in swarm.robots:
        track = run.tracks[robot.name]
        if robot.initial.position is None and "ready" in track.states:
            row = track.states.index("ready")
            x, y, z = track.poses[row, :3].tolist()
            forward = Rotation.from_quat(track.poses[row, 3:]).apply([1.0, 0.0, 0.0])
            yaw = math.atan2(forward[1], forward[0])
            initial = Initial(position=(x, y, z), yaw=yaw, yaw_sigma=_BORROWED_YAW_SIGMA)
            starts[robot.name] = Start(int(track.times_ns[row]), initial)
    return starts


def score(run: Run, log: Log, aligned: bool) -> dict[str, float]:
    """The accuracy past the log's settling time."""
    log = (with_aligned_truth(run, log) or log) if aligned else log
    return accuracy(errors.after(log.settling_s) for errors in run_errors(run, log).values())


def _relative_score(run: Run, log: Log) -> dict[str, float]:
    """Of each pair's position in the first one's frame, against the truth at the last ranges."""
    tracks = {}
    for name, track in run.tracks.items():
        seen = {
            other: Series(own.times_ns - _SIGHTED_NS, own.values)
            for other, own in track.neighbours.items()
            if name < other
        }
        tracks[name] = replace(track, neighbours=seen)
    found = summarize(replace(run, tracks=tracks), log)
    return {key: found[f"neighbour_{key}"] for key in ("rmse", "nees") if "neighbour_rmse" in found}


def _geometric_mean(values: list[float | None]) -> float | None:
    """None if any is missing, since a mean of the rest would flatter."""
    known = [value for value in values if value is not None]
    return float(np.exp(np.mean(np.log(known)))) if 0 < len(known) == len(values) else None


def _row(label: str, figures: Figures) -> list[str]:
    cells = {
        key: "none" if own is None else f"{own:.2f}" if own < 10 else f"{own:.0f}"
        for key, own in figures.items()
    }
    return [label, *(cells.get(key, "") for key in _HEADINGS)]
