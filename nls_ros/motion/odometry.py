"""Dead reckoning from body-frame velocity and yaw rate."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Vector
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import compose, from_rotation_vector, rotate
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs, next_piece
from nls_ros.motion.poses import MAX_GAP_NS
from nls_ros.motion.preintegration import odometry_readings
from nls_ros.motion.rows import density, lift, put_back, transpose_block
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    JITTER,
    MANOEUVRE,
    POSITION,
    UNKNOWN_YAW_SIGMA,
    VELOCITY,
    VELOCITY_GAIN,
    YAW,
    YAW_RATE_BIAS,
    YAW_RATE_GAIN,
    axes,
)
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, OdometryBatch

_TYPICAL_RATE = 50.0  # Hz

_ERRORS = VELOCITY_GAIN, YAW_RATE_GAIN, YAW_RATE_BIAS
_WALK_TIME = 1800.0  # s, in which each may change by its deviation, as tyres and floors do
_SMOOTHING_TIME = 1.0  # s
_MOTION_SIGMAS = 3.0
_NO_CLIMB = 1e-3  # m/s


class BodyOdometry(MotionModel):
    """Estimates position and heading. While odometry is silent, the robot is taken as Brownian."""

    batch = OdometryBatch
    input_limits = (1e3, 1e3, 1e3, 1e2)
    max_gap_ns = SECOND
    error_sigmas = 0.1, 0.05, 0.01  # Of its two gains and its bias
    held_acceleration = 0.0  # m/s², that is allowed for after the last reading
    slope_noise = 0.15  # m of height, over the root of the metres that are gone
    readings_between = staticmethod(odometry_readings)
    noise_keys: ClassVar[tuple[str, ...]] = ("odometry.velocity_noise", "odometry.yaw_rate_noise")
    noise_states = (axes(POSITION), [YAW])

    def _own_sigmas(self) -> dict[int, float]:
        errors = zip(_ERRORS, self.error_sigmas, strict=True)
        return {YAW: UNKNOWN_YAW_SIGMA} | {c: sigma for c, sigma in errors if sigma and self.learns}

    @cached_property
    def _noise(self) -> Floats:
        """The densities with readings, those in silence, and then the settings above."""
        silent = self.robot.diffusion, self.robot.yaw_diffusion
        settings = *self.error_sigmas, self.held_acceleration, self.slope_noise * self.learns
        return np.array([*self.stated_noise, *silent, *settings], float)

    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        span = start_ns, end_ns, self.max_gap_ns
        _reckon(*stack.arrays, body, *inputs.signal, *span, self.dimensions, self._noise)

    def wander(self, seconds: float) -> float:
        return (
            self._velocity_power * seconds
            + self.unestimated_velocity_variance * seconds**2
            + self.robot.acceleration_noise**2 * seconds**3 / 3.0
        )

    @property
    def unestimated_velocity_variance(self) -> float:
        """The row's velocity is a single reading."""
        return self._velocity_power * _TYPICAL_RATE

    @cached_property
    def _velocity_power(self) -> float:
        return self.stated_noise[0] ** 2


class VisualOdometry(BodyOdometry):
    """The same, from the readings that `PoseSteps` makes of visual or lidar odometry."""

    max_gap_ns = MAX_GAP_NS
    error_sigmas = 0.03, 0.0, 0.001
    held_acceleration, slope_noise = 1.5, 0.0
    stepwise = True
    noise_keys = ("pose.velocity_noise", "pose.yaw_rate_noise")


@leaf
def _standing_out(size: float, noise: float) -> float:
    """From 0 to 1: how far a smoothed reading of this squared size stands out from its noise.

    Only real motion reveals a gain. At rest, a filter would find that the noise needs one of zero.
    """
    floor = _MOTION_SIGMAS**2 * noise * noise / _SMOOTHING_TIME
    return 1.0 if size >= floor else (size / floor) ** 2


@leaf
def _swing(
    matrix: Floats, columns: int, move: Vector, stretch: float, turn: float, seconds: float
) -> None:
    """Multiply from the left by the Jacobian of a move, which turns with the yaw.

    `stretch` and `turn` are the share of the move, and the angle, that a gain of 1 would add.
    """
    for j in range(columns):
        half_turn = 0.5 * (turn * matrix[YAW_RATE_GAIN, j] - seconds * matrix[YAW_RATE_BIAS, j])
        matrix[POSITION, j] -= move[1] * (matrix[YAW, j] + half_turn)
        matrix[POSITION + 1, j] += move[0] * (matrix[YAW, j] + half_turn)
        for i in range(3):
            matrix[POSITION + i, j] += stretch * move[i] * matrix[VELOCITY_GAIN, j]
        matrix[YAW, j] += 2.0 * half_turn


@kernel("matrix table matrix int integers matrix bool int int int int vector")
def _reckon(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    times_ns: Integers,
    values: Floats,
    stepwise: bool,
    start_ns: int,
    end_ns: int,
    max_gap_ns: int,
    dimensions: int,
    noise: Floats,
) -> None:
    row, lifted = rows[body], lift(covariance, index, body)
    reading = np.zeros(4)
    velocity_noise, yaw_rate_noise = density(row, 0, noise[0]), density(row, 1, noise[1])
    diffusion, yaw_diffusion = noise[2], noise[3]
    while start_ns < end_ns:
        until_ns, known = next_piece(
            times_ns, values, stepwise, start_ns, end_ns, max_gap_ns, reading
        )
        seconds, held = (until_ns - start_ns) / SECOND, 0.0
        if known and start_ns >= times_ns[-1]:
            before = (start_ns - times_ns[-1]) / SECOND
            held = 0.25 * noise[7] ** 2 * ((before + seconds) ** 4 - before**4)
        start_ns = until_ns
        if not known:
            reading.fill(0.0)
        reading[3] -= row[YAW_RATE_BIAS] * known
        for i in range(3):
            sensed = reading[i if i < 2 else 3] - row[MANOEUVRE + i]
            row[MANOEUVRE + i] += sensed * seconds / (seconds + _SMOOTHING_TIME)
        gain, yaw_gain = 1.0 + row[VELOCITY_GAIN], 1.0 + row[YAW_RATE_GAIN]
        moving = _standing_out(row[MANOEUVRE] ** 2 + row[MANOEUVRE + 1] ** 2, velocity_noise)
        turn = _standing_out(row[MANOEUVRE + 2] ** 2, yaw_rate_noise) * reading[3] * seconds
        for i in range(4):
            reading[i] *= gain if i < 3 else yaw_gain
        half_angle = 0.5 * reading[3] * seconds
        half_turn = from_rotation_vector((0.0, 0.0, half_angle))
        midway = compose(half_turn, orientation(row))
        velocity = rotate(midway, (reading[0], reading[1], reading[2]))
        chord = seconds * (math.sin(half_angle) / half_angle if half_angle != 0.0 else 1.0)
        move = (velocity[0] * chord, velocity[1] * chord, velocity[2] * seconds)
        for i in range(dimensions):
            row[POSITION + i] += move[i]
            row[VELOCITY + i] = velocity[i]
        steady = rotate(midway, (gain * row[MANOEUVRE], gain * row[MANOEUVRE + 1], 0.0))
        row[JITTER], row[JITTER + 1] = velocity[0] - steady[0], velocity[1] - steady[1]
        set_orientation(row, compose(half_turn, midway))
        row[ANGULAR_VELOCITY + 2] = reading[3]

        half_yaw_noise = 0.5 * seconds * (yaw_rate_noise if known else yaw_diffusion) ** 2
        lifted[YAW, YAW] += half_yaw_noise
        step = (move, moving / gain, turn, seconds * yaw_gain * known)
        _swing(lifted, lifted.shape[1], *step)
        transpose_block(lifted)
        _swing(lifted, len(lifted), *step)
        lifted[YAW, YAW] += half_yaw_noise
        for i in range(3):
            lifted[i, i] += seconds * (velocity_noise if known else diffusion) ** 2 + held
        if abs(reading[2]) < _NO_CLIMB:  # Wheels do not sense that the ground slopes.
            lifted[2, 2] += noise[8] ** 2 * moving * math.hypot(move[0], move[1])
        for i, state in enumerate(_ERRORS):
            lifted[state, state] += noise[4 + i] * noise[4 + i] * seconds / _WALK_TIME
    put_back(covariance, index, body, lifted)
