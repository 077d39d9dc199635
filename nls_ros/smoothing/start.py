"""What the filter's run gives a smoother: who moves how, a first path, and the knots' spacing."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nls_ros.agent.journal import Journal
from nls_ros.maths.arrays import Flags, Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.stride.sensor import Stride
from nls_ros.smoothing.paths import Mover, path_through, run_model
from nls_ros.smoothing.unknowns import Grid, difference, fold_in
from nls_ros.state.layout import NAVIGATION, NOISE, POSITION, VELOCITY, YAW, axes
from nls_ros.swarm.samples import SECOND, ImuBatch

_SPACINGS_NS = SECOND, SECOND // 2, SECOND // 5
_MOST_SLACK = 0.03  # m, by which a radio may usually stray from its path between two knots
_SURE_YAW, _YAW_JUMP = 0.15, 0.25  # rad
_JUMP = 1.0  # m


class Filtered(NamedTuple):
    """One robot's beliefs by tick. Each state's first estimate stands in for the time before."""

    mover: Mover
    rows: Floats
    variances: Floats
    parameters: list[int]  # The columns that it has come to estimate, beyond the mover's
    described: dict[int, Floats]  # By column: each sample's time, and its `Sensor.processes`
    is_unplaced: bool

    @classmethod
    def of(cls, model: MotionModel, journal: Journal, ticks: int, tick_ns: int) -> "Filtered":
        rows, variances = np.array(journal.rows), np.nan_to_num(journal.variances)
        estimated = {*np.flatnonzero(variances.any(axis=0)).tolist(), *model.states}
        rows = _filled(rows, np.isfinite(rows[:, 0]), ticks)
        known, variances = variances > 0.0, _filled(variances, variances.max(axis=1) > 0.0, ticks)
        parameters = sorted(state for state in estimated if state >= NAVIGATION)
        for state in parameters:
            for table in (rows, variances):
                table[:, state] = _filled(table[:, state], known[:, state], ticks)
        states = sorted(estimated.difference(parameters))
        aids, described = defaultdict(list), defaultdict(list)
        for sample in journal.samples:
            if isinstance(sample, Stride):
                aids[max(round(sample.time_ns / tick_ns), 1)].append(sample)
            for state, own in model.sensors.of(sample).processes(sample).items():
                described[state].append((sample.time_ns, *own))
        mover = Mover(model, _inputs(model, journal), states, _densities(model, rows), aids)
        tables = {state: np.array(own) for state, own in described.items()}
        return cls(mover, rows, variances, parameters, tables, bool(journal.is_unplaced))

    def prior_variance(self, state: int) -> float:
        if state in self.described:
            return float(np.median(self.described[state][:, 1]) ** 2)
        return float(self.mover.model.constants.covariance[state, state])

    def at_knots(self, grid: Grid) -> Floats:
        """Its rows. What it found late, or in a jump, is carried back through earlier ones."""
        rows = self.rows[: grid.ticks : grid.stride].copy()
        is_held = (rows[1:, :VELOCITY] == rows[:-1, :VELOCITY]).all(axis=1)  # It had not started.
        is_unsure = is_held | (self.variances[: grid.ticks - 1 : grid.stride, YAW] > _SURE_YAW**2)
        fold_in(rows)
        if self.mover.model.batch is not None:
            self._carry_back(grid, rows, [YAW], is_unsure, _YAW_JUMP)
            if VELOCITY not in self.mover.states:
                self._carry_back(grid, rows, axes(POSITION), is_unsure, _JUMP)
        return rows

    def _carry_back(
        self, grid: Grid, rows: Floats, states: list[int], is_unsure: Flags, jump: float
    ) -> None:
        misses = difference(rows[1:], run_model(self.mover, grid, rows)[0][:, -1])[:, states]
        misses *= (is_unsure | (np.linalg.norm(misses, axis=1) > jump))[:, None]
        rows[:-1, states] += misses[::-1].cumsum(axis=0)[::-1]
        fold_in(rows)


def most_ticks(duration_ns: int, tick_ns: int) -> int:
    """Of any grid that `widest_grid` may give."""
    return (duration_ns + _SPACINGS_NS[0]) // tick_ns + 1


def widest_grid(robots: list[Filtered], duration_ns: int, tick_ns: int) -> Grid:
    """Knots as far apart as the motion models can bridge, since each costs time and memory."""
    for spacing_ns in _SPACINGS_NS:
        grid = Grid.covering(duration_ns, tick_ns, max(spacing_ns // tick_ns, 1))
        if all(_slack(own, grid) <= _MOST_SLACK for own in robots):
            return grid
    return Grid.covering(duration_ns, tick_ns, 1)


def _slack(robot: Filtered, grid: Grid) -> float:
    rows, states = robot.rows[: grid.ticks], robot.mover.states
    middles = slice(grid.stride // 2, None, grid.stride)
    slack = path_through(robot.mover, grid, rows[:: grid.stride], rows).slack[middles]
    variances = slack[:, 0, 0]
    if YAW in states:
        arm = max(np.hypot(*radio.offset[:2]) for radio in robot.mover.model.robot.radios)
        variances = variances + arm**2 * slack[:, states.index(YAW), states.index(YAW)]
    return float(np.sqrt(np.quantile(variances, 0.75).clip(0.0)))


def _filled(values: Floats, known: Flags, count: int) -> Floats:
    """So many values. One that is not known is the next that is, or else the last."""
    places = np.flatnonzero(known) if known.any() else np.arange(len(known))
    return np.asarray(
        values[places[places.searchsorted(np.arange(count)).clip(max=len(places) - 1)]]
    )


def _inputs(model: MotionModel, journal: Journal) -> Inputs:
    inputs = Inputs(len(model.input_limits), model.stepwise)
    if journal.readings:
        inputs.add(*map(np.concatenate, zip(*journal.readings, strict=True)))
    return inputs


def _densities(model: MotionModel, rows: Floats) -> Floats:
    """An IMU's follow its vibration. Any other's have only been on their way to one value."""
    learnt = rows[:, NOISE : NOISE + 2].copy()
    if model.batch is not ImuBatch:
        learnt[:] = np.median(learnt, axis=0)
    return learnt
