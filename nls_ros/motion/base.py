"""What every motion model provides, and the states that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from operator import attrgetter
from typing import ClassVar

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Vector
from nls_ros.maths.rotations import from_yaw, level, with_yaw
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.preintegration import add_to_total
from nls_ros.motion.rows import MARK_WIDTH, mark
from nls_ros.sensors.table import SensorSet
from nls_ros.state.attitude import set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, RADIO_BIAS, UNKNOWN_YAW_SIGMA, VELOCITY, YAW, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND, Batch, ImuBatch, InitialPose

_SMALLEST_VARIANCE = 1e-12  # Keeps a prior positive definite where a user states a sigma of 0


def marks_along(stack: Stack, body: int, times_ns: Integers, move: Callable[[int], None]) -> Floats:
    marks = np.empty((len(times_ns), MARK_WIDTH))
    for time_ns, out in zip(times_ns.tolist(), marks, strict=True):
        move(time_ns)
        mark(stack.rows, stack.index, stack.covariance, body, out)
    return marks


class MotionModel(ABC):
    """How one robot's row moves with time. A model holds settings only, never an estimate."""

    batch: ClassVar[type[Batch] | None] = None  # The samples that drive it
    input_limits: ClassVar[tuple[float, ...]] = ()  # The largest sane size of each column
    max_gap_ns: ClassVar[int] = 0  # The longest silence that its readings bridge
    linear: ClassVar[bool] = False  # Whether its motion is linear in its states
    stepwise = False  # Whether each reading is the mean since the one before
    # The keys of the densities that can be learnt, linear and then angular, and the states that
    # each drives
    noise_keys: ClassVar[tuple[str, ...]] = ()
    noise_states: ClassVar[tuple[list[int], ...]] = ()

    def __init__(self, sensors: SensorSet) -> None:
        """`sensors` are the robot's others, whose parameters share its row and move with it."""
        self.sensors, self.layout, self.robot = sensors, sensors.layout, sensors.robot
        self.dimensions: int = sensors.roster.swarm.dimensions
        self.learns = sensors.roster.swarm.learn
        self.has_lever_arms = any(any(radio.offset) for radio in self.robot.radios)
        self._sigmas = self._own_sigmas()
        self.navigation_states = sorted({*axes(POSITION, self.dimensions), *self._sigmas})
        self.states = self.navigation_states + self.layout.states

    @abstractmethod
    def _own_sigmas(self) -> dict[int, float]:
        """The states that this model estimates beside position, with their prior deviations."""

    @abstractmethod
    def _advance(self, stack: Stack, body: int, inputs: Inputs, start_ns: int, end_ns: int) -> None:
        """Do the part of `predict` that moves this model's own states."""

    @abstractmethod
    def wander(self, seconds: float) -> float:
        """The variance, per axis, of straying for so long from a line at the present velocity."""

    def predict(self, stack: Stack, body: int, inputs: Inputs, end_ns: int) -> None:
        """Move one body of a stack, with its covariance and correlations, on to a later time."""
        start_ns, stack.times_ns[body] = stack.times_ns[body], end_ns
        self._advance(stack, body, inputs, start_ns, end_ns)
        if self.layout.changing:
            self.layout.predict(stack, body, (end_ns - start_ns) / SECOND)

    def trace(self, stack: Stack, body: int, inputs: Inputs, times_ns: Integers) -> Floats:
        """`predict` to each of some ascending times. Returns a `mark` of each."""
        return marks_along(stack, body, times_ns, partial(self.predict, stack, body, inputs))

    def accumulate(self, total: Floats, inputs: Inputs, start_ns: int, end_ns: int) -> bool:
        """Add the readings of an interval to a running total. False if some were missing."""
        inertial = self.batch is ImuBatch
        return add_to_total(total, *inputs.signal, start_ns, end_ns, self.max_gap_ns, inertial)

    def readings_between(self, before: Floats, after: Floats, steps: int, dt: float) -> Floats:
        """A reading for each of some steps of `dt` seconds, which take one total to the other."""
        raise NotImplementedError(f"{type(self).__name__} has no sensor")

    def prior(self, pose: InitialPose, up_body: Vector | None = None) -> Body:
        """The belief of a robot that starts at `pose`, levelled if an IMU says where up is."""
        parameters = self.layout.prior()
        row, covariance = parameters.row, parameters.covariance
        row[POSITION : POSITION + 3] = pose.position
        yaw = pose.yaw or 0.0
        set_orientation(row, with_yaw(level(up_body), yaw) if up_body else from_yaw(yaw))
        if VELOCITY in self._sigmas:
            row[axes(VELOCITY, self.dimensions)] = self.robot.initial.velocity[: self.dimensions]
        free = self.dimensions
        covariance[:free, :free] = pose.covariance[:free, :free]
        for state, sigma in self._sigmas.items():
            covariance[state, state] = sigma**2
        if YAW in self._sigmas and pose.yaw is not None:
            covariance[YAW, YAW] = min(pose.yaw_sigma, UNKNOWN_YAW_SIGMA) ** 2
        covariance[self.states, self.states] += _SMALLEST_VARIANCE
        return Body(pose.time_ns, row, covariance)

    @cached_property
    def range_states(self) -> tuple[int, ...]:
        """The states on which the robot's ranges depend (Meyer et al.'s λ)."""
        end = YAW + 1 if self.has_lever_arms else VELOCITY + 3
        biases = axes(RADIO_BIAS, len(self.robot.radios))
        return tuple(state for state in self.states if state < end or state in biases)

    @cached_property
    def constants(self) -> Body:
        """The priors of the robot's biases and other parameters, at a pose that means nothing."""
        return self.prior(InitialPose(0, (0.0, 0.0, 0.0), np.eye(3)))

    @property
    def stated_noise(self) -> list[float]:
        return [attrgetter(key)(self.robot) for key in self.noise_keys]

    @property
    def speed(self) -> float:
        """How fast the robot may well be going, per axis, when nothing better is known."""
        return self.robot.typical_speed or 1.0

    @property
    def unestimated_velocity_variance(self) -> float:
        """Per axis, of the row's velocity where that is not one of the states."""
        return self.speed**2

    def _velocity_sigmas(self) -> dict[int, float]:
        stated = self.robot.initial.velocity_sigma
        sigma = self.speed if stated is None else stated
        return dict.fromkeys(axes(VELOCITY, self.dimensions), sigma)
