"""Dead reckoning from body-frame velocity and yaw rate."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import compose, from_rotation_vector, rotate
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs, next_piece
from nls_ros.motion.preintegration import odometry_readings
from nls_ros.motion.rows import lift, put_back, transpose_block
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import ANGULAR_VELOCITY, POSITION, UNKNOWN_YAW_SIGMA, VELOCITY, YAW
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, OdometryBatch

_MAX_GAP_NS = SECOND
_TYPICAL_RATE = 50.0  # Hz


class BodyOdometry(MotionModel):
    """Estimates position and heading. While odometry is silent, the robot is taken as Brownian."""

    batch = OdometryBatch
    input_limits = (1e3, 1e3, 1e3, 1e2)
    max_gap_ns = _MAX_GAP_NS
    readings_between = staticmethod(odometry_readings)

    def _own_sigmas(self) -> dict[int, float]:
        return {YAW: UNKNOWN_YAW_SIGMA}

    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        robot, span = self.robot, (start_ns, end_ns, self.dimensions)
        sensed = robot.odometry.velocity_noise, robot.odometry.yaw_rate_noise
        silent = robot.diffusion, robot.yaw_diffusion
        _reckon(*stack.arrays, body, *inputs.signal, *span, *sensed, *silent)

    def wander(self, seconds: float) -> float:
        return (
            self.robot.odometry.velocity_noise**2 * seconds
            + self.unestimated_velocity_variance * seconds**2
            + self.robot.acceleration_noise**2 * seconds**3 / 3.0
        )

    @property
    def unestimated_velocity_variance(self) -> float:
        """The row's velocity is a single reading."""
        return self.robot.odometry.velocity_noise**2 * _TYPICAL_RATE


@leaf
def _swing(matrix: Floats, columns: int, dx: float, dy: float) -> None:
    """Multiply from the left by the Jacobian of a move by (dx, dy), which turns with the yaw."""
    for j in range(columns):
        matrix[POSITION, j] -= dy * matrix[YAW, j]
        matrix[POSITION + 1, j] += dx * matrix[YAW, j]


@kernel("matrix table matrix int integers matrix bool int int int float float float float")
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
    dimensions: int,
    velocity_noise: float,
    yaw_rate_noise: float,
    diffusion: float,
    yaw_diffusion: float,
) -> None:
    row, lifted = rows[body], lift(covariance, index, body)
    reading = np.zeros(4)
    while start_ns < end_ns:
        until_ns, known = next_piece(
            times_ns, values, stepwise, start_ns, end_ns, _MAX_GAP_NS, reading
        )
        seconds = (until_ns - start_ns) / SECOND
        start_ns = until_ns
        if not known:
            reading.fill(0.0)
        half_angle = 0.5 * reading[3] * seconds
        half_turn = from_rotation_vector((0.0, 0.0, half_angle))
        midway = compose(half_turn, orientation(row))
        velocity = rotate(midway, (reading[0], reading[1], reading[2]))
        chord = seconds * (math.sin(half_angle) / half_angle if half_angle != 0.0 else 1.0)
        move = (velocity[0] * chord, velocity[1] * chord, velocity[2] * seconds)
        for i in range(dimensions):
            row[POSITION + i] += move[i]
            row[VELOCITY + i] = velocity[i]
        set_orientation(row, compose(half_turn, midway))
        row[ANGULAR_VELOCITY + 2] = reading[3]

        half_yaw_noise = 0.5 * seconds * (yaw_rate_noise if known else yaw_diffusion) ** 2
        lifted[YAW, YAW] += half_yaw_noise
        _swing(lifted, lifted.shape[1], move[0], move[1])
        transpose_block(lifted)
        _swing(lifted, len(lifted), move[0], move[1])
        lifted[YAW, YAW] += half_yaw_noise
        for i in range(3):
            lifted[i, i] += seconds * (velocity_noise if known else diffusion) ** 2
    put_back(covariance, index, body, lifted)
