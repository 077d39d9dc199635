"""Track a pair of radios' skew across exchanges, for protocols in which one is not enough."""

import math
from typing import NamedTuple

from nls_ros.radio.ticks import METRES_PER_TICK, TICK, elapsed_ticks, signed, ticks_in

_AGREEMENT_SIGMAS = 5.0
_DRIFT = 1e-7  # Per second: how fast a crystal's rate changes as it warms up
_SPEED = 3.0  # m/s; a one-way stamp cannot tell motion from skew.
_DOUBTFUL = 1 / 6  # Wraps; with host times this far off, the next count may be the right one.
_HOST_MEMORY = 0.9  # The share of a host time's error that is still held against the next
_LONGEST_GAP = 60.0  # s
LARGEST_SKEW = 0.01  # Whatever the settings and the noise


class Skew(NamedTuple):
    value: float
    sigma: float


class _Slope(NamedTuple):
    value: float
    sigma: float
    seconds: float  # Over which it was taken


class SkewTracker:
    """Estimates skew as the slope between successive offsets, once two slopes in a row agree.

    Exchanges are far apart beside a reply's delay, so two points give the skew amply well, and
    follow a warming crystal with no lag to tune. A reboot or a miscount breaks the agreement.
    """

    def __init__(self, modulus: int, largest: float) -> None:
        self._modulus = modulus
        self._largest = largest
        self._last: tuple[int, float, float] | None = None
        self._slope: _Slope | None = None
        self._skew: Skew | None = None
        self._host_error = 0.0  # Wraps, lately

    def update(self, time_ns: int, first: float, second: float, sigma: float) -> Skew | None:
        """Take two readings of one instant, whose offset has a deviation of `sigma` metres."""
        # Each of a robot's radios may overhear the same exchange.
        if self._last is None or self._last[1:] != (first, second):
            self._skew = self._advance(time_ns, first, second, sigma)
        return self._skew

    def _advance(self, time_ns: int, first: float, second: float, sigma: float) -> Skew | None:
        last, before = self._last, self._slope
        self._last, self._slope = (time_ns, first, second), None
        if last is None:
            return None
        modulus = self._modulus
        elapsed = elapsed_ticks(first - last[1], time_ns - last[0], modulus)
        seconds = abs(elapsed) * TICK
        if not 0.0 < seconds < _LONGEST_GAP or self._largest * abs(elapsed) > modulus / 2:
            return None
        skew = signed(second - last[2] - elapsed, modulus) / elapsed
        noise = math.hypot(math.sqrt(2) * sigma / seconds, _SPEED) * TICK / METRES_PER_TICK
        if abs(skew) > min(self._largest + _AGREEMENT_SIGMAS * noise, LARGEST_SKEW):
            return None
        self._slope = _Slope(skew, noise, seconds)
        late = abs(ticks_in(time_ns - last[0]) - elapsed) / modulus
        self._host_error = max(late, _HOST_MEMORY * self._host_error)
        if before is None:
            return None
        allowed = math.hypot(noise, before.sigma, _DRIFT * (seconds + before.seconds) / 2)
        if abs(skew - before.value) > _AGREEMENT_SIGMAS * allowed:
            return None
        # A long gap's wide tolerance can hide a reboot or a miscount, so add the disagreement.
        sigmas = [noise, _DRIFT * seconds / 2, max(abs(skew - before.value) - before.sigma, 0.0)]
        if self._host_error > _DOUBTFUL:
            # Evenly spaced exchanges could all miscount wraps alike, and their slopes still agree.
            sigmas.append(abs(skew) * modulus / max(abs(elapsed) - modulus, modulus / 4))
        return Skew(skew, math.hypot(*sigmas))
