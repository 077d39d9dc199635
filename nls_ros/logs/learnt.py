"""Keep what a robot learns about its sensors, as curves over time."""

import math
from array import array
from collections.abc import Mapping

import numpy as np

from nls_ros.logs.log import Series
from nls_ros.swarm.samples import SECOND


class LearntCurves:
    """Collects one robot's figures, in 4 bytes for each figure and second."""

    def __init__(self) -> None:
        self._times_ns: array[int] = array("q")
        self._columns: dict[str, array[float]] = {}  # Each from its first value to the last time

    def is_due(self, time_ns: int) -> bool:
        """Whether a time is in a later second than the last figures."""
        return not self._times_ns or time_ns // SECOND > self._times_ns[-1] // SECOND

    def add(self, time_ns: int, figures: Mapping[str, float]) -> None:
        """Keep the figures of a time, unless it has some already or is in the past."""
        if self._times_ns and time_ns <= self._times_ns[-1]:
            return
        self._times_ns.append(time_ns)
        for name in figures:
            if name not in self._columns:
                self._columns[name] = array("f")
        for name, column in self._columns.items():
            column.append(figures.get(name, math.nan))

    def series(self) -> dict[str, Series]:
        """Each figure from when it first came. It is NaN at the times that lacked it."""
        times_ns = np.array(self._times_ns, np.int64)
        return {
            name: Series(times_ns[-len(column) :], np.array(column))
            for name, column in self._columns.items()
        }
