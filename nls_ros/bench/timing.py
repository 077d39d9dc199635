"""Time two functions against each other."""

import timeit
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

_ROUNDS = 15
_ROUND_S = 0.05


class Comparison(NamedTuple):
    ours_s: float
    theirs_s: float
    difference: float  # The largest, between the two answers

    @property
    def speed_up(self) -> float:
        return self.theirs_s / self.ours_s


def race(ours: Callable[[], object], theirs: Callable[[], object]) -> tuple[float, float]:
    """The median seconds per call of each function. They alternate, so load slows both alike."""
    timers = [timeit.Timer(ours), timeit.Timer(theirs)]
    calls = [max(int(_ROUND_S / min(timer.repeat(3, 1))), 1) for timer in timers]
    rounds = [
        [timer.timeit(count) / count for timer, count in zip(timers, calls, strict=True)]
        for _ in range(_ROUNDS)
    ]
    return median(own for own, _ in rounds), median(other for _, other in rounds)
