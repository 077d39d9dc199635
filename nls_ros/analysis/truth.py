"""Interpolate ground truth."""

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.logs.log import Series
from nls_ros.maths.arrays import Floats, Integers, Vector
from nls_ros.swarm.samples import SECOND

_LONGEST_GAP = 1.1  # s, over which truth is interpolated
_MARGIN = 0.05  # s, by which it is held beyond its ends


def valid_poses(truth: Series) -> Series:
    """The rows that have a finite position and a quaternion. A sound series is not copied."""
    times_ns, values = truth
    good = np.isfinite(values).all(axis=1) & (np.abs(values[:, 3:]).max(axis=1) > 0.1)
    return truth if good.all() else Series(times_ns[good], values[good])


def interpolate(times: Floats | Integers, known_times: Floats | Integers, values: Floats) -> Floats:
    """Interpolate each column of `values` linearly, holding the first and last rows."""
    return np.column_stack([np.interp(times, known_times, column) for column in values.T])


def true_places(truth: Series, times: Floats, offset_body: Vector, still: bool) -> Floats:
    """A radio's true position at each time: NaN in a gap, unless the robot stands `still`."""
    known_ns, values = valid_poses(truth)
    if not len(known_ns):
        return np.full((len(times), 3), np.nan)
    known = known_ns / SECOND
    places = values[:, :3] + Rotation.from_quat(values[:, 3:]).apply(np.array(offset_body))
    found = interpolate(times, known, places)
    after = known.searchsorted(times)
    around = np.r_[-np.inf, known][after], np.r_[known, np.inf][after]
    near = np.minimum(times - around[0], around[1] - times) <= _MARGIN
    found[~(near | (around[1] - around[0] <= _LONGEST_GAP) | still)] = np.nan
    return found
