"""The Cramér-Rao bounds of a simulated run, with the sensors as its swarm file states them."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.intake import Intake
from nls_ros.agent.journal import Journal
from nls_ros.analysis.truth import interpolate
from nls_ros.estimators.base import Context
from nls_ros.logs.log import Log, Series
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.replay.replay import longest_tick_ns
from nls_ros.sensors.rest import Rest
from nls_ros.sensors.tdoa.round import Round, merged
from nls_ros.smoothing.cramer_rao import least_variances
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.unknowns import QUATERNION
from nls_ros.state.layout import ATTITUDE, STATES, VELOCITY
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.messages import Sender
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Batch, ImuBatch

_MOST_ROBOTS, _MOST_WORK = 32, 3e10  # The second is the knots times the cube of their width.
_STILL = 1e-6  # m/s


def cramer_rao(log: Log) -> dict[str, float]:
    """The least RMSE of a filter and of a smoother. Empty if the swarm is too large for that.

    Errors that the swarm file does not state are left out, so with those the bounds are loose.
    """
    if len(log.swarm.robots) > _MOST_ROBOTS:
        return {}
    roster, tick_ns = Roster(with_overrides(log.swarm, ["learn=false"])), longest_tick_ns(log.swarm)
    times_ns = np.arange(0, log.duration_ns + tick_ns + 1, tick_ns)
    models = {name: motion_model(roster, robot) for name, robot in roster.robots.items()}
    journals = _journals(log, roster, models, times_ns)
    problem = Problem(roster, journals, log.duration_ns, tick_ns)
    grid, shape = problem.grid, problem.unknowns.shape
    seconds = grid.seconds * np.arange(1, grid.knots)
    is_scored = (log.settling_s <= seconds) & (seconds <= log.duration_ns / SECOND)
    is_counted = [name not in roster.mobile_anchors for name in journals]
    if shape.knots * shape.width**3 > _MOST_WORK or not (is_scored.any() and any(is_counted)):
        return {}
    variances = least_variances(problem, problem.start)[:, is_scored][..., is_counted]
    causal, whole = np.sqrt(variances.mean(axis=(1, 2))).tolist()
    return {"crb_filter": causal, "crb_smoother": whole}


def _journals(
    log: Log, roster: Roster, models: dict[str, MotionModel], times_ns: Integers
) -> dict[str, Journal]:
    """Those of robots that believe the truth."""
    journals = {name: _believing(own, log.truth[name], times_ns) for name, own in models.items()}
    intakes = {
        name: Intake(Context(roster, own, Inputs(0), Sender(name, 0), Counter()), Sources(), True)
        for name, own in models.items()
    }
    feed = Feed(log, roster)
    for now_ns in times_ns.tolist():
        for name, samples in feed.until(now_ns).items():
            intake, journal, items = intakes[name], journals[name], list[Any]()
            intake.advance(now_ns)
            for sample in samples:
                if not isinstance(sample, Batch):
                    items += intake.items(sample, now_ns)
                elif readings := intake.readings(sample, now_ns):
                    journal.readings.append(readings)
            journal.samples += (own for own in items if not isinstance(own, Round))
            journal.samples += merged(own for own in items if isinstance(own, Round))
    return journals


def _believing(model: MotionModel, truth: Series, times_ns: Integers) -> Journal:
    rows: Floats = np.tile(model.constants.row, (len(times_ns), 1))
    rows[:, :VELOCITY] = interpolate(times_ns, truth.times_ns, truth.values[:, :3])
    velocities = np.gradient(truth.values[:, :3], truth.times_ns / SECOND, axis=0)
    rows[:, VELOCITY:ATTITUDE] = interpolate(times_ns, truth.times_ns, velocities)
    turning = Slerp(truth.times_ns, Rotation.from_quat(truth.values[:, 3:]))
    rows[:, QUATERNION] = turning(times_ns.clip(*truth.times_ns[[0, -1]])).as_quat()
    variances = np.zeros(STATES)  # Tiny, for each state that a filter may come to estimate
    variances[model.states + model.layout.on_demand] = 1e-12
    journal = Journal(rows=list(rows), variances=[variances] * len(rows))
    if model.batch is ImuBatch and model.robot.imu.detect_rest:
        resting = np.logical_and.accumulate(abs(rows[:, VELOCITY:ATTITUDE]).max(axis=1) < _STILL)
        seconds = float(times_ns[1]) / SECOND
        journal.verdicts += (Rest(own, seconds, np.zeros(3)) for own in times_ns[resting].tolist())
    return journal
