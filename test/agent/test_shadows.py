"""`agent.expect_walls`."""

import math
from dataclasses import replace

import numpy as np

from nls_ros.api import replay, simulate, summarize
from support import load_clean

CAUSE = "range is to an anchor behind a wall"


def flown(hidden, until_s, expect_walls=True, detour=1.0):
    """One robot's summary, and how many of its ranges went through a wall."""
    settings = ["count=1", "duration=20", f"agent.expect_walls={expect_walls}"]
    log, random = simulate(load_clean("formation", settings)), np.random.default_rng(0)
    blocked = [r.to_id in hidden and 1e9 < r.time_ns < until_s * 1e9 for r in log.ranges]
    ranges = [
        replace(r, distance=r.distance + own * (0.3 + random.exponential(detour)))
        for r, own in zip(log.ranges, blocked, strict=True)
    ]
    log = replace(log, ranges=ranges)
    return summarize(replay(log), log)["robots"]["uav0"], sum(blocked)


def test_anchors_that_stay_hidden_are_left_out():
    (wary, blocked), (naive, _) = (flown(("a2", "a3"), 20, on, 0.5) for on in (True, False))
    assert 0.8 * blocked < wary["dropped"][CAUSE] <= blocked
    assert CAUSE not in naive["dropped"]
    assert wary["nees"] < 2 < naive["nees"]
    assert wary["rmse"] < naive["rmse"]


def test_an_anchor_is_taken_back_when_it_comes_into_sight():
    robot, blocked = flown(("a2",), 8)
    assert 0.7 * blocked < robot["dropped"][CAUSE] < blocked + 4


def test_a_first_range_through_a_wall_does_no_lasting_harm():
    """No belief is narrow enough yet to tell that it is long."""

    def shift(expect_walls):
        settings = ["count=1", "duration=3", f"agent.expect_walls={expect_walls}"]
        log = simulate(load_clean("formation", settings))
        first, rest = log.ranges[2], log.ranges[3:]
        starts = (replace(first, distance=first.distance + excess) for excess in (0.0, 0.5))
        runs = (replay(replace(log, ranges=[start, *rest])) for start in starts)
        return math.dist(*(run.tracks["uav0"].poses[-1, :3] for run in runs))

    assert shift(expect_walls=True) < 0.5 * shift(expect_walls=False)


def test_clear_links_are_kept():
    assert CAUSE not in flown((), 0)[0]["dropped"]


def test_no_anchor_is_blamed_when_all_seem_hidden():
    robot, blocked = flown([f"a{i}" for i in range(8)], 20, detour=3.0)
    assert robot["dropped"].get(CAUSE, 0) < 0.2 * blocked
