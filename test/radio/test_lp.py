"""The convex hull, against a general solver of linear programs."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

from nls_ros.radio.lp import ceiling, fit_clock
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.stamps import Burst
from support import make_swarm


@pytest.mark.parametrize("count", [2, 3, 20, 100])
def test_the_hull_solves_the_program(count):
    random = np.random.default_rng(count)
    for _ in range(10):
        times = random.uniform(-3, 5, count)
        times = np.append(times, times[: count // 3])  # Some points share a time.
        values = 0.3 * times + random.normal(size=len(times))
        rows = np.column_stack([np.ones(len(times)), times])
        best = linprog(rows.sum(axis=0), -rows, -values, bounds=(None, None))
        assert ceiling(times, values) == pytest.approx(best.x, abs=1e-7)


def test_delayed_packets_do_not_move_the_line():
    times, queues = np.arange(20.0), np.random.default_rng(0).exponential(50, (2, 20))
    queues[0, [2, 15]] = queues[1, [5, 18]] = 0
    sent = 7 + 0.02 * times - 30 - queues[0]
    received = 7 + 0.02 * (times + 0.4) + 30 + queues[1]
    assert fit_clock(times, sent, times + 0.4, received) == pytest.approx((7, 0.02))


def test_one_instant_gives_no_line():
    with pytest.raises(ValueError, match="two different times"):
        ceiling(np.ones(3), np.arange(3.0))


@pytest.mark.parametrize(("clocks", "error"), [("lp", 0), ("bp", 30)])
def test_under_lp_a_bursts_late_packets_do_not_move_its_clocks(clocks, error):
    sent = 10**7 * np.arange(10)
    late = 100 * np.isin(np.arange(10), [1, 2, 4, 5, 7, 8])  # Ticks, on the way out only
    stamps = (sent, sent + 5000 + 2000 + late, sent + 5000 + 10**6, sent + 2000 + 10**6)
    swarm = make_swarm({}, estimator="gbp", bp={"clocks": clocks})
    burst = Burst(0, "r0", "a0", *(tuple(own.tolist()) for own in stamps))
    _, reading = StampReader(Roster(swarm), Counter()).read(burst)
    assert reading.far_ticks - reading.near_ticks == pytest.approx(5000 + error, abs=0.1)
