"""Keep the last seconds' ranges to anchors and fixes, for a reference to be fitted to."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from nls_ros.agent.screening.reckoning import KNOT_NS, MOST_KNOTS
from nls_ros.agent.screening.reference import FEWEST_LENGTHS, Length, Reference
from nls_ros.agent.tracker import Tracker
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import PositionEvidence
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND, Range

_MOST_LENGTHS = 128
_KEPT_EVERY_NS = SECOND // 16  # On average. The cost of a fit goes with the cube of their number.
_BURST = 16
_FIX_EVERY_NS = 3 * _KEPT_EVERY_NS
_FAR = 1e9  # m
_LEAST_NOISE, _SLOW_ERROR = 0.05, 0.05  # m
_AGILITY = 1.0  # m/s²/√Hz
_UNEASY, _LARGEST_MISS = 2.5, 9.0  # Squared sigmas
_MISS_MEMORY, _BIAS_MEMORY = 10, 20  # Ranges of all links, and of one
_ASIDE = 2.5  # m below and above the anchors' centre
_SPIKE_SIGMAS, _MOST_SPIKES = 4.0, 2
_FIX_MISS = 0.5  # m


@dataclass(slots=True)
class _Misses:
    """By how much the ranges to one anchor have missed the estimate."""

    last: float
    mean: float
    count: int = 0
    spikes: int = 0  # In a row. More of them are a step, which is kept.


class Witnesses:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self._model, roster = tracker, tracker.context.model, tracker.context.roster
        self._places = roster.placed_anchors
        # By radio: its bias, and what its lever arm adds to a range's variance and its slow error.
        # The path is the radios' own, so only what sets them apart is a fast error.
        radios, drift = self._model.robot.radios, roster.swarm.ranging.drift_sigma
        self._arms: dict[str, tuple[float, float, float]] = {}
        for radio in radios:
            arm = math.hypot(*radio.offset)
            scatter = 0.5 * arm**2 * (len(radios) > 1)
            self._arms[radio.id] = radio.bias, scatter, math.hypot(_SLOW_ERROR, arm, drift)
        self._agility = max(_AGILITY, self._model.robot.acceleration_noise)
        self._ranges: deque[Length] = deque(maxlen=_MOST_LENGTHS)
        self._fixes: deque[Length] = deque(maxlen=_MOST_LENGTHS)
        self._track: deque[list[float]] = deque(maxlen=2 * MOST_KNOTS)  # Of the estimate
        self._kept_ns: dict[str, int] = {}  # By anchor, of those lately heard
        self._misses: dict[str, _Misses] = {}
        self._last: tuple[int, list[float]] | None = None  # The estimate, and its velocity
        self._miss = self._white = self._doubt = 0.0

    @property
    def is_uneasy(self) -> bool:
        """Whether the last few have missed the estimate in a new way, which is cheap to know."""
        return self._miss > _UNEASY

    def follow(self, now_ns: int, belief: Body | None) -> None:
        since_ns = now_ns - 2 * SECOND
        if min(self._kept_ns.values(), default=now_ns) < since_ns:
            self._kept_ns = {name: t for name, t in self._kept_ns.items() if t >= since_ns}
        if learner := self.tracker.learner:
            self._white = learner.ranges.white.typical
        if belief is not None:
            self._last = belief.time_ns, belief.row[:6].tolist()
            self._doubt = 0.5 * (belief.covariance.item(0, 0) + belief.covariance.item(1, 1))
            self._track.append([belief.time_ns, *self._last[1][:3]])

    def note_range(self, sample: Range) -> None:
        name, time_ns, ranges = sample.to_id, sample.time_ns, self._ranges
        if name not in self._places:
            return
        # Where they come too fast, each anchor gets its share.
        waited_ns = time_ns - self._kept_ns.get(name, NEVER)
        share_ns = _KEPT_EVERY_NS * len(self._kept_ns)
        if waited_ns <= share_ns and (
            8 * waited_ns <= share_ns
            or (len(ranges) >= _BURST and time_ns - ranges[-_BURST][0] < _BURST * _KEPT_EVERY_NS)
        ):
            return
        self._kept_ns[name] = time_ns
        (link, place, far_bias), (bias, scatter, slow) = (
            self._places[name],
            self._arms[sample.from_id],
        )
        metres = sample.distance - far_bias - bias
        variance = max(sample.sigma, self._white, _LEAST_NOISE) ** 2 + scatter
        if self._last is not None:
            miss = metres - math.dist(self._expected(self._last, time_ns), place)
            if self._is_spike(name, miss, variance + self._doubt):
                return
        ranges.append(Length(time_ns, link, *place, metres, variance, slow, metres))

    def _is_spike(self, name: str, miss: float, variance: float) -> bool:
        """Note how a range misses the estimate. A smooth path would bend to one that is blocked."""
        link = self._misses.get(name) or self._misses.setdefault(name, _Misses(miss, miss))
        if miss - link.last > _SPIKE_SIGMAS * math.sqrt(variance) and link.spikes < _MOST_SPIKES:
            link.spikes += 1
            return True
        squares = link.count / (link.count + 1) * (miss - link.mean) ** 2
        squares /= variance + _SLOW_ERROR**2
        self._miss += (min(squares, _LARGEST_MISS) - self._miss) / _MISS_MEMORY
        link.mean += (miss - link.mean) / (link.count + 1)
        link.last, link.count, link.spikes = miss, min(link.count + 1, _BIAS_MEMORY), 0
        return False

    def note_fix(self, fix: PositionEvidence, *, is_fused: bool) -> None:
        variances = fix.covariance.diagonal().tolist()
        if self._last is not None and is_fused:
            miss = math.dist(self._expected(self._last, fix.time_ns)[:2], fix.values[:2])
            if miss > _FIX_MISS + 4.0 * math.sqrt(max(variances)):
                self._miss = _LARGEST_MISS
            elif not self._kept_ns:
                self._miss -= self._miss / _MISS_MEMORY
        if not is_fused or (self._fixes and fix.time_ns - self._fixes[-1][0] < _FIX_EVERY_NS):
            return
        for axis in range(self._model.dimensions):
            x, y, z = (-_FAR * (axis == own) for own in range(3))
            variance, metres = max(variances[axis], _LEAST_NOISE**2), _FAR + fix.values[axis]
            self._fixes.append(
                Length(fix.time_ns, axis, x, y, z, metres, variance, variance**0.5, 0.0)
            )

    def forget(self, since_ns: int, *, fixes: bool) -> None:
        """Drop the latest fixes, or else ranges, since they have turned out frozen or wrong."""
        kept = self._fixes if fixes else self._ranges
        while kept and kept[-1].time_ns > since_ns:
            kept.pop()

    def reference(self, start_ns: int, knots: int, *, of_fixes: bool = False) -> Reference | None:
        """The path through some knots, if the ranges, or else the fixes, agree on one."""
        lengths = self._within(start_ns, knots, self._fixes if of_fixes else self._ranges)
        if len(lengths) < FEWEST_LENGTHS or not self._track:
            return None
        track, times_ns = np.array(self._track), start_ns + KNOT_NS * np.arange(knots)
        guess = np.column_stack([np.interp(times_ns, track[:, 0], own) for own in track.T[1:]])
        found = Reference(lengths, start_ns, guess, self._model.dimensions, self._agility)
        if found.is_sound:
            return found
        if of_fixes or not found.is_fitted:
            return None
        # The estimate may be too far off to start from.
        return min(self.rivals(found), key=Reference.cost, default=None)

    def rivals(self, first: Reference) -> list[Reference]:
        """The paths that the ranges give from starts that owe nothing to the estimate."""
        free, lengths = (
            self._model.dimensions,
            self._within(first.start_ns, first.knots, self._ranges),
        )
        if len(lengths) < FEWEST_LENGTHS or not (free == 2 or first.sees_height):
            return []
        found, centre = [], np.mean([own[2:5] for own in lengths], axis=0)
        for rise in (-_ASIDE, _ASIDE)[: free - 1]:
            guess = first.path.copy()
            guess[:, :free] = np.add(centre, (0.0, 0.0, rise))[:free]
            found.append(Reference(lengths, first.start_ns, guess, free, self._agility))
        return [own for own in found if own.is_sound]

    @staticmethod
    def _within(start_ns: int, knots: int, kept: deque[Length]) -> list[Length]:
        end_ns = start_ns + (knots - 1) * KNOT_NS
        return [own for own in kept if start_ns <= own[0] <= end_ns]

    @staticmethod
    def _expected(last: tuple[int, list[float]], time_ns: int) -> tuple[float, float, float]:
        seconds, (x, y, z, vx, vy, vz) = (time_ns - last[0]) / SECOND, last[1]
        return x + seconds * vx, y + seconds * vy, z + seconds * vz
