"""The interface of a sensor, and what it reports of each sample."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar, cast, get_args

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.state.body import Linearization
from nls_ros.state.parameters import Layout, Parameter
from nls_ros.swarm.config import Robot
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, Measurement

if TYPE_CHECKING:  # A node that only reads logs or drivers is not to load the kernels.
    from nls_ros.state.stack import Stack


S = TypeVar("S", bound=Measurement)


class Aids(Enum):
    """What a sensor's samples tell of a robot."""

    POSITION = auto()
    HEIGHT = auto()
    CLIMB = auto()  # How its height changes, but not what it is
    VELOCITY = auto()
    HEADING = auto()
    RELATIVE = auto()  # Where it is, from other radios


class RangeFit(NamedTuple):
    """What a range's innovation tells beyond its sigmas, for the learning of its errors."""

    near: str  # The robot's own radio
    sigma: float  # m, of the noise with which it was fused
    deviation: float  # m, that was predicted of its residual
    # Of its pair's slow error after the update; all 0 if the estimator has no state for that
    slow: float = 0.0  # m
    slow_variance: float = 0.0
    prior_variance: float = 0.0
    age: float = 0.0  # For how many of its time constants it has been changing


class BearingFit(NamedTuple):
    """Likewise of a bearing: for its azimuth, and for its elevation if it has one."""

    residuals: Sequence[float]  # rad
    unexplained: Sequence[float]  # The variances that were predicted of them, less the noise
    sigmas: Sequence[float]  # rad, of the noise with which they were fused


class TdoaFit(NamedTuple):
    """Likewise of a difference, as a fit for each of its links. The innovation's is the second."""

    first: str
    of_first: RangeFit
    of_second: RangeFit


class Innovation(NamedTuple):
    """How well a sample has fitted the estimate that it corrected."""

    time_ns: int
    sensor: str
    link: str  # The far radio, or ""
    sigmas: float  # The worst signed residual, over its predicted deviation
    nis: float  # The normalized innovation squared
    dof: int  # The mean of an honest `nis`
    drop: Drop | None = None  # Why the sample was not used after all
    fit: RangeFit | None = None
    by_peer: bool = False  # A range to this robot that the robot at `link` has taken
    detail: BearingFit | TdoaFit | None = None  # In place of `fit`, for the other radio sensors

    @classmethod
    def scalar(cls, time_ns: int, sensor: str, link: str, sigmas: float) -> "Innovation":
        return cls(time_ns, sensor, link, sigmas, sigmas * sigmas, 1)

    @classmethod
    def dropped(cls, time_ns: int, sensor: str, drop: Drop) -> "Innovation":
        return cls(time_ns, sensor, "", 0.0, 0.0, 0, drop)


class PositionEvidence(NamedTuple):
    """What one sample says of its robot's position outright, with no estimate to rely on."""

    time_ns: int
    axes: tuple[int, ...]  # Of the world: all three, or z alone
    values: tuple[float, ...]  # m, along each
    covariance: Floats  # Of their noise
    bias_sigma: float = 0.0  # m, of an error that successive samples share
    bias_time: float = 0.0  # s, for which they share it


class Sensor(ABC, Generic[S]):
    """One kind of measurement of one robot. It holds settings only, never an estimate.

    docs/architecture.md walks through the writing of one.
    """

    name: ClassVar[str]  # Of its log file, topic, mapping kind and source in the status
    sample_type: ClassVar[type]  # The S of its `Sensor[S]`
    wire_kind: ClassVar[int]  # Its number in a `JointReading`
    fields: ClassVar[tuple[str, ...]] = ()  # The columns of ROBOT/NAME.csv, if it has one
    aids: ClassVar[Aids]
    layout: Layout  # Of all the robot's parameters. `SensorSet` sets it.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        (cls.sample_type,) = get_args(cast(Any, cls).__orig_bases__[0])

    def __init__(self, roster: Roster, robot: Robot) -> None:
        self.roster, self.robot = roster, robot

    @classmethod
    def from_row(cls, time_ns: int, row: Sequence[float]) -> S:
        """The sample that a row of its log file stands for."""
        sample: S = cls.sample_type(time_ns, *row)
        return sample

    @property
    def is_used(self) -> bool:
        """False for a sensor of z alone, in 2-D."""
        return self.roster.swarm.dimensions == 3 or self.aids not in (Aids.HEIGHT, Aids.CLIMB)

    @property
    def label(self) -> str:
        """What its samples are called in a message to the user."""
        return f"{self.name} samples"

    def source(self, link: str) -> str:
        """The name under which the status counts its samples. `link` is as in `Innovation`."""
        return self.name

    def parameters(self) -> Sequence[Parameter]:
        """What it adds to the robot's state."""
        return ()

    def validate(self, sample: S) -> S | Drop:
        """A driver's sample with its defaults filled in, or why it is unfit."""
        return sample

    def bodies(self, sample: S) -> tuple[str, ...]:
        """The robots and anchors that a stack must hold to fuse a sample."""
        return (self.robot.name,)

    @abstractmethod
    def linearize(self, stack: "Stack", sample: S) -> Linearization:
        """The sample's model at the mean of a stack, whose robots stand at the sample's time."""

    def fuse(self, stack: "Stack", samples: Sequence[S]) -> list[Innovation]:
        """Update a stack by samples of one time. Returns the innovations to judge health by."""
        innovations = []
        for sample in samples:
            measurement = self.linearize(stack, sample)
            fit = (*stack.update(measurement), len(measurement.residual))
            innovations.append(Innovation(sample.time_ns, self.name, "", *fit))
        return innovations

    @abstractmethod
    def encode(self, sample: S) -> tuple[float, ...]:
        """A valid sample's numbers in a peer message."""

    @abstractmethod
    def decode(self, time_ns: int, values: Sequence[float]) -> S | Drop:
        """The sample that a peer has encoded, or why the numbers are no valid one."""

    def steer(self, stack: "Stack", sample: S) -> None:
        """The part of `fuse` that adds to the prediction, and measures nothing. Mostly none."""

    def processes(self, sample: S) -> dict[int, tuple[float, float]]:
        """For the parameters that its samples describe, and not its `Parameter`s.

        By column: the deviation, and the share that is left from the sample before.
        """
        return {}

    def position_evidence(self, sample: S) -> PositionEvidence | None:
        """What start-up, the search and the detection of rest can take from a sample."""
        return None


class Notice(Sensor[S]):
    """What a robot has decided about itself. It measures nothing, but travels like a sample."""

    aids = Aids.VELOCITY

    def linearize(self, stack: "Stack", sample: S) -> Linearization:
        return Linearization(np.empty(0), np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0)))


def chosen_sigma(stated: float, default: float) -> float | None:
    """A sample's deviation, where a stated one of 0 takes the default. None if it is invalid."""
    if not 0.0 <= stated < MAX_SIGMA:
        return None
    return max(stated, MIN_SIGMA) if stated else default
