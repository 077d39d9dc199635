"""A compass: the heading that it gives, the map's yaw, and its faults."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.analysis.headings import heading_errors
from nls_ros.api import Heading, load_scenario, load_swarm, replay, simulate, summarize
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Series
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND
from support import Bench, make_swarm, nls

OFF = "errors.heading.disturbances=[{angle: 0.698, start: 12, end: 22}]"
ROVER = "swarm.motion=odometry", "swarm.dimensions=2"
HERE = (3.0, 4.0, 1.0)


def flight(*settings, seed=0):
    return simulate(load_scenario("compass", ["count=1", "duration=25", *settings]), seed)


def with_yaws(log, change):
    times_ns, yaws = log.sensors["uav0"]["heading"]
    headings = {"heading": Series(times_ns, change(yaws.copy()))}
    return replace(log, sensors={"uav0": log.sensors["uav0"] | headings})


class Flown:
    def __init__(self, log):
        self.faults = {}  # By kind and subject: the seconds at which each was named, and its text
        run = replay(log, _watch=self._watch)
        self.summary, self.track = summarize(run, log), run.tracks["uav0"]
        self.yaw_errors = heading_errors(self.track, log.truth["uav0"])

    def _watch(self, now_ns, agents):
        for own in agents["uav0"].faults():
            self.faults.setdefault((own.kind, own.subject), {})[now_ns // SECOND] = own.text

    def is_honest_from(self, seconds):
        late = self.track.times_ns > seconds * SECOND
        errors, sigmas = abs(self.yaw_errors[late]), self.track.yaw_sigmas[late]
        return sigmas.max() < 0.2 and (errors < 4 * sigmas).all()


@pytest.mark.parametrize("motion", ["imu", "constant_velocity"])
@pytest.mark.parametrize("turns", [-1, 0, 1])
def test_a_robot_at_rest_gets_its_heading(motion, turns):
    bench = Bench(make_swarm({"motion": motion}, map_yaw=-2.0))
    bench.run(3, HERE, lambda now_ns: [Heading(now_ns, 0.5 + math.tau * turns)])
    estimate, status = bench.agent.estimate(), bench.agent.status()
    assert (status.state, status.reason, bench.agent.faults()) == ("ready", "", [])
    assert 2 * math.atan2(*estimate.orientation[2:]) % math.tau == pytest.approx(2.5, abs=0.02)
    assert 0.1 < bench.sigmas()[8] < 0.2


def test_without_the_maps_yaw_it_gives_none_and_counts_its_samples():
    bench = Bench(make_swarm({"motion": "imu"}))
    bench.run(3, HERE, lambda now_ns: [Heading(now_ns, 0.5), Heading(now_ns + 1, math.nan)])
    assert bench.agent.status().reason == "the heading is not known yet"
    assert bench.agent.dropped["heading is not finite"] == 30
    assert bench.agent.dropped["heading waits for the robot's position, or for the map's yaw"] == 30


def test_the_datums_yaw_is_the_maps():
    datum = {"latitude": 1, "longitude": 2, "altitude": 3}
    assert make_swarm({}, datum=datum).stated_map_yaw is None
    assert make_swarm({}, datum=datum | {"yaw": 0.3}).stated_map_yaw == 0.3
    assert make_swarm({}, datum=datum, map_yaw=0.3).turned_datum.yaw == 0.3
    with pytest.raises(InputError, match=r"map_yaw: datum\.yaw is the same angle"):
        make_swarm({}, datum=datum | {"yaw": 0.3}, map_yaw=0.4)


def test_a_compass_against_a_stated_yaw_leaves_the_heading_in_doubt():
    bench = Bench(make_swarm({"motion": "imu", "initial": {"yaw": 0.0}}, map_yaw=0.0))
    bench.run(3, HERE, lambda now_ns: [Heading(now_ns, 1.0)])
    assert [(own.kind, own.subject) for own in bench.agent.faults()] == [("at odds", "heading")]
    assert bench.sigmas()[8] == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(
    "settings",
    [(), ROVER, ("swarm.estimator=spbp",), ("swarm.estimator=prior_cut",)],
    ids=["drone", "rover", "spbp", "prior_cut"],
)
def test_a_disturbance_is_named_and_costs_next_to_nothing(settings):
    sound, disturbed = Flown(flight(*settings)), Flown(flight(*settings, OFF))
    assert not sound.faults
    assert disturbed.faults.keys() == {("at odds", "heading")}
    assert set(range(14, 22)) <= disturbed.faults["at odds", "heading"].keys() <= set(range(12, 24))
    assert disturbed.summary["rmse"] < sound.summary["rmse"] + 0.02
    assert disturbed.summary["over_bound_share"] == 0
    assert disturbed.is_honest_from(2)
    assert disturbed.track.sources["heading"].fused > 50


@pytest.mark.parametrize("angle", [0.7, 3.1])
def test_motion_overrules_a_wrong_map_yaw(angle):
    flown = Flown(flight(f"errors.heading.offset={angle}"))
    assert 24 in flown.faults["heading", "map_yaw"]
    assert flown.is_honest_from(14)
    assert flown.summary["over_bound_share"] < 0.01


@pytest.mark.parametrize(
    ("change", "cause"), [(lambda yaws: np.pi / 2 - yaws, "clockwise"), (np.degrees, "degrees")]
)
def test_another_convention_is_named_and_set_aside(change, cause):
    flown = Flown(with_yaws(flight(), change))
    assert cause in flown.faults["at odds", "heading"][24]
    assert flown.is_honest_from(14)


def test_a_frozen_compass_is_named():
    flown = Flown(with_yaws(flight(), lambda yaws: yaws[np.arange(len(yaws)).clip(max=200)]))
    assert min(flown.faults["frozen", "heading"]) <= 12
    assert flown.is_honest_from(2)


def test_the_maps_yaw_is_estimated_and_calibrate_writes_it(tmp_path):
    log = flight("swarm.map_yaw=null", "errors.heading.offset=-2.5", "swarm.heading.bias_sigma=0.1")
    assert Flown(log).is_honest_from(12)
    write_log(log, tmp_path)
    nls("calibrate", tmp_path, "--out", tmp_path / "found.yaml")
    found = load_swarm(tmp_path / "found.yaml")
    assert found.map_yaw == pytest.approx(-2.5, abs=0.3)  # With the compass's own bias
    assert Flown(replace(log, swarm=found)).is_honest_from(2)
