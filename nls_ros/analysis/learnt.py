"""Boil the curves of what a robot has learnt down to its part of summary.json."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nls_ros.logs.log import Series
from nls_ros.swarm.samples import SECOND

_MOST_TIMES = 40  # Of one robot
_TIMES_IN_ALL = 640  # Which the robots of a large swarm share


def summarize_learnt(curves: Mapping[str, Series], robots: int) -> dict[str, Any]:
    """Each figure's last value, and its values at a few times that span the run."""
    known = {name: own.values[np.isfinite(own.values)] for name, own in sorted(curves.items())}
    last = {name: _rounded(values[-1]) for name, values in known.items() if len(values)}
    if not last:
        return {}
    times_ns = max((curves[name].times_ns for name in last), key=len)
    count = min(len(times_ns), _MOST_TIMES, max(_TIMES_IN_ALL // robots, 2))
    times_ns = times_ns[np.linspace(0, len(times_ns) - 1, count).round().astype(int)]
    thinned = {}
    for name in last:
        rows = curves[name].times_ns.searchsorted(times_ns, "right") - 1
        values = np.where(rows < 0, np.nan, curves[name].values[rows])
        thinned[name] = list(map(_rounded, values.tolist()))
    return {"learnt": last, "learnt_curves": {"t": (times_ns / SECOND).tolist(), "values": thinned}}


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None
