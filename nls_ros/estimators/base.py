"""The interface between an agent and its estimator: `Estimator`, and what one may do besides."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from nls_ros.estimators.resets import Reset
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.onboard import ONBOARD
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.sensors.stride.sensor import STRIDES
from nls_ros.sensors.table import BETWEEN_RADIOS
from nls_ros.sensors.timing.sensor import TIMINGS
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.messages import PeerMessage, Sender
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Measurement

WITHOUT_TIMINGS = frozenset(
    [RangeSensor.name, *(own.name for own in ONBOARD + BETWEEN_RADIOS + STRIDES)]
)
WITH_TIMINGS = WITHOUT_TIMINGS | {sensor.name for sensor in TIMINGS.values()}
NOBODY: frozenset[str] = frozenset()
BETWEEN_ROBOTS = "Use the estimator joint, or leave those samples out."  # The remedy of a refusal


@dataclass(frozen=True, eq=False)
class Context:
    """What an agent lends its estimator."""

    roster: Roster
    model: MotionModel
    inputs: Inputs
    sender: Sender
    dropped: Counter[Drop]
    # Where an estimator puts each measurement's innovation, once, when it can no longer change
    innovations: list[Innovation] = field(default_factory=list)
    # What all robots of `centralized` have in common. Other estimators get none.
    shared: dict[str, Any] | None = None
    alone: bool = False  # The agent uses no robots but mobile anchors.


class Horizon(NamedTuple):
    """How far an estimator reaches back in time."""

    lag_ns: int  # How long after a measurement its innovation is reported
    oldest_input_ns: int  # From when it may still read the context's inputs


class Estimator(ABC):
    """One robot's method of estimation.

    The agent has checked all that it passes on: ids are known, numbers are sane, sigmas are
    filled in, a range's `from_id` is this robot's, and nothing is older than the late window.
    """

    supports: ClassVar[frozenset[str]]  # The sensors that it can fuse. The agent drops the rest.
    holds_pairs: ClassVar[bool] = False  # Whether each link's slow error is one of its states
    relates_robots: ClassVar[bool] = False  # Whether it takes radio samples of other robots

    @abstractmethod
    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        """The prior is not `independent` if other robots' may share its errors, as an anchor's."""

    @property
    @abstractmethod
    def horizon(self) -> Horizon: ...

    @abstractmethod
    def add(self, item: Measurement | Reset) -> None:
        """Add a measurement or a reset at its own time, which may be in the past.

        A timing's `near` is this robot's radio, except in a `Comparison`.
        """

    @abstractmethod
    def withdraw(self, item: Measurement) -> None:
        """Undo the adding of an onboard measurement, if it is still within the late window."""

    @abstractmethod
    def inputs_changed(self, after_ns: int) -> None:
        """Note that new IMU or odometry readings have changed the motion after this time."""

    @abstractmethod
    def advance(self, now_ns: int) -> list[PeerMessage]:
        """Do what is due by now. Returns the messages to send."""

    @abstractmethod
    def belief(self, now_ns: int) -> Body:
        """The robot's own state now, from all that has been added."""

    def vouched(self, belief: Body) -> Body:
        """Its latest belief, with a covariance that holds also where the method's own does not."""
        return belief

    @abstractmethod
    def with_anchors(self, time_ns: int) -> Stack:
        """An honest state, as of the last `belief`, with the anchors' biases. Not to be changed."""


class Cooperative(ABC):
    """An estimator that exchanges messages with its neighbours."""

    message_type: ClassVar[type[PeerMessage]]
    follows_peers: ClassVar[bool] = True  # Or else its messages name those that they are for
    wanted: frozenset[str] = NOBODY  # The robots to follow, beside those that this one ranges with

    @staticmethod
    def broadcast_period(swarm: Swarm) -> float:
        """The least time between its messages, in s. A replay steps no more often than that."""
        return 1.0

    @abstractmethod
    def receive(self, message: Any) -> None:
        """Take a message of `message_type`."""

    def forget_peer(self, name: str) -> None:  # noqa: B027
        """Note that the agent has stopped following a robot, or that the robot has restarted."""

    @property
    def counts_twice(self) -> bool:
        """Whether it takes neighbours' beliefs as independent, and so may grow overconfident."""
        return False

    @property
    def settled(self) -> bool:
        """False while it holds ranges that wait for its neighbours' beliefs."""
        return True


def message_type(kind: type[Estimator]) -> type[PeerMessage]:
    """What an estimator that can fly shares with its neighbours."""
    assert issubclass(kind, Cooperative)
    return kind.message_type


class KeepsClocks(ABC):
    """An estimator whose state has clocks. For any other, the agent filters the clocks alone."""

    @abstractmethod
    def clock_stack(self, now_ns: int) -> Stack:
        """The state that has its clocks, no older than the last `belief`. Not to be changed."""


class Network(NamedTuple):
    """A filter's own state at its last step. Not to be changed."""

    stack: Stack
    linked_ns: dict[tuple[str, str], int]  # When each two of its bodies have lately ranged


class SeesNetwork(ABC):
    """An estimator that fuses the ranges between other robots too."""

    @abstractmethod
    def network(self) -> Network: ...


class Neighbourhood(NamedTuple):
    stack: Stack  # This robot, then the others
    models: list[MotionModel]
    ages_s: list[float]  # For how long each one's motion has been guessed


class Copy(NamedTuple):
    """One robot's estimate of another, as of that one's last report."""

    life_ns: int  # When the other's own estimate, which this follows, began
    belief: Body


class SeesNeighbours(ABC):
    """An estimator whose state has other robots."""

    @abstractmethod
    def neighbourhood(self, now_ns: int) -> Neighbourhood:
        """The robot together with its neighbours now."""

    def copy_of(self, name: str) -> Copy | None:
        """What it knew of a robot before that one may have restarted, if it keeps such copies."""
        return None


class Sleeps(ABC):
    """An estimator that a simulation need not advance at every tick."""

    @abstractmethod
    def due_ns(self) -> int:
        """The time by which it must next be advanced, if only motion readings come."""

    @abstractmethod
    def answers(self, now_ns: int) -> list[PeerMessage]:
        """The part of `advance` that answers other robots' questions."""

    @abstractmethod
    def trace(self, times_ns: Integers) -> Floats | None:
        """A mark of its belief at each of some times before `due_ns`, if it has a quick way."""
