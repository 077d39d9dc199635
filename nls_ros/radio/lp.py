"""Skew and offset against a reference clock by linear programming (Samonaki, section 3.2)."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats


class Line(NamedTuple):
    offset: float  # At time zero
    slope: float


def fit_clock(sent_times: Floats, sent: Floats, received_times: Floats, received: Floats) -> Line:
    """A clock's lead over the reference: the middle of two bounds (equations 3.38 and 3.39).

    Times are the reference's stamps. `sent` is the clock's stamp less the reference's, for each
    packet that the clock sent, and `received` likewise. A delay lowers the one and raises the
    other, so the bounds rest on the fastest packets.
    """
    forward = ceiling(sent_times, sent)
    reverse = ceiling(received_times, -received)
    return Line((forward.offset - reverse.offset) / 2, (forward.slope - reverse.slope) / 2)


def ceiling(times: Floats, values: Floats) -> Line:
    """The line above all points with the least sum of gaps (equations 3.33 and 3.34).

    That sum grows with the line's height at the mean time alone. So the program's exact solution
    is the edge of the points' upper convex hull that spans that time.
    """
    hull: list[tuple[float, float]] = []
    for time, value in sorted(zip(times.tolist(), values.tolist(), strict=True)):
        if hull and hull[-1][0] == time:
            hull.pop()
        while len(hull) > 1:
            (start, low), (end, high) = hull[-2:]
            if (high - low) * (time - start) > (value - low) * (end - start):
                break
            hull.pop()
        hull.append((time, value))
    if len(hull) < 2:
        raise ValueError("a line needs packets at two different times")
    edge = bisect_left(hull, (float(np.mean(times)),), 1, len(hull) - 1)
    (start, low), (end, high) = hull[edge - 1 : edge + 1]
    slope = (high - low) / (end - start)
    return Line(low - slope * start, slope)
