"""A range as a sensor. `geometry` has its model, `errors` its noise, and `update` its kernel."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Aids, Innovation, RangeFit, Sensor, chosen_sigma
from nls_ros.sensors.range.geometry import VARIANCE, link_end
from nls_ros.sensors.range.pairs import GAP, pair_name
from nls_ros.sensors.range.update import fuse_ranges, range_terms
from nls_ros.state.anchors import body_of
from nls_ros.state.body import Linearization
from nls_ros.state.layout import MOUNTING, RADIO_BIAS, RANGE_DELAY, RANGE_OFFSET, RANGE_SCALE
from nls_ros.state.parameters import Parameter
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA, SECOND, Range

RADIO_BIASES = "range.bias"
MOUNTING_SIGMA = 0.04  # rad
_REPEATS = 10  # How often the errors of a pair with no place in the state are taken to recur
_SHARED_OFFSET, _SHARED_SCALE, _SHARED_DELAY = 0.99, 0.98, 0.85  # Of their variances
_OTHER_MAKE = 0.4  # Of the offset's deviation, by which a robot's radio may differ from the rest
_NOT_OURS = drops.invalid("is not between this robot and another radio", Remedy.SAME_SETTINGS)
_NO_POSITION = drops.invalid("is to an anchor with no position", Remedy.SURVEY)
_NO_DISTANCE = drops.invalid("is not a positive, finite distance")
_NOT_THE_SENDERS = drops.unusable("report has a range that is not its robot's", Remedy.CHECK_PEERS)
_SENT_NO_POSITION = drops.invalid("report has a range to an anchor with no position", Remedy.SURVEY)
_SENT_INVALID = drops.malformed("report has an invalid range")


class BodyRange(NamedTuple):
    """A range with the bodies at its ends. These sort by time, and never by order of arrival."""

    time_ns: int
    from_id: str
    to_id: str
    distance: float
    sigma: float
    slow_sigma: float
    near: str  # The robot that measured it
    far: str  # A robot's name, or an anchor's name in a stack

    @classmethod
    def of(cls, roster: Roster, sample: Range) -> "BodyRange":
        near, far = sample.from_id, sample.to_id
        bodies = body_of(roster, near), body_of(roster, far)
        numbers = sample.distance, sample.sigma, sample.slow_sigma
        return cls(sample.time_ns, near, far, *numbers, *bodies)


class RangeSensor(Sensor[Range]):
    """Measures the distance between two radios. A valid range's `from_id` is this robot's."""

    name = "range"
    wire_kind = -1  # A report has arrays of its own for ranges, which are many.
    aids = Aids.RELATIVE

    def source(self, link: str) -> str:
        return "robot ranges" if self.roster.robot_of(link) else "anchor ranges"

    def parameters(self) -> Sequence[Parameter]:
        radios, swarm = self.robot.radios, self.roster.swarm
        means, sigmas = tuple(radio.bias for radio in radios), tuple(map(swarm.bias_sigma, radios))
        if not swarm.learn:
            return [Parameter(RADIO_BIASES, means, sigmas, column=RADIO_BIAS)]
        ranging, motion = swarm.ranging, self.robot.motion
        other_make = _OTHER_MAKE * ranging.offset_sigma
        sigmas = tuple(
            math.hypot(sigma, other_make * (radio.bias_sigma is None))
            for radio, sigma in zip(radios, sigmas, strict=True)
        )
        biases = Parameter(RADIO_BIASES, means, sigmas, column=RADIO_BIAS)
        # With no anchor, the ranges are what defines a metre. With no motion sensor, likewise time.
        scale = ranging.scale_sigma * self.roster.is_anchored
        delay = ranging.delay_sigma * self.robot.senses_motion
        # Only the line between two radios shows how the body lies.
        tilt = MOUNTING_SIGMA * (motion == "imu" and len({radio.offset for radio in radios}) > 1)
        alike = (
            ("range.offset", ranging.offset_sigma, RANGE_OFFSET, _SHARED_OFFSET),
            ("range.scale", scale, RANGE_SCALE, _SHARED_SCALE),
            ("range.delay", delay, RANGE_DELAY, _SHARED_DELAY),
        )
        return [
            biases,
            *(Parameter(name, sigma=(sigma,), column=c, shared=s) for name, sigma, c, s in alike),
            Parameter("imu.tilt", (0.0, 0.0), (tilt, tilt), column=MOUNTING),
        ]

    def validate(self, sample: Range) -> Range | Drop:
        """Check a range between two known radios, and turn it to begin at this robot."""
        mounts, near, far = self.roster.mounts, sample.from_id, sample.to_id
        if mounts[near].robot != self.robot.name:
            near, far = far, near
        if not self._is_ours(near, far):
            return _NOT_OURS
        if not self.roster.has_place(far):
            return _NO_POSITION
        if not 0.0 < sample.distance < MAX_RANGE:
            return _NO_DISTANCE
        ranging = self.roster.swarm.ranging
        if (sigma := chosen_sigma(sample.sigma, ranging.sigma)) is None:
            return drops.INVALID_SIGMA
        return Range(sample.time_ns, near, far, sample.distance, sigma, ranging.drift_sigma)

    def bodies(self, sample: Range) -> tuple[str, ...]:
        return self.robot.name, body_of(self.roster, sample.to_id)

    def linearize(self, stack: Stack, sample: Range) -> Linearization:
        (link,) = self._table(stack, [sample])
        predicted, columns, jacobian = range_terms(stack, link)
        residual, noise = np.array([sample.distance - predicted]), np.array([[link[VARIANCE]]])
        return Linearization(residual, columns, jacobian[None], noise)

    def fuse(self, stack: Stack, samples: Sequence[Range]) -> list[Innovation]:
        fits = fuse_ranges(stack, self._table(stack, samples), self.roster.swarm)
        return list(map(range_innovation, samples, fits.tolist()))

    def encode(self, sample: Range | BodyRange) -> tuple[float, ...]:
        numbers = self.roster.radio_numbers
        ends = numbers[sample.from_id], numbers[sample.to_id]
        return (*ends, sample.distance, sample.sigma, sample.slow_sigma)

    def decode(self, time_ns: int, values: Sequence[float]) -> Range | Drop:
        link = self.decode_link(time_ns, values)
        return link if isinstance(link, Drop) else Range(*link[:6])

    def decode_link(self, time_ns: int, values: Sequence[float]) -> BodyRange | Drop:
        """`decode` for a filter over several robots, which takes many of each neighbour's."""
        ids, (near_number, far_number, distance, sigma, slow) = self.roster.radio_ids, values
        if not (0 <= near_number < len(ids) and 0 <= far_number < len(ids)):
            return drops.UNLISTED_RADIO
        near, far = ids[int(near_number)], ids[int(far_number)]
        if not self._is_ours(near, far):
            return _NOT_THE_SENDERS
        if not self.roster.has_place(far):
            return _SENT_NO_POSITION
        sized = MIN_SIGMA / 2 < sigma <= MAX_SIGMA and 0.0 <= slow <= MAX_SIGMA
        if not (0.0 <= distance <= MAX_RANGE and sized):
            return _SENT_INVALID
        bodies = self.robot.name, body_of(self.roster, far)
        return BodyRange(time_ns, near, far, distance, sigma, slow, *bodies)

    def _is_ours(self, near: str, far: str) -> bool:
        mounts = self.roster.mounts
        return mounts[near].robot == self.robot.name != mounts[far].robot

    def _table(self, stack: Stack, samples: Sequence[Range]) -> Floats:
        ranges = [(BodyRange.of(self.roster, sample), 0.0) for sample in samples]
        return link_table(self.roster, stack, ranges, samples[0].time_ns)


def range_innovation(sample: Range | BodyRange, fit: Sequence[float]) -> Innovation:
    """`fit` has the residual in sigmas, and then the numbers of a `RangeFit` from its deviation."""
    sigmas, detail = fit[0], RangeFit(sample.from_id, sample.sigma, *fit[1:])
    name, link = RangeSensor.name, sample.to_id
    return Innovation(sample.time_ns, name, link, sigmas, sigmas * sigmas, 1, None, detail)


def link_table(
    roster: Roster, stack: Stack, ranges: Iterable[tuple[BodyRange, float]], time_ns: int
) -> Floats:
    """Lay ranges out for `fuse_ranges`, each with a variance to add to its own.

    Their robots stand at `time_ns`, and are carried to each range's time at their velocities. Their
    pairs are taken to have been brought to that time too, which the kernel will do.
    """
    mounts, bodies, times_ns = roster.mounts, stack.bodies, stack.times_ns
    constant = roster.swarm.ranging.pair_bias_sigma**2
    cells: list[float] = []
    for (taken_ns, from_id, to_id, distance, sigma, slow, near, far), added in ranges:
        lead, variance, gap = (taken_ns - time_ns) / SECOND, sigma * sigma + added, 0.0
        if (pair := bodies.get(pair_name(from_id, to_id), -1)) < 0:
            variance += _REPEATS * (constant + slow * slow)
        elif times_ns[pair] < time_ns:
            gap, times_ns[pair] = (time_ns - times_ns[pair]) / SECOND, time_ns
        cells += link_end(bodies[near], mounts[from_id], lead)
        cells += link_end(bodies[far], mounts[to_id], lead)
        cells += (distance, variance, pair, slow, from_id < to_id, gap)
    return np.array(cells, np.float64).reshape(-1, GAP + 1)
