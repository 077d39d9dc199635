"""Motion models that need no sensor."""

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel, leaf
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.rows import density, lift, put_back, transpose_block
from nls_ros.state.layout import NAVIGATION, POSITION, UNKNOWN_YAW_SIGMA, VELOCITY, YAW, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND


class Static(MotionModel):
    """Stays where it is. Like the models below, it has a heading only if lever arms reveal one."""

    linear = True

    def _own_sigmas(self) -> dict[int, float]:
        turns_a_radio = any(any(radio.offset[:2]) for radio in self.robot.radios)
        return {YAW: UNKNOWN_YAW_SIGMA} if turns_a_radio else {}

    def _densities(self) -> tuple[float, float, float]:
        """The densities of the white noise in acceleration, velocity and yaw rate."""
        return 0.0, 0.0, 0.0

    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        seconds = (end_ns - start_ns) / SECOND
        _drift(stack.rows, stack.index, stack.covariance, body, seconds, *self._densities())

    def wander(self, seconds: float) -> float:
        acceleration, velocity, _ = self._densities()
        return acceleration**2 * seconds**3 / 3.0 + velocity**2 * seconds

    @property
    def speed(self) -> float:
        return super().speed if any(self._densities()) else 0.0


class Brownian(Static):
    """The position takes a random walk."""

    noise_keys, noise_states = ("diffusion",), (axes(POSITION),)

    def _densities(self) -> tuple[float, float, float]:
        return 0.0, self.robot.diffusion, self.robot.yaw_diffusion


class ConstantVelocity(Static):
    """The velocity takes a random walk."""

    noise_keys, noise_states = ("acceleration_noise",), (axes(VELOCITY),)

    def _own_sigmas(self) -> dict[int, float]:
        return super()._own_sigmas() | self._velocity_sigmas()

    def _densities(self) -> tuple[float, float, float]:
        return self.robot.acceleration_noise, 0.0, self.robot.yaw_diffusion


@leaf
def add_white_acceleration(lifted: Floats, density: float, seconds: float) -> None:
    power = density * density * seconds
    for i in range(3):
        lifted[POSITION + i, POSITION + i] += power * seconds * seconds / 3.0
        lifted[POSITION + i, VELOCITY + i] += power * seconds / 2.0
        lifted[VELOCITY + i, POSITION + i] += power * seconds / 2.0
        lifted[VELOCITY + i, VELOCITY + i] += power


@kernel("matrix table matrix int float float float float")
def _drift(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    seconds: float,
    acceleration: float,
    velocity: float,
    yaw_rate: float,
) -> None:
    lifted = lift(covariance, index, body)
    if index[body, VELOCITY] >= 0:
        acceleration = density(rows[body], 0, acceleration)
    else:
        velocity = density(rows[body], 0, velocity)
    for columns in (lifted.shape[1], NAVIGATION):
        for i in range(3):
            for j in range(columns):
                lifted[POSITION + i, j] += seconds * lifted[VELOCITY + i, j]
        transpose_block(lifted)
    add_white_acceleration(lifted, acceleration, seconds)
    for i in range(3):
        rows[body, POSITION + i] += rows[body, VELOCITY + i] * seconds
        lifted[POSITION + i, POSITION + i] += velocity * velocity * seconds
    lifted[YAW, YAW] += density(rows[body], 1, yaw_rate) ** 2 * seconds
    put_back(covariance, index, body, lifted)
