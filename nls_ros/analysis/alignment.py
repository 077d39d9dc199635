"""Bring a truth that has a frame of its own into the frame of a run."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.analysis.metrics import run_errors
from nls_ros.analysis.truth import interpolate
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import SECOND


def with_aligned_truth(run: Run, log: Log) -> Log | None:
    """The log, with the one turn and shift of all its truth that best fits the scored estimates.

    That scores as moving the estimates and their covariances would, and leaves them with their
    anchors. In 2-D the turn is about z. Returns None if no estimate is scored.
    """
    size, estimated, true = log.swarm.dimensions, [], []
    for name, errors in run_errors(run, log).items():
        seconds, offsets, _ = errors.after(log.settling_s)
        if len(seconds):
            track = run.tracks[name]
            estimated.append(interpolate(seconds, track.times_ns / SECOND, track.poses[:, :size]))
            true.append(estimated[-1] - offsets)
    if not true:
        return None
    turn, shift = np.eye(3), np.zeros(3)
    turn[:size, :size], shift[:size] = _rigid_fit(np.vstack(true), np.vstack(estimated))
    return replace(log, truth={name: _moved(own, turn, shift) for name, own in log.truth.items()})


def _rigid_fit(points: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The rotation, never a reflection, and then the shift of least squares (Kabsch)."""
    centre, target_centre = points.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd((target - target_centre).T @ (points - centre))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    turn = left @ right
    return turn, target_centre - turn @ centre


def _moved(truth: Series, turn: Floats, shift: Floats) -> Series:
    values = np.array(truth.values)
    values[:, :3] = values[:, :3] @ turn.T + shift
    known = np.isfinite(values[:, 3:]).all(axis=1) & (np.abs(values[:, 3:]).max(axis=1) > 0.1)
    if known.any():
        turned = Rotation.from_matrix(turn) * Rotation.from_quat(values[known, 3:])
        values[known, 3:] = turned.as_quat()
    return Series(truth.times_ns, values)
