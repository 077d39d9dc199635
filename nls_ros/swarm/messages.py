"""What robots send each other. The fields are those of the files in msg/, which describe them."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

from nls_ros.maths.arrays import Quaternion, Vector

VERSION = 1


def singles(values: Iterable[float]) -> tuple[float, ...]:
    """Rounded as a float32 on the wire, so that a replay computes what the nodes do."""
    return tuple(array("f", values))


class WireSize:
    """Counts the bytes of a message in CDR, as DDS serializes it, with no need of ROS."""

    def __init__(self) -> None:
        self._offset = 0

    def numbers(self, width: int, count: int = 1) -> "WireSize":
        self._offset += -self._offset % width + width * count
        return self

    def sequence(self, width: int, count: int) -> "WireSize":
        return self.numbers(4).numbers(width, count)

    def text(self, value: str) -> "WireSize":
        return self.sequence(1, len(value.encode()) + 1)

    def total(self) -> int:
        return 4 + self._offset  # With the encapsulation header


@dataclass(frozen=True, slots=True)
class Envelope:
    origin: str
    boot_id: int
    sequence: int
    time_ns: int
    version: int = VERSION

    def wire_size(self) -> WireSize:
        return self.count_into(WireSize())

    def count_into(self, size: WireSize) -> WireSize:
        return size.numbers(1).text(self.origin).numbers(4, 2).numbers(8)


@dataclass(frozen=True, slots=True)
class Beacon:
    envelope: Envelope
    peers: tuple[str, ...]
    clock_leads: tuple[float, ...] = ()

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4)
        for peer in self.peers:
            size.text(peer)
        return size.sequence(4, len(self.clock_leads)).total()


@dataclass(frozen=True, slots=True)
class Advert:
    envelope: Envelope
    position: Vector
    velocity: Vector
    covariance: tuple[float, ...]
    growth: tuple[float, ...]

    def wire_bytes(self) -> int:
        return self.envelope.wire_size().numbers(8, 17).total()


@dataclass(frozen=True, slots=True)
class ClockTie:
    radio: int
    master: int
    keeper: int
    leader: int
    time_ns: int
    since_ns: int
    contact_ns: int
    ticks: float
    master_ticks: float
    skew: float
    ramp: float
    noise_scale: float
    root: tuple[float, ...]

    def count_into(self, size: WireSize) -> WireSize:
        return size.numbers(2, 4).numbers(8, 8).numbers(8, 6)


@dataclass(frozen=True, slots=True)
class ClockBelief:
    envelope: Envelope
    swarm_digest: int
    ties: tuple[ClockTie, ...]

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4, 2)
        for tie in self.ties:
            tie.count_into(size)
        return size.total()


@dataclass(frozen=True, slots=True)
class SpbpBelief:
    envelope: Envelope
    step: int
    pass_index: int
    position: Vector
    velocity: Vector
    orientation: Quaternion
    angular_velocity: Vector
    radio_biases: tuple[float, ...]
    states: tuple[int, ...]
    covariance: tuple[float, ...]
    clocks: tuple[ClockTie, ...] = ()

    def wire_bytes(self) -> int:
        return self.count_into(WireSize()).total()

    def count_into(self, size: WireSize) -> WireSize:
        self.envelope.count_into(size).numbers(8).numbers(1).numbers(8, 13)
        size.sequence(8, len(self.radio_biases)).sequence(1, len(self.states))
        size.sequence(8, len(self.covariance)).numbers(4)
        for tie in self.clocks:
            tie.count_into(size)
        return size


@dataclass(frozen=True, slots=True)
class SpbpQuery:
    envelope: Envelope
    audience: tuple[str, ...]
    beliefs: tuple[SpbpBelief, ...] = ()

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4)
        for name in self.audience:
            size.text(name)
        size.numbers(4)
        for belief in self.beliefs:
            belief.count_into(size)
        return size.total()


@dataclass(frozen=True, slots=True)
class JointReading:
    kind: int
    age_us: int
    values: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class JointReport:
    life_ns: int
    step: int
    robot: int
    silences: int
    motion: tuple[float, ...]
    radios: tuple[int, ...]
    ages_us: tuple[int, ...]
    ranges: tuple[float, ...]
    readings: tuple[JointReading, ...]

    def count_into(self, size: WireSize) -> WireSize:
        size.numbers(8, 2).numbers(2, 2).sequence(8, len(self.motion)).sequence(2, len(self.radios))
        size.sequence(4, len(self.ages_us)).sequence(4, len(self.ranges)).numbers(4)
        for reading in self.readings:
            size.numbers(1).numbers(4).sequence(8, len(reading.values))
        return size


@dataclass(frozen=True, slots=True)
class JointBelief:
    life_ns: int
    step: int
    robot: int
    silences: int
    motion: tuple[float, ...]
    position: Vector
    orientation: Quaternion
    independent: bool
    mean: tuple[float, ...]
    root: tuple[float, ...]

    def count_into(self, size: WireSize) -> WireSize:
        size.numbers(8, 2).numbers(2, 2).sequence(8, len(self.motion)).numbers(8, 7).numbers(1)
        return size.sequence(8, len(self.mean)).sequence(4, len(self.root))


@dataclass(frozen=True, slots=True)
class JointMessage:
    envelope: Envelope
    position_step: int
    position: Vector
    position_root: tuple[float, ...]
    swarm_digest: int
    sources: tuple[int, ...]
    hops: tuple[int, ...]
    report_requests: tuple[int, ...]
    belief_requests: tuple[int, ...]
    reports: tuple[JointReport, ...]
    beliefs: tuple[JointBelief, ...]

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(8, 4).sequence(4, len(self.position_root))
        size.numbers(4).sequence(2, len(self.sources)).sequence(1, len(self.hops))
        size.sequence(2, len(self.report_requests)).sequence(2, len(self.belief_requests))
        for parts in (self.reports, self.beliefs):
            size.numbers(4)
            for part in parts:
                part.count_into(size)
        return size.total()


@dataclass(frozen=True, slots=True)
class StartMessage:
    envelope: Envelope
    swarm_digest: int
    audience: tuple[str, ...]
    need: int
    hears: tuple[int, ...]
    solves: tuple[int, ...]
    needs: tuple[int, ...]
    reports: tuple[JointReport, ...]
    placements: tuple[JointBelief, ...]

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4, 2)
        for name in self.audience:
            size.text(name)
        size.numbers(1).sequence(2, len(self.hears)).sequence(2, len(self.solves))
        size.sequence(1, len(self.needs))
        for parts in (self.reports, self.placements):
            size.numbers(4)
            for part in parts:
                part.count_into(size)
        return size.total()


@dataclass(frozen=True, slots=True)
class PriorCutInstant:
    number: int
    robots: tuple[int, ...] = ()
    lives_ns: tuple[int, ...] = ()
    mean: tuple[float, ...] = ()
    root: tuple[float, ...] = ()
    range_offsets_ns: tuple[int, ...] = ()
    near_radios: tuple[int, ...] = ()
    far_radios: tuple[int, ...] = ()
    distances: tuple[float, ...] = ()
    sigmas: tuple[float, ...] = ()
    fix_offsets_ns: tuple[int, ...] = ()
    fix_robots: tuple[int, ...] = ()
    fix_positions: tuple[float, ...] = ()
    fix_roots: tuple[float, ...] = ()

    def count_into(self, size: WireSize) -> WireSize:
        size.numbers(8).sequence(2, len(self.robots)).sequence(8, len(self.lives_ns))
        size.sequence(8, len(self.mean)).sequence(4, len(self.root))
        size.sequence(4, len(self.range_offsets_ns)).sequence(2, len(self.near_radios))
        size.sequence(2, len(self.far_radios)).sequence(4, len(self.distances))
        size.sequence(4, len(self.sigmas)).sequence(4, len(self.fix_offsets_ns))
        size.sequence(2, len(self.fix_robots)).sequence(8, len(self.fix_positions))
        return size.sequence(4, len(self.fix_roots))


@dataclass(frozen=True, slots=True)
class PriorCutMessage:
    envelope: Envelope
    swarm_digest: int
    step_ns: int
    instants: tuple[PriorCutInstant, ...]

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4, 3)
        for instant in self.instants:
            instant.count_into(size)
        return size.total()


@dataclass(frozen=True, slots=True)
class BpTiming:
    one_way: tuple[bool, ...]
    echo_signs: tuple[int, ...]
    offset: tuple[float, ...]
    clocks: tuple[ClockTie, ...]

    def count_into(self, size: WireSize) -> None:
        size.sequence(1, len(self.one_way)).sequence(1, len(self.echo_signs))
        size.sequence(4, len(self.offset)).numbers(4)
        for tie in self.clocks:
            tie.count_into(size)


@dataclass(frozen=True, slots=True)
class BpBelief:
    envelope: Envelope
    swarm_digest: int
    pass_index: int
    position: Vector
    peaks: tuple[float, ...]
    velocity: Vector
    orientation: Quaternion
    variances: Vector
    radio_biases: tuple[float, ...]
    echo_robots: tuple[int, ...] = ()
    echo_lengths: tuple[float, ...] = ()
    echo_variances: tuple[float, ...] = ()
    range_times_ns: tuple[int, ...] = ()
    near_radios: tuple[int, ...] = ()
    far_radios: tuple[int, ...] = ()
    distances: tuple[float, ...] = ()
    sigmas: tuple[float, ...] = ()
    timing: tuple[BpTiming, ...] = ()

    def wire_bytes(self) -> int:
        size = self.envelope.wire_size().numbers(4).numbers(1).numbers(8, 3)
        size.sequence(4, len(self.peaks)).numbers(4, 10).sequence(4, len(self.radio_biases))
        size.sequence(2, len(self.echo_robots)).sequence(4, len(self.echo_lengths))
        size.sequence(4, len(self.echo_variances)).sequence(8, len(self.range_times_ns))
        size.sequence(2, len(self.near_radios)).sequence(2, len(self.far_radios))
        size.sequence(4, len(self.distances)).sequence(4, len(self.sigmas)).numbers(4)
        for timing in self.timing:
            timing.count_into(size)
        return size.total()


PeerMessage = (
    Beacon
    | Advert
    | StartMessage
    | ClockBelief
    | SpbpBelief
    | SpbpQuery
    | JointMessage
    | PriorCutMessage
    | BpBelief
)


class Sender:
    """Makes the envelopes of one robot's messages."""

    def __init__(self, origin: str, boot_id: int) -> None:
        self._origin = origin
        self._boot_id = boot_id
        self._sent = 0

    def envelope(self, time_ns: int) -> Envelope:
        self._sent += 1
        return Envelope(self._origin, self._boot_id, (self._sent - 1) % 2**32, time_ns)
