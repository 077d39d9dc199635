"""A stated position is not `ready` until measurements have confirmed it."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Fix, InitialPose, Range, load_scenario, replay, simulate
from nls_ros.ros.hardware.gate import Gate
from nls_ros.swarm.hardware import Autopilot
from support import Bench, load_clean, make_swarm

PAD, HOVER = (5.0, 5.0, 0.2), (7.0, 3.0, 3.0)
ON_THE_PAD = {"motion": "imu", "initial": {"position": list(PAD), "yaw": 0}}


def fly(bench, seconds, position, **options):
    """Returns the error of each estimate that is `ready`, or that the autopilot is given."""
    gate, errors = Gate(Autopilot(kind="px4")), []
    for _ in range(round(10 * seconds)):
        error, agent = bench.run(0.1, position, **options), bench.agent
        if gate.admits(agent.estimate(), agent.status(), agent.resets) or bench.state == "ready":
            errors.append(error)
    return errors


def test_it_waits_for_ranges_and_then_is_soon_ready(estimator):
    bench = Bench(make_swarm(ON_THE_PAD))
    assert fly(bench, 20, PAD, ranges=False) == []
    assert bench.state == "starting"
    assert "confirmed the stated position" in bench.agent.status().reason
    assert len(fly(bench, 1.5, PAD)) >= 5


@pytest.mark.parametrize("silence_s", [0, 6])
@pytest.mark.parametrize("seed", range(3))
def test_a_restart_in_flight_never_gives_the_pad(estimator, seed, silence_s):
    bench = Bench(make_swarm(ON_THE_PAD), seed)
    assert fly(bench, silence_s, HOVER, ranges=False) == []
    errors = fly(bench, 6, HOVER)
    assert len(errors) > 20
    assert max(errors) < 0.5


def test_one_anchor_does_not_confirm_a_position(estimator):
    bench = Bench(make_swarm(ON_THE_PAD))

    def one_range(now_ns):
        return [Range(now_ns, "r0", "a0", float(np.linalg.norm(PAD)))]

    assert fly(bench, 4, PAD, ranges=False, extra=one_range) == []


def test_a_blocked_anchor_does_not_hold_it_back(estimator):
    assert fly(Bench(make_swarm(ON_THE_PAD)), 3, PAD, errors={"a1": 3.0})


@pytest.mark.parametrize(("place", "confirms"), [(PAD, True), (HOVER, False)])
def test_a_fix_confirms_only_a_position_that_it_fits(estimator, place, confirms):
    def one_fix(now_ns):
        return [Fix(now_ns, place, 0.01 * np.eye(3))] * (now_ns == 500_000_000)

    bench = Bench(make_swarm(ON_THE_PAD))
    assert bool(fly(bench, 2, place, ranges=False, extra=one_fix)) == confirms


def test_a_pose_that_is_given_in_flight_must_be_confirmed_too(estimator):
    bench = Bench(make_swarm(ON_THE_PAD))
    assert fly(bench, 3, PAD)
    bench.agent.step(bench.now_ns, [InitialPose(bench.now_ns, HOVER, 0.1 * np.eye(3))])
    assert bench.state == "starting"
    assert max(fly(bench, 6, PAD)) < 0.5


def test_robots_without_anchors_confirm_each_other():
    log = simulate(load_scenario("no_anchors", ["count=2", "duration=3"]))
    for track in replay(log).tracks.values():
        assert (track.states[2], track.states[-1]) == ("starting", "ready")
    for track in replay(log, alone=True).tracks.values():
        assert set(track.states) == {"starting"}


@pytest.mark.parametrize(("off", "confirms"), [(0.0, True), (5.0, False)])
def test_wide_fixes_confirm_only_a_position_that_their_mean_fits(off, confirms):
    def wide_fix(now_ns):
        return [Fix(now_ns, tuple(place + bench.random.normal(0, 3, 3)), 9.0 * np.eye(3))]

    bench, place = Bench(make_swarm(ON_THE_PAD)), np.add(PAD, (off, 0, 0))
    assert bool(fly(bench, 3, place, ranges=False, extra=wide_fix)) == confirms


def test_robots_confirm_each_other_only_once_one_of_them_has_reached_an_anchor(estimator):
    log = simulate(load_clean("formation", ["count=4", "duration=8", f"estimator={estimator}"]))
    ranges = [r for r in log.ranges if r.to_id[0] == "r" or (r.from_id == "r0" and r.time_ns > 4e9)]
    for track in replay(replace(log, ranges=ranges)).tracks.values():
        assert set(track.states[:40]) == {"starting"}
        assert track.states[-1] != "starting"
