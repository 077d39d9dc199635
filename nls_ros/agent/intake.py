"""Check samples, and count those that must be dropped. Estimators see only what passes."""

from collections import Counter
from dataclasses import replace

import numpy as np

from nls_ros.agent.health.statistics import UWB, Pulse, Source, Sources
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.gaussians import is_positive_definite
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER, sane_readings
from nls_ros.radio.reader import KINDS, StampReader
from nls_ros.radio.ticks import METRES_PER_TICK
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.swarm.errors import suggest
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import (
    MAX_RANGE,
    MAX_SIGMA,
    MIN_SIGMA,
    SECOND,
    Batch,
    Fix,
    Height,
    ImuBatch,
    InitialPose,
    Measurement,
    Range,
    nanoseconds,
)
from nls_ros.swarm.schema import MAX_COORDINATE
from nls_ros.swarm.stamps import Burst, Exchange, Stamped, radios_of

FUTURE_NS = SECOND  # How far ahead of the agent's time a stamp may be
_MAX_IN_WINDOW = 10_000  # Identities, of which a range has two and an exchange three
_MOST_STRANGERS, _LONGEST_ID = 8, 64
_DEFAULT_POSITION_SIGMA = 0.5  # m, for a fix or a pose that states none


class _Dropped(Exception):
    """The text is the cause, as it is counted. Causes are a fixed set, so the counts stay few."""


class Intake:
    def __init__(
        self,
        roster: Roster,
        model: MotionModel,
        dropped: Counter[str],
        sources: Sources,
        *,
        alone: bool,
    ) -> None:
        self._roster = roster
        self._model = model
        self._dropped = dropped
        self._sources = sources
        self._alone = alone
        self._window_ns = nanoseconds(roster.swarm.agent.late_window)
        self._limits = np.array(model.input_limits)
        self._seen: dict[tuple[object, ...], int] = {}  # Times, in order of arrival
        self._reader = StampReader(roster, dropped)
        self._strangers: dict[str, int] = {}  # When each unknown id last came
        self._stepped_ns = self._oldest_ns = FOREVER
        correction = model.robot.imu.correction if model.batch is ImuBatch else None
        self._correction = correction and np.array(correction)
        self.pulses: dict[str, Pulse] = {}  # By input

    def advance(self, now_ns: int) -> None:
        """Begin a step. However long ago the last one was, what is newer than it is not late."""
        self._oldest_ns = min(now_ns - self._window_ns, self._stepped_ns - self._window_ns // 2)
        self._stepped_ns = now_ns

    def faults(self, since_ns: int) -> list[Fault]:
        self._strangers = {name: t for name, t in self._strangers.items() if t > since_ns}
        return [
            fault(
                "unknown radio",
                name,
                f"the swarm file has no radio '{name}'; {suggest(name, self._roster.mounts)}",
            )
            for name in self._strangers
        ]

    def readings(self, batch: Batch, now_ns: int) -> tuple[Integers, Floats] | None:
        """The usable rows of a batch, if it is of the kind that drives this robot's model."""
        if type(batch) is not self._model.batch:
            return None
        times_ns = np.array(batch.times_ns, np.int64)
        values = np.array(batch.values, np.float64, order="C")
        if times_ns.ndim != 1 or values.shape != (len(times_ns), len(self._limits)):
            self._dropped["motion readings of the wrong shape"] += 1
            return None
        if not len(times_ns):
            return None
        motion = self._model.robot.motion
        source = self._arrived(motion, motion, now_ns, len(times_ns))
        if self._correction is not None:
            with np.errstate(over="ignore"):
                values = values * self._correction
        times_ns, values, insane, late, early = sane_readings(
            times_ns, values, self._limits, self._oldest_ns, now_ns + FUTURE_NS
        )
        if insane or late or early:
            source.rejected += insane + late + early
            self._dropped += Counter(
                {
                    "motion reading is not finite, or absurd": insane,
                    "motion reading is older than the late window": late,
                    "motion reading is stamped in the future": early,
                }
            )
        return times_ns, values

    def measurement(self, sample: Measurement, now_ns: int) -> Measurement | None:
        """The sample with its defaults filled in, or None if it is not to be used."""
        kind = type(sample).__name__.lower()
        if isinstance(sample, Range):
            source = self._arrived(self._range_source(sample.from_id, sample.to_id), UWB, now_ns)
        else:
            source = Source() if kind == "initialpose" else self._arrived(kind, kind, now_ns)
        try:
            self._check_time(sample.time_ns, now_ns)
            if isinstance(sample, Range):
                return self._range(sample, now_ns, "range")
            if isinstance(sample, Height):
                return self._height(sample)
            return self._position(sample)
        except _Dropped as cause:
            self._dropped[f"{kind} {cause}"] += 1
            source.rejected += 1
            return None

    def stamps(self, sample: Stamped, now_ns: int) -> list[Range | Timing]:
        """What raw stamps say, as far as it is to be used."""
        roster, name = self._roster, self._model.robot.name
        radios, usable = radios_of(sample), list[Range | Timing]()
        robots = [roster.robot_of(radio) for radio in radios]
        if isinstance(sample, Exchange | Burst):
            source = self._arrived(self._range_source(*radios), UWB, now_ns)
        else:
            source = self._arrived(KINDS[type(sample)], UWB, now_ns)
        try:
            self._check_time(sample.time_ns, now_ns)
            if not all(radio in roster.mounts for radio in radios):
                raise self._unknown(radios, now_ns)
            if name not in robots[: 2 if isinstance(sample, Exchange | Burst) else 1]:
                raise _Dropped("is not of a radio of this robot")
            if self._alone and set(robots) - {name, None} - roster.mobile_anchors:
                return []
            # A driver may publish its last result again, with a new time.
            self._once((repr(replace(sample, time_ns=0)),), sample.time_ns)
        except _Dropped as cause:
            self._dropped[f"{KINDS[type(sample)]} {cause}"] += 1
            source.rejected += 1
            return []
        parts = self._reader.read(sample)
        source.rejected += not parts
        for part in parts:
            try:
                if isinstance(part, Range):
                    if robots[0] != robots[1]:  # A robot's own radios only compare their clocks.
                        usable += filter(None, [self._range(part, now_ns, "stamps")])
                elif isinstance(part, Comparison) or all(map(roster.has_place, part.radios)):
                    usable.append(self._without_pair_bias(part))
                else:
                    raise _Dropped("is of an anchor with no position")
            except _Dropped as cause:
                self._dropped[f"{KINDS[type(sample)]} {cause}"] += 1
        return usable

    def _arrived(self, name: str, input_name: str, now_ns: int, count: int = 1) -> Source:
        if pulse := self.pulses.get(input_name):
            pulse.beat(now_ns)
        else:
            self.pulses[input_name] = Pulse(now_ns)
        source = self._sources.of(name)
        source.received += count
        return source

    def _range_source(self, near: str, far: str) -> str:
        between_robots = self._roster.robot_of(far) and self._roster.robot_of(near)
        return "robot ranges" if between_robots else "anchor ranges"

    def _unknown(self, radios: tuple[str, ...], now_ns: int) -> _Dropped:
        for name in {radio[:_LONGEST_ID] for radio in radios if radio not in self._roster.mounts}:
            if name in self._strangers or len(self._strangers) < _MOST_STRANGERS:
                self._strangers[name] = now_ns
        return _Dropped("names an unknown radio")

    def _check_time(self, time_ns: int, now_ns: int) -> None:
        if time_ns < self._oldest_ns:
            raise _Dropped("is older than the late window")
        if time_ns > now_ns + FUTURE_NS:
            raise _Dropped("is stamped in the future")

    def _range(self, sample: Range, now_ns: int, source: str) -> Range | None:
        mounts, name = self._roster.mounts, self._model.robot.name
        near, far = sample.from_id, sample.to_id
        if near not in mounts or far not in mounts:
            raise self._unknown((near, far), now_ns)
        if mounts[near].robot != name:
            near, far = far, near
        if mounts[near].robot != name or mounts[far].robot == name:
            raise _Dropped("is not between this robot and another radio")
        if mounts[far].robot is None:
            if self._roster.anchors[far].position is None:
                raise _Dropped("is to an anchor with no position")
        elif self._alone and mounts[far].robot not in self._roster.mobile_anchors:
            return None
        if not 0.0 < sample.distance < MAX_RANGE:
            raise _Dropped("is not a positive, finite distance")
        sigma = _sigma(sample.sigma, self._roster.swarm.ranging.sigma)
        # A driver may give one exchange both as a range and as stamps. The first to come serves.
        if (sample.time_ns, near, far, "range" if source == "stamps" else "stamps") in self._seen:
            return None
        self._once((sample.time_ns, near, far, sample.distance), sample.time_ns)
        self._seen[sample.time_ns, near, far, source] = sample.time_ns
        distance = max(sample.distance - self._roster.pair_bias(near, far), MIN_SIGMA)
        return Range(sample.time_ns, near, far, distance, sigma)

    def _without_pair_bias(self, timing: Timing) -> Timing:
        """A bias delays the packets of both ways alike, so it is not in a comparison of clocks."""
        bias = self._roster.pair_bias(timing.near, timing.far)
        if isinstance(timing, Difference):
            bias -= self._roster.pair_bias(timing.near, timing.other)
            return timing._replace(metres=timing.metres - bias)
        if isinstance(timing, Arrival) and bias:
            modulus = 2**self._roster.swarm.ranging.counter_bits
            return timing._replace(
                near_ticks=(timing.near_ticks - bias / METRES_PER_TICK) % modulus
            )
        return timing

    def _height(self, sample: Height) -> Height | None:
        if not abs(sample.z) < MAX_COORDINATE:
            raise _Dropped("is not finite")
        sigma = _sigma(sample.sigma, self._model.robot.height.sigma)
        self._once((sample.time_ns, sample.z), sample.time_ns)
        return Height(sample.time_ns, sample.z, sigma) if self._model.dimensions == 3 else None

    def _position(self, sample: Fix | InitialPose) -> Fix | InitialPose:
        covariance = np.array(sample.covariance, float)
        if len(sample.position) != 3 or covariance.shape != (3, 3):
            raise _Dropped("has the wrong shape")
        if not all(abs(value) < MAX_COORDINATE for value in sample.position):
            raise _Dropped("is not finite")
        if not np.abs(covariance).max() < MAX_SIGMA**2:
            raise _Dropped("has an invalid covariance")
        covariance = (covariance + covariance.T) / 2.0
        unstated = np.flatnonzero(covariance.diagonal() == 0.0)
        covariance[unstated, unstated] = _DEFAULT_POSITION_SIGMA**2
        if not is_positive_definite(covariance):
            raise _Dropped("has an invalid covariance")
        covariance += MIN_SIGMA**2 * np.eye(3)
        if isinstance(sample, InitialPose):
            if not abs(sample.yaw or 0.0) < MAX_COORDINATE:
                raise _Dropped("is not finite")
            sample = replace(sample, yaw_sigma=_sigma(sample.yaw_sigma, 0.1))
        self._once((sample.time_ns, type(sample), *sample.position), sample.time_ns)
        return replace(sample, covariance=covariance)

    def _once(self, identity: tuple[object, ...], time_ns: int) -> None:
        seen = self._seen
        while seen and seen[first := next(iter(seen))] < self._oldest_ns:
            del seen[first]
        if identity in seen:
            raise _Dropped("is a repeat")
        if len(seen) >= _MAX_IN_WINDOW:
            raise _Dropped("is part of a flood")
        seen[identity] = time_ns


def _sigma(stated: float, default: float) -> float:
    if not 0.0 <= stated < MAX_SIGMA:
        raise _Dropped("has an invalid sigma")
    return max(stated, MIN_SIGMA) if stated else default
