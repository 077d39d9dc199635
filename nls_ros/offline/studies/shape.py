"""The shape of a real swarm with no anchors, as its robots find it from their ranges alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nls_ros.analysis.calibration import calibrate
from nls_ros.analysis.survey import aligned
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.studies.installation import tiers_halves
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.samples import nanoseconds


def tiers_shape(folder: Path) -> Study:
    whole, first, second = tiers_halves(folder)
    calibrated = replace(second, swarm=calibrate(first, pairs=False).swarm).from_first_sample()
    cases = {
        label: shape_accuracy(replay(replace(log, truth={})), log)
        for label, log in (("not calibrated", whole), ("per radio", calibrated))
    }
    title = "the shape, after alignment; biases from the first half serve the second"
    return Study([Table.of_figures(title, cases)], cases)


def shape_accuracy(run: Run, log: Log) -> dict[str, float]:
    """Score the shape of a planar swarm at rest, aligning each instant, with reflection allowed.

    The NEES is of the distances at which each robot sees the others, which no frame changes.
    """
    places = {name: np.nanmedian(own.values[:, :2], axis=0) for name, own in log.truth.items()}
    true, settled_ns = np.array(list(places.values())), nanoseconds(log.settling_s)
    tracks = [run.tracks[name] for name in places]
    shapes = np.stack([own.poses[own.times_ns >= settled_ns, :2] for own in tracks], axis=1)
    whole = np.isfinite(shapes).all(axis=(1, 2))
    squares = [np.sum((aligned(own, true) - true) ** 2, axis=1).mean() for own in shapes[whole]]
    scores: list[float] = []
    for name, track in zip(places, tracks, strict=True):
        for other, (times_ns, values) in track.neighbours.items():
            for row in values[times_ns >= settled_ns]:
                distance, covariance = np.linalg.norm(row[:2]), row[3:].reshape(3, 3)[:2, :2]
                error = distance - np.linalg.norm(places[other] - places[name])
                scores.append((error * distance) ** 2 / (row[:2] @ covariance @ row[:2]))
    return {
        "RMSE, m": float(np.sqrt(np.mean(squares))),
        "worst instant, m": float(np.sqrt(np.max(squares, initial=0.0))),
        "NEES": float(np.mean(scores)),
        "share of the time": float(whole.mean()),
    }
