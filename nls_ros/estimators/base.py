"""The interface between an agent and its estimator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.radio.timings import Timing
from nls_ros.sensors.own_measurements import OwnMeasurement
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.limits import MAX_RADIOS
from nls_ros.swarm.messages import PeerMessage, Sender
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range

_NOBODY: frozenset[str] = frozenset()

ANCHORS_PER_OWN = 4  # The most anchors of a stack of several robots, over agent.max_anchors


def own_clocks(roster: Roster) -> Clocks:
    """With room for the radios that one robot hears."""
    agent = roster.swarm.agent
    return Clocks(roster, MAX_RADIOS + agent.max_anchors + 2 * agent.max_peers)


class Innovation(NamedTuple):
    """How well a measurement fitted."""

    measurement: Range | Timing | OwnMeasurement
    sigmas: float  # The residual over its predicted deviation
    cause: str = ""  # Why it was not used after all


class Neighbourhood(NamedTuple):
    stack: Stack  # This robot, then the others
    models: list[MotionModel]
    ages_s: list[float]  # For how long each one's motion has been guessed


@dataclass(frozen=True, eq=False)
class Context:
    """What an agent lends its estimator."""

    roster: Roster
    model: MotionModel
    inputs: Inputs
    sender: Sender
    dropped: dict[str, int]  # A counter, by cause
    # Where an estimator puts each measurement's innovation, once, when it is past changing
    innovations: list[Innovation] = field(default_factory=list)
    # What all robots of a `central` estimator have in common. Others get none.
    shared: dict[str, Any] | None = None


class Estimator(ABC):
    """One robot's method of estimation.

    The agent has checked all that it passes on: ids are known, numbers are sane, sigmas are
    filled in, a range's `from_id` is this robot's, and nothing is older than the late window.
    """

    message_type: ClassVar[type[PeerMessage] | None] = None  # What it shares with its neighbours
    central: ClassVar[bool] = False  # A benchmark that sees all robots, and so cannot fly
    keeps_clocks: ClassVar[bool] = True  # Or else the agent's filter of clocks alone serves
    follows_peers: ClassVar[bool] = True  # Or else its messages name those that they are for

    @abstractmethod
    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        """The prior is not `independent` if other robots' may share its errors, as an anchor's."""

    @staticmethod
    def broadcast_period(swarm: Swarm) -> float:
        """The least time between its messages, in s. A replay steps no more often than that."""
        return 1.0

    @property
    @abstractmethod
    def lag_ns(self) -> int:
        """How long after a measurement its innovation is reported."""

    @property
    @abstractmethod
    def oldest_input_ns(self) -> int:
        """The time from which it may still read the context's inputs."""

    @abstractmethod
    def inputs_changed(self, after_ns: int) -> None:
        """New IMU or odometry readings have changed the motion after this time."""

    @abstractmethod
    def add_range(self, sample: Range) -> None: ...

    @abstractmethod
    def add_timing(self, timing: Timing) -> None:
        """Its `near` is this robot's, unless it is a comparison."""

    @abstractmethod
    def add_own(self, measurement: OwnMeasurement) -> None: ...

    @abstractmethod
    def withdraw(self, measurement: OwnMeasurement) -> None:
        """Undo `add_own`, if the measurement is still within the late window."""

    def receive(self, message: Any) -> None:
        """Take a message of `message_type`."""
        raise NotImplementedError(f"{type(self).__name__} has no messages")

    def forget_peer(self, name: str) -> None:  # noqa: B027
        """The agent has stopped following a robot, or the robot has restarted."""

    @abstractmethod
    def advance(self, now_ns: int) -> list[PeerMessage]:
        """Do what is due by now. Returns the messages to send."""

    def answers(self, now_ns: int) -> list[PeerMessage]:
        """The part of `advance` that answers questions, if its messages include any."""
        return []

    def due_ns(self, now_ns: int) -> int:
        """By when it must next be advanced, if nothing but motion readings comes."""
        return now_ns

    @property
    def settled(self) -> bool:
        """False while it is known to be waiting for its neighbours, to fuse ranges that it has."""
        return True

    def trace(self, times_ns: Integers) -> Floats | None:
        """A mark of its belief at each of some times before `due_ns`, if it has a quick way."""
        return None

    @abstractmethod
    def belief(self, now_ns: int) -> Body:
        """The robot's own state now, from all that has been added."""

    @abstractmethod
    def clock_stack(self, now_ns: int) -> Stack:
        """The state that has its clocks, no older than the last `belief`. Not to be changed."""

    @property
    def counts_twice(self) -> bool:
        """Whether it takes neighbours' beliefs as independent, and so may grow overconfident."""
        return False

    @property
    def wanted(self) -> frozenset[str]:
        """Robots to follow, beside those that this one ranges with."""
        return _NOBODY

    def neighbourhood(self, now_ns: int) -> Neighbourhood | None:
        """The robot together with its neighbours now, if the method estimates that."""
        return None
