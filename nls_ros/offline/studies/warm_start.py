"""Whether a calibration without truth, from half of a real recording, serves the other half."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from nls_ros.logs.cut import cut_log
from nls_ros.logs.log import Log
from nls_ros.offline.replay.calibrate import calibrate_log
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.league import (
    RECORDINGS,
    Recording,
    label_of,
    load_recording,
    measure_each,
    score,
)
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.samples import SECOND

Scores = dict[str, dict[str, float]]  # By swarm file

_WAYS = {
    "whole": "the second half of a replay of the whole recording",
    "restarted": "a replay of the second half alone, with no initial pose",
}
_FILES = ("geometry", "calibrated")


def study(
    data: Path, workers: Workers, cases: Collection[str] = RECORDINGS, seconds: float = math.inf
) -> Study:
    """Measure the recordings that the data folder has, each cut to its first `seconds`."""
    figures, warnings = measure_each(_measure, data, workers, cases, seconds)
    if not figures:
        return Study([], {}, warnings=warnings)
    header = ["recording", *(cell for file in _FILES for cell in (f"{file}, m", "NEES"))]
    tables = [
        Table(title, header, [_row(name, own[way]) for name, own in figures.items()])
        for way, title in _WAYS.items()
    ]
    return Study(tables, figures, warnings=warnings)


def _measure(recording: Recording, data: Path, seconds: float) -> dict[str, Scores]:
    log = cut_log(load_recording(recording, data), end_s=seconds)
    half_s = log.duration_ns / SECOND / 2
    calibrated = calibrate_log(log, truth=False, span_s=(0.0, half_s)).swarm
    logs = dict(zip(_FILES, (log, replace(log, swarm=calibrated)), strict=True))

    def scored(own: Log) -> dict[str, float]:
        return score(replay(replace(own, truth={})), own, recording.aligned)

    return {
        "whole": {file: scored(replace(own, settling_s=half_s)) for file, own in logs.items()},
        "restarted": {file: scored(cut_log(own, half_s)) for file, own in logs.items()},
    }


def _row(name: str, scores: Scores) -> list[str]:
    cells = (
        f"{own[key]:.{digits}f}" if key in own else "none"
        for own in scores.values()
        for key, digits in (("rmse", 3), ("nees", 2))
    )
    return [label_of(name), *cells]
