"""Motion by a stochastic differential equation (Cong et al., equation 1)."""

import math

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Vector
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.motion.drifts import Affine, drift_of
from nls_ros.motion.free import Static
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.rows import lift, put_back, transpose_block
from nls_ros.sensors.table import SensorSet
from nls_ros.state.body import Body
from nls_ros.state.layout import NAVIGATION, VELOCITY, YAW
from nls_ros.state.stack import Stack
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND, InitialPose, nanoseconds

_SPREAD = math.sqrt(3.0)  # Of the sigma points, which then have a Gaussian's fourth moment
_LEAST_VARIANCE = 1e-10  # Closer sigma points would differ by rounding alone.


class Drifting(Static):
    """Predicts by the continuous-discrete unscented filter (Cong et al., VI-A4).

    The sigma points give the drift's mean and its regression A on the state. The filter's
    dP/dt = AP + PAᵀ + Q is solved as P = ΦPΦᵀ + N, so that Φ can carry the correlations with other
    bodies too. If the velocity is not a state, the row's is the drift at the mean.
    """

    def __init__(self, sensors: SensorSet) -> None:
        robot = sensors.robot
        self._drift = drift = drift_of(robot)
        super().__init__(sensors)
        self._epoch_ns = nanoseconds(robot.drift.epoch)
        moves = np.arange(drift.size) % 3 < self.dimensions
        self._free = np.flatnonzero(moves)
        self._noise = drift.noise(robot) * np.outer(moves, moves)
        powers = self._noise.diagonal().tolist()
        # The drift bends the path as well, for which `acceleration_noise` stands in.
        self._powers = max(powers[:3]), max([*powers[3:], robot.acceleration_noise**2])
        self._affine: Floats | None = None  # Acts on the state with a 1 below it
        if isinstance(drift.function, Affine):
            self._affine = np.zeros((drift.size + 1,) * 2)
            self._affine[:-1] = np.hstack([drift.function.matrix, drift.function.offset])
            self._affine[:-1] *= moves[:, None]

    def _own_sigmas(self) -> dict[int, float]:
        return super()._own_sigmas() | (self._velocity_sigmas() if self._drift.has_velocity else {})

    @property
    def speed(self) -> float:
        return self.robot.typical_speed or 1.0

    def wander(self, seconds: float) -> float:
        velocity, acceleration = self._powers
        return velocity * seconds + acceleration * seconds**3 / 3.0

    def prior(self, pose: InitialPose, up_body: Vector | None = None) -> Body:
        body = super().prior(pose, up_body)
        self._set_velocity(body.row, self._seconds(pose.time_ns))
        return body

    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        seconds = (end_ns - start_ns) / SECOND
        turn = self.robot.yaw_diffusion**2 * seconds
        rows, index, covariance = stack.rows, stack.index, stack.covariance
        if self._affine is not None:
            _follow(rows, index, covariance, body, self._affine, self._noise, seconds, turn)
            return
        size, free, places = self._drift.size, self._free, index[body, self._free]
        mean, *moments = self._solve(
            rows[body, :size], covariance[np.ix_(places, places)], self._seconds(start_ns), seconds
        )
        transition, noise = np.eye(size), np.zeros((size, size))
        transition[np.ix_(free, free)], noise[np.ix_(free, free)] = moments
        rows[body, free] = mean
        _carry(index, covariance, body, transition, noise, turn)
        self._set_velocity(rows[body], self._seconds(end_ns))

    def _solve(
        self, state: Floats, covariance: Floats, start: float, seconds: float
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, Φ and N of the free states, by the classical Runge-Kutta method."""
        free, count = self._free, len(self._free)
        diffusion = self._noise[np.ix_(free, free)]

        def parts(moments: Floats) -> tuple[Floats, Floats, Floats]:
            return moments[:, 0], moments[:, 1 : count + 1], moments[:, count + 1 :]

        def change(moments: Floats, t: float) -> Floats:
            mean, transition, noise = parts(moments)
            variances, axes = np.linalg.eigh(transition @ covariance @ transition.T + noise)
            reach = _SPREAD * np.sqrt(variances.clip(_LEAST_VARIANCE))
            root = axes * reach @ axes.T
            points = np.repeat(state[:, None], 2 * count + 1, axis=1)
            points[free] = mean[:, None] + np.hstack([np.zeros((count, 1)), root, -root])
            centre, ahead, behind = parts(self._rates(points, t))
            bend = (ahead + behind).sum(axis=1) - 2 * count * centre
            jacobian = (ahead - behind) / 2 @ (axes / reach @ axes.T)
            growth = jacobian @ noise
            rate = centre + bend / (2 * _SPREAD**2)
            return np.column_stack([rate, jacobian @ transition, growth + growth.T + diffusion])

        moments = np.column_stack([state[free], np.eye(count), np.zeros((count, count))])
        steps = max(math.ceil(seconds / self._drift.longest_step), 1)
        h = seconds / steps
        for t in (start + h * step for step in range(steps)):
            first = change(moments, t)
            second = change(moments + h / 2 * first, t + h / 2)
            third = change(moments + h / 2 * second, t + h / 2)
            fourth = change(moments + h * third, t + h)
            moments = moments + h / 6 * (first + 2 * second + 2 * third + fourth)
        return parts(moments)

    def _rates(self, states: Floats, t: float) -> Floats:
        """The drift of the free states."""
        rates: Floats = np.asarray(self._drift.function(states, t), float)[self._free]
        if not np.isfinite(rates).all():
            cause = f"'{self.robot.drift.model}' is not finite near {states[:, 0]} at t = {t:g}"
            raise InputError(f"robots.{self.robot.name}.drift.model: {cause}")
        return rates

    def _set_velocity(self, row: Floats, t: float) -> None:
        if not self._drift.has_velocity:
            row[VELOCITY + self._free] = self._rates(row[:3, None].copy(), t)[:, 0]

    def _seconds(self, time_ns: int) -> float:
        return (time_ns - self._epoch_ns) / SECOND


@leaf
def _multiply(left: Floats, right: Floats, out: Floats, scale: float) -> None:
    """Multiply the leading blocks that have the size of `out`."""
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = scale * total


@helper
def _discretize(affine: Floats, diffusion: Floats, seconds: float) -> tuple[Floats, Floats]:
    """Φ and N of a linear equation: their power series over a short time, doubled up."""
    size, norm, doublings = len(diffusion), 0.0, 0
    for i in range(size):
        for j in range(size):
            norm += abs(affine[i, j] * seconds)
    while norm > 0.25 and doublings < 64:
        norm, seconds, doublings = norm / 2.0, seconds / 2.0, doublings + 1
    transition, term, product = np.eye(size + 1), np.eye(size + 1), np.empty_like(affine)
    noise, noise_term, half = diffusion * seconds, diffusion * seconds, np.empty_like(diffusion)
    order, bound = 0, 1.0
    while bound > 1e-17 and order < 30:
        order += 1
        bound *= 2.0 * norm / order
        _multiply(affine, term, product, seconds / order)
        _multiply(affine, noise_term, half, seconds / (order + 1))
        for i in range(size + 1):
            for j in range(size + 1):
                term[i, j] = product[i, j]
                transition[i, j] += product[i, j]
                if i < size and j < size:
                    noise_term[i, j] = half[i, j] + half[j, i]
                    noise[i, j] += noise_term[i, j]
    for _ in range(doublings):
        _multiply(transition, noise, half, 1.0)
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    noise[i, j] += half[i, k] * transition[j, k]
        _multiply(transition, transition, product, 1.0)
        transition, product = product, transition
    return transition, noise


@kernel("table matrix int matrix matrix float")
def _carry(
    index: Integers, covariance: Floats, body: int, transition: Floats, noise: Floats, turn: float
) -> None:
    """Map a body's leading states, with their correlations. `turn` is the heading's noise."""
    lifted, size = lift(covariance, index, body), len(noise)
    column = np.empty(size)
    for columns in (lifted.shape[1], NAVIGATION):
        for j in range(columns):
            for i in range(size):
                column[i] = 0.0
                for k in range(size):
                    column[i] += transition[i, k] * lifted[k, j]
            for i in range(size):
                lifted[i, j] = column[i]
        transpose_block(lifted)
    for i in range(size):
        for j in range(size):
            lifted[i, j] += noise[i, j]
    lifted[YAW, YAW] += turn
    put_back(covariance, index, body, lifted)


@leaf
def _apply(affine: Floats, row: Floats, i: int) -> float:
    total = affine[i, len(affine) - 1]
    for k in range(len(affine) - 1):
        total += affine[i, k] * row[k]
    return total


@kernel("matrix table matrix int matrix matrix float float")
def _follow(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    affine: Floats,
    diffusion: Floats,
    seconds: float,
    turn: float,
) -> None:
    """The exact step of a linear drift, which is what the unscented one comes to."""
    transition, noise = _discretize(affine, diffusion, seconds)
    row, before = rows[body], rows[body, : len(noise)].copy()
    for i in range(len(noise)):
        row[i] = _apply(transition, before, i)
    if len(noise) == 3:
        for i in range(3):
            row[VELOCITY + i] = _apply(affine, row, i)
    _carry(index, covariance, body, transition, noise, turn)
