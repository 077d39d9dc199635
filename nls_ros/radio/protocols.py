"""Fit the range, clock offset and skew to the packets of one exchange, in any protocol.

A packet's receive stamp less its send stamp is the two counters' offset, plus or minus the time of
flight (Meyer et al., equation 7). So the packets of each direction lie on a line, and the two lines
are parallel: their slope is the skew, their middle the offset, and their gap twice the range. That
fit holds all that the packets know, and is each protocol's usual formula.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nls_ros.radio.lp import fit_clock
from nls_ros.radio.ticks import METRES_PER_TICK, TICKS_PER_SECOND, signed
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, Remedy
from nls_ros.swarm.stamps import Exchange, TwoWay

# For each packet, whether it goes out from the radio that began the exchange
PROTOCOLS = {
    "ss_twr": (True, False),
    "ds_twr": (True, False, True),
    "ds_twr_responder": (True, False, False),
}
_LONGEST = TICKS_PER_SECOND  # Of an exchange
_MOST_PACKETS = 256  # Each way
_TOO_LONG = drops.unusable("is too long for its counter, as its answers may be a wrap later")
_OUT_OF_ORDER = drops.unusable(
    "has stamps that are out of order, or too far apart", Remedy.PROTOCOL
)


class Packet(NamedTuple):
    """One packet's stamps on the first radio's counter and on the second's, whichever sent it."""

    outward: bool
    first: float
    second: float


def twr_packets(stamps: Sequence[int], protocol: str) -> list[Packet]:
    """The packets of a two-way exchange, whose `stamps` are tx1, rx1, tx2 and so on."""
    return [
        Packet(True, tx, rx) if outward else Packet(False, rx, tx)
        for outward, tx, rx in zip(PROTOCOLS[protocol], stamps[::2], stamps[1::2], strict=False)
    ]


def packets_of(sample: TwoWay, protocol: str) -> list[Packet]:
    """The packets of an exchange or a burst. Raises `Dropped` if a burst is ill-formed."""
    if isinstance(sample, Exchange):
        return twr_packets(sample.stamps, protocol)
    if len(sample.out_tx) != len(sample.out_rx) or len(sample.back_tx) != len(sample.back_rx):
        raise Dropped(drops.unusable("has unequal numbers of send and receive stamps"))
    if not all(1 <= len(stamps) <= _MOST_PACKETS for stamps in (sample.out_tx, sample.back_tx)):
        raise Dropped(drops.unusable(f"must have 1 to {_MOST_PACKETS} packets each way"))
    out = [Packet(True, tx, rx) for tx, rx in zip(sample.out_tx, sample.out_rx, strict=True)]
    back = [Packet(False, rx, tx) for tx, rx in zip(sample.back_tx, sample.back_rx, strict=True)]
    return out + back


@dataclass(frozen=True, slots=True)
class Lines:
    """The fit to an exchange, in ticks. Variances are in units of one stamp's."""

    first: float  # The first radio's reading at the middle of the exchange, not wrapped
    second: float  # The second's at that instant
    half_gap: float  # The time of flight, were there no skew
    lever: float  # What a skew of 1 adds to that
    variance: float  # Of `second`, and of `half_gap`
    skew: float  # The second's rate over the first's, less 1
    skew_variance: float  # Infinite with one packet each way
    scatter: float  # The mean squared residual, if there are packets to spare

    def distance(self, skew: float) -> float:
        return (self.half_gap - self.lever * skew) / (1.0 + skew) * METRES_PER_TICK


def fit_lines(packets: Sequence[Packet], modulus: int) -> Lines:
    """Fit two parallel lines to an exchange. The packets must be ordered as `unwrapped` needs."""
    packets = unwrapped(packets, modulus)
    origin = packets[0]
    means, time_squares, products, squares, variance = [], 0.0, 0.0, 0.0, 0.0
    for outward in (True, False):
        own = [packet for packet in packets if packet.outward == outward]
        if not own:
            raise Dropped(drops.unusable("has no packet in one direction"))
        times = [packet.first - origin.first for packet in own]
        gains = [p.second - origin.second - time for p, time in zip(own, times, strict=True)]
        mean_time, mean_gain = sum(times) / len(own), sum(gains) / len(own)
        for time, gain in zip(times, gains, strict=True):
            time_squares += (time - mean_time) ** 2
            products += (time - mean_time) * (gain - mean_gain)
            squares += (gain - mean_gain) ** 2
        means.append((mean_time, mean_gain))
        variance += 0.25 / len(own)
    if len(packets) > 2 and not time_squares:
        raise Dropped(drops.unusable("has packets with the same stamp"))
    (out_time, out_gain), (back_time, back_gain) = means
    middle, skew = (out_time + back_time) / 2, products / time_squares if time_squares else 0.0
    return Lines(
        first=origin.first + middle,
        second=origin.second + middle + (out_gain + back_gain) / 2,
        half_gap=(out_gain - back_gain) / 2,
        lever=(out_time - back_time) / 2,
        variance=variance,
        skew=skew,
        skew_variance=1.0 / time_squares if time_squares else math.inf,
        scatter=(squares - skew * products) / (len(packets) - 3) if len(packets) > 3 else 0.0,
    )


def by_programs(packets: Sequence[Packet], lines: Lines, modulus: int, sigma: float) -> Lines:
    """Replace a fit's offset and skew with the linear programs', given two packets each way.

    The programs give no variance, so their squared difference from least squares is added to that
    of least squares. `sigma` is one stamp's, in ticks.
    """
    outward, first, second = np.array(unwrapped(packets, modulus), float).T
    out, times = outward > 0.0, first - lines.first
    if min(len(set(times[out])), len(set(times[~out]))) < 2:
        return lines
    leads = second - lines.second - times
    offset, skew = fit_clock(times[~out], leads[~out], times[out], leads[out])
    return replace(
        lines,
        second=lines.second + offset,
        variance=lines.variance + (offset / sigma) ** 2,
        skew=skew,
        skew_variance=lines.skew_variance + ((skew - lines.skew) / sigma) ** 2,
    )


def unwrapped(packets: Sequence[Packet], modulus: int) -> list[Packet]:
    """Remove counter wraps from packets' stamps, counting on from the first, which is outward.

    They are in order of time, except that a burst lists its outward ones first. The counter must
    not come round between two in a row, nor half round if both go the same way. A step of over
    15/16 of a round is taken for a short one back.
    """
    origin, since, answered = packets[0], 0.0, False
    found = [origin]
    for before, packet in pairwise(packets):
        step = (packet.first - before.first) % modulus
        if not packet.outward and not answered:
            # A burst's first answer may lie among the outward packets.
            step, answered = (packet.first - origin.first) % modulus - since, True
            if step < -modulus / 2:
                raise Dropped(_TOO_LONG)
        since += step
        longest = modulus / 2 if packet.outward == before.outward else modulus * 15 / 16
        if since > _LONGEST or step > longest:
            raise Dropped(_OUT_OF_ORDER)
        gain = signed(packet.second - origin.second - since, modulus)
        found.append(Packet(packet.outward, origin.first + since, origin.second + since + gain))
    return found
