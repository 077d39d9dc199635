"""What is believed before any sample: each state's prior, and how parameters may change."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import with_yaw
from nls_ros.sensors.range.pairs import PAIR_BIAS, PAIR_DRIFT
from nls_ros.smoothing.parameters import Prior, Process
from nls_ros.smoothing.sizes import CLAIMED, KNOWN, STATED, Family, Sizes
from nls_ros.smoothing.start import Filtered
from nls_ros.smoothing.unknowns import Grid
from nls_ros.state.anchors import anchor_prior
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, MOVING, RADIO_BIAS, VELOCITY, YAW, blank_row
from nls_ros.swarm.config import Anchor, Swarm

SLOW = Family("slow", pooling=20.0, least=0.03)
PAIRS = Family("pair")
# In the first order, what an antenna's pattern does to ranges is to move their start.
ANTENNAS = Family("antenna", pooling=3.0, least=0.25, most=1.5)
CHANGES = Family("change", pooling=3.0, least=0.3, most=10.0)  # Of a sensor's parameter
_SLOW_GUESS, _PAIR_GUESS, _ANTENNA_GUESS = 0.1, 0.03, 0.04  # m
_AGEING_AT_REST = 0.01  # Slow errors follow the geometry, and so hardly change then.
_UNSTATED_SIGMA, _TILT_SIGMA, _YAW_SIGMA = 100.0, 0.3, 3.0  # m and rad, about the filter's start
_LEAST_SIGMA = 1e-4
_JUMP_SIGMAS = 3.0
_NOTICE, _NOTICE_OF_SLOPE = 2.0, 15.0  # s, in which a filter notices a change


def start_priors(
    robot: Filtered, body: int, row: Floats, sizes: Sizes, *, is_origin: bool
) -> Iterator[Prior]:
    """Of a mover's states. The start of one that `is_origin` gives the whole swarm its frame."""
    model, initial = robot.mover.model, robot.mover.model.robot.initial
    mean, sigmas = model.constants.row.copy(), np.sqrt(model.constants.covariance.diagonal())
    mean[:VELOCITY], sigmas[:VELOCITY] = initial.position or row[:VELOCITY], initial.position_sigma
    if not is_origin and (initial.position is None or robot.is_unplaced):
        sigmas[:VELOCITY] = _UNSTATED_SIGMA
    sigmas[ATTITUDE:YAW] = _TILT_SIGMA
    is_frame = is_origin and initial.position is None
    sigmas[YAW] = _YAW_SIGMA if initial.yaw is None and not is_frame else initial.yaw_sigma
    turn = orientation(row)
    set_orientation(mean, turn if initial.yaw is None else with_yaw(turn, initial.yaw))
    for state in robot.mover.states:
        group = sizes.group(STATED if state < ACCEL_BIAS else KNOWN)
        if state < VELOCITY or state == YAW:
            group = sizes.group(CLAIMED, (body, state == YAW))
        yield Prior.single(body, state, mean, max(sigmas[state], _LEAST_SIGMA), group)


def parameter_priors(robots: Mapping[int, Filtered], sizes: Sizes) -> Iterator[Prior]:
    """Of the robots' parameters, by body. What alike radios have in common ties them together."""
    shared = defaultdict(list)
    for body, robot in robots.items():
        layout = robot.mover.model.layout
        prior, radios = layout.prior(), len(robot.mover.model.robot.radios)
        for state in robot.parameters:
            variance, common = robot.prior_variance(state), layout.shared.get(state, 0.0)
            if common:
                shared[state].append((body, prior.row, variance, common))
                continue
            group = sizes.group(STATED if 0 <= state - RADIO_BIAS < radios else KNOWN)
            yield Prior.single(body, state, prior.row, max(variance**0.5, _LEAST_SIGMA), group)
    for state, members in shared.items():
        bodies, means, variances, commons = map(np.array, zip(*members, strict=True))
        covariance = np.diag(variances - commons) + np.sqrt(np.outer(commons, commons))
        white = np.linalg.inv(np.linalg.cholesky(covariance))
        yield Prior(bodies.tolist(), [state] * len(bodies), means, white, sizes.group(KNOWN))


def anchor_sigmas(swarm: Swarm, anchor: Anchor) -> dict[int, float]:
    """The prior deviations of those of an anchor's states that are in doubt."""
    place = math.hypot(anchor.position_sigma, _ANTENNA_GUESS * swarm.learn)
    sigmas = dict.fromkeys(range(swarm.dimensions), place) | {RADIO_BIAS: swarm.bias_sigma(anchor)}
    return {state: sigma for state, sigma in sigmas.items() if sigma}


def anchor_priors(body: int, swarm: Swarm, anchor: Anchor, sizes: Sizes) -> Iterator[Prior]:
    mean = anchor_prior(swarm, anchor).row
    for state, sigma in anchor_sigmas(swarm, anchor).items():
        is_stated = state == RADIO_BIAS or anchor.position_sigma
        group = sizes.group(STATED) if is_stated else sizes.group(ANTENNAS, anchor.id)
        yield Prior.single(body, state, mean, sigma, group)


def pair_sigmas(swarm: Swarm) -> dict[int, float]:
    """The first guesses of a pair's errors, by state, for those that it has."""
    sigmas = {
        PAIR_BIAS: swarm.ranging.pair_bias_sigma or _PAIR_GUESS * swarm.learn,
        PAIR_DRIFT: swarm.ranging.drift_sigma or _SLOW_GUESS * swarm.learn,
    }
    return {state: sigma for state, sigma in sigmas.items() if sigma}


def pair_priors(body: int, name: str, swarm: Swarm, sizes: Sizes) -> Iterator[Prior]:
    for state, sigma in pair_sigmas(swarm).items():
        group = sizes.group(SLOW, name) if state == PAIR_DRIFT else sizes.group(PAIRS)
        yield Prior.single(body, state, blank_row(), sigma, group)


def slow_error(
    body: int, name: str, swarm: Swarm, moving: Floats, blocked: Floats, grid: Grid, sizes: Sizes
) -> Process:
    """A pair's. By interval: `moving` is 1 if an end moves, and `blocked` a size or else 0.

    Where the filter has taken the link for blocked, the error is free to be of that size.
    """
    rates = np.maximum(moving, _AGEING_AT_REST if swarm.learn else 1.0)
    blocked = _noticed_late(blocked, grid)
    ends = (blocked == 0.0) & (np.r_[0.0, blocked[:-1]] > 0.0)
    decays = np.exp(-rates * grid.seconds / swarm.ranging.drift_time) * ~ends
    sigmas = np.maximum(pair_sigmas(swarm)[PAIR_DRIFT] * np.sqrt(1.0 - decays**2), blocked)
    groups = np.where(blocked > 0.0, sizes.group(STATED), sizes.group(SLOW, name))
    return Process(body, PAIR_DRIFT, 0.0, decays, sigmas, groups)


def parameter_changes(robot: Filtered, body: int, grid: Grid, sizes: Sizes) -> Iterator[Process]:
    """For each parameter that changes: by its model, or in jumps.

    No Gaussian model has jumps, as of the terrain under a rangefinder. The filter has looked for
    them, so a parameter may jump where that one's did. One that should keep still is free to move
    while it is far from its prior there, and is back at that prior where it was there.
    """
    layout = robot.mover.model.layout
    prior, knots = layout.prior(), slice(None, grid.ticks, grid.stride)
    for state in robot.parameters:
        parameter, variance = layout.parameter(state), robot.prior_variance(state)
        decay = _decays(robot, state, grid)
        noise = variance * (1.0 - decay**2) + parameter.walk**2 * grid.seconds
        values, doubts = robot.rows[knots, state] - prior.row[state], robot.variances[knots, state]
        jumps = (values[1:] - decay * values[:-1]) ** 2 + doubts[1:]
        is_away = (values**2 + doubts > _JUMP_SIGMAS**2 * variance) & (not noise.any())
        jumps *= (jumps > _JUMP_SIGMAS**2 * (doubts[:-1] + noise)) | is_away[1:]
        if not (noise.any() or (parameter.on_demand and jumps.any())):
            continue
        # A filter that doubts a parameter before it sees it move has missed a slope for long.
        slopes = is_away[1:] & ~is_away[:-1] & (values[1:] ** 2 < _JUMP_SIGMAS**2 * doubts[1:])
        jumps = np.maximum(jumps, _noticed_late(slopes * doubts[1:], grid, _NOTICE_OF_SLOPE))
        returns = is_away[:-1] & ~is_away[1:] & (jumps == 0.0)
        variances = np.where(returns, variance, noise + jumps).clip(_LEAST_SIGMA**2)
        learnt = sizes.group(CHANGES, (body, state)) if noise.any() else sizes.group(STATED)
        groups = np.where(jumps > 0.0, sizes.group(STATED), learnt)
        yield Process(body, state, prior.row[state], decay * ~returns, variances**0.5, groups)


def _decays(robot: Filtered, state: int, grid: Grid) -> Floats:
    """By interval: the share of a parameter that is left at its end."""
    time_constant = robot.mover.model.layout.parameter(state).time_constant
    decays = np.full(grid.knots - 1, math.exp(-grid.seconds / time_constant))
    if state in robot.described:
        times_ns, _, shares = robot.described[state][1:].T
        np.multiply.at(decays, grid.within(grid.nearest(times_ns)[0])[0], shares)
    return decays


def moving_intervals(robot: Filtered, grid: Grid) -> Floats:
    """1 for each interval in which a robot moves, and else 0."""
    flags = robot.rows[: grid.ticks - 1 : grid.stride, MOVING] > 0.0
    return _noticed_late(flags.astype(np.float64), grid)


def _noticed_late(values: Floats, grid: Grid, seconds: float = _NOTICE) -> Floats:
    """By interval: the largest of what a filter has found then, or soon after."""
    count = round(seconds / grid.seconds) + 1
    return np.asarray(sliding_window_view(np.pad(values, (0, count - 1)), count).max(axis=1))
