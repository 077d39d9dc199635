"""A robot's path through its knots, by the filter's own motion model.

The model is run from each knot to the next. What it misses there is the interval's residual. In
between, the path is the mean of that run given both ends (Barfoot, Tong and Särkkä, 2014), so knots
can be far apart, and no sample needs one of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.smoothing.unknowns import QUATERNION, Grid, difference, fold_in
from nls_ros.state.layout import ANGULAR_VELOCITY, NAVIGATION, NOISE, STATES, VELOCITY, WIDTH
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import Measurement

_LEAST_VARIANCE = 1e-9  # Of an interval's noise, for a state that the model holds still


class Mover(NamedTuple):
    """All that moves one robot."""

    model: MotionModel
    inputs: Inputs
    states: list[int]  # Those of the model's that are estimated
    densities: Floats  # By tick: the first guesses of the linear and the angular noise
    aids: Mapping[int, Sequence[Measurement]]  # By tick: the samples that steer it


class Path(NamedTuple):
    """By tick, and then by interval. Matrices span the mover's states."""

    rows: Floats
    weights: Floats  # The Jacobian by the states of the two knots
    slack: Floats  # The covariance, were both knots known
    misses: Floats  # The second knot less the run's end, whitened
    jacobians: Floats  # Of those


def path_through(mover: Mover, grid: Grid, knots: Floats, parameters: Floats) -> Path:
    """`knots` has the robot's row at each knot, and `parameters` has one for each tick."""
    rows, transitions, noises = run_model(mover, grid, knots)
    weights, slack, jacobians = bridged(transitions, noises)
    size = len(mover.states)
    misses = difference(knots[1:], rows[:, -1])[:, mover.states, None]
    rows[..., mover.states] += (weights[..., size:] @ misses[:, None])[..., 0]
    first = rows[0, 0].copy()
    first[mover.states], first[QUATERNION] = knots[0, mover.states], knots[0, QUATERNION]
    rows = np.vstack([first, rows.reshape(-1, WIDTH)])
    rows[:, NAVIGATION:STATES] = parameters[:, NAVIGATION:STATES]
    fold_in(rows)
    return Path(
        rows,
        np.concatenate([np.eye(size, 2 * size)[None], weights.reshape(-1, size, 2 * size)]),
        np.concatenate([np.zeros((1, size, size)), slack.reshape(-1, size, size)]),
        (jacobians[..., size:] @ misses)[..., 0],
        jacobians,
    )


def bridged(transitions: Floats, noises: Floats) -> tuple[Floats, Floats, Floats]:
    """A linear model between two knots, from its Jacobian and its noise up to each tick.

    Returns each tick's weights on the two knots, its covariance were both known, and for each
    interval the whitened rows that tie the second knot to the first.
    """
    whole, noise = transitions[:, -1], noises[:, -1].copy()
    diagonal = np.einsum("kii->ki", noise)
    diagonal += _LEAST_VARIANCE * (diagonal == 0.0) + 1e-9 * diagonal
    # Biases come first and the position last, so that each whitened row has one kind of noise.
    white = np.linalg.inv(np.linalg.cholesky(noise[:, ::-1, ::-1]))[:, ::-1, ::-1]
    onward = np.linalg.solve(_turned(transitions), _turned(whole)[:, None])  # To the end, turned
    shared = noises @ onward @ _turned(white)[:, None]
    late = shared @ white[:, None]
    late[:, -1] = np.eye(whole.shape[-1])
    slack = noises - shared @ _turned(shared)
    slack[:, -1] = 0.0
    weights = np.concatenate([transitions - late @ whole[:, None], late], axis=-1)
    return weights, slack, np.concatenate([-white @ whole, white], axis=-1)


def run_model(mover: Mover, grid: Grid, knots: Floats) -> tuple[Floats, Floats, Floats]:
    """By interval and tick: the predicted row, its Jacobian by the knot's, and its noise.

    The stack has the robot with no doubt, and a twin that stays at the knot. Their correlation
    starts as the identity, and so the model makes the Jacobian of it.
    """
    model, inputs, states, densities, aids = mover
    size, shape = len(states), (grid.knots - 1, grid.stride)
    index: Integers = np.full((2, STATES), -1, np.int64)
    index[:, states] = np.arange(2 * size).reshape(2, size)
    start = np.eye(2 * size, k=size) + np.eye(2 * size, k=-size)
    stack = Stack({model.robot.name: 0}, index, [0, 0], np.zeros((2, WIDTH)), start.copy())
    rows, blocks = np.empty((*shape, WIDTH)), np.empty((*shape, size, 2 * size))
    row, own, tick = stack.rows[0], stack.covariance[:size], 0
    mean_alone = replace(stack, index=np.full_like(index, -1))
    given = np.arange(WIDTH) < ANGULAR_VELOCITY  # The rest is what the model has last sensed.
    given[VELOCITY : VELOCITY + 3] = VELOCITY in states
    for interval in range(grid.knots - 1):
        np.copyto(row, knots[interval], where=given)
        stack.covariance[:] = start
        for step in range(grid.stride):
            tick += 1
            row[NOISE : NOISE + 2] = densities[tick]
            model.predict(stack, 0, inputs, tick * grid.tick_ns)
            for sample in aids.get(tick, ()):
                model.sensors.of(sample).steer(mean_alone, sample)
            rows[interval, step], blocks[interval, step] = row, own
    return rows, blocks[..., size:], blocks[..., :size]


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
