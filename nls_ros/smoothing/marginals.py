"""Each robot's belief at each tick, given the whole recording."""

from collections.abc import Iterator

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.smoothing.course import Course
from nls_ros.state.body import Body
from nls_ros.state.layout import NAVIGATION, STATES


def beliefs_within(
    course: Course, robot: int, interval: int, local: Floats
) -> Iterator[tuple[int, Body]]:
    """The ticks of an interval with a robot's belief, from the covariance of the local columns."""
    unknowns, path, moving = course.unknowns, course.paths[robot], course.movers[robot].states
    grid, width = unknowns.grid, unknowns.shape.width
    ticks = np.arange(interval * grid.stride + bool(interval), (interval + 1) * grid.stride + 1)
    parameters = NAVIGATION + np.flatnonzero(unknowns.columns[robot, NAVIGATION:] >= 0)
    firsts = unknowns.columns[robot, parameters]
    # A parameter's belief is that at the interval's end.
    columns = np.concatenate([course.columns_of(robot), firsts + width * (firsts < width)])
    weights = np.zeros((len(ticks), STATES, len(columns)))
    weights[:, moving, : 2 * len(moving)] = path.weights[ticks]
    weights[:, parameters, 2 * len(moving) + np.arange(len(parameters))] = 1.0
    covariances = weights @ local[np.ix_(columns, columns)] @ weights.swapaxes(1, 2)
    covariances[(slice(None), *np.ix_(moving, moving))] += path.slack[ticks]
    for tick, covariance in zip(ticks.tolist(), covariances, strict=True):
        yield tick, Body(tick * grid.tick_ns, path.rows[tick], covariance)
