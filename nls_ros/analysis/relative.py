"""Score what the robots knew of their neighbours."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from nls_ros.analysis.truth import interpolate, valid_poses
from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run
from nls_ros.swarm.samples import nanoseconds


def relative_accuracy(run: Run, log: Log) -> dict[str, float]:
    """Score the neighbours' positions in each robot's body frame, and their distances."""
    distinct = {name: _distinct(own) for name, own in log.truth.items()}
    truths = {name: own for name, own in distinct.items() if len(own.times_ns) > 1}
    size, errors, covariances, stretches = log.swarm.dimensions, [], [], []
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
            errors.append((seen - true)[:, :size])
            covariances.append(values[:, 3:].reshape(-1, 3, 3)[:, :size, :size])
            stretches.append(np.linalg.norm(seen, axis=1) - np.linalg.norm(true, axis=1))
    if not errors:
        return {}
    error = np.concatenate(errors)
    weighted = np.linalg.solve(np.concatenate(covariances), error[:, :, None])[:, :, 0]
    return {
        "neighbour_rmse": float(np.sqrt(np.mean(np.sum(error**2, axis=1)))),
        "neighbour_nees": float(np.mean(error * weighted)),
        "neighbour_distance_rmse": float(np.sqrt(np.mean(np.concatenate(stretches) ** 2))),
    }


def _distinct(truth: Series) -> Series:
    """The valid poses, one for each time, as `Slerp` needs."""
    if not np.diff(truth.times_ns).all():
        times_ns, first = np.unique(truth.times_ns, return_index=True)
        truth = Series(times_ns, truth.values[first])
    return valid_poses(truth)
