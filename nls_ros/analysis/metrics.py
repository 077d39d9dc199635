"""Score a run against the truth."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from nls_ros.analysis.clocks import ClockErrors, clock_accuracy, clock_errors
from nls_ros.analysis.integrity import Promises, integrity
from nls_ros.analysis.learnt import summarize_learnt
from nls_ros.analysis.truth import interpolate, valid_poses
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run, Track
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import SECOND, nanoseconds

_LONGEST_TRUTH_GAP_NS = 2 * SECOND


class Errors(NamedTuple):
    """A track's position errors, at the times that have both an estimate and a truth."""

    seconds: Floats
    offsets: Floats  # Estimate less truth; x and y only in 2-D
    covariances: Floats

    @property
    def distances(self) -> Floats:
        return np.asarray(np.linalg.norm(self.offsets, axis=1))

    @property
    def nees(self) -> Floats:
        """The normalized estimation error squared, per degree of freedom."""
        weighted = np.linalg.solve(self.covariances, self.offsets[:, :, None])[:, :, 0]
        return np.asarray((self.offsets * weighted).mean(axis=1))

    def after(self, seconds: float) -> "Errors":
        return Errors(*(values[self.seconds >= seconds] for values in self))


def track_errors(track: Track, truth: Series, dimensions: int) -> Errors:
    tracked = np.isfinite(truth.values[:, :3]).all(axis=1)
    times_ns, positions = truth.times_ns[tracked], truth.values[tracked]
    scored = np.zeros(len(track.times_ns), bool)
    true = np.zeros((len(scored), dimensions))
    if len(times_ns):
        after = times_ns.searchsorted(track.times_ns).clip(max=len(times_ns) - 1)
        before = (times_ns.searchsorted(track.times_ns, "right") - 1).clip(0)
        scored = (times_ns[0] <= track.times_ns) & (track.times_ns <= times_ns[-1])
        scored &= times_ns[after] - times_ns[before] <= _LONGEST_TRUTH_GAP_NS
        scored &= np.isfinite(track.poses[:, 0])
        true = interpolate(track.times_ns, times_ns, positions[:, :dimensions])
    return Errors(
        track.times_ns[scored] / SECOND,
        (track.poses[:, :dimensions] - true)[scored],
        track.covariances[scored, :dimensions, :dimensions],
    )


def run_errors(run: Run, log: Log) -> dict[str, Errors]:
    """The errors of each robot that has a truth. Mobile anchors would flatter the figures."""
    anchors = {robot.name for robot in log.swarm.robots if robot.mobile_anchor}
    return {
        name: track_errors(run.tracks[name], truth, log.swarm.dimensions)
        for name, truth in log.truth.items()
        if name not in anchors
    }


def run_promises(run: Run, errors: Mapping[str, Errors]) -> dict[str, Promises]:
    """What every robot promised, beside the errors of those that have any."""
    scored = {name: (own.seconds, own.distances) for name, own in errors.items()}
    unscored = np.empty(0), np.empty(0)
    return {name: Promises.of(own, *scored.get(name, unscored)) for name, own in run.tracks.items()}


def run_clock_errors(run: Run, log: Log) -> dict[str, ClockErrors]:
    return {name: clock_errors(own.clocks, log) for name, own in run.tracks.items() if own.clocks}


def accuracy(parts: Iterable[Errors]) -> dict[str, float]:
    """RMSE, NEES and percentiles of the pooled errors; empty if there are none."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    if not columns or not len(columns[0]):
        return {}
    errors = Errors(*columns)
    p90, p99 = np.percentile(errors.distances, [90, 99])
    return {
        "rmse": float(np.sqrt(np.mean(errors.distances**2))),
        "rmse_horizontal": float(np.sqrt(np.mean(np.sum(errors.offsets[:, :2] ** 2, axis=1)))),
        "nees": float(errors.nees.mean()),
        "p90": float(p90),
        "p99": float(p99),
    }


def summarize(run: Run, log: Log) -> dict[str, Any]:
    """The content of summary.json."""
    duration_s = log.duration_ns / SECOND
    errors = run_errors(run, log)
    settled = {name: own.after(log.settling_s) for name, own in errors.items()}
    promises = run_promises(run, errors)
    clocks = {name: own.after(log.settling_s) for name, own in run_clock_errors(run, log).items()}
    robots: dict[str, dict[str, Any]] = {
        name: accuracy([settled[name]] if name in settled else [])
        | integrity([promises[name]], log.settling_s)
        | clock_accuracy([clocks[name]] if name in clocks else [])
        | {
            "status": track.states[-1] if track.states else "starting",
            "reason": track.reason,
            "warning": track.warning,
            "resets": track.resets,
            "bytes_per_s": track.bytes_sent / duration_s if duration_s else 0.0,
            "dropped": dict(sorted(track.dropped.items())),
        }
        | summarize_learnt(track.learnt, len(run.tracks))
        for name, track in run.tracks.items()
    }
    return {
        "estimator": run.method or log.swarm.estimator,
        "duration_s": duration_s,
        "settling_s": log.settling_s,
        **({"reference": log.reference} if log.reference else {}),
        "cpu_s": run.cpu_s,
        "bytes_per_robot_s": float(np.mean([robot["bytes_per_s"] for robot in robots.values()])),
        **({"memory_per_robot": run.memory_bytes / len(robots)} if run.memory_bytes else {}),
        **({"channel": run.channel} if run.channel else {}),
        **run.radio,
        **accuracy(settled.values()),
        **integrity(promises.values(), log.settling_s),
        **clock_accuracy(clocks.values()),
        **_neighbour_accuracy(run, log),
        "robots": robots,
    }


def _neighbour_accuracy(run: Run, log: Log) -> dict[str, float]:
    """Score the neighbours' positions in each robot's body frame, and their distances."""
    distinct = {name: _distinct(own) for name, own in log.truth.items()}
    truths = {name: own for name, own in distinct.items() if len(own.times_ns) > 1}
    size, errors, stretches = log.swarm.dimensions, [], []
    for name, own in truths.items():
        turning = Slerp(own.times_ns, Rotation.from_quat(own.values[:, 3:]))
        for other, (times_ns, values) in run.tracks[name].neighbours.items():
            if other not in truths:
                continue
            first_ns = max(nanoseconds(log.settling_s), own.times_ns[0], truths[other].times_ns[0])
            last_ns = min(own.times_ns[-1], truths[other].times_ns[-1])
            if not (scored := (first_ns <= times_ns) & (times_ns <= last_ns)).any():
                continue
            times_ns, values = times_ns[scored], values[scored]
            far, near = (interpolate(times_ns, t, v[:, :3]) for t, v in (truths[other], own))
            true, seen = turning(times_ns).inv().apply(far - near), values[:, :3]
            covariances = values[:, 3:].reshape(-1, 3, 3)[:, :size, :size]
            errors.append(Errors(times_ns / SECOND, (seen - true)[:, :size], covariances))
            stretches.append(np.linalg.norm(seen, axis=1) - np.linalg.norm(true, axis=1))
    if not errors:
        return {}
    figures = accuracy(errors)
    return {
        "neighbour_rmse": figures["rmse"],
        "neighbour_nees": figures["nees"],
        "neighbour_distance_rmse": float(np.sqrt(np.mean(np.concatenate(stretches) ** 2))),
    }


def _distinct(truth: Series) -> Series:
    """The valid poses, one for each time, as `Slerp` needs."""
    if not np.diff(truth.times_ns).all():
        times_ns, first = np.unique(truth.times_ns, return_index=True)
        truth = Series(times_ns, truth.values[first])
    return valid_poses(truth)
