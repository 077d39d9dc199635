"""Reduce a motion sensor's readings to one mean for each step, whatever its rate."""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import NEVER
from nls_ros.swarm.samples import SECOND

_BRIDGED_NS, _USUAL_GAPS = SECOND // 6, 3  # A reading stands for the longer of these at most.
_LONGEST_NS = SECOND


class Span(NamedTuple):
    start_ns: int
    end_ns: int
    mean: Floats


class Spans:
    """A span ends at the first reading of each step, so that no reading is shared by two.

    Args:
        stepwise: Whether each reading is the mean since the one before, and not an instant's.
    """

    def __init__(self, step_ns: int, *, stepwise: bool) -> None:
        self._step_ns, self._stepwise = step_ns, stepwise
        self._start_ns = self._last_ns = NEVER
        self._rows: list[list[float]] = []
        self._gaps_ns: list[int] = []
        self._gap_ns = 0  # The last

    def add(self, times_ns: Integers, values: Floats) -> tuple[list[Span], int]:
        """The spans that some readings complete, and how many of those came out of turn."""
        spans, repeats, step_ns = [], 0, self._step_ns
        for time_ns, row in sorted(zip(times_ns.tolist(), values.tolist(), strict=True)):
            if (gap_ns := time_ns - self._last_ns) <= 0:
                repeats += 1
                continue
            longest_ns = min(max(_BRIDGED_NS, _USUAL_GAPS * self._gap_ns), _LONGEST_NS)
            self._last_ns, self._gap_ns = time_ns, gap_ns
            if gap_ns <= longest_ns:
                self._rows.append(row)
                self._gaps_ns.append(gap_ns)
                is_short = 2 * (time_ns - self._start_ns) < step_ns
                if is_short or time_ns // step_ns == self._start_ns // step_ns:
                    continue
                spans.append(self._span())
            self._start_ns, self._rows, self._gaps_ns = time_ns, [], []
        return spans, repeats

    def _span(self) -> Span:
        start_ns, end_ns = self._start_ns, self._last_ns
        if self._stepwise:
            return Span(start_ns, end_ns, np.dot(self._gaps_ns, self._rows) / (end_ns - start_ns))
        half_ns = (end_ns - start_ns) // (2 * len(self._rows))
        return Span(start_ns + half_ns, end_ns + half_ns, np.mean(self._rows, axis=0))
