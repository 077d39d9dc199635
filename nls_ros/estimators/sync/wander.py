"""How far a pair of clocks' offset strays from a straight line. Offsets are in ticks."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.radio.ticks import TICKS_PER_SECOND
from nls_ros.swarm.config import ClockSettings

_FITTING_PASSES = 60


def bend(first: Sequence[Any], middle: Sequence[Any], last: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The middle offset's residual from the line through the other two, and its variance terms.

    There is a term for each noise source of `Wander`, at unit power. Each argument is a time in
    seconds, an offset and its variance: as numbers, or as arrays of them.
    """
    before, after = middle[0] - first[0], last[0] - middle[0]
    late = before / (before + after)
    residual = middle[1] - first[1] - late * (last[1] - first[1])
    noise = middle[2] + (1 - late) ** 2 * first[2] + late**2 * last[2]
    return residual, [noise, late * after, late * before * after**2 / 3, (before * after / 2) ** 2]


class Wander(NamedTuple):
    """The noise model of a pair of clocks: the powers of four sources of error."""

    stamps: float  # Times the variance that the swarm file gives them
    phase: float  # A random walk of the offset, ticks²/s
    skew: float  # A random walk of its rate, ticks²/s³
    ramp: float  # A steady change of that rate, ticks²/s⁴

    @classmethod
    def between(cls, *clocks: ClockSettings) -> "Wander":
        nanosecond, ppm = 1e-9 * TICKS_PER_SECOND, 1e-6 * TICKS_PER_SECOND
        return cls(
            1.0,
            sum((nanosecond * clock.phase_noise) ** 2 for clock in clocks),
            sum((ppm * clock.skew_noise) ** 2 for clock in clocks),
            sum((ppm * clock.ramp_sigma) ** 2 for clock in clocks),
        )

    def surprise(self, *three: Sequence[Any]) -> float:
        """The number of sigmas by which three offsets miss a straight line."""
        residual, parts = bend(*three)
        variance = sum(power * part for power, part in zip(self, parts, strict=True))
        return float(abs(residual) / variance**0.5)

    def fitted(self, bends: Iterable[tuple[Floats, list[Floats]]]) -> "Wander":
        """The likeliest powers for bends over several spans, much as from an Allan deviation.

        Each pass scales a power by the excess of the bends that it has a share in. So a power that
        the bends say nothing of keeps its value, and none turns negative.
        """
        residuals, columns = zip(*bends, strict=True)
        squares, parts = np.concatenate(residuals) ** 2, np.hstack(columns)
        powers = np.array(self)
        for _ in range(_FITTING_PASSES):
            variances = powers @ parts
            shares = powers[:, None] * parts / variances
            powers *= (shares @ (squares / variances) + 1) / (shares.sum(axis=1) + 1)
        powers[0] = max(powers[0], 1e-6)  # Stamps without noise must still have weights.
        return Wander(*powers.tolist())

    def errors(self, seconds: Floats, weights: Floats, variances: Floats) -> tuple[float, float]:
        """The variances, from the stamps and from the clocks, of a weighted sum of offsets.

        The sum estimates the offset at time zero, and is exact for a line.
        """
        spans = np.abs(seconds)
        shared = np.minimum.outer(spans, spans) * (np.multiply.outer(seconds, seconds) > 0)
        walk = shared**2 * (np.maximum.outer(spans, spans) / 2 - shared / 6)
        wander = weights @ (self.phase * shared + self.skew * walk) @ weights
        wander += self.ramp * (weights @ seconds**2 / 2) ** 2
        return float(self.stamps * weights**2 @ variances), float(wander)
