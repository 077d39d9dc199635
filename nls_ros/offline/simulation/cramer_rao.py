"""The Cramér-Rao bounds of a simulated run, with the sensors as its swarm file states them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from nls_ros.agent.journal import Journal
from nls_ros.analysis.truth import interpolate
from nls_ros.logs.log import Log, Series
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.models import motion_model
from nls_ros.offline.replay.replay import longest_tick_ns
from nls_ros.offline.replay.smooth import recorded
from nls_ros.smoothing.cramer_rao import least_variances
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.unknowns import QUATERNION
from nls_ros.state.layout import ATTITUDE, VELOCITY
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_MOST_ROBOTS, _MOST_WORK = 32, 3e10  # The second is the knots times the cube of their width.


def cramer_rao(log: Log) -> dict[str, float]:
    """The least RMSE of a filter and of a smoother. Empty if the swarm is too large for that.

    Errors that the swarm file does not state are left out, so with those the bounds are loose.
    """
    if len(log.swarm.robots) > _MOST_ROBOTS:
        return {}
    stated = replace(log, swarm=with_overrides(log.swarm, ["learn=false"]))
    roster, (run, journals) = Roster(stated.swarm), recorded(stated)
    for name, journal in journals.items():
        model = motion_model(roster, roster.robots[name])
        journals[name] = _believing(journal, model, log.truth[name], run.tracks[name].times_ns)
    problem = Problem(roster, journals, log.duration_ns, longest_tick_ns(log.swarm))
    grid, shape = problem.grid, problem.unknowns.shape
    seconds = grid.seconds * np.arange(1, grid.knots)
    is_scored = (log.settling_s <= seconds) & (seconds <= log.duration_ns / SECOND)
    is_counted = [name not in roster.mobile_anchors for name in journals]
    if shape.knots * shape.width**3 > _MOST_WORK or not (is_scored.any() and any(is_counted)):
        return {}
    variances = least_variances(problem, problem.start)[:, is_scored][..., is_counted]
    causal, whole = np.sqrt(variances.mean(axis=(1, 2))).tolist()
    return {"crb_filter": causal, "crb_smoother": whole}


def _believing(journal: Journal, model: MotionModel, truth: Series, times_ns: Integers) -> Journal:
    """The same samples, with the truth in place of the beliefs."""
    rows: Floats = np.where(np.isnan(journal.rows), model.constants.row, journal.rows)
    rows[:, :VELOCITY] = interpolate(times_ns, truth.times_ns, truth.values[:, :3])
    velocities = np.gradient(truth.values[:, :3], truth.times_ns / SECOND, axis=0)
    rows[:, VELOCITY:ATTITUDE] = interpolate(times_ns, truth.times_ns, velocities)
    turning = Slerp(truth.times_ns, Rotation.from_quat(truth.values[:, 3:]))
    rows[:, QUATERNION] = turning(times_ns.clip(*truth.times_ns[[0, -1]])).as_quat()
    return replace(journal, rows=list(rows), is_unplaced=False)
