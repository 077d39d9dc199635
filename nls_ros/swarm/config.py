"""The swarm file's keys, with units, defaults and ranges. docs/reference/ explains them."""

import math
from typing import Any, Literal, Optional

from nls_ros.maths.arrays import Vector
from nls_ros.swarm.hardware import Autopilot, Datum, Driver
from nls_ros.swarm.schema import Section, number, to_data

FORMAT = 1
MAX_PEAKS = 32  # In one belief of `spawn`
GRAVITY = 9.80665  # m/s²

Motion = Literal["imu", "odometry", "pose", "constant_velocity", "brownian", "static", "drift"]
MOTION_SENSORS = ("imu", "odometry", "pose")  # Each is a motion, a log file and a robot's section.


class Ranging(Section, frozen=True):
    sigma: float = number(0.1, 1e-6, 1e3)  # m
    bias_sigma: float = number(0.05, 0, 1e2)  # m
    pair_bias_sigma: float = number(0.0, 0, 1e2)  # m; a constant error of each pair of radios
    drift_sigma: float = number(0.0, 0, 1e2)  # m; an error of each pair that changes slowly
    drift_time: float = number(3.0, 1e-3, 1e9)  # s, over which it changes
    offset: float = number(0.0, -1e3, 1e3)  # m, by which every range is long
    offset_sigma: float = number(0.3, 0, 1e2)  # m
    scale: float = number(1.0, 0.5, 2)  # A range over its distance
    scale_sigma: float = number(0.018, 0, 0.5)
    delay_sigma: float = number(0.04, 0, 1)  # s, of each robot's range_delay
    protocol: Literal["ss_twr", "ds_twr", "ds_twr_responder"] = "ds_twr"
    counter_bits: int = number(40, 32, 48)
    stamp_sigma: Optional[float] = number(None, 1e-6, 1e3)  # m; by default sigma
    tdoa_sigma: float = number(0.15, 1e-6, 1e3)  # m, of a ready-made difference
    curvature_weight: float = number(1.0, 1, 1e4)  # On the variance that linearizing leaves out

    @property
    def pair_variance(self) -> float:
        """The variance of the errors that the ranges of one pair of radios share."""
        return self.pair_bias_sigma**2 + self.drift_sigma**2


class ClockSettings(Section, frozen=True):
    model: str = "crystal"
    skew_sigma: float = number(20.0, 0, 1e3)  # ppm
    phase_noise: float = number(0.1, 0, 1e6)  # ns/√s
    skew_noise: float = number(0.003, 0, 1e2)  # ppm/√s
    ramp_sigma: float = number(0.03, 0, 1e2)  # ppm/s
    ramp_time: float = number(100.0, 1, 1e6)  # s
    adapt: bool = True


class Transceiver(Section, frozen=True):
    """The keys that an anchor shares with a robot's radio."""

    id: str
    bias: float = number(0.0, -1e3, 1e3)  # m
    bias_sigma: Optional[float] = number(None, 0, 1e2)  # m; by default ranging.bias_sigma
    tx_delay: int = number(0, -(10**6), 10**6)  # Ticks
    rx_delay: int = number(0, -(10**6), 10**6)  # Ticks
    clock: Optional[ClockSettings] = None  # By default the swarm's


class Anchor(Transceiver, frozen=True):
    position: Optional[Vector] = None  # m
    position_sigma: float = number(0.0, 0, 1e3)  # m


class Radio(Transceiver, frozen=True):
    offset: Vector = (0.0, 0.0, 0.0)  # m, body frame
    frame: str = ""  # In TF, which then gives the offset


class Mounting(Section, frozen=True):
    """A sensor's pose in the body frame."""

    position: Vector = (0.0, 0.0, 0.0)  # m
    rpy: Vector = (0.0, 0.0, 0.0)  # rad: about the body's x, then its y, then its z
    frame: str = ""  # In TF, which then gives the pose. By default that of the sensor's messages.


class Mounted(Section, frozen=True):
    """The keys that every sensor's section has."""

    mounting: Mounting = Mounting()
    delay: float = number(0.0, -10, 60)  # s, by which its stamps are late


class PairBias(Section, frozen=True):
    """What one pair's ranges have beyond their two radios' biases."""

    radios: tuple[str, ...]
    bias: float = number(0.0, -1e3, 1e3)  # m


class Initial(Section, frozen=True):
    position: Optional[Vector] = None  # m
    position_sigma: float = number(0.5, 0, 1e4)  # m
    yaw: Optional[float] = number(None, -2 * math.pi, 2 * math.pi)  # rad
    yaw_sigma: float = number(0.1, 0, 2 * math.pi)  # rad
    tilt_sigma: Optional[float] = number(None, 0, 1)  # rad; by default the IMU levels the robot
    velocity: Vector = (0.0, 0.0, 0.0)  # m/s, world frame
    velocity_sigma: Optional[float] = number(None, 0, 1e3)  # m/s; by default typical_speed, or 1


class Imu(Mounted, frozen=True):
    accel_noise: float = number(0.02, 0, 1e2)  # m/s²/√Hz
    gyro_noise: float = number(0.002, 0, 1e1)  # rad/s/√Hz
    accel_bias_sigma: float = number(0.05, 0, 1e1)  # m/s²
    gyro_bias_sigma: float = number(0.002, 0, 1)  # rad/s
    accel_bias_walk: float = number(1e-3, 0, 1)  # m/s²/√s
    gyro_bias_walk: float = number(5e-5, 0, 1)  # rad/s/√s
    accel_bias: Optional[Vector] = None  # m/s²
    gyro_bias: Optional[Vector] = None  # rad/s
    tilt: tuple[float, float] = (0.0, 0.0)  # rad; the IMU's roll and pitch in the body frame
    integrating: bool = False  # A reading is the mean since the one before, not an instant's value
    detect_rest: bool = True
    rest_accel: float = number(0.35, 0, 1e2)  # m/s², the most that readings scatter at rest
    rest_gyro: float = number(0.05, 0, 1e1)  # rad/s, likewise
    accel_unit: Literal["m/s2", "g"] = "m/s2"
    gyro_unit: Literal["rad/s", "deg/s"] = "rad/s"
    axes: Literal["flu", "frd"] = "flu"

    @property
    def correction(self) -> tuple[float, ...] | None:
        """The factors that bring a reading to SI units and to forward, left and up, if any must."""
        if (self.accel_unit, self.gyro_unit, self.axes) == ("m/s2", "rad/s", "flu"):
            return None
        scale = GRAVITY if self.accel_unit == "g" else 1.0
        rate = math.radians(1.0) if self.gyro_unit == "deg/s" else 1.0
        flip = -1.0 if self.axes == "frd" else 1.0
        return scale, scale * flip, scale * flip, rate, rate * flip, rate * flip


class Pose(Mounted, frozen=True):
    """Visual or lidar odometry."""

    velocity_noise: float = number(0.01, 0, 1e2)  # m/√s, of its drift
    yaw_rate_noise: float = number(0.003, 0, 1e1)  # rad/√s, likewise
    scale: float = number(1.0, 0.2, 5)  # A reported distance over the true one


class Odometry(Mounted, frozen=True):
    velocity_noise: float = number(0.03, 0, 1e2)  # m/s/√Hz
    yaw_rate_noise: float = number(0.03, 0, 1e1)  # rad/s/√Hz
    scale: float = number(1.0, 0.2, 5)  # A reported velocity over the true one
    yaw_rate_scale: float = number(1.0, 0.2, 5)  # Likewise
    yaw_rate_bias: float = number(0.0, -1, 1)  # rad/s


class Height(Mounted, frozen=True):
    sigma: float = number(0.1, 1e-6, 1e3)  # m
    bias_sigma: float = number(0.0, 0, 1e3)  # m; an error that readings share, as from terrain
    bias_time: float = number(5.0, 1e-3, 1e9)  # s, over which that error changes
    slant: bool = False  # The readings are distances along the rangefinder's beam, and not yet z.
    floor_z: float = number(0.0, -1e4, 1e4)  # m, from which they count


class Barometer(Mounted, frozen=True):
    sigma: float = number(2.5, 1e-3, 1e4)  # Pa; 12 Pa are about 1 m
    offset_walk: float = number(0.02, 0, 1e2)  # m/√s
    gust_sigma: float = number(0.1, 0, 1e2)  # m; an error that lasts about 2 s
    scale_sigma: float = number(0.04, 0, 1)  # The air's temperature is within about 12 K of 15 °C.


class Compass(Mounted, frozen=True):
    sigma: float = number(0.03, 1e-4, 1)  # rad
    bias_sigma: float = number(0.1, 1e-3, 1)  # rad; its constant error, with that of the map's yaw
    drift_sigma: float = number(0.05, 1e-3, 1)  # rad; an error that changes as the robot moves


class Fixes(Mounted, frozen=True):
    bias_time: float = number(30.0, 0.1, 1e9)  # s, over which their lasting error changes


class Bearings(Mounted, frozen=True):
    sigma: float = number(0.05, 1e-6, 10)  # rad
    bias_sigma: float = number(0.02, 0, 1)  # rad, of each angle
    delay_sigma: float = number(0.02, 0, 1)  # s, by which they may be later than the ranges


class DriftSettings(Section, frozen=True):
    model: str = "rotation"
    parameters: dict[str, float] = {}  # noqa: RUF012
    epoch: float = number(0.0, -4e9, 4e9)  # s; the time on the samples' clock at which its t is 0


class Robot(Section, frozen=True):
    name: str
    radios: tuple[Radio, ...]
    motion: Motion = "constant_velocity"
    initial: Initial = Initial()
    typical_speed: Optional[float] = number(None, 1e-3, 1e3)  # m/s per axis
    range_delay: float = number(0.0, -10, 60)  # s, by which the stamps of its ranges are late
    imu: Imu = Imu()
    odometry: Odometry = Odometry()
    pose: Pose = Pose()
    acceleration_noise: float = number(0.5, 0, 1e3)  # m/s²/√Hz
    diffusion: float = number(1.0, 0, 1e3)  # m/√s
    yaw_diffusion: float = number(0.3, 0, 1e1)  # rad/√s
    drift: DriftSettings = DriftSettings()
    height: Height = Height()
    barometer: Barometer = Barometer()
    heading: Compass = Compass()
    fix: Fixes = Fixes()
    bearing: Bearings = Bearings()
    mobile_anchor: bool = False
    filter: Literal["hybrid", "kalman", "extended", "unscented", "particle"] = "hybrid"
    drivers: tuple[Driver, ...] = ()
    autopilot: Optional[Autopilot] = None
    parameters: dict[str, Any] = {}  # noqa: RUF012

    @property
    def motion_delay(self) -> float:
        """By how many seconds the stamps of the sensor that drives its motion are late."""
        return float(getattr(self, self.motion).delay) if self.senses_motion else 0.0

    @property
    def senses_motion(self) -> bool:
        """Whether a sensor drives its motion, which also gives it a heading."""
        return self.motion in MOTION_SENSORS


class AgentSettings(Section, frozen=True):
    late_window: float = number(0.5, 0.2, 10)  # s
    max_peers: int = number(12, 0, 256)
    max_anchors: int = number(16, 1, 256)
    degraded_sigma: float = number(1.0, 1e-3, 1e6)  # m
    lost_sigma: float = number(3.0, 1e-3, 1e6)  # m
    master_timeout: float = number(3.0, 0.5, 3600)  # s


class SpbpSettings(Section, frozen=True):
    fusion: Literal["independent", "conservative"] = "independent"
    passes: int = number(1, 1, 10)
    step: float = number(0.1, 0.01, 10)  # s
    timeout: float = number(0.15, 0, 10)  # s
    broadcast: Literal["always", "asked"] = "always"
    cloud: int = number(500, 100, 100_000)  # The particles of `filter: particle`


class HbpSettings(Section, frozen=True):
    particles: int = number(1000, 100, 100_000)
    passes: int = number(2, 1, 10)


class BpSettings(Section, frozen=True):
    schedule: Literal["synchronous", "asynchronous"] = "synchronous"
    passes: int = number(2, 1, 10)
    step: float = number(0.1, 0.01, 1)  # s
    timeout: float = number(0.05, 0, 1)  # s
    particles: int = number(300, 250, 100_000)
    peaks: int = number(8, 1, MAX_PEAKS)
    clocks: Literal["filter", "joint", "bp", "lp"] = "filter"


class JointSettings(Section, frozen=True):
    neighbours: int = number(16, 0, 128)
    step: float = number(0.1, 0.02, 0.25)  # s
    window: float = number(1.0, 0.2, 10)  # s
    second_order: bool = False


class PriorCutSettings(Section, frozen=True):
    instants: int = number(5, 2, 1000)  # Cong et al.'s N_max
    nodes: int = number(8, 1, 128)  # Their L_max
    step: float = number(0.1, 0.01, 0.25)  # s, between instants
    period: float = number(0.025, 0, 1)  # s, the least between broadcasts
    priors_every: int = number(3, 1, 1000)  # Instants


class SchedulerSettings(Section, frozen=True):
    activation: Literal["none", "tdma", "random", "distributed", "central"] = "none"
    prioritization: Literal[
        "distributed", "anchors", "central", "anchors_first", "uniform", "random"
    ] = "distributed"
    ranges: int = number(6, 1, 64)  # In a turn; Win et al.'s M
    slot: float = number(0.05, 0.01, 10)  # s
    channels: int = number(1, 1, 4096)
    reach: float = number(50.0, 0.1, 1e5)  # m
    hold: Optional[float] = number(None, 1e-3, 1e3)  # s of lost accuracy that a turn costs; a slot
    lead: float = number(0.0, 0, 10)  # s, by which a request comes before its slot


class Swarm(Section, frozen=True):
    """A checked swarm file."""

    format: int
    dimensions: Literal[2, 3] = 3
    gravity: float = number(GRAVITY, 0, 30)  # m/s²
    learn: bool = True  # Or else every figure stays as it is stated
    ranging: Ranging = Ranging()
    clock: ClockSettings = ClockSettings()
    time_masters: tuple[str, ...] = ()
    masters_wired: bool = False
    estimator: Literal["joint", "spbp", "hbp", "prior_cut", "gbp", "spawn", "centralized"] = "joint"
    agent: AgentSettings = AgentSettings()
    joint: JointSettings = JointSettings()
    spbp: SpbpSettings = SpbpSettings()
    hbp: HbpSettings = HbpSettings()
    prior_cut: PriorCutSettings = PriorCutSettings()
    bp: BpSettings = BpSettings()
    scheduler: SchedulerSettings = SchedulerSettings()
    datum: Optional[Datum] = None
    map_yaw: Optional[float] = number(None, -2 * math.pi, 2 * math.pi)  # rad, from east to its x
    anchors: tuple[Anchor, ...] = ()
    robots: tuple[Robot, ...] = ()
    pair_biases: tuple[PairBias, ...] = ()

    @property
    def stated_map_yaw(self) -> float | None:
        """The angle from east to the map's x, anticlockwise, by either of its keys."""
        return self.datum.yaw if self.datum and self.map_yaw is None else self.map_yaw

    @property
    def turned_datum(self) -> Datum | None:
        """The datum, with the map's yaw wherever that is stated."""
        return self.datum and Datum(**to_data(self.datum) | {"yaw": self.stated_map_yaw})

    @property
    def offset_sigma(self) -> float:
        """The prior deviation of what all ranges are long by, beyond their stated biases."""
        return self.ranging.offset_sigma if self.learn else 0.0

    def bias_sigma(self, radio: Transceiver) -> float:
        """The prior deviation of a radio's range bias."""
        return self.ranging.bias_sigma if radio.bias_sigma is None else radio.bias_sigma
