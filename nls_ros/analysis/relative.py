"""Score what the robots knew of their neighbours."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.swarm.samples import nanoseconds


def relative_accuracy(run: Run, log: Log) -> dict[str, float]:
    """Of the neighbours' positions in each robot's body frame, and of their distances alone."""
    truths = {
        name: own for name in log.truth if len((own := _tracked(log.truth[name])).times_ns) > 1
    }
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
            apart = _positions(truths[other], times_ns) - _positions(own, times_ns)
            true, seen = turning(times_ns).inv().apply(apart), values[:, :3]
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


def _tracked(truth: Series) -> Series:
    """Not copied if it is sound, since it may be long."""
    times_ns, values = truth
    if not np.diff(times_ns).all():
        times_ns, first = np.unique(times_ns, return_index=True)
        values = values[first]
    good = np.isfinite(values).all(axis=1) & (np.abs(values[:, 3:]).max(axis=1) > 0.1)
    return Series(times_ns, values) if good.all() else Series(times_ns[good], values[good])


def _positions(truth: Series, times_ns: Integers) -> Floats:
    return np.column_stack(
        [np.interp(times_ns, truth.times_ns, truth.values[:, i]) for i in range(3)]
    )
