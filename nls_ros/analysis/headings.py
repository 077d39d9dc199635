"""Score a track's headings against the truth."""

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.analysis.truth import valid_poses
from nls_ros.logs.log import Series
from nls_ros.logs.run import Track
from nls_ros.maths.arrays import Floats


def heading_errors(track: Track, truth: Series) -> Floats:
    """Each row's yaw less the true one, from -π to π; NaN where either is not known."""
    errors, (times_ns, poses) = np.full(len(track.times_ns), np.nan), valid_poses(truth)
    if not len(times_ns):
        return errors
    known = np.isfinite(track.poses[:, 0])
    known &= (times_ns[0] <= track.times_ns) & (track.times_ns <= times_ns[-1])
    if known.any():
        true = np.interp(track.times_ns[known], times_ns, np.unwrap(_yaws(poses)))
        errors[known] = np.angle(np.exp(1j * (_yaws(track.poses[known]) - true)))
    return errors


def _yaws(poses: Floats) -> Floats:
    forward = Rotation.from_quat(poses[:, 3:]).apply([1.0, 0.0, 0.0])
    return np.asarray(np.arctan2(forward[:, 1], forward[:, 0]))
