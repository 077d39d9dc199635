"""A robot's belief as a message, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Quaternion, Vector
from nls_ros.maths.gaussians import cholesky
from nls_ros.maths.peaks import COVARIANCE, MEAN, OFFSET, PEAK, SIZE, WEIGHT, moments
from nls_ros.maths.rotations import quaternion_at, vector_at
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, KINEMATIC, ORIENTATION, RADIO_BIAS, VELOCITY
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import BpBelief, BpTiming, ClockTie, Envelope, singles
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA, SECOND, Range

MOST_RANGES = 256  # In one message
_LARGEST = 1e12  # Of any number in one
_OLDEST_RANGE_NS = 20 * SECOND  # Beyond any late window and step
_METHODS = ("filter", "joint", "bp", "lp")


@dataclass(frozen=True, slots=True)
class OneWay(Range):
    """A packet's time of flight by two clocks that may be off, so the distance may be negative."""

    sign: int = 1  # -1 if `from_id` sent it


class LinkId(NamedTuple):
    """A neighbour's ranges make one link, and so do the packets of each direction."""

    name: str
    sign: int


@dataclass(frozen=True, slots=True)
class Bearer:
    """What places the radios of a robot or an anchor about its position, near one time."""

    time_ns: int
    biases: tuple[float, ...]
    variances: Vector  # The largest of a velocity, of a small rotation, and of a bias
    velocity: Vector = (0.0, 0.0, 0.0)
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def of(cls, body: Body, radios: int, unestimated_velocity_variance: float) -> "Bearer":
        doubts = body.covariance.diagonal().tolist()
        variances = (
            max(doubts[VELOCITY:ATTITUDE]) or unestimated_velocity_variance,
            max(doubts[ATTITUDE:KINEMATIC]),
            max(doubts[RADIO_BIAS : RADIO_BIAS + radios]),
        )
        row: Any = body.row.tolist()
        biases = tuple(row[RADIO_BIAS : RADIO_BIAS + radios])
        pose = vector_at(row, VELOCITY), quaternion_at(row, ORIENTATION)
        return cls(body.time_ns, biases, variances, *pose)


@dataclass(frozen=True, slots=True, eq=False)
class Word:
    """What this robot says, or what a neighbour has said as far as it concerns this robot."""

    peaks: Floats
    bearer: Bearer
    pass_index: int = 0
    echoes: dict[LinkId, Sequence[float]] = field(default_factory=dict)  # By this robot's link
    ranges: list[Range] = field(default_factory=list)  # From this robot's radios
    ties: tuple[ClockTie, ...] = ()  # A neighbour's are not yet checked.


def encode(word: Word, roster: Roster, envelope: Envelope) -> BpBelief:
    bearer, echoes, ranges = word.bearer, word.echoes, word.ranges
    free, (mean, _) = roster.swarm.dimensions, moments(word.peaks)
    lower, numbers = np.tril_indices(free), []
    for peak in word.peaks:
        root = cholesky(peak[COVARIANCE:].reshape(SIZE, SIZE))
        numbers += [peak[WEIGHT], *(peak[MEAN : MEAN + free] - mean[:free]), *root[lower]]
    timing: tuple[BpTiming, ...] = ()
    if roster.swarm.bp.clocks != "filter":
        one_way = tuple(isinstance(sample, OneWay) for sample in ranges)
        offset = _bounded([mean[OFFSET], *root[OFFSET, :free], root[OFFSET, OFFSET]])
        timing = (BpTiming(one_way, tuple(link.sign for link in echoes), offset, word.ties),)
    return BpBelief(
        envelope,
        _digest(roster),
        word.pass_index,
        tuple(mean[:3].tolist()),
        _bounded(numbers),
        _bounded(bearer.velocity),
        _bounded(bearer.orientation),
        _bounded(bearer.variances),
        _bounded(bearer.biases),
        tuple(roster.robot_numbers[link.name] for link in echoes),
        _bounded([length for length, _ in echoes.values()]),
        _bounded([variance for _, variance in echoes.values()]),
        tuple(sample.time_ns for sample in ranges),
        tuple(roster.radio_numbers[sample.from_id] for sample in ranges),
        tuple(roster.radio_numbers[sample.to_id] for sample in ranges),
        singles(sample.distance for sample in ranges),
        singles(sample.sigma for sample in ranges),
        timing,
    )


def decode(message: BpBelief, roster: Roster, listener: str, most_peaks: int) -> Word:
    """What a message tells one listener. Raises `Dropped` if it is not valid."""
    if message.swarm_digest != _digest(roster):
        raise Dropped(drops.OTHER_SWARM_FILE)
    timing = _timing(message, roster.swarm.dimensions)
    _check_sizes(message, timing, roster, most_peaks)
    numbers = (
        *(*message.position, *message.peaks, *message.velocity, *message.orientation),
        *(*message.variances, *message.radio_biases, *message.echo_lengths),
        *(*message.echo_variances, *timing.offset),
    )
    if not np.abs(numbers).max() <= _LARGEST:
        raise Dropped(drops.BELIEF_NOT_FINITE)
    if min(*message.variances, *message.echo_variances) < 0.0:
        raise Dropped(drops.malformed("belief has a negative variance"))
    if abs(sum(part * part for part in message.orientation) - 1.0) > 1e-3:
        raise Dropped(drops.BELIEF_NOT_UNIT)
    pose = message.velocity, message.orientation
    bearer = Bearer(message.envelope.time_ns, message.radio_biases, message.variances, *pose)
    columns = (timing.echo_signs, message.echo_lengths, message.echo_variances)
    echoes: dict[LinkId, Sequence[float]] = {
        LinkId(message.envelope.origin, -sign): (length, variance)
        for robot, sign, length, variance in zip(message.echo_robots, *columns, strict=True)
        if robot == roster.robot_numbers[listener]
    }
    peaks = _peaks(message, timing.offset, roster.swarm.dimensions)
    ranges = _ranges(message, timing.one_way, roster, listener)
    return Word(peaks, bearer, message.pass_index, echoes, ranges, timing.clocks)


def _timing(message: BpBelief, free: int) -> BpTiming:
    if message.timing:
        return message.timing[0]
    ranges, echoes = len(message.range_times_ns), len(message.echo_robots)
    return BpTiming((False,) * ranges, (0,) * echoes, (0.0,) * (free + 2), ())


def _digest(roster: Roster) -> int:
    """The swarm's digest with `bp.clocks`, since other methods would misread the offsets."""
    return roster.digest ^ _METHODS.index(roster.swarm.bp.clocks)


def _bounded(values: Sequence[float]) -> Any:
    """A neighbour's absurd word must not make this robot's own invalid."""
    return singles(min(max(value, -_LARGEST), _LARGEST) for value in values)


def _peak_length(free: int) -> int:
    return 1 + free + free * (free + 1) // 2


def _check_sizes(message: BpBelief, timing: BpTiming, roster: Roster, most_peaks: int) -> None:
    radios = len(roster.robots[message.envelope.origin].radios)
    peaks, rest = divmod(len(message.peaks), _peak_length(roster.swarm.dimensions))
    fixed = (message.position, message.velocity, message.orientation, message.variances)
    of_echoes = (message.echo_lengths, message.echo_variances, timing.echo_signs)
    of_ranges = (message.near_radios, message.far_radios, message.distances, message.sigmas)
    if (
        rest
        or not 1 <= peaks <= most_peaks
        or (*map(len, fixed), len(message.radio_biases)) != (3, 3, 4, 3, radios)
        or set(map(len, of_echoes)) != {len(message.echo_robots)}
        or set(map(len, (*of_ranges, timing.one_way))) != {len(message.range_times_ns)}
        or len(message.range_times_ns) > MOST_RANGES
        or len(timing.offset) != roster.swarm.dimensions + 2
        or max(len(message.timing), len(timing.clocks)) > 1
    ):
        raise Dropped(drops.BELIEF_WRONG_SIZE)


def _peaks(message: BpBelief, offset: Sequence[float], free: int) -> Floats:
    rows = np.reshape(message.peaks, (-1, _peak_length(free)))
    if rows[:, 0].min() <= 0.0 or abs(rows[:, 0].sum() - 1.0) > 1e-3:
        raise Dropped(drops.malformed("belief's weights are not positive with a sum of 1"))
    peaks, roots = np.zeros((len(rows), PEAK)), np.zeros((len(rows), SIZE, SIZE))
    peaks[:, WEIGHT], peaks[:, MEAN : MEAN + 3] = rows[:, 0] / rows[:, 0].sum(), message.position
    peaks[:, MEAN : MEAN + free] += rows[:, 1 : 1 + free]
    roots[(slice(None), *np.tril_indices(free))] = rows[:, 1 + free :]
    peaks[:, MEAN + OFFSET], roots[:, OFFSET, OFFSET] = offset[0], offset[-1]
    roots[:, OFFSET, :free] = offset[1:-1]
    peaks[:, COVARIANCE:] = (roots @ roots.transpose(0, 2, 1)).reshape(len(rows), -1)
    return peaks


def _ranges(
    message: BpBelief, one_ways: Sequence[bool], roster: Roster, listener: str
) -> list[Range]:
    ids, envelope, ranges = roster.radio_ids, message.envelope, []
    columns = (message.near_radios, message.far_radios, message.distances, message.sigmas)
    rows = zip(message.range_times_ns, *columns, one_ways, strict=True)
    for time_ns, near, far, distance, sigma, one_way in rows:
        known = 0 <= near < len(ids) and 0 <= far < len(ids)
        if not known or roster.robot_of(ids[near]) != envelope.origin:
            raise Dropped(drops.malformed("belief has a range that is not of its robot's radio"))
        timely = 0 <= envelope.time_ns - time_ns <= _OLDEST_RANGE_NS
        possible = abs(distance) <= MAX_RANGE and (one_way or distance > 0.0)
        if not (timely and possible and MIN_SIGMA / 2 < sigma <= MAX_SIGMA):
            raise Dropped(drops.malformed("belief has an invalid range"))
        if roster.robot_of(ids[far]) == listener:
            turned = time_ns, ids[far], ids[near], distance, sigma
            ranges.append(OneWay(*turned, sign=-1) if one_way else Range(*turned))
    return ranges
