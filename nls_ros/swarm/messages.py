"""What robots send each other. The fields are those of the files in msg/, which describe them."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field

from nls_ros.maths.arrays import Quaternion, Vector
from nls_ros.swarm.wire import HEADER_BYTES, Int8, Int16, Int32, Single, wire_end

VERSION = 2


def singles(values: Iterable[float]) -> tuple[float, ...]:
    """Round numbers to float32 as the wire does, so that a replay computes what the nodes do."""
    return tuple(array("f", values))


@dataclass(frozen=True, slots=True)
class Envelope:
    origin: str
    boot_id: Int32
    sequence: Int32
    time_ns: int
    version: Int8 = VERSION


@dataclass(frozen=True, slots=True)
class _Message:
    envelope: Envelope

    def wire_bytes(self) -> int:
        return HEADER_BYTES + wire_end(self)


@dataclass(frozen=True, slots=True)
class Beacon(_Message):
    peers: tuple[str, ...]
    clock_leads: tuple[Single, ...] = ()
    adrift: bool = False
    anchors_digest: Int16 = 0


@dataclass(frozen=True, slots=True)
class Advert(_Message):
    position: Vector
    velocity: Vector
    covariance: tuple[float, ...] = field(metadata={"length": 9})
    growth: tuple[float, ...] = field(metadata={"length": 2})


@dataclass(frozen=True, slots=True)
class ClockTie:
    radio: Int16
    master: Int16
    keeper: Int16
    leader: Int16
    time_ns: int
    since_ns: int
    contact_ns: int
    ticks: float
    master_ticks: float
    skew: float
    ramp: float
    noise_scale: float
    root: tuple[float, ...] = field(metadata={"length": 6})


@dataclass(frozen=True, slots=True)
class ClockBelief(_Message):
    swarm_digest: Int32
    ties: tuple[ClockTie, ...]


@dataclass(frozen=True, slots=True)
class Voucher:
    time_ns: int
    position: Vector
    velocity: tuple[Single, ...] = field(metadata={"length": 3})
    orientation: tuple[Single, ...] = field(metadata={"length": 4})
    variances: tuple[Single, ...] = field(metadata={"length": 2})
    radio_biases: tuple[Single, ...]
    root: tuple[Single, ...]
    held: bool


@dataclass(frozen=True, slots=True)
class SpbpBelief(_Message):
    step: int
    pass_index: Int8
    position: Vector
    velocity: Vector
    orientation: Quaternion
    angular_velocity: Vector
    radio_biases: tuple[float, ...]
    states: tuple[Int8, ...]
    covariance: tuple[float, ...]
    clocks: tuple[ClockTie, ...] = ()
    vouchers: tuple[Voucher, ...] = ()


@dataclass(frozen=True, slots=True)
class SpbpQuery(_Message):
    audience: tuple[str, ...]
    beliefs: tuple[SpbpBelief, ...] = ()


@dataclass(frozen=True, slots=True)
class JointReading:
    kind: Int8
    age_us: Int32
    values: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class JointReport:
    life_ns: int
    step: int
    robot: Int16
    silences: Int16
    motion: tuple[float, ...]
    radios: tuple[Int16, ...]
    ages_us: tuple[Int32, ...]
    ranges: tuple[Single, ...]
    readings: tuple[JointReading, ...]


@dataclass(frozen=True, slots=True)
class JointBelief:
    life_ns: int
    step: int
    robot: Int16
    silences: Int16
    motion: tuple[float, ...]
    position: Vector
    orientation: Quaternion
    independent: bool
    mean: tuple[float, ...]
    root: tuple[Single, ...]


@dataclass(frozen=True, slots=True)
class JointMessage(_Message):
    position_step: int
    position: Vector
    position_root: tuple[Single, ...]
    swarm_digest: Int32
    sources: tuple[Int16, ...]
    hops: tuple[Int8, ...]
    report_requests: tuple[Int16, ...]
    belief_requests: tuple[Int16, ...]
    reports: tuple[JointReport, ...]
    beliefs: tuple[JointBelief, ...]


@dataclass(frozen=True, slots=True)
class StartMessage(_Message):
    swarm_digest: Int32
    audience: tuple[str, ...]
    need: Int8
    hears: tuple[Int16, ...]
    solves: tuple[Int16, ...]
    needs: tuple[Int8, ...]
    reports: tuple[JointReport, ...]
    placements: tuple[JointBelief, ...]


@dataclass(frozen=True, slots=True)
class PriorCutInstant:
    number: int
    robots: tuple[Int16, ...] = ()
    lives_ns: tuple[int, ...] = ()
    mean: tuple[float, ...] = ()
    root: tuple[Single, ...] = ()
    range_offsets_ns: tuple[Int32, ...] = ()
    near_radios: tuple[Int16, ...] = ()
    far_radios: tuple[Int16, ...] = ()
    distances: tuple[Single, ...] = ()
    sigmas: tuple[Single, ...] = ()
    fix_offsets_ns: tuple[Int32, ...] = ()
    fix_robots: tuple[Int16, ...] = ()
    fix_positions: tuple[float, ...] = ()
    fix_roots: tuple[Single, ...] = ()


@dataclass(frozen=True, slots=True)
class PriorCutMessage(_Message):
    swarm_digest: Int32
    step_ns: Int32
    instants: tuple[PriorCutInstant, ...]
    vouchers: tuple[Voucher, ...] = ()


@dataclass(frozen=True, slots=True)
class BpTiming:
    one_way: tuple[bool, ...]
    echo_signs: tuple[Int8, ...]
    offset: tuple[Single, ...]
    clocks: tuple[ClockTie, ...]


@dataclass(frozen=True, slots=True)
class BpBelief(_Message):
    swarm_digest: Int32
    pass_index: Int8
    position: Vector
    peaks: tuple[Single, ...]
    velocity: tuple[Single, Single, Single]
    orientation: tuple[Single, Single, Single, Single]
    variances: tuple[Single, Single, Single]
    radio_biases: tuple[Single, ...]
    echo_robots: tuple[Int16, ...] = ()
    echo_lengths: tuple[Single, ...] = ()
    echo_variances: tuple[Single, ...] = ()
    range_times_ns: tuple[int, ...] = ()
    near_radios: tuple[Int16, ...] = ()
    far_radios: tuple[Int16, ...] = ()
    distances: tuple[Single, ...] = ()
    sigmas: tuple[Single, ...] = ()
    timing: tuple[BpTiming, ...] = ()
    vouchers: tuple[Voucher, ...] = ()


_OfEstimators = SpbpBelief | SpbpQuery | JointMessage | PriorCutMessage | BpBelief
PeerMessage = Beacon | Advert | StartMessage | ClockBelief | _OfEstimators


class Sender:
    """Makes the envelopes of one robot's messages."""

    def __init__(self, origin: str, boot_id: int) -> None:
        self._origin = origin
        self._boot_id = boot_id
        self._sent = 0

    def envelope(self, time_ns: int) -> Envelope:
        self._sent += 1
        return Envelope(self._origin, self._boot_id, (self._sent - 1) % 2**32, time_ns)
