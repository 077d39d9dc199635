"""What an agent tells its driver."""

import math
from dataclasses import dataclass
from typing import Literal

from nls_ros.maths.arrays import Floats

State = Literal["starting", "ready", "degraded", "lost"]
BOUND_SIGMAS = 4.2  # The bound of a position that is in doubt along one axis, in its deviations
_MEMORY = 50  # Innovations
_LARGEST_SIGMAS = 10.0


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """A robot's pose and twist at one time.

    `covariance` is 9 by 9: position, velocity, and small rotations, all along the world's axes.
    What the robot's model holds fixed, such as z in 2-D, has a variance of 1e-6, so that the
    matrix can always be inverted.
    """

    time_ns: int
    position: Floats  # m, world frame
    velocity: Floats  # m/s, world frame
    orientation: Floats  # World from body: x, y, z, w
    angular_velocity: Floats  # rad/s, body frame
    covariance: Floats
    bound: float = math.inf  # m, a radius that the position's error passes once in 1,000 times

    @property
    def yaw_sigma(self) -> float:
        """The heading's deviation, in rad."""
        return math.sqrt(self.covariance[8, 8])


@dataclass(frozen=True, slots=True, eq=False)
class Neighbour:
    """Another robot, as seen from this one. What the two share of their errors has cancelled out.

    Its pose is in this robot's body frame, with a 6-by-6 covariance of position and small rotations
    along that frame's axes. `offset` and `velocity` are its own less this robot's, along the
    world's axes, with a 6-by-6 `offset_covariance`; they serve where a heading is not known.
    """

    name: str
    age: float  # s, for which its motion has been guessed
    position: Floats  # m
    orientation: Floats  # This body from that one: x, y, z, w
    covariance: Floats
    offset: Floats  # m
    velocity: Floats  # m/s
    offset_covariance: Floats
    bound: float = math.inf  # m, the protection level of `position`


@dataclass(frozen=True, slots=True)
class RangingRequest:
    """What the scheduler asks of a radio: `count` ranges within one slot.

    One goes to each of `to_ids`, in which an id may repeat. If that is empty, they go to any radios
    that answer. With `sense`, the radio listens first, and gives up the turn on a busy channel.
    """

    time_ns: int  # The slot's start
    duration_ns: int
    channel: int
    sense: bool
    from_id: str
    to_ids: tuple[str, ...]
    count: int


@dataclass(frozen=True, slots=True)
class Status:
    """How far the estimate can be trusted, and why."""

    state: State
    reason: str = ""
    warning: str = ""  # A doubt about the covariance itself, on which the state rests


@dataclass(slots=True)
class Source:
    """How one kind of sample, or the ranges to one radio, have fared."""

    received: int = 0
    rejected: int = 0  # On arrival
    fused: int = 0
    outliers: int = 0
    recent_mean: float = 0.0  # Of about 50 innovations, in sigmas
    recent_nis: float = 1.0  # Their mean square, per degree of freedom; 1 is honest

    def fitted(self, sigmas: float, nis: float, outlier: bool) -> None:
        """Count a fused sample. Its `nis` is per degree of freedom."""
        self.fused += 1
        self.outliers += outlier
        share = 1.0 / min(self.fused, _MEMORY)
        if outlier:
            sigmas = max(-_LARGEST_SIGMAS, min(sigmas, _LARGEST_SIGMAS))
            nis = min(nis, _LARGEST_SIGMAS**2)
        self.recent_mean += share * (sigmas - self.recent_mean)
        self.recent_nis += share * (nis - self.recent_nis)
