"""What a robot's own sensors say of its path through a window, in a frame of its own.

That frame is level, and has an unknown origin and heading. The path's error is a Gaussian process,
which a few principal components describe: about 8 an axis for 20 s of an IMU.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter
from typing import cast

import numpy as np

from nls_ros.agent.startup.search.archive import SLOT_NS, History, Slot
from nls_ros.estimators.resets import apply_own
from nls_ros.maths.arrays import Floats, Vector
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.maths.rotations import quaternion_at, to_matrix
from nls_ros.motion.base import MotionModel
from nls_ros.motion.free import ConstantVelocity
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.rest import Rest, SpeedPrior
from nls_ros.sensors.stride.sensor import Stride, StrideSensor
from nls_ros.state.body import Body
from nls_ros.state.layout import ORIENTATION, POSITION, VELOCITY, YAW, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, ImuBatch, InitialPose

_SLOT = SLOT_NS / SECOND
_PIECES = 4  # Of a slot, each with one reading
_SMALLEST_COMPONENT = 0.012  # m, as a root mean square over the window
_MOST_COMPONENTS = 30
_UNSTATED_SPEED = 5.0  # Times the model's; it only keeps the path near enough to linearize
_REST_SLOTS = 2  # That must follow a rest for it to count, since motion is noticed late
_WITHIN_SLOT, _MOST_MISFITS = 0.03, 0.1  # m/s; the share of the strides
_QUARTER_TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Track:
    """Arrays go by knot, the end of a slot. Beyond `first` and `last` they repeat those."""

    history: History
    first: int
    last: int
    path: Floats  # About its own mean
    components: Floats  # [knot, axis, component], each of unit variance and the same at any heading
    stray: Floats  # The variance along any line that they, and straight lines between knots, miss
    arms: Floats  # [radio, knot, axis]
    arm_variances: Floats  # [radio, knot]
    turns: Floats  # [knot, axis, axis]: the path's frame from the body's, if a sensor shows that
    end: Body  # At `last`. Its covariance is what would remain if the path were known.
    gain: Floats  # [state, knot and axis]: how `end` changes with the path's error
    is_precise: bool  # It rests on visual odometry, or on wheels with an IMU.

    @property
    def name(self) -> str:
        return self.history.model.robot.name


def reckon(history: History, start: int, knots: int) -> Track | None:
    """The track through so many knots from slot `start`. None if it has under two of them."""
    slots = {n - start: s for n, s in sorted(history.slots.items()) if 0 <= n - start < knots}
    if len(slots) < 2:
        return None
    model, first, last = history.model, min(slots), max(slots)
    if model.robot.motion == "drift":  # A drift depends on the position, which is not known.
        model = ConstantVelocity(model.sensors)
    strides = [own for slot in slots.values() for own in slot.readings if isinstance(own, Stride)]
    stack, turns, misfits = _filter(model, slots, start, strides)
    if misfits > _MOST_MISFITS * len(strides):  # Nothing has yet tested these sensors.
        strides = []
        stack, turns, _ = _filter(model, slots, start, strides)
    states = stack.states(0)
    size, free, count = len(states), model.dimensions, last - first + 1

    # Position errors about their mean, since the mean is as unknown as the origin.
    pick = np.kron(np.eye(count) - 1.0 / count, np.eye(3, free))
    path_covariance = pick @ stack.covariance[size:, size:] @ pick.T
    components, stray = _principal(path_covariance, count)
    cross = stack.covariance[:size, size:] @ pick.T
    floor = max(_SMALLEST_COMPONENT**2, stray.mean()) * count
    gain = np.linalg.solve(path_covariance + floor * np.eye(3 * count), cross.T).T
    end = stack.body(model.robot.name)
    end.covariance[np.ix_(states, states)] -= gain @ cross.T
    full_gain = np.zeros((len(end.covariance), 3 * count))
    full_gain[states] = gain

    path = stack.rows[1:, POSITION : POSITION + 3]
    if count > 2:
        bends = np.pad((np.diff(path, 2, axis=0) ** 2).sum(axis=1), 1, "edge")
        stray = stray + bends / 360.0  # A parabola's mean square off its chord, along one line
    stray = stray + (model.wander(_SLOT) / 12.0 if model.batch is None else 0.0)
    arms, arm_variances = _arms(model, turns)
    if model.batch is None:  # Its frame is the body's at the end.
        end.covariance[YAW] = end.covariance[:, YAW] = 0.0
    held = (np.arange(knots) - first).clip(0, count - 1)
    of_centre = (path - path.mean(axis=0))[held], components[held], stray[held]
    of_radios = arms[:, held], arm_variances[:, held]
    is_precise = bool(strides) or model.robot.motion == "pose"
    return Track(
        history, first, last, *of_centre, *of_radios, turns[held], end, full_gain, is_precise
    )


def _filter(
    model: MotionModel, slots: dict[int, Slot], start: int, strides: list[Stride]
) -> tuple[Stack, Floats, int]:
    """Run the robot's motion model, and keep a copy of its position at each knot as a body.

    Also returns the rotation at each knot, and how many of the strides were outliers.
    """
    first, last, name, free = min(slots), max(slots), model.robot.name, model.dimensions
    inputs = _inputs(model, slots, start)
    speed = model.robot.typical_speed or _UNSTATED_SPEED * model.speed
    origin = InitialPose((start + first) * SLOT_NS, (0.0, 0.0, 0.0), np.zeros((3, 3)), 0.0, 0.0)
    prior = model.prior(origin, _up(model, inputs))
    prior.row[axes(VELOCITY)] = 0.0
    prior.covariance[axes(VELOCITY), axes(VELOCITY)] = speed**2
    stack = Stack.empty()
    stack.add(name, prior, model.states)
    for sensor in set(map(model.sensors.of, strides)):
        cast(StrideSensor[Stride], sensor).activate(stack)
    waiting, misfits = deque(sorted(strides, key=attrgetter("time_ns"))), 0
    size, count = len(stack.covariance), last - first + 1
    index = np.full((count, stack.index.shape[1]), -1)
    index[:, :free] = size + np.arange(count * free).reshape(count, free)
    stack.index = np.vstack([stack.index, index])
    stack.rows = np.tile(prior.row, (count + 1, 1))
    stack.covariance = np.pad(stack.covariance, (0, count * free))

    turns = np.empty((count, 3, 3))
    for place, knot in enumerate(range(first, last + 1)):
        time_ns = (start + knot) * SLOT_NS
        while waiting and waiting[0].time_ns <= time_ns:
            if (stride := waiting.popleft()).time_ns >= stack.times_ns[0]:
                model.predict(stack, 0, inputs, stride.time_ns)
                (fit,) = apply_own(stack, model, _coarser(stride))
                misfits += abs(fit.sigmas) > OUTLIER_SIGMAS
        if place:
            model.predict(stack, 0, inputs, time_ns)
        if rest := _rest(slots, knot, last):
            apply_own(stack, model, rest)
        elif VELOCITY in model.states:
            apply_own(
                stack, model, SpeedPrior(time_ns, _SLOT * (model.speed / speed) ** 2, model.speed)
            )
        copy = index[place, :free]
        stack.rows[place + 1, :3] = stack.rows[0, :3]
        stack.covariance[copy] = stack.covariance[:free]
        stack.covariance[:, copy] = stack.covariance[:, :free]
        turns[place] = to_matrix(quaternion_at(stack.rows[0], ORIENTATION))
    return stack, turns, misfits


def _coarser(stride: Stride) -> Stride:
    """Allow for the motion within a slot, which its totals do not show."""
    velocity = stride.velocity._replace(sigma=math.hypot(stride.velocity.sigma, _WITHIN_SLOT))
    return replace(stride, velocity=velocity)


def _inputs(model: MotionModel, slots: dict[int, Slot], start: int) -> Inputs:
    inputs, limits = Inputs(len(model.input_limits), stepwise=True), np.array(model.input_limits)
    if model.batch is None:
        return inputs
    reports, piece_ns, parts = [slot.report for slot in slots.values()], SLOT_NS // _PIECES, []
    times_ns = np.arange(reports[0].step * SLOT_NS, reports[-1].step * SLOT_NS, piece_ns) + piece_ns
    for before, after in pairwise(reports):
        pieces = (after.step - before.step) * _PIECES
        totals = np.array(before.motion), np.array(after.motion)
        values = model.readings_between(*totals, pieces, _SLOT / _PIECES)
        absurd = not (np.abs(values) <= limits).all()
        parts.append(values * np.nan if absurd or before.silences != after.silences else values)
    inputs.add(times_ns, np.vstack(parts))
    return inputs


def _up(model: MotionModel, inputs: Inputs) -> Vector | None:
    if model.batch is not ImuBatch:
        return None
    forces = inputs.values[np.isfinite(inputs.values[:, 0]), :3][:_PIECES]
    x, y, z = forces.sum(axis=0).tolist()
    return (x, y, z) if z > 0.0 else None


def _rest(slots: dict[int, Slot], knot: int, last: int) -> Rest | None:
    """The lasting rest at a knot, if any. Near the window's end, earlier slots vouch for it."""
    latest = min(knot + _REST_SLOTS, last)
    rests = [
        next((r for r in slots[n].readings if isinstance(r, Rest)), None) if n in slots else None
        for n in (knot, *range(latest - _REST_SLOTS, latest + 1))
    ]
    return rests[0] if all(rests) else None


def _principal(path_covariance: Floats, count: int) -> tuple[Floats, Floats]:
    """The components of a covariance, averaged over all headings; and the variance they leave."""
    turn = np.kron(np.eye(count), _QUARTER_TURN)
    vertical = np.arange(3 * count) % 3 == 2
    even = 0.5 * (path_covariance + turn @ path_covariance @ turn.T)
    even *= vertical[:, None] == vertical
    variances, shapes = np.linalg.eigh(even)
    kept = min(int((variances > _SMALLEST_COMPONENT**2 * count).sum()), _MOST_COMPONENTS)
    scaled = (shapes * np.sqrt(variances.clip(0.0)))[:, ::-1].reshape(count, 3, -1)
    return scaled[:, :, :kept], (scaled[:, :, kept:] ** 2).sum(axis=2).max(axis=1)


def _arms(model: MotionModel, turns: Floats) -> tuple[Floats, Floats]:
    """The lever arms and their variances, which grow with age if no sensor shows the turning."""
    offsets = np.array([radio.offset for radio in model.robot.radios])
    arms = np.einsum("kij,rj->rki", turns, offsets)
    turns_unseen = model.batch is None and model.speed > 0.0
    ages = np.arange(len(turns))[::-1] * _SLOT * turns_unseen
    kept = np.exp(-0.5 * model.robot.yaw_diffusion**2 * ages)
    variances = 0.5 * (arms[:, :, :2] ** 2).sum(axis=2) * (1.0 - kept**2)
    arms[:, :, :2] *= kept[:, None]
    return arms, variances
