"""Try each lag of a motion sensor on windows of its robot's ranges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nls_ros.analysis.delay.evidence import LEAST_WINDOWS, clear_lag
from nls_ros.analysis.delay.gather import gather
from nls_ros.analysis.delay.match import Match, match
from nls_ros.analysis.delay.reckoning import reckon
from nls_ros.analysis.delay.window import Ranges, linearize
from nls_ros.logs.log import Log, Series
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Robot
from nls_ros.swarm.samples import SECOND

_REACH_S, _REACH_SHARE = 6.0, 0.2  # The longest lag that is tried, and its most of a short log
_LAG_STEP_S = 0.04
_WINDOW_S = {"imu": 8.0, "odometry": 12.0}
_DEGREES = {"imu": 3, "odometry": 0}  # A gyroscope's bias tips gravity, which gives a cubic.
_MOST_WINDOWS = 60
_LONGEST_GAP_S = 1.0  # In the readings
_LEAST_ANCHORS = 3


class _Plan(NamedTuple):
    lags_s: Floats  # Beyond what the swarm file states
    spans: Floats  # The start and the end of each window, by the ranges' stamps


def _stated_lag_s(robot: Robot) -> float:
    """How much later than the ranges the motion sensor is, by the swarm file."""
    return (robot.imu if robot.motion == "imu" else robot.odometry).delay - robot.range_delay


def find_lags(log: Log) -> dict[str, float]:
    """By robot, how much later than stated its motion sensor is, in s, if that is clearly large."""
    robots = [
        robot
        for robot in log.swarm.robots
        if robot.motion in _WINDOW_S and robot.motion in log.sensors.get(robot.name, ())
    ]
    plans = {own.name: _plan(own, log.sensors[own.name][own.motion]) for own in robots}
    spans = {name: plan.spans for name, plan in plans.items() if len(plan.spans) >= LEAST_WINDOWS}
    if not spans:
        return {}
    ranges, lags = gather(log, spans), {}
    for robot in (own for own in robots if own.name in spans):
        plan = plans[robot.name]
        matches = list(_matches(log, robot, plan, ranges[robot.name]))
        if (lag_s := clear_lag(plan.lags_s, matches)) is not None:
            lags[robot.name] = lag_s
    return lags


def _plan(robot: Robot, readings: Series) -> _Plan:
    """Windows that overlap by about half or less, and have readings at every lag."""
    first_s, last_s = readings.times_ns[[0, -1]] / SECOND - _stated_lag_s(robot)
    steps = int(min(_REACH_S, _REACH_SHARE * (last_s - first_s)) / _LAG_STEP_S)
    reach_s, length_s = steps * _LAG_STEP_S, _WINDOW_S[robot.motion]
    room_s = last_s - first_s - 2 * reach_s - length_s
    count = min(round(2 * room_s / length_s) + 1, _MOST_WINDOWS) if room_s >= 0 else 0
    starts_s = first_s + reach_s + np.linspace(0, room_s, count)
    lags_s = np.linspace(-reach_s, reach_s, 2 * steps + 1)
    return _Plan(lags_s, np.c_[starts_s, starts_s + length_s])


def _matches(log: Log, robot: Robot, plan: _Plan, ranges: Ranges) -> Iterator[Match]:
    lags_s, dimensions = plan.lags_s + _stated_lag_s(robot), log.swarm.dimensions
    for span in plan.spans:
        rows = slice(*ranges.seconds.searchsorted(span))
        own = Ranges._make(column[rows] for column in ranges)
        start_s, end_s = span + lags_s[[0, -1]]
        readings = _readings(log.sensors[robot.name][robot.motion], robot, start_s, end_s)
        if readings is None or len(set(map(tuple, own.anchors.tolist()))) < _LEAST_ANCHORS:
            continue
        path = reckon(robot.motion, *readings, start_s, end_s)
        window = linearize(own, _guess(robot, own, dimensions), dimensions)
        if found := match(window, path, start_s, lags_s, _DEGREES[robot.motion]):
            yield found


def _readings(
    series: Series, robot: Robot, start_s: float, end_s: float
) -> tuple[Floats, Floats] | None:
    """The times and values that span a stretch, or None if there is a gap."""
    first, last = series.times_ns.searchsorted([int(start_s * SECOND), int(end_s * SECOND)])
    rows = slice(max(first - 1, 0), last + 1)
    seconds, values = series.times_ns[rows] / SECOND, series.values[rows]
    sound = (np.abs(values) < 1e4).all(axis=1)
    if np.diff(np.r_[start_s, seconds[sound], end_s]).max() > _LONGEST_GAP_S:
        return None
    correction = robot.imu.correction if robot.motion == "imu" else None
    return seconds[sound], values[sound] * np.array(correction or 1.0)


def _guess(robot: Robot, ranges: Ranges, dimensions: int) -> Floats:
    """Amid the anchors. In 3-D it is below them, since in their plane no range tells the height."""
    guess = ranges.anchors.mean(axis=0)
    if dimensions == 3:
        guess[2] -= 1.0
    else:
        guess[2] = robot.initial.position[2] if robot.initial.position else 0.0
    return np.asarray(guess)
