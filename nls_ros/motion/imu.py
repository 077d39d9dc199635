"""Strapdown inertial navigation, in error-state form with attitude errors in the world frame."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Matrix, Vector
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.maths.rotations import compose, from_rotation_vector, rotate, scaled, to_matrix
from nls_ros.motion.base import MotionModel
from nls_ros.motion.free import add_white_acceleration
from nls_ros.motion.inputs import Inputs, next_piece
from nls_ros.motion.preintegration import imu_readings
from nls_ros.motion.rows import MARK_WIDTH, density, lift, mark, put_back, transpose_block
from nls_ros.sensors.table import SensorSet
from nls_ros.state import layout
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, ImuBatch

_MAX_GAP_NS = SECOND // 4

# Levelling on a mean reading is off by bias and by any acceleration, each over g. The prior allows
# for 1 m/s². At rest, zero-velocity updates soon refine it, with the right tie to the bias.
TILT_SIGMA = 0.1  # rad

_CHEAP_ACCEL_BIAS, _CHEAP_GYRO_BIAS = 0.2, 0.02  # m/s² and rad/s: deviations, at power-up

_MANOEUVRE_TIME = 0.5  # s, over which acceleration is smoothed
_MANOEUVRE_SIGMAS = 3.0


class Inertial(MotionModel):
    """Estimates position, velocity, attitude and both biases.

    In 2-D it holds z still but keeps the whole attitude, since a tilted IMU senses gravity there
    too. While the IMU is silent, the robot is taken to have constant velocity.
    """

    batch = ImuBatch
    input_limits = (2e3, 2e3, 2e3, 1e2, 1e2, 1e2)
    max_gap_ns = _MAX_GAP_NS
    readings_between = staticmethod(imu_readings)
    noise_keys, noise_states = ("imu.accel_noise", "imu.gyro_noise"), (axes(VELOCITY), [])

    def __init__(self, sensors: SensorSet) -> None:
        super().__init__(sensors)
        robot, swarm = self.robot, sensors.roster.swarm
        imu = robot.imu
        self.stepwise = imu.integrating
        sensed = [imu.accel_noise, imu.gyro_noise, imu.accel_bias_walk, imu.gyro_bias_walk]
        silent = [robot.acceleration_noise, robot.yaw_diffusion, 0.0, 0.0]
        self._settings = self.dimensions, float(swarm.gravity), np.array([sensed, silent])

    def _own_sigmas(self) -> dict[int, float]:
        stated, imu = self.robot.initial.tilt_sigma, self.robot.imu
        accel_bias, gyro_bias = imu.accel_bias_sigma, imu.gyro_bias_sigma
        if self.learns:  # A sigma tells of a calibration only beside the bias that was found.
            accel_bias = accel_bias if imu.accel_bias else max(accel_bias, _CHEAP_ACCEL_BIAS)
            gyro_bias = gyro_bias if imu.gyro_bias else max(gyro_bias, _CHEAP_GYRO_BIAS)
        return (
            self._velocity_sigmas()
            | dict.fromkeys(axes(ATTITUDE, 2), TILT_SIGMA if stated is None else stated)
            | {layout.YAW: layout.UNKNOWN_YAW_SIGMA}
            | dict.fromkeys(axes(ACCEL_BIAS), accel_bias)
            | dict.fromkeys(axes(GYRO_BIAS), gyro_bias)
        )

    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        # Star arguments would add a fifth to the cost of one reading.
        rows, index, covariance = stack.rows, stack.index, stack.covariance
        times, values, stepwise = inputs.times_ns, inputs.values, inputs.stepwise
        free, g, noise = self._settings
        _navigate(
            rows, index, covariance, body, times, values, stepwise, start_ns, end_ns, free, g, noise
        )

    def trace(self, stack: Stack, body: int, inputs: Inputs, times_ns: Integers) -> Floats:
        start_ns, stack.times_ns[body] = stack.times_ns[body], int(times_ns[-1])
        self.layout.predict(stack, body, (stack.times_ns[body] - start_ns) / SECOND)
        marks = np.empty((len(times_ns), MARK_WIDTH))
        _trace(*stack.arrays, body, *inputs.signal, start_ns, times_ns, *self._settings, marks)
        return marks

    def wander(self, seconds: float) -> float:
        return self.robot.acceleration_noise**2 * seconds**3 / 3.0


@leaf
def _acceleration_variance(lifted: Floats, rotation: Matrix, g: float) -> float:
    """The horizontal acceleration's variance, summed over both axes, due to tilt and bias."""
    total = 0.0
    for tilt, gravity, axis in ((ATTITUDE + 1, g, rotation[0]), (ATTITUDE, -g, rotation[1])):
        total += gravity * gravity * lifted[tilt, tilt]
        for i in range(3):
            total -= 2.0 * gravity * axis[i] * lifted[tilt, ACCEL_BIAS + i]
            for j in range(3):
                total += axis[i] * axis[j] * lifted[ACCEL_BIAS + i, ACCEL_BIAS + j]
    return total


@leaf
def _manoeuvring(row: Floats, acceleration: Vector, error_variance: float, dt: float) -> float:
    """From 0 to 1: how far the horizontal acceleration stands out from its own error.

    Only real acceleration reveals the heading. A filter that linearizes on errors finds some in
    them too, and in a hover grows sure of a heading that nothing has shown.
    """
    share = dt / (dt + _MANOEUVRE_TIME)
    for i in range(2):
        row[layout.MANOEUVRE + i] += share * (acceleration[i] - row[layout.MANOEUVRE + i])
    size = row[layout.MANOEUVRE] ** 2 + row[layout.MANOEUVRE + 1] ** 2
    floor = _MANOEUVRE_SIGMAS**2 * error_variance
    return 1.0 if size >= floor else (size / floor) ** 2


@leaf
def _push(matrix: Floats, columns: int, rotation: Matrix, force: Vector, dt: float) -> None:
    """Multiply from the left by one step's Jacobian, which is sparse and never formed.

    `rotation` and `force` are the attitude and the world-frame specific force halfway through.
    """
    (r00, r01, r02), (r10, r11, r12), (r20, r21, r22) = rotation
    fx, fy, fz = force
    for j in range(columns):
        x, y, z = matrix[GYRO_BIAS, j], matrix[GYRO_BIAS + 1, j], matrix[GYRO_BIAS + 2, j]
        drift_x = -dt * (r00 * x + r01 * y + r02 * z)
        drift_y = -dt * (r10 * x + r11 * y + r12 * z)
        drift_z = -dt * (r20 * x + r21 * y + r22 * z)
        turn_x = matrix[ATTITUDE, j] + 0.5 * drift_x
        turn_y = matrix[ATTITUDE + 1, j] + 0.5 * drift_y
        turn_z = matrix[ATTITUDE + 2, j] + 0.5 * drift_z
        x, y, z = matrix[ACCEL_BIAS, j], matrix[ACCEL_BIAS + 1, j], matrix[ACCEL_BIAS + 2, j]
        kick_x = dt * (turn_y * fz - turn_z * fy - (r00 * x + r01 * y + r02 * z))
        kick_y = dt * (turn_z * fx - turn_x * fz - (r10 * x + r11 * y + r12 * z))
        kick_z = dt * (turn_x * fy - turn_y * fx - (r20 * x + r21 * y + r22 * z))
        matrix[POSITION, j] += dt * (matrix[VELOCITY, j] + 0.5 * kick_x)
        matrix[POSITION + 1, j] += dt * (matrix[VELOCITY + 1, j] + 0.5 * kick_y)
        matrix[POSITION + 2, j] += dt * (matrix[VELOCITY + 2, j] + 0.5 * kick_z)
        matrix[VELOCITY, j] += kick_x
        matrix[VELOCITY + 1, j] += kick_y
        matrix[VELOCITY + 2, j] += kick_z
        matrix[ATTITUDE, j] += drift_x
        matrix[ATTITUDE + 1, j] += drift_y
        matrix[ATTITUDE + 2, j] += drift_z


@leaf
def _add_walks(lifted: Floats, densities: Floats, dt: float) -> None:
    """Add half a step's walks. Half before and half after holds over a peer's long steps too."""
    for i in range(3):
        lifted[ATTITUDE + i, ATTITUDE + i] += densities[1] ** 2 * dt
        lifted[ACCEL_BIAS + i, ACCEL_BIAS + i] += densities[2] ** 2 * dt
        lifted[GYRO_BIAS + i, GYRO_BIAS + i] += densities[3] ** 2 * dt


@kernel("matrix table matrix int integers matrix bool int int int float matrix")
def _navigate(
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
    gravity: float,
    densities: Floats,
) -> None:
    """Integrate by the midpoint rule. `densities` has a row for readings and one for silence."""
    row, lifted = rows[body], lift(covariance, index, body)
    reading, densities = np.zeros(6), densities.copy()
    for i in range(2):
        densities[0, i] = density(row, i, densities[0, i])
    zero = (0.0, 0.0, 0.0)
    while start_ns < end_ns:
        until_ns, known = next_piece(
            times_ns, values, stepwise, start_ns, end_ns, _MAX_GAP_NS, reading
        )
        dt = (until_ns - start_ns) / SECOND
        start_ns = until_ns
        rate, force, acceleration, rotation = zero, zero, zero, (zero, zero, zero)
        if known:
            for i in range(6):
                reading[i] -= row[ACCEL_BIAS + i]
            rate = (reading[3], reading[4], reading[5])
            half_turn = from_rotation_vector(scaled(rate, 0.5 * dt))
            midway = compose(orientation(row), half_turn)
            set_orientation(row, compose(midway, half_turn))
            rotation = to_matrix(midway)
            force = rotate(midway, (reading[0], reading[1], reading[2]))
            acceleration = (force[0], force[1], force[2] - gravity)
            error = _acceleration_variance(lifted, rotation, gravity)
            error += densities[0, 0] ** 2 / _MANOEUVRE_TIME
            real = _manoeuvring(row, acceleration, error, dt)
            force = (real * force[0], real * force[1], force[2])
        for i in range(dimensions):
            row[POSITION + i] += dt * (row[VELOCITY + i] + 0.5 * dt * acceleration[i])
            row[VELOCITY + i] += dt * acceleration[i]

        kind = 0 if known else 1
        _add_walks(lifted, densities[kind], 0.5 * dt)
        _push(lifted, lifted.shape[1], rotation, force, dt)
        transpose_block(lifted)
        _push(lifted, layout.NAVIGATION, rotation, force, dt)
        _add_walks(lifted, densities[kind], 0.5 * dt)
        add_white_acceleration(lifted, densities[kind, 0], dt)
        for i in range(3):
            row[layout.ANGULAR_VELOCITY + i] = rate[i]
    put_back(covariance, index, body, lifted)


@kernel("matrix table matrix int integers matrix bool int integers int float matrix matrix")
def _trace(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    times_ns: Integers,
    values: Floats,
    stepwise: bool,
    start_ns: int,
    stops_ns: Integers,
    dimensions: int,
    gravity: float,
    densities: Floats,
    marks: Floats,
) -> None:
    for k in range(len(stops_ns)):
        span = (start_ns, stops_ns[k], dimensions, gravity, densities)
        _navigate(rows, index, covariance, body, times_ns, values, stepwise, *span)
        mark(rows, index, covariance, body, marks[k])
        start_ns = stops_ns[k]
