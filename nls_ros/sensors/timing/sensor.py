"""The three timings as sensors. `rows` has a clock's states, and `fusion` their update."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, signed
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.sensors.base import Aids, Innovation, Sensor
from nls_ros.sensors.range.update import range_terms
from nls_ros.sensors.timing.bodies import ClockBodies, most_own_clocks
from nls_ros.sensors.timing.fusion import ClockFusion, timing_links
from nls_ros.sensors.timing.rows import OFFSET, SKEW
from nls_ros.state.anchors import body_of
from nls_ros.state.body import Linearization
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA
from nls_ros.swarm.stamps import GLOBAL_CLOCK

T = TypeVar("T", Comparison, Arrival, Difference)
_LARGEST_SKEW = 0.01


class _TimingSensor(Sensor[T]):
    """The reader of raw stamps makes the samples. On the wire their radios come first."""

    aids = Aids.RELATIVE
    label = "overheard stamps"
    _radios: ClassVar[int] = 2

    def source(self, link: str) -> str:
        return "overheard"

    def bodies(self, sample: T) -> tuple[str, ...]:
        return tuple(body_of(self.roster, radio) for radio in sample.radios)

    def fuse(self, stack: Stack, samples: Sequence[T]) -> list[Innovation]:
        return [own for sample in samples for own in fuse_timing(self._fusion, stack, sample)]

    def encode(self, sample: T) -> tuple[float, ...]:
        numbers: list[Any] = list(sample[1 + self._radios :])
        return (*(self.roster.clock_numbers[radio] for radio in sample.radios), *numbers)

    def decode(self, time_ns: int, values: Sequence[float]) -> T | Drop:
        ids, numbers, rest = self.roster.radio_ids, values[: self._radios], values[self._radios :]
        known = all(0 <= number <= len(ids) and number == int(number) for number in numbers)
        if not known or len(set(numbers)) < self._radios:
            return drops.UNLISTED_RADIO
        radios = [ids[int(number)] if number < len(ids) else GLOBAL_CLOCK for number in numbers]
        if 1 + len(values) == len(self.sample_type._fields):  # type: ignore[attr-defined]
            sample: T = self.sample_type(time_ns, *radios, *rest)
            if 0.0 < sample.sigma <= MAX_SIGMA and self._is_valid(sample):
                return sample
        return drops.INVALID_READING

    @abstractmethod
    def _is_valid(self, sample: T) -> bool: ...

    @cached_property
    def _fusion(self) -> ClockFusion:
        return ClockFusion(ClockBodies(self.roster, most_own_clocks(self.roster)))

    def _are_readings(self, sample: Comparison | Arrival) -> bool:
        modulus = 2**self.roster.swarm.ranging.counter_bits
        return all(0 <= ticks <= modulus for ticks in (sample.near_ticks, sample.far_ticks))

    def _is_heard_here(self, sample: Arrival | Difference) -> bool:
        placed = all(map(self.roster.has_place, sample.radios))
        return placed and self.roster.robot_of(sample.near) == self.robot.name

    def _offsets(
        self, stack: Stack, sample: Comparison | Arrival, flight: float
    ) -> tuple[float, list[int]]:
        """The residual of two readings that are `flight` metres of light apart, and their clocks.

        The clocks must stand at those readings.
        """
        bodies = self._fusion.bodies
        near, far = clocks = [stack.bodies[bodies.name(radio)] for radio in sample.radios]
        predicted = stack.rows[near, OFFSET] - stack.rows[far, OFFSET] + flight
        ticks = sample.near_ticks - sample.far_ticks - predicted / METRES_PER_TICK
        return signed(ticks, bodies.modulus) * METRES_PER_TICK, clocks


class ComparisonSensor(_TimingSensor[Comparison]):
    """Measures two clocks' offset, and their relative skew if it has a finite `skew_sigma`."""

    name = "comparison"
    wire_kind = 6

    def bodies(self, sample: Comparison) -> tuple[str, ...]:
        return ()

    def linearize(self, stack: Stack, sample: Comparison) -> Linearization:
        apart, (near, far) = self._offsets(stack, sample, 0.0)
        rate, rows = 1.0 + sample.skew, 2 if sample.skew_sigma < math.inf else 1
        skew = LIGHT * sample.skew - rate * stack.rows[far, SKEW] + stack.rows[near, SKEW]
        return Linearization(
            np.array([apart, skew][:rows]),
            stack.index[[near, far, near, far], [OFFSET, OFFSET, SKEW, SKEW]],
            np.array([[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, -1.0, rate]][:rows]),
            np.diag([sample.sigma**2, (LIGHT * sample.skew_sigma) ** 2][:rows]),
        )

    def _is_valid(self, sample: Comparison) -> bool:
        has_skew = abs(sample.skew) <= _LARGEST_SKEW and sample.skew_sigma > 0
        return has_skew and self._are_readings(sample)


class ArrivalSensor(_TimingSensor[Arrival]):
    """Measures a range plus two clocks' offset."""

    name = "arrival"
    wire_kind = 7

    def linearize(self, stack: Stack, sample: Arrival) -> Linearization:
        flight, columns, jacobian = range_terms(stack, *timing_links(self.roster, stack, sample))
        residual, clocks = self._offsets(stack, sample, flight)
        return Linearization(
            np.array([residual]),
            np.append(columns, stack.index[clocks, OFFSET]),
            np.append(jacobian, [1.0, -1.0])[None],
            np.array([[sample.sigma**2]]),
        )

    def _is_valid(self, sample: Arrival) -> bool:
        return self._is_heard_here(sample) and self._are_readings(sample)


class DifferenceSensor(_TimingSensor[Difference]):
    """Measures one range less another."""

    name = "difference"
    wire_kind = 8
    _radios = 3

    def linearize(self, stack: Stack, sample: Difference) -> Linearization:
        links = timing_links(self.roster, stack, sample)
        first, second = (range_terms(stack, link) for link in links)
        return Linearization(
            np.array([sample.metres - first[0] + second[0]]),
            np.append(first[1], second[1]),
            np.append(first[2], -second[2])[None],
            np.array([[sample.sigma**2]]),
        )

    def _is_valid(self, sample: Difference) -> bool:
        return self._is_heard_here(sample) and abs(sample.metres) <= MAX_RANGE


TIMINGS = {own.sample_type: own for own in (ComparisonSensor, ArrivalSensor, DifferenceSensor)}


def fuse_timing(fusion: ClockFusion, stack: Stack, timing: Timing) -> list[Innovation]:
    """Update a stack. Only a timing that tells of a position, or is dropped, has an innovation."""
    sigmas, drop = fusion.fuse(stack, timing)
    if drop is not None:
        return [dropped_timing(timing, drop)]
    name, far = TIMINGS[type(timing)].name, timing.radios[-1]
    return [] if sigmas is None else [Innovation.scalar(timing.time_ns, name, far, sigmas)]


def dropped_timing(timing: Timing, drop: Drop) -> Innovation:
    return Innovation.dropped(timing.time_ns, TIMINGS[type(timing)].name, drop)
