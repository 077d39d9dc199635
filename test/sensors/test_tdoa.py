"""Ready-made TDoA, from the simulator and from real ranges through whole agents."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import (
    Agent,
    InputError,
    Tdoa,
    load_scenario,
    read_log,
    replay,
    simulate,
    summarize,
)
from nls_ros.estimators import ESTIMATORS
from nls_ros.motion.models import motion_model
from nls_ros.sensors.tdoa.round import Round, merged
from nls_ros.state.stack import Stack
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose
from support import BOX, EXACT_RADIOS, Fleet, make_swarm, score

PLACE = np.array([2.0, 3.0, 1.0])


def exact(swarm, time_ns, place=PLACE):
    """The differences of all anchors from the first."""
    first, *others = swarm.anchors
    lengths = {own.id: float(np.linalg.norm(place - own.position)) for own in swarm.anchors}
    return [Tdoa(time_ns, "r0", first.id, b.id, lengths[b.id] - lengths[first.id]) for b in others]


@pytest.mark.parametrize("pairs", ["chain", "reference"])
def test_a_tag_starts_and_flies_on_differences_alone(pairs):
    runs = [score("tdoa_room", f"uwb.tdoa={pairs}", "duration=30", seed=s) for s in (11, 12)]
    assert np.mean([own["rmse"] for own in runs]) < 0.15
    assert 0.5 < np.mean([own["nees"] for own in runs]) < 2
    for own in runs:
        assert own["ready_share"] > 0.99
        assert own["over_bound_share"] < 0.01


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_takes_differences_of_anchors(estimator):
    found = score("tdoa_room", "count=2", "duration=8", f"estimator={estimator}")
    assert found["rmse"] < 0.3
    assert found["ready_share"] == 1


def test_paths_that_become_blocked_leave_the_bound_whole():
    """In these flights, the filter's own bound is passed for a twentieth of the time."""
    blocked = "errors.size=1", "errors.ranging.blocked={share: 0.2, start: 6}", "duration=14"
    found = [score("tdoa_room", *blocked, seed=seed) for seed in (24, 26, 27)]
    assert max(own["over_bound_share"] for own in found) < 0.005
    assert min(own["ready_share"] for own in found) > 0.9


def test_a_tag_sends_no_more_for_what_it_hears_or_for_other_listeners():
    few, many = (
        score("tdoa_room", "duration=3", f"count={count}", f"rates.tdoa={rate}")
        for count, rate in ((1, 50), (10, 200))
    )
    assert many["bytes_per_robot_s"] < 1.1 * few["bytes_per_robot_s"]


def test_the_noise_is_learnt():
    told = "swarm.ranging.tdoa_sigma=0.4", "ranging.tdoa_sigma=0.15"
    learnt = score("tdoa_room", "duration=15", *told)["robots"]["tag0"]["learnt"]
    assert learnt["ranging.tdoa_sigma"] == pytest.approx(0.4, rel=0.25)


def test_differences_that_share_an_anchor_share_its_noise():
    swarm = make_swarm({}, ranging=EXACT_RADIOS)
    model, stack = motion_model(Roster(swarm), swarm.robots[0]), Stack.empty()
    stack.add("robot0", model.prior(InitialPose(0, tuple(PLACE), 0.01 * np.eye(3))), model.states)
    pairs = ("a0", "a1"), ("a0", "a2"), ("a2", "a3"), ("a4", "a5")
    (together,) = merged(Round.of(Tdoa(0, "r0", *pair, 0.0, 1.0)) for pair in pairs)
    sensor = model.sensors.of(together)
    sensor.fuse(stack, [sample := sensor.validate(together)])
    expected = [[1, 0.4, 0, 0], [0.4, 1, -0.4, 0], [0, -0.4, 1, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(sensor.linearize(stack, sample).noise, expected)


@pytest.mark.parametrize(("anchors", "dimensions"), [(5, 3), (4, 2)])
def test_a_start_takes_one_anchor_more_than_ranges_do(anchors, dimensions):
    place = PLACE * (1, 1, dimensions == 3)
    for count in (anchors - 1, anchors):
        agent = Agent(swarm := make_swarm({}, anchors=BOX[:count], dimensions=dimensions), "robot0")
        for now_ns in range(0, SECOND, SECOND // 10):
            agent.step(now_ns, exact(swarm, now_ns, place))
        if count < anchors:
            assert f"TDoA of {count} of {anchors} anchors" in agent.status().reason
    assert agent.estimate().position == pytest.approx(place, abs=0.02)


def test_an_imus_heading_is_found_from_differences():
    log = simulate(load_scenario("tdoa_room", ["swarm.motion=imu", "duration=25"]), 1)
    fleet = Fleet(log).run(24)
    assert fleet.agents["tag0"].status().reason == ""
    turn = fleet.agents["tag0"].estimate().orientation @ fleet.truth("tag0")[3:]
    assert 2 * np.arccos(abs(turn)) < 0.2


@pytest.mark.parametrize("metres", [3, 5])
def test_a_wrong_initial_position_is_found_out(metres):
    log = simulate(load_scenario("tdoa_room", ["priors=true", "swarm.motion=imu", "duration=8"]), 1)
    x, y, z = log.truth["tag0"].values[0, :3].tolist()
    told = f"initial.position={[x + metres * (1 if x < 5 else -1), y, z]}"
    swarm = with_overrides(log.swarm, [told, "initial.position_sigma=0.2"])
    found = summarize(replay(replace(log, swarm=swarm)), log)
    assert (found["over_bound_share"], found["ready_share"]) == (0, 1)


def test_the_bound_holds_for_a_tag_that_crosses_level_anchors():
    world = "tdoa_room", "grid=[3,2,1]", "swarm.motion=imu", "priors=true"
    runs = [score(*world, seed=seed) for seed in (4, 5)]
    assert max(own["over_bound_share"] for own in runs) < 0.01
    assert np.mean([own["nees"] for own in runs]) < 2


def test_a_robot_may_be_one_of_the_senders():
    robots = [{"motion": "static", "initial": {"position": p}} for p in ([2, 3, 1], [6, 5.5, 2])]
    log = replace(simulate(load_scenario("lone", ["duration=1"])), sensors={}, truth={}, ranges=[])
    swarm, samples = make_swarm(*robots), []
    for now_ns in range(0, 6 * SECOND, SECOND // 10):
        metres = np.linalg.norm(PLACE - (6, 5, 2)) - np.linalg.norm(PLACE)
        samples += *exact(swarm, now_ns), Tdoa(now_ns, "r0", "a0", "r1", float(metres))
    log = replace(log, swarm=swarm, radio_samples=samples)
    moved = replay(log).tracks["robot1"].poses[-1, :3]
    # It is 4.58 m away and was told 4.82. The link's own errors take a share of the difference.
    assert 4.55 < np.linalg.norm(moved - PLACE) < 4.7
    with pytest.raises(InputError, match=r"tdoa.csv: spbp cannot use a tdoa of another robot"):
        replay(replace(log, swarm=with_overrides(swarm, ["estimator=spbp"])))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (("r0", "a0", "a1", np.nan), "is not finite"),
        (("r0", "a0", "a1", 2500.0), "is far longer than its anchors are apart"),
        (("r0", "a0", "a1", 1.0, -1.0), "has an invalid sigma"),
        (("r0", "a0", "x", 1.0), "names an unknown radio"),
        (("r0", "a0", "a0", 0.0), "is not between this robot and other radios"),
        (("a2", "a0", "a1", 1.0), "is not between this robot and other radios"),
        (("r0", "a3", "a4", 1.0), "is a repeat"),
    ],
)
def test_a_bad_difference_is_dropped_and_counted(fields, cause):
    agent = Agent(make_swarm({}), "robot0")
    agent.step(0, [Tdoa(0, "r0", "a3", "a4", 1.0), Tdoa(0, *fields)])
    assert agent.dropped == {f"tdoa {cause}": 1}


def test_differences_of_real_ranges_are_nearly_as_good_as_those(league):
    log, last, samples = read_log(league / "starloc"), {}, []
    for own in log.ranges:
        before, last[own.from_id] = last.get(own.from_id, own), own
        if before.to_id != own.to_id:
            metres = own.distance - before.distance
            samples.append(Tdoa(own.time_ns, own.from_id, before.to_id, own.to_id, metres))
    found = summarize(replay(replace(log, ranges=[], radio_samples=samples)), log)
    assert found["rmse"] < 1.5 * summarize(replay(log), log)["rmse"]
    assert 0.5 < found["nees"] < 2
    assert found["over_bound_share"] < 0.01
