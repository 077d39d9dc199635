"""Learn how noisy a robot's motion model is."""

import math

import numpy as np

from nls_ros.agent.learning.travel import Travel
from nls_ros.maths.rotations import compose, inverse, to_rotation_vector
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER, Inputs
from nls_ros.sensors.noise import LARGEST_DENSITY, MotionNoise
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, NOISE, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import Imu
from nls_ros.swarm.samples import SECOND, ImuBatch

_STEP = 1.15  # The least factor by which a density changes, since each change is sent
_REFRESH_NS = 2 * SECOND  # For a neighbour that has missed one

_VIBRATION_MEMORY = 1.0  # s
_SUDDEN = 4.0  # A change of variance by this factor is followed at once.

_SHORTEST_TRIAL_NS, _LONGEST_TRIAL_NS = 3 * SECOND // 2, 15 * SECOND
_OBSERVED = 0.5  # The share of the prediction's variance that measurements are to have taken away
_LARGEST_MISS = 9.0  # Squared sigmas, so that one wrong position cannot pass for noise
_FIRST_GAIN, _LAST_GAIN = 0.5, 0.15
_LEAST_FACTOR, _MOST_FACTOR = 0.7, 30.0  # A calm robot may yet dart, and wheels may yet slip.
_LEAST_IMU_FACTOR, _LEAST_TURN_FACTOR = 0.3, 0.2
_USUAL_MISS = 1.4  # Where the density is right; over 1, since the ranges' own errors add to it


class Vibration:
    """An IMU's noise, from the change between successive readings. No estimate enters it."""

    def __init__(self, stated: Imu, inputs: Inputs) -> None:
        self._inputs = inputs
        self._variances = [stated.accel_noise**2, stated.gyro_noise**2]
        # An IMU that shakes less than the usual one still has its scale errors and the like.
        self.least = (
            min(stated.accel_noise, Imu().accel_noise),
            min(stated.gyro_noise, Imu().gyro_noise),
        )

    def densities(self, time_ns: int, period_ns: int) -> list[float]:
        """The densities in the period that has just ended."""
        count, roughness = self._inputs.roughness(time_ns - period_ns, time_ns)
        axes_seen = roughness.tolist()
        for which in range(2 if count else 0):
            before, seen = self._variances[which], sum(axes_seen[3 * which : 3 * which + 3]) / 3
            if seen > _SUDDEN * before:
                self._variances[which] = seen
            else:
                share = 0.5 if _SUDDEN * seen < before else period_ns / SECOND / _VIBRATION_MEMORY
                self._variances[which] += min(share, 1.0) * (seen - before)
        pairs = zip(self._variances, self.least, strict=True)
        return [max(math.sqrt(variance), least) for variance, least in pairs]


class _Trial:
    """Finds a factor on one density, by dead reckoning from an earlier belief.

    If the density is right, the measurements since then have moved the mean by as much as they
    have narrowed the covariance.
    """

    def __init__(self, model: MotionModel, states: list[int], least: float) -> None:
        self._model, self._least = model, least
        self._states = [state for state in states if state in model.states]
        self._stack: Stack | None = None
        self._began_ns, self._added, self._count = 0, 0.0, 0.0
        self._moved = False
        self.factor = self._found = 1.0  # The second is the last in motion.

    def abandon(self) -> None:
        self._stack = None

    def follow(
        self, belief: Body, inputs: Inputs, noise: list[float], density: float, moving: bool
    ) -> None:
        model, stack = self._model, self._stack
        if stack is not None and stack.times_ns[0] < belief.time_ns:
            self._added += density**2 * (belief.time_ns - stack.times_ns[0]) / SECOND
            self._moved &= moving
            stack.rows[0, NOISE : NOISE + len(noise)] = noise
            model.predict(stack, 0, inputs, belief.time_ns)
            if belief.time_ns - self._began_ns >= _SHORTEST_TRIAL_NS:
                self._judge(stack.body(model.robot.name), belief)
        if self._stack is None and self._states:
            self._stack = Stack.empty()
            self._stack.add(model.robot.name, belief, model.navigation_states)
            self._began_ns, self._added, self._moved = belief.time_ns, 0.0, moving

    def _judge(self, reckoned: Body, belief: Body) -> None:
        states = self._states
        before = reckoned.covariance.diagonal()[states]
        taken = before - belief.covariance.diagonal()[states]
        overdue = belief.time_ns - self._began_ns >= _LONGEST_TRIAL_NS
        if (taken / before).max() < _OBSERVED and not overdue:
            return
        self._stack, moved = None, belief.row - reckoned.row
        turn = compose(orientation(belief.row), inverse(orientation(reckoned.row)))
        moved[axes(ATTITUDE)] = to_rotation_vector(turn)
        taken = np.maximum(taken, 1e-3 * before)
        weights = np.minimum(self._added / before, 1.0) ** 0.5 * taken / before
        misses = np.minimum(moved[states] ** 2 / taken, _LARGEST_MISS) - _USUAL_MISS
        step = float(weights @ misses) / math.sqrt(len(states))
        gain = max(_FIRST_GAIN / (1.0 + 0.3 * self._count), _LAST_GAIN)
        # Standing still says nothing of the noise in motion, and only takes back what it has added.
        if step > 0.0 or self._moved:
            self._count += float(weights.sum())
        factor = self.factor * math.exp(min(0.5 * gain * step, 1.0))
        self.factor = min(max(factor, self._least if self._moved else self._found), _MOST_FACTOR)
        self._found = self.factor if self._moved else self._found


class MotionLearner:
    """A motion model's densities: the stated ones or the vibration, times a factor.

    Attributes:
        blended: The densities while other sensors correct the driving one's every step.
        breaks: How often something other than a measurement has changed the belief.
    """

    def __init__(self, model: MotionModel, inputs: Inputs, travel: Travel) -> None:
        self._model, self._inputs, self._travel = model, inputs, travel
        self._vibration = Vibration(model.robot.imu, inputs) if model.batch is ImuBatch else None
        # A Brownian robot's diffusion is what `prior_cut` relies on it to have at least.
        least = 1.0 if model.noise_keys == ("diffusion",) else _LEAST_FACTOR
        least = _LEAST_IMU_FACTOR if self._vibration else least
        floors = zip(model.noise_states, (least, _LEAST_TURN_FACTOR), strict=False)
        self._trials = [_Trial(model, states, floor) for states, floor in floors]
        self._sent_ns, self._sent_moving = NEVER, 0
        self.densities = model.stated_noise
        self.blended: list[float] | None = None
        self.breaks = 0
        self._turning = 0.0

    def restart(self) -> None:
        """The belief has been replaced, and its densities perhaps with it."""
        self._sent_ns = NEVER
        self.hold_up()
        self.abandon()

    def hold_up(self) -> None:
        """Take back any finding that the noise is less than was stated, or than the IMU shakes."""
        for trial in self._trials:
            trial.factor = max(trial.factor, 1.0)

    def sense_turns(self, density: float) -> None:
        """A sensor with so much noise turns a robot that none drives. 0 says that none does."""
        if not self._turning / _STEP <= density <= self._turning * _STEP:
            self._turning, self._sent_ns = density, NEVER

    def abandon(self) -> None:
        """Something other than a measurement has changed the belief."""
        self.breaks += 1
        for trial in self._trials:
            trial.abandon()

    def follow(self, belief: Body) -> None:
        for trial, density in zip(self._trials, self.densities, strict=True):
            if self.blended:  # Its dead reckoning would lack the corrections.
                trial.abandon()
            else:
                trial.follow(belief, self._inputs, self.densities, density, self._travel.moving)

    def news(self, time_ns: int, period_ns: int) -> MotionNoise | None:
        """What to tell the estimator of the period that has just ended, if anything."""
        stated = self._model.stated_noise
        base = self._vibration.densities(time_ns, period_ns) if self._vibration else stated
        pairs = zip(base, self._trials, strict=True)
        found = self.blended or [min(own * trial.factor, LARGEST_DENSITY) for own, trial in pairs]
        if self._vibration:
            found = list(map(max, found, self._vibration.least))
        pairs_seen = zip(found, self.densities, strict=True)
        moving = self._travel.moving - self._travel.settled
        if any(not old / _STEP <= new <= old * _STEP for new, old in pairs_seen):
            self.densities = found
        elif moving == self._sent_moving and time_ns - self._sent_ns < _REFRESH_NS:
            return None
        self._sent_ns, self._sent_moving = time_ns, moving
        linear, angular, *_ = *self.densities, self._turning, 0.0
        return MotionNoise(time_ns - min(period_ns, SECOND // 10) + 1000, linear, angular, moving)
