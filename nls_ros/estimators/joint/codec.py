"""Measurements and beliefs as the parts of a `joint` message, and back, with every check."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from nls_ros.estimators.resets import Doubt
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import cholesky, is_positive_definite
from nls_ros.motion.base import MotionModel
from nls_ros.motion.preintegration import TOTAL_SIZE
from nls_ros.sensors.range.sensor import BodyRange, RangeSensor
from nls_ros.sensors.table import SensorSet
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, NOISE, ORIENTATION, POSITION, STATES, WIDTH, kinematics
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, valid
from nls_ros.swarm.messages import JointBelief, JointMessage, JointReading, JointReport, singles
from nls_ros.swarm.samples import Measurement

DOUBT, NO_REST = 4, 5  # The kinds of `JointReading` that are no sensor's
MOST_IN_REPORT = 256  # Ranges, and readings
_LARGEST_TOTAL = 1e18  # A total's position passes this after ten years.
_LARGEST = 1e9  # Of any other number
_lower = cache(np.tril_indices)


@dataclass(frozen=True, slots=True)
class NoRest:
    """Takes back the `Rest` of this time."""

    time_ns: int


Shared = Measurement | Doubt | NoRest


class Knot(NamedTuple):
    """A robot's running total of motion at the end of a step."""

    step: int
    silences: int
    motion: tuple[float, ...]


def to_report(
    sensors: SensorSet,
    life_ns: int,
    knot: Knot,
    end_ns: int,
    links: list[BodyRange],
    readings: list[Shared],
) -> JointReport:
    encoded = list(map(sensors.by_name[RangeSensor.name].encode, links))
    return JointReport(
        life_ns,
        knot.step,
        sensors.roster.robot_numbers[sensors.robot.name],
        knot.silences,
        knot.motion,
        tuple(int(radio) for values in encoded for radio in values[:2]),
        tuple((end_ns - link.time_ns) // 1000 for link in links),
        singles(value for values in encoded for value in values[2:]),
        tuple(_to_reading(sensors, own, (end_ns - own.time_ns) // 1000) for own in readings),
    )


def from_report(
    report: JointReport, model: MotionModel, end_ns: int
) -> tuple[list[BodyRange], list[Shared]]:
    """What a robot with this model has measured. Raises `Dropped` if the report is not valid."""
    radios, ages_us, ranges, sensors = report.radios, report.ages_us, report.ranges, model.sensors
    if (
        not 3 * len(radios) == 2 * len(ranges) == 6 * len(ages_us) <= 6 * MOST_IN_REPORT
        or len(report.readings) > MOST_IN_REPORT
    ):
        raise Dropped(drops.malformed("report of the wrong size"))
    _check_motion(report.motion, model)
    decode = cast(RangeSensor, sensors.by_name[RangeSensor.name]).decode_link
    encoded = zip(radios[::2], radios[1::2], ranges[::3], ranges[1::3], ranges[2::3], strict=True)
    timed = zip(ages_us, encoded, strict=True)
    links = [valid(decode(end_ns - 1000 * age_us, values)) for age_us, values in timed]
    readings = [_from_reading(sensors, own, end_ns - 1000 * own.age_us) for own in report.readings]
    return links, readings


def to_belief(
    body: Body, model: MotionModel, number: int, life_ns: int, knot: Knot, independent: bool
) -> JointBelief:
    states, (position, _, turn, _) = model.states, kinematics(tuple(body.row.tolist()))
    head = life_ns, knot.step, number, knot.silences, knot.motion
    mean = tuple(body.row[[*states, *range(NOISE, WIDTH)]].tolist())
    root = to_root(body.covariance[states][:, states])
    return JointBelief(*head, position, turn, independent, mean, root)


def from_belief(belief: JointBelief, model: MotionModel, time_ns: int) -> Body:
    states, sent = model.states, [*model.states, *range(NOISE, WIDTH)]
    if (len(belief.position), len(belief.orientation), len(belief.mean)) != (3, 4, len(sent)):
        raise Dropped(drops.BELIEF_WRONG_SIZE)
    _check_motion(belief.motion, model)
    _check_finite((*belief.position, *belief.mean), _LARGEST)
    _check_quaternion(belief.orientation)
    row, covariance = model.constants.row.copy(), np.zeros((STATES, STATES))
    row[POSITION : POSITION + 3], row[sent] = belief.position, belief.mean
    row[ATTITUDE : ATTITUDE + 3], row[ORIENTATION : ORIENTATION + 4] = 0.0, belief.orientation
    covariance[np.ix_(states, states)] = from_root(belief.root, len(states))
    return Body(time_ns, row, covariance)


def from_position(message: JointMessage, dimensions: int) -> tuple[Floats, Floats]:
    """The sender's own belief of its position."""
    _check_finite(message.position, _LARGEST)
    return np.array(message.position[:dimensions]), from_root(message.position_root, dimensions)


def to_root(covariance: Floats) -> tuple[float, ...]:
    """A Cholesky factor: unlike the covariance, it cannot be rounded into an invalid one."""
    factor = cholesky(np.ascontiguousarray(covariance))
    return singles(factor[_lower(len(covariance))].tolist())


def from_root(root: tuple[float, ...], size: int) -> Floats:
    if len(root) != size * (size + 1) // 2:
        raise Dropped(drops.BELIEF_WRONG_SIZE)
    _check_finite(root, _LARGEST)
    factor = np.zeros((size, size))
    factor[_lower(size)] = root
    covariance = factor @ factor.T
    if not (factor.diagonal().min() > 0.0 and is_positive_definite(covariance)):
        raise Dropped(drops.BELIEF_NOT_POSITIVE)
    return covariance


def _check_finite(values: tuple[float, ...], largest: float) -> None:
    if not math.hypot(*values) < largest:
        raise Dropped(drops.malformed("message has a number that is not finite, or absurd"))


def _check_quaternion(values: tuple[float, ...]) -> None:
    if not abs(math.hypot(*values) - 1.0) < 1e-6:
        raise Dropped(drops.malformed("message has an orientation that is not a unit quaternion"))


def _check_motion(motion: tuple[float, ...], model: MotionModel) -> None:
    if len(motion) != (TOTAL_SIZE if model.batch else 0):
        raise Dropped(drops.malformed("message has motion of the wrong size for its robot"))
    if motion:
        _check_finite(motion, _LARGEST_TOTAL)
        _check_quaternion(motion[:4])


def _to_reading(sensors: SensorSet, reading: Shared, age_us: int) -> JointReading:
    values: Iterable[float]
    if isinstance(reading, Doubt):
        kind, values = DOUBT, (part for pair in reading.sigmas.items() for part in pair)
    elif isinstance(reading, NoRest):
        kind, values = NO_REST, ()
    else:
        sensor = sensors.of(reading)
        kind, values = sensor.wire_kind, sensor.encode(reading)
    return JointReading(kind, age_us, tuple(map(float, values)))


def _from_reading(sensors: SensorSet, reading: JointReading, time_ns: int) -> Shared:
    kind, values = reading.kind, reading.values
    if kind >= 0 and (sensor := sensors.by_wire_kind.get(kind)):
        sample: Measurement = valid(sensor.decode(time_ns, values))
        return sample
    if kind == NO_REST and not values:
        return NoRest(time_ns)
    if kind == DOUBT and len(values) % 2 == 0 and len(values) <= 2 * STATES:
        _check_finite(values, 1e4)
        sigmas = dict(zip(map(int, values[::2]), values[1::2], strict=True))
        if all(0 <= state < STATES for state in sigmas):
            return Doubt(time_ns, sigmas)
    raise Dropped(drops.INVALID_READING)
