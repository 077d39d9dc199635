"""The search for a large delay between a robot's ranges and its motion sensor."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.analysis.delay.remedy import delay_fault
from nls_ros.analysis.delay.search import find_lags
from nls_ros.api import read_log
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.swarm.samples import nanoseconds
from room import flight
from support import make_swarm, nls

DRIVING = ("swarm.motion=odometry", "swarm.dimensions=2")


@cache
def roaming(*settings, seconds=32):
    return flight(seconds, "rates.ranges=30", *settings, count=1)


def late(log, seconds, change=lambda values: values):
    """The log with its motion sensors' stamps so much later."""
    robots = log.swarm.robots
    series = {robot.name: log.sensors[robot.name][robot.motion] for robot in robots}
    moved = {n: Series(t + nanoseconds(seconds), change(v)) for n, (t, v) in series.items()}
    return replace(log, sensors={r.name: {r.motion: moved[r.name]} for r in robots})


def tilted(readings):
    turn = Rotation.from_euler("y", 9, degrees=True)
    return np.hstack([turn.apply(readings[:, :3]), turn.apply(readings[:, 3:])])


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [((), 0.7), ((), -4.0), (DRIVING, 3.0), (DRIVING, -0.5), (("uwb.mode=exchanges",), 1.5)],
)
def test_a_delay_is_found_either_way(settings, seconds):
    assert find_lags(late(roaming(*settings), seconds)) == {"uav0": pytest.approx(seconds, abs=0.1)}


@pytest.mark.parametrize(
    ("seconds", "change"),
    [
        (0.0, tilted),
        (0.15, tilted),
        (20.0, tilted),
        (0.0, lambda values: values * [1, 1, 1, 57.3, 57.3, 57.3]),
        (0.0, lambda values: values[::-1]),
        (1.0, lambda values: 0 * values),
        (1.0, lambda values: np.nan * values),
    ],
    ids=["none", "learnt", "out of reach", "degrees", "another flight", "zeros", "no numbers"],
)
def test_nothing_is_named_without_clear_evidence(seconds, change):
    assert find_lags(late(roaming(), seconds, change)) == {}


def test_a_robot_at_rest_or_with_no_anchors_has_no_verdict():
    assert find_lags(late(roaming("rest=32"), 1.0)) == {}
    assert find_lags(replace(late(roaming(), 1.0), ranges=[])) == {}


@pytest.mark.parametrize(
    ("keys", "lag_s", "remedy"),
    [
        ({"motion": "imu"}, 1.41, "imu.delay: 1.41"),
        ({"motion": "odometry", "odometry": {"delay": 0.5}}, 1.0, "odometry.delay: 1.50"),
        ({"motion": "odometry", "range_delay": 0.1}, -2.0, "range_delay: 2.10"),
        ({"motion": "imu", "range_delay": 0.1}, 2.0, "imu.delay: 2.00"),
        ({"motion": "imu", "imu": {"delay": 3.0}}, -1.0, "imu.delay: 2.00"),
        ({"motion": "imu", "range_delay": 1.0}, 1.03, "range_delay: 0.00"),
    ],
)
def test_the_remedy_allows_for_what_is_stated(keys, lag_s, remedy):
    assert f"`{remedy}`" in delay_fault(make_swarm(keys).robots[0], lag_s).remedy


@pytest.mark.parametrize(("seconds", "key"), [(1.5, "imu.delay"), (-1.5, "range_delay")])
def test_a_stated_delay_counts(seconds, key, tmp_path):
    write_log(late(roaming(), seconds), tmp_path)
    assert find_lags(read_log(tmp_path, [f"robots.uav0.{key}=1.5"])) == {}


def test_check_names_a_delay_first(tmp_path):
    write_log(late(roaming(), 1.5), tmp_path)
    lines = nls("check", tmp_path, status=1).splitlines()
    first = next(place for place, line in enumerate(lines) if line.startswith("Fault"))
    assert lines[first].startswith("Fault (uav0; ")
    assert "s later than the ranges" in lines[first]
    assert float(lines[first + 1].split("imu.delay: ")[1][:4]) == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("name", ["starloc", "isas", "plaza"])
def test_on_real_recordings(name, league):
    log = read_log(league / name)
    assert find_lags(log) == {}
    change = tilted if log.swarm.robots[0].motion == "imu" else np.copy
    assert list(find_lags(late(log, 1.41, change)).values()) == [pytest.approx(1.41, abs=0.1)]
