"""Measurements and beliefs as the parts of a `joint` message, and back, with every check."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.spbp.beliefs import BadBelief
from nls_ros.estimators.stepped.step import BodyRange
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.gaussians import cholesky_factor, is_positive_definite
from nls_ros.motion.base import MotionModel
from nls_ros.motion.preintegration import TOTAL_SIZE
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.sensors.own_measurements import Doubt, Rest, SpeedPrior
from nls_ros.state.layout import ATTITUDE, ORIENTATION, POSITION, STATES
from nls_ros.state.stack import Body
from nls_ros.swarm.messages import JointBelief, JointMessage, JointReading, JointReport, singles
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA, Fix, Height
from nls_ros.swarm.stamps import GLOBAL_CLOCK

HEIGHT, FIX, REST, SPEED, DOUBT, NO_REST, COMPARISON, ARRIVAL, DIFFERENCE = range(9)
_TIMINGS = {Comparison: COMPARISON, Arrival: ARRIVAL, Difference: DIFFERENCE}
MOST_IN_REPORT = 256  # Ranges, and readings
_LARGEST_TOTAL = 1e18  # A total's position passes this after ten years.
_LARGEST = 1e9  # Of any other number


@dataclass(frozen=True, slots=True)
class NoRest:
    """Takes back the `Rest` of this time."""

    time_ns: int


Shared = Height | Fix | Rest | SpeedPrior | Doubt | NoRest | Timing


class Knot(NamedTuple):
    """A robot's running total of motion at the end of a step."""

    step: int
    silences: int
    motion: tuple[float, ...]


def to_report(
    roster: Roster,
    robot: str,
    life_ns: int,
    knot: Knot,
    end_ns: int,
    links: list[BodyRange],
    readings: list[Shared],
) -> JointReport:
    numbers = roster.radio_numbers
    return JointReport(
        life_ns,
        knot.step,
        roster.robot_numbers[robot],
        knot.silences,
        knot.motion,
        tuple(numbers[radio] for link in links for radio in (link.from_id, link.to_id)),
        tuple((end_ns - link.time_ns) // 1000 for link in links),
        singles(value for link in links for value in (link.distance, link.sigma)),
        tuple(_to_reading(r, (end_ns - r.time_ns) // 1000, roster) for r in readings),
    )


def from_report(
    report: JointReport, roster: Roster, model: MotionModel, end_ns: int
) -> tuple[list[BodyRange], list[Shared]]:
    """What a robot with this model has measured, or else `BadBelief`."""
    radios, ages_us, ranges = report.radios, report.ages_us, report.ranges
    if not len(radios) == len(ranges) == 2 * len(ages_us) <= 2 * MOST_IN_REPORT:
        raise BadBelief("report of the wrong size")
    if len(report.readings) > MOST_IN_REPORT:
        raise BadBelief("report of the wrong size")
    _check_motion(report.motion, model)
    ids, name, links = roster.radio_ids, model.robot.name, []
    if radios and max(radios) >= len(ids):
        raise BadBelief("report names an unknown radio")
    for i, age_us in enumerate(ages_us):
        near, far, distance, sigma = (
            ids[radios[2 * i]],
            ids[radios[2 * i + 1]],
            *ranges[2 * i : 2 * i + 2],
        )
        anchor = roster.anchors.get(far)
        if roster.mounts[near].robot != name or roster.mounts[far].robot == name:
            raise BadBelief("report has a range that is not its robot's")
        if anchor is not None and anchor.position is None:
            raise BadBelief("report has a range to an anchor with no position")
        if not (0.0 <= distance <= MAX_RANGE and MIN_SIGMA / 2 < sigma <= MAX_SIGMA):
            raise BadBelief("report has an invalid range")
        links.append(BodyRange.of(roster, end_ns - 1000 * age_us, near, far, distance, sigma))
    return links, [
        _from_timing(reading, end_ns - 1000 * reading.age_us, roster, name)
        if reading.kind in _TIMINGS.values()
        else _from_reading(reading, end_ns - 1000 * reading.age_us)
        for reading in report.readings
    ]


def to_belief(
    body: Body, model: MotionModel, number: int, life_ns: int, knot: Knot, independent: bool
) -> JointBelief:
    states = model.states
    x, y, z = body.row[POSITION : POSITION + 3].tolist()
    qx, qy, qz, qw = body.row[ORIENTATION : ORIENTATION + 4].tolist()
    return JointBelief(
        life_ns,
        knot.step,
        number,
        knot.silences,
        knot.motion,
        (x, y, z),
        (qx, qy, qz, qw),
        independent,
        tuple(body.row[states].tolist()),
        to_root(body.covariance[states][:, states]),
    )


def from_belief(belief: JointBelief, model: MotionModel, time_ns: int) -> Body:
    states = model.states
    if (len(belief.position), len(belief.orientation), len(belief.mean)) != (3, 4, len(states)):
        raise BadBelief("belief of the wrong size for its robot")
    _check_motion(belief.motion, model)
    _check_finite((*belief.position, *belief.mean), _LARGEST)
    _check_quaternion(belief.orientation)
    row, covariance = model.constants.row.copy(), np.zeros((STATES, STATES))
    row[POSITION : POSITION + 3], row[states] = belief.position, belief.mean
    row[ATTITUDE : ATTITUDE + 3], row[ORIENTATION : ORIENTATION + 4] = 0.0, belief.orientation
    covariance[np.ix_(states, states)] = from_root(belief.root, len(states))
    return Body(time_ns, row, covariance)


def from_position(message: JointMessage, dimensions: int) -> tuple[Floats, Floats]:
    """The sender's own belief of its position."""
    _check_finite(message.position, _LARGEST)
    return np.array(message.position[:dimensions]), from_root(message.position_root, dimensions)


def to_root(covariance: Floats) -> tuple[float, ...]:
    """A Cholesky factor: unlike the covariance, it cannot be rounded into an invalid one."""
    factor = cholesky_factor(np.ascontiguousarray(covariance))
    return singles(factor[_lower(len(covariance))].tolist())


def from_root(root: tuple[float, ...], size: int) -> Floats:
    if len(root) != size * (size + 1) // 2:
        raise BadBelief("belief of the wrong size for its robot")
    _check_finite(root, _LARGEST)
    factor = np.zeros((size, size))
    factor[_lower(size)] = root
    covariance = factor @ factor.T
    if not (factor.diagonal().min() > 0.0 and is_positive_definite(covariance)):
        raise BadBelief("belief's covariance is not positive definite")
    return covariance


@cache
def _lower(size: int) -> tuple[Integers, Integers]:
    rows, columns = np.tril_indices(size)
    return rows, columns


def _check_finite(values: tuple[float, ...], largest: float) -> None:
    if not math.hypot(*values) < largest:
        raise BadBelief("message has a number that is not finite, or absurd")


def _check_quaternion(values: tuple[float, ...]) -> None:
    if not abs(math.hypot(*values) - 1.0) < 1e-6:
        raise BadBelief("message has an orientation that is not a unit quaternion")


def _check_motion(motion: tuple[float, ...], model: MotionModel) -> None:
    if len(motion) != (TOTAL_SIZE if model.batch else 0):
        raise BadBelief("message has motion of the wrong size for its robot")
    if motion:
        _check_finite(motion, _LARGEST_TOTAL)
        _check_quaternion(motion[:4])


def _to_reading(reading: Shared, age_us: int, roster: Roster) -> JointReading:
    values: Iterable[float]
    if isinstance(reading, Timing):
        radios = [roster.clock_numbers[radio] for radio in reading.radios]
        numbers = (value for value in reading[1:] if not isinstance(value, str))
        kind, values = _TIMINGS[type(reading)], (*radios, *numbers)
    elif isinstance(reading, Height):
        kind, values = HEIGHT, (reading.z, reading.sigma)
    elif isinstance(reading, Fix):
        kind, values = FIX, (*reading.position, *reading.covariance[_lower(3)])
    elif isinstance(reading, Rest):
        kind, values = REST, (reading.seconds, *reading.mean_rate)
    elif isinstance(reading, SpeedPrior):
        kind, values = SPEED, (reading.seconds,)
    elif isinstance(reading, Doubt):
        kind, values = DOUBT, (part for pair in reading.sigmas.items() for part in pair)
    else:
        kind, values = NO_REST, ()
    return JointReading(kind, age_us, tuple(map(float, values)))


def _from_timing(reading: JointReading, time_ns: int, roster: Roster, robot: str) -> Timing:
    count, ids = 3 if reading.kind == DIFFERENCE else 2, roster.radio_ids
    numbers, values = reading.values[:count], reading.values[count:]
    if not all(0 <= n <= len(ids) and n == int(n) for n in numbers) or len(set(numbers)) < count:
        raise BadBelief("report names an unknown radio")
    near, far, *more = radios = [ids[int(n)] if n < len(ids) else GLOBAL_CLOCK for n in numbers]
    modulus = 2**roster.swarm.ranging.counter_bits
    timing: Timing | None = None
    placed = roster.robot_of(near) == robot and all(map(roster.has_place, radios))
    match reading.kind, values:
        case kind, (one, other, sigma, skew, skew_sigma) if kind == COMPARISON:
            if (
                0 <= one <= modulus
                and 0 <= other <= modulus
                and abs(skew) <= 0.01
                and skew_sigma > 0
            ):
                timing = Comparison(time_ns, near, far, one, other, sigma, skew, skew_sigma)
        case kind, (one, other, sigma) if kind == ARRIVAL:
            if placed and 0 <= one <= modulus and 0 <= other <= modulus:
                timing = Arrival(time_ns, near, far, one, other, sigma)
        case kind, (metres, sigma) if kind == DIFFERENCE:
            if placed and abs(metres) <= MAX_RANGE:
                timing = Difference(time_ns, near, far, more[0], metres, sigma)
    if timing is None or not 0.0 < timing.sigma <= MAX_SIGMA:
        raise BadBelief("report has an invalid reading")
    return timing


def _from_reading(reading: JointReading, time_ns: int) -> Shared:
    values = reading.values
    _check_finite(values, MAX_SIGMA**2 * 3)
    match reading.kind, values:
        case kind, (z, sigma) if kind == HEIGHT and abs(z) < _LARGEST and sigma >= MIN_SIGMA:
            return Height(time_ns, z, sigma)
        case kind, (x, y, z, *lower) if kind == FIX and len(lower) == 6:
            _check_finite((x, y, z), _LARGEST)
            covariance = np.zeros((3, 3))
            covariance[_lower(3)] = covariance.T[_lower(3)] = lower
            if is_positive_definite(covariance):
                return Fix(time_ns, (x, y, z), covariance)
        case kind, (seconds, *rate) if kind == REST and len(rate) == 3 and 1e-3 < seconds < 1e3:
            _check_finite(tuple(rate), 1e3)
            return Rest(time_ns, seconds, np.array(rate))
        case kind, (seconds,) if kind == SPEED and 1e-3 < seconds < 1e3:
            return SpeedPrior(time_ns, seconds)
        case kind, _ if kind == DOUBT and len(values) % 2 == 0 and len(values) <= 2 * STATES:
            _check_finite(values, 1e4)
            sigmas = dict(zip(map(int, values[::2]), values[1::2], strict=True))
            if all(0 <= state < STATES for state in sigmas):
                return Doubt(time_ns, sigmas)
        case kind, () if kind == NO_REST:
            return NoRest(time_ns)
    raise BadBelief("report has an invalid reading")
