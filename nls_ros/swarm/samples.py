"""What a driver hands an agent. Times are integer nanoseconds; other units are SI."""

from dataclasses import dataclass
from typing import Protocol

from nls_ros.maths.arrays import Floats, Integers, Vector
from nls_ros.swarm.stamps import Stamped

SECOND = 1_000_000_000
MAX_RANGE = 1e5  # m
MIN_SIGMA, MAX_SIGMA = 1e-6, 1e6  # m


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


class Measurement(Protocol):
    """A sample of any sensor. `sensors.table` lists the types."""

    @property
    def time_ns(self) -> int: ...


@dataclass(frozen=True, slots=True, eq=False)
class ImuBatch:
    """IMU readings in the body frame, a row each: ax, ay, az, gx, gy, gz. At rest az is +9.8."""

    times_ns: Integers
    values: Floats


@dataclass(frozen=True, slots=True, eq=False)
class OdometryBatch:
    """Velocities in the body frame, a row each: vx, vy, vz, yaw rate."""

    times_ns: Integers
    values: Floats


@dataclass(frozen=True, slots=True, eq=False)
class PoseBatch:
    """Poses by visual or lidar odometry, in its own level frame: x, y, z, qx, qy, qz, qw."""

    times_ns: Integers
    values: Floats


@dataclass(frozen=True, slots=True)
class Range:
    """A distance between two radios. A sigma of 0 takes the swarm's default.

    `slow_sigma` is the size of the error that it shares with the link's other ranges. The agent
    fills that in.
    """

    time_ns: int
    from_id: str
    to_id: str
    distance: float
    sigma: float = 0.0
    slow_sigma: float = 0.0


@dataclass(frozen=True, slots=True)
class Height:
    """The body's z in the world frame. A sigma of 0 takes the robot's default."""

    time_ns: int
    z: float
    sigma: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    """A position in the world frame, with its 3-by-3 covariance.

    The agent fills in the rest. `arm` is the point of the body that was measured. `slow_sigma` is
    the size of a further error along x, which successive fixes share; those along y and z are in
    proportion to the covariance.
    """

    time_ns: int
    position: Vector
    covariance: Floats
    arm: Vector = (0.0, 0.0, 0.0)
    slow_sigma: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class InitialPose:
    """Where the robot is said to be. It replaces the estimate. A yaw of None keeps the heading."""

    time_ns: int
    position: Vector
    covariance: Floats
    yaw: float | None = None
    yaw_sigma: float = 0.1


Batch = ImuBatch | OdometryBatch | PoseBatch
BATCHES: dict[str, type[Batch]] = {"imu": ImuBatch, "odometry": OdometryBatch, "pose": PoseBatch}
MOTION_LABELS = {"imu": "the IMU", "odometry": "the odometry", "pose": "the visual odometry"}
Sample = Batch | Measurement | Stamped | InitialPose
