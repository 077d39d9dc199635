"""Boil raw stamps down to ranges and timings. What cannot be resolved is dropped and counted."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import NamedTuple

from nls_ros.radio import protocols
from nls_ros.radio.protocols import PROTOCOLS, Lines, Packet
from nls_ros.radio.skews import LARGEST_SKEW, Skew, SkewTracker
from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, ticks_in
from nls_ros.radio.timings import Arrival, Comparison, Difference, Timing
from nls_ros.radio.wraps import WrapWatch
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Dropped, Remedy
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, SECOND, Range
from nls_ros.swarm.stamps import GLOBAL_CLOCK, GlobalTime, Overheard, Stamped, TwoWay, radios_of

_FARTHEST = 1e4  # m
_MOST_NEGATIVE = 3.0  # m; a bias or an antenna delay can take a short range below zero.
_MOST_PAIRS = 4096
_ROUNDING = METRES_PER_TICK / math.sqrt(6)  # m; what whole ticks leave of a packet's two stamps
_SIGMAS = 6.0  # Beyond which a skew or a scatter is no chance
_WORST_RANGE = 3.0  # Times the usual deviation, which a doubtful skew may leave a range with
_LACKS_STAMPS = drops.invalid("lacks stamps that its protocol has", Remedy.PROTOCOL)
_BAD_STAMP = drops.invalid(
    "has a stamp that is not a whole number within ranging.counter_bits", Remedy.PROTOCOL
)
_DISAGREE = drops.unusable("has stamps that do not agree with each other", Remedy.PROTOCOL)
_TOO_SKEWED = drops.unusable(
    "implies a skew beyond clock.skew_sigma; check ranging.protocol", Remedy.PROTOCOL
)
_NO_SKEW = drops.unusable("is single-sided, and its radios' skew is not yet known", Remedy.PROTOCOL)
_DOUBTFUL_SKEW = drops.unusable(
    "is single-sided, and its radios' skew is in too much doubt", Remedy.PROTOCOL
)
_UNCOUNTED = drops.unusable(
    "is not used for clocks, as its host time cannot count the wraps", Remedy.STAMP_AT_ONCE
)


class _LineFit(NamedTuple):
    """An exchange whose skew is known."""

    skew: float
    distance: float  # m
    variance: float  # m², from the stamps and the skew


class StampReader:
    """Reads raw stamps, which must come in order: it remembers each radio's and pair's last."""

    def __init__(self, roster: Roster, dropped: Counter[Drop]) -> None:
        self._roster = roster
        self._dropped = dropped
        self._ranging = roster.swarm.ranging
        self._modulus: int = 2**self._ranging.counter_bits
        self._sigma = max(self._ranging.stamp_sigma or self._ranging.sigma, _ROUNDING)
        swarm = roster.swarm
        self._programs = swarm.estimator in ("gbp", "spawn") and swarm.bp.clocks == "lp"
        self._watches = defaultdict[str, WrapWatch](partial(WrapWatch, self._modulus))
        self._trackers: dict[tuple[str, str, bool], SkewTracker] = {}

    def read(self, sample: Stamped) -> list[Range | Timing]:
        """The ranges and timings in a sample. A range keeps its `from_id` and `to_id`."""
        found: list[Range | Timing] = []
        try:
            radios = radios_of(sample)
            if not all(radio in self._roster.mounts for radio in radios):
                raise Dropped(drops.UNKNOWN_RADIO)
            if len(set(radios)) < len(radios):
                raise Dropped(drops.unusable("names one radio twice"))
            parts: Iterator[Range | Timing]
            if isinstance(sample, GlobalTime):
                parts = self._global_time(sample)
            elif isinstance(sample, Overheard):
                parts = self._overheard(sample) if sample.to_id else self._broadcast(sample)
            else:
                parts = self._two_way(sample)
            for part in parts:
                found.append(part)  # What comes before a fault is good.
        except Dropped as cause:
            self._dropped[cause.drop.of(drops.STAMPS[type(sample)])] += 1
        return found

    def _two_way(self, sample: TwoWay) -> Iterator[Range | Timing]:
        time_ns, first, second = sample.time_ns, sample.from_id, sample.to_id
        packets = protocols.packets_of(sample, self._ranging.protocol)
        packets = self._at_antennas(packets, first, second)
        lines = self._lines(packets, first, second)
        counted = self._watches[first].admits(time_ns, lines.first)
        fit = self._fit(time_ns, first, second, lines)
        usual = self._ranging.sigma**2
        sigma = math.sqrt(max(fit.variance + max(usual - self._sigma**2, 0.0), usual))
        yield Range(time_ns, first, second, max(fit.distance, MIN_SIGMA), sigma)
        if self._programs:
            sigma_ticks = self._sigma / METRES_PER_TICK
            lines = protocols.by_programs(packets, lines, self._modulus, sigma_ticks)
        yield self._comparison(time_ns, first, second, lines, counted)

    def _overheard(self, sample: Overheard) -> Iterator[Timing]:
        """Put the packets on the first radio's time. The listener's then lie on two lines too."""
        time_ns, modulus = sample.time_ns, self._modulus
        listener, first, second = radios_of(sample)
        count = len(PROTOCOLS[self._ranging.protocol])
        if len(sample.stamps) < 2 * count or len(sample.heard) < count:
            raise Dropped(_LACKS_STAMPS)
        packets = protocols.twr_packets(sample.stamps, self._ranging.protocol)
        packets = protocols.unwrapped(self._at_antennas(packets, first, second), modulus)
        heard = [tick - self._delays(listener)[1] for tick in self._checked(sample.heard[:count])]
        lines = self._lines(packets, first, second)
        counted = self._watches[listener].admits(time_ns, heard[0])
        own_skew = None
        if count == 2:  # Before the fit, which may fail, so that both trackers start together
            own_skew = self._tracked(time_ns, first, listener, packets[0].first, heard[0], True)
        fit = self._fit(time_ns, first, second, lines)

        def sent(packet: Packet) -> float:
            if packet.outward:
                return packet.first
            return lines.first + (packet.second - lines.second) / (1.0 + fit.skew)

        overheard = [Packet(p.outward, sent(p), h) for p, h in zip(packets, heard, strict=True)]
        own = protocols.fit_lines(overheard, modulus)
        self._check_skew(own, first, listener)
        gap, variance = self._half_gap(own, own_skew)
        # Every listener shares the error of the two radios' offset, so that counts double.
        variance = 4 * variance + 2 * fit.variance + 2 * self._path_variance
        if abs(2 * gap) > max(fit.distance, 0.0) + _MOST_NEGATIVE + _SIGMAS * math.sqrt(variance):
            raise Dropped(drops.unusable("gives a difference of ranges that is impossible"))
        yield Difference(time_ns, listener, first, second, 2 * gap, math.sqrt(variance))
        yield self._comparison(time_ns, first, second, lines, counted)
        # Its stamp has been used above, so it must add next to nothing to what that says of place.
        sigma = 2 * math.sqrt(variance)
        rx, tx = heard[0] % modulus, packets[0].first % modulus
        yield Arrival(time_ns, listener, first, rx, tx, sigma)

    def _broadcast(self, sample: Overheard) -> Iterator[Timing]:
        if not sample.stamps or not sample.heard:
            raise Dropped(_LACKS_STAMPS)
        listener, sender = sample.listener_id, sample.from_id
        tx, rx = self._checked((sample.stamps[0], sample.heard[0]))
        tx, rx = tx + self._delays(sender)[0], rx - self._delays(listener)[1]
        _require_wraps(self._watches[listener].admits(sample.time_ns, rx))
        sigma, modulus = math.sqrt(self._sigma**2 + self._path_variance), self._modulus
        yield Arrival(sample.time_ns, listener, sender, rx % modulus, tx % modulus, sigma)

    def _global_time(self, sample: GlobalTime) -> Iterator[Timing]:
        (ticks,) = self._checked((sample.ticks,))
        sigma = sample.sigma_ns / SECOND * LIGHT
        if not MIN_SIGMA <= sigma < MAX_SIGMA:
            raise Dropped(drops.INVALID_SIGMA)
        if not isinstance(sample.global_ns, Integral):
            raise Dropped(drops.invalid("is not a whole number of nanoseconds"))
        _require_wraps(self._watches[sample.radio_id].admits(sample.time_ns, ticks))
        reading = ticks_in(int(sample.global_ns)) % self._modulus
        yield Comparison(sample.time_ns, sample.radio_id, GLOBAL_CLOCK, ticks, reading, sigma)

    @property
    def _path_variance(self) -> float:
        """What a range's variance has beyond its stamps', as from multipath."""
        return max(self._ranging.sigma**2 - self._sigma**2 / 2, 0.0)

    def _checked(self, stamps: Sequence[float]) -> list[int]:
        """Stamps as whole, wrapped ticks. Some drivers print a counter as a signed number."""
        modulus = self._modulus
        if not all(-modulus // 2 <= stamp < modulus and stamp == int(stamp) for stamp in stamps):
            raise Dropped(_BAD_STAMP)
        return [int(stamp) % modulus for stamp in stamps]

    def _delays(self, radio: str) -> tuple[int, int]:
        own = self._roster.radios[radio]
        return own.tx_delay, own.rx_delay

    def _at_antennas(self, packets: list[Packet], first: str, second: str) -> list[Packet]:
        (first_tx, first_rx), (second_tx, second_rx) = self._delays(first), self._delays(second)
        stamps = self._checked([stamp for packet in packets for stamp in packet[1:]])
        return [
            Packet(True, a + first_tx, b - second_rx)
            if packet.outward
            else Packet(False, a - first_rx, b + second_tx)
            for packet, a, b in zip(packets, stamps[::2], stamps[1::2], strict=True)
        ]

    def _lines(self, packets: list[Packet], first: str, second: str) -> Lines:
        lines = protocols.fit_lines(packets, self._modulus)
        self._check_skew(lines, first, second)
        if lines.scatter * METRES_PER_TICK**2 > (_SIGMAS * self._sigma) ** 2:
            raise Dropped(_DISAGREE)
        return lines

    def _largest_skew(self, first: str, second: str) -> float:
        clock = self._roster.clock
        return _SIGMAS * 1e-6 * math.hypot(clock(first).skew_sigma, clock(second).skew_sigma)

    def _skew_sigma(self, lines: Lines) -> float:
        return math.sqrt(lines.skew_variance) * self._sigma / METRES_PER_TICK

    def _check_skew(self, lines: Lines, first: str, second: str) -> None:
        largest = self._largest_skew(first, second) + _SIGMAS * self._skew_sigma(lines)
        if abs(lines.skew) > min(largest, LARGEST_SKEW):
            raise Dropped(_TOO_SKEWED)

    def _fit(self, time_ns: int, first: str, second: str, lines: Lines) -> _LineFit:
        tracked = None
        if lines.skew_variance == math.inf:
            tracked = self._tracked(time_ns, first, second, lines.first, lines.second, False)
        distance, variance = self._half_gap(lines, tracked)
        if not -_MOST_NEGATIVE - _SIGMAS * math.sqrt(variance) < distance < _FARTHEST:
            raise Dropped(drops.unusable("gives a range that is impossible"))
        return _LineFit(tracked.value if tracked else lines.skew, distance, variance)

    def _half_gap(self, lines: Lines, tracked: Skew | None) -> tuple[float, float]:
        """The time of flight that two lines imply, in metres, and its variance."""
        skew = tracked or Skew(lines.skew, self._skew_sigma(lines))
        if skew.sigma == math.inf:
            raise Dropped(_NO_SKEW)
        error = abs(lines.lever) * METRES_PER_TICK * skew.sigma
        if tracked and error > _WORST_RANGE * max(self._sigma, self._ranging.sigma):
            raise Dropped(_DOUBTFUL_SKEW)
        return lines.distance(skew.value), self._sigma**2 * lines.variance + error**2

    def _tracked(
        self, time_ns: int, first: str, second: str, one: float, other: float, one_way: bool
    ) -> Skew | None:
        """A pair's skew across exchanges. The pair has one tracker, whichever radio begins."""
        turned = first > second
        key = (second, first, one_way) if turned and not one_way else (first, second, one_way)
        if key not in self._trackers:
            if len(self._trackers) >= _MOST_PAIRS:
                del self._trackers[next(iter(self._trackers))]
            self._trackers[key] = SkewTracker(self._modulus, self._largest_skew(first, second))
        if key[0] == first:
            return self._trackers[key].update(time_ns, one, other, self._sigma)
        skew = self._trackers[key].update(time_ns, other, one, self._sigma)
        return skew and Skew(-skew.value / (1.0 + skew.value), skew.sigma)

    def _comparison(
        self, time_ns: int, first: str, second: str, lines: Lines, counted: bool
    ) -> Comparison:
        _require_wraps(counted)
        whole = round(lines.first)
        ticks = whole % self._modulus, (lines.second + whole - lines.first) % self._modulus
        sigma, skew_sigma = self._sigma * math.sqrt(lines.variance), self._skew_sigma(lines)
        return Comparison(time_ns, first, second, *ticks, sigma, lines.skew, skew_sigma)


def _require_wraps(counted: bool) -> None:
    if not counted:
        raise Dropped(_UNCOUNTED)
