"""`agent.expect_walls`."""

from dataclasses import replace

import numpy as np

from nls_ros.api import load_scenario, replay, simulate, summarize

CAUSE = "range is to an anchor behind a wall"


def flown(hidden, until_s, expect_walls=True, detour=1.0):
    """One robot's summary, and how many of its ranges went through a wall."""
    settings = ["count=1", "duration=20", f"agent.expect_walls={expect_walls}"]
    log, random = simulate(load_scenario("formation", settings)), np.random.default_rng(0)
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


def test_clear_links_are_kept():
    assert CAUSE not in flown((), 0)[0]["dropped"]


def test_no_anchor_is_blamed_when_all_seem_hidden():
    robot, blocked = flown([f"a{i}" for i in range(8)], 20, detour=3.0)
    assert robot["dropped"].get(CAUSE, 0) < 0.2 * blocked
