"""Turn a fit into the tracks of an output folder, with covariances, bounds and statuses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nls_ros.agent.health.exposure import fault_radius
from nls_ros.agent.output import Output, relative_poses
from nls_ros.estimators.base import Neighbourhood
from nls_ros.logs.run import Sightings, Track
from nls_ros.maths.arrays import Floats
from nls_ros.radio.clock import Clock
from nls_ros.sensors.timing.rows import OFFSET
from nls_ros.smoothing.marginals import beliefs_within
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.solver import Fit, posterior
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, RANGE_DELAY, VELOCITY
from nls_ros.state.stack import Stack
from nls_ros.swarm.estimate import BOUND_SIGMAS, Estimate, Neighbour
from nls_ros.swarm.samples import SECOND, OdometryBatch

_CHANCE = 0.1  # Of a rival, in the covariance. The bound covers it whatever its chance.
# s. Odometry is often early: it may be a command, or stand for the time until the next reading.
_ODOMETRY_LEAD = 0.1


def tracks_of(
    problem: Problem, fit: Fit, shifts: Floats, filtered: Mapping[str, Track]
) -> dict[str, Track]:
    """`shifts` are as `best_of_rivals` gives them. Counts stay as in the filter's run."""
    course, grid = fit.course, problem.grid
    robots = [_Robot(problem, body) for body in range(len(problem.movers))]
    for interval, local in posterior(problem, fit)[0].covariances():
        rows = course.knots[interval].copy()
        rows[: len(robots)] = [path.rows[interval * grid.stride] for path in course.paths]
        stack = Stack(problem.unknowns.bodies, problem.unknowns.columns, [], rows, local)
        clocks = problem.clock_states(course.knots[interval : interval + 1])[0]
        offsets = [stack.index[stack.bodies[name], OFFSET] for name in problem.clocks.names]
        for body, robot in enumerate(robots):
            robot.note_clocks(interval, clocks, local[offsets][:, offsets])
            robot.begin(
                interval, stack, max(shifts[interval : interval + 2, body], key=np.linalg.norm)
            )
            for tick, belief in beliefs_within(course, body, interval, local):
                robot.note(tick, belief)
    return {robot.name: robot.track(filtered[robot.name]) for robot in robots}


class _Robot:
    """Gathers one robot's track, an interval at a time."""

    def __init__(self, problem: Problem, body: int) -> None:
        model, ticks = problem.movers[body].model, problem.grid.ticks
        self.name, self._problem, self._output = model.robot.name, problem, Output(model)
        self._order = [body, *(other for other in range(len(problem.movers)) if other != body)]
        lateness = problem.roster.swarm.ranging.delay_sigma
        self._early = (model.batch is OdometryBatch) / (1.0 + (lateness / _ODOMETRY_LEAD) ** 2)
        self._poses, self._covariances = np.empty((ticks, 7)), np.empty((ticks, 3, 3))
        self._velocities = np.empty((ticks, 3))
        self._yaw_sigmas, self._bounds, self._judged = np.empty((3, ticks))
        self._seen: list[tuple[int, list[Neighbour]]] = []
        self._clocks: list[Clock] = []
        self._radius, self._relative_bound, self._shift = 0.0, np.inf, np.zeros(3)

    def begin(self, interval: int, stack: Stack, shift: Floats) -> None:
        """Take all bodies at an interval's first knot, and the shift to a rival."""
        problem, grid = self._problem, self._problem.grid
        self._shift = shift
        time_ns = interval * grid.stride * grid.tick_ns
        if time_ns % SECOND >= grid.stride * grid.tick_ns and interval < grid.knots - 2:
            return
        self._radius = fault_radius(stack, self.name, problem.roster)
        if not problem.is_held:  # It drifts as a whole, so its shape is judged.
            own = Stack({}, stack.index[self._order], [], stack.rows[self._order], stack.covariance)
            models = [problem.movers[body].model for body in self._order]
            neighbours = relative_poses(Neighbourhood(own, models, [0.0] * len(models)))
            self._seen.append((time_ns, neighbours))
            self._relative_bound = min((own.bound for own in neighbours), default=np.inf)

    def note_clocks(self, knot: int, states: Floats, covariance: Floats) -> None:
        for radio in self._problem.roster.robots[self.name].radios:
            self._clocks += self._problem.clocks.readings(radio.id, knot, states, covariance)

    def note(self, tick: int, belief: Body) -> None:
        estimate = self._estimate(belief)
        self._poses[tick, :3], self._poses[tick, 3:] = estimate.position, estimate.orientation
        self._covariances[tick] = estimate.covariance[:3, :3] + _CHANCE * np.outer(
            self._shift, self._shift
        )
        self._velocities[tick], self._yaw_sigmas[tick] = estimate.velocity, estimate.yaw_sigma
        self._bounds[tick] = estimate.bound + np.linalg.norm(self._shift)
        self._judged[tick] = min(self._bounds[tick], self._relative_bound)

    def track(self, filtered: Track) -> Track:
        settings, rows = self._problem.roster.swarm.agent, slice(len(filtered.times_ns))
        limits = BOUND_SIGMAS * np.array([settings.degraded_sigma, settings.lost_sigma])
        grades = (self._judged[rows, None] > limits).sum(axis=1)
        sightings = Sightings()
        for time_ns, neighbours in reversed(self._seen):
            sightings.add(time_ns, neighbours)
        return replace(
            filtered,
            poses=self._poses[rows],
            covariances=self._covariances[rows],
            velocities=self._velocities[rows],
            yaw_sigmas=self._yaw_sigmas[rows],
            bounds=self._bounds[rows],
            states=np.array(["ready", "degraded", "lost"])[grades].tolist(),
            reason=f"the position's bound is over {limits[grades[-1] - 1]:.3g} m"
            * bool(grades[-1]),
            warning="",
            neighbours=sightings.series(),
            clocks=self._clocks[::-1],
            bytes_sent=0,
            resets=0,
            learnt={},
        )

    def _estimate(self, belief: Body) -> Estimate:
        """A log shows only how much later the ranges are than the motion, not which is on time."""
        if self._early and (delay := belief.row[RANGE_DELAY]) > 0.0:
            row, shift = belief.row.copy(), self._early * delay * belief.row[VELOCITY:ATTITUDE]
            row[:VELOCITY] -= shift
            belief.covariance[:3, :3] += 0.25 * np.outer(shift, shift)
            belief = belief._replace(row=row)
        return self._output.estimate(belief, fault_radius=self._radius)
