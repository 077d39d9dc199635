"""The faults of docs/check.md, one by one, with every estimator that flies.

Rows that only a node can meet are in test_nodes.py.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Agent, Fix, Height, ImuBatch, InitialPose, Range
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.replay.footprint import footprint
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.messages import VERSION, Beacon, JointMessage, PriorCutMessage, SpbpBelief
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from room import CORNERS, HERE, THERE, Watched, flight, named, room, settled, shifted
from support import TICK_NS, Fleet, make_swarm

pytestmark = pytest.mark.usefixtures("estimator")

NAN, YEAR = math.nan, 365 * 86400


# Time


@pytest.mark.parametrize("leap_s", [-30, 50 * YEAR])
def test_time_jumps_back_or_forward(leap_s):
    bench = settled()
    bench.now_ns += leap_s * SECOND
    assert bench.run(2, HERE) < 0.2
    assert (bench.agent.resets, bench.state, bench.faults) == (1, "ready", {("time jump", "")})


def test_samples_are_50_ms_late():
    bench = settled()
    bench.spoil = lambda s: shifted(s, -SECOND // 20) if isinstance(s, Range) else s
    assert bench.run(2, HERE) < 0.2
    assert bench.agent.sources["anchor ranges"].fused > 3 * 80
    assert (bench.agent.resets, bench.agent.dropped, bench.faults) == (0, {}, set())


def with_host_clock_off(log, offset_ms):
    class Offset(Agent):
        def step(self, now_ns, samples=(), messages=()):
            shift_ns = offset_ms * 10**6
            return super().step(
                now_ns + shift_ns, [shifted(s, shift_ns) for s in samples], messages
            )

    fleet = Fleet(log)
    fleet.agents["uav2"] = Offset(log.swarm, "uav2")
    return fleet


@pytest.mark.parametrize("offset_ms", [-3000, 300, 60_000])
def test_host_clocks_differ(offset_ms):
    fleet = with_host_clock_off(flight(4), offset_ms).run(4)
    sides = ("ahead of", "behind") if offset_ms > 0 else ("behind", "ahead of")
    for name, others, side in zip(
        ("uav0", "uav2"), (["uav2"], ["uav0", "uav1"]), sides, strict=True
    ):
        faults = fleet.agents[name].faults()
        assert named(faults) == {("host clock", other) for other in others}
        assert f"{abs(offset_ms) / 1000:.3f} s {side}" in faults[0].text
        assert fleet.nees(name) < 5
    assert "uav2" not in fleet.neighbours("uav0")


@pytest.mark.parametrize(
    ("bits", "offset_ms", "effect"), [(32, 20, "wraps"), (32, 40, "dropped"), (40, 40, "")]
)
def test_host_clocks_differ_by_enough_to_miscount_a_wrap(bits, offset_ms, effect):
    fleet = with_host_clock_off(flight(2, f"swarm.ranging.counter_bits={bits}"), offset_ms).run(2)
    faults = fleet.agents["uav0"].faults()
    assert [effect in fault.text for fault in faults] == [True] * bool(effect)


# Sensors


def test_a_sensor_is_silent():
    bench = settled()
    bench.run(2.7, HERE, ranges=False)
    assert named(bench.agent.faults()) == {("silent", "uwb")}
    bench.run(0.1, HERE)
    assert bench.agent.faults() == []


def test_a_robot_that_is_stepped_and_ranges_seldom_has_no_fault():
    log = flight(30, "rates.ranges=0.625", "rest=30", count=1)
    feed, agent = Feed(log, Roster(log.swarm)), Agent(log.swarm, "uav0")
    for now_ns in range(0, 30 * SECOND, 2 * SECOND):
        agent.step(now_ns, feed.until(now_ns)["uav0"])
        assert agent.faults() == []
    assert not any("late window" in cause for cause in agent.dropped)
    assert agent.sources["anchor ranges"].fused > 12


def test_numbers_are_no_measurements():
    def bad(now_ns):
        distances = [Range(now_ns, "r0", "a0", d) for d in (NAN, math.inf, 0.0, -4500.0)]
        sigmas = [Range(now_ns, "r0", "a0", 9.0, s) for s in (-1.0, NAN, 1.8e308**0.5)]
        variances = [Fix(now_ns, THERE, np.diag([v] * 3)) for v in (-1.0, NAN, 1.7e308)]
        return distances + sigmas + variances

    bench, clean = settled(), settled()
    bench.run(1.1, HERE, extra=bad)
    clean.run(1.1, HERE)
    np.testing.assert_array_equal(bench.agent.estimate().position, clean.agent.estimate().position)
    assert bench.agent.dropped == {
        "range is not a positive, finite distance": 44,
        "range has an invalid sigma": 33,
        "fix has an invalid covariance": 33,
    }
    assert bench.faults == {("invalid", cause) for cause in bench.agent.dropped}
    assert [bench.agent.sources[name].rejected for name in ("anchor ranges", "fix")] == [77, 33]


def test_a_variance_is_zero():
    bench = Watched(room({}, anchors=[]))
    bench.run(0.1, HERE, extra=lambda now_ns: [Fix(now_ns, HERE, np.zeros((3, 3)))])
    np.testing.assert_allclose(bench.sigmas()[:3], 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("force", "cause", "setting"),
    [
        ((0, 0, 1), "in g", {"accel_unit": "g"}),
        ((0, 0, -9.81), "upside down, or its axes are FRD", {"axes": "frd"}),
        ((0, 0, 0), "gravity seems to have been removed", {}),
    ],
)
def test_the_imu_does_not_read_gravity(force, cause, setting):
    bench = Watched(room({"motion": "imu"}))
    bench.run(3, HERE, force=force, imu_noise=0.002)
    (fault,) = bench.agent.faults()
    assert (bench.state, fault.kind) == ("starting", "imu")
    assert cause in fault.text == bench.agent.status().reason
    for key, value in setting.items():
        assert f"imu.{key}: {value}" in fault.remedy
        mended = Watched(room({"motion": "imu", "imu": setting}))
        assert mended.run(2, HERE, force=force, imu_noise=0.002) < 0.2
        assert (mended.state, mended.faults) == ("ready", set())


def test_such_an_imu_comes_up_after_the_start():
    bench = Watched(room({"motion": "imu"}))
    bench.spoil = lambda s: ImuBatch(s.times_ns[:0], s.values[:0]) if isinstance(s, ImuBatch) else s
    bench.run(3, HERE)
    assert (bench.state, bench.faults) == ("degraded", {("absent", "imu")})
    bench.spoil = lambda sample: sample
    bench.run(0.5, HERE, force=(0, 0, 1))
    assert (bench.state, named(bench.agent.faults())) == ("starting", {("imu", "")})


# Losing the position


@pytest.mark.parametrize("motion", ["imu", "constant_velocity", "static"])
def test_the_robot_is_carried(motion):
    bench = settled(motion)
    assert bench.run(2, THERE) < 0.3
    assert (bench.agent.resets, bench.state) == (1, "ready")
    assert ("reset", "") in named(bench.agent.faults())


@pytest.mark.parametrize("motion", ["imu", "constant_velocity"])
def test_one_anchor_reads_3_m_long(motion):
    bench = settled(motion)
    assert bench.run(10, HERE, errors={"a1": 3.0}) < 0.3
    assert (bench.agent.resets, bench.faults) == (0, {("anchor", "a1")})
    assert bench.agent.sources["range to a1"].outliers >= 5  # Until the link is known to be bad
    links = {key: size for key, size in bench.agent.learnt().items() if key.startswith("link.")}
    assert [key for key, size in links.items() if size > 0.5] == ["link.a1"]


def test_a_robot_that_does_not_learn_counts_all_such_ranges_as_outliers():
    bench = Watched(room({"motion": "imu", "initial": {"position": list(HERE)}}, learn=False))
    bench.run(2, HERE)
    assert bench.run(10, HERE, errors={"a1": 3.0}) < 0.3
    assert (bench.agent.resets, bench.faults) == (0, {("anchor", "a1")})
    assert bench.agent.sources["range to a1"].outliers >= 90


def test_ranges_stop_for_30_s():
    bench = settled(imu={"detect_rest": False, "accel_bias_sigma": 0.1})
    drifting = {"force": (0.1, 0, GRAVITY), "imu_noise": 0.2}
    bench.run(3, HERE, **drifting)
    for _ in range(6):
        bench.run(5, HERE, ranges=False, **drifting)
        assert (abs(bench.agent.estimate().position - HERE) < 3 * bench.sigmas()[:3]).all()
    assert (bench.state, bench.faults) == ("lost", {("silent", "uwb")})
    assert bench.run(2, HERE, **drifting) < 0.3
    assert bench.state == "ready"


# Anchors


CEILING, BELOW = [[x, y, 2.5] for x, y, _ in CORNERS[:4]] + [[3, -1, 2.5]], (2, 3, 0.5)


@pytest.mark.parametrize("initial", [{}, {"position": [3, 3, 2.7], "position_sigma": 2}])
@pytest.mark.parametrize(("offset_sigma", "metres"), [(0.0, 0.2), (0.3, 0.5)])
def test_all_anchors_are_on_the_ceiling(initial, offset_sigma, metres):
    """At rest below them, an offset of all ranges looks like a change of height."""
    robot, ranging = {"motion": "imu", "initial": initial}, {"offset_sigma": offset_sigma}
    bench = Watched(room(robot, anchors=CEILING, ranging=ranging))
    for _ in range(30):
        bench.run(0.1, BELOW)
        assert bench.state != "ready"
    assert bench.agent.estimate().position[2] == pytest.approx(0.5, abs=metres)
    assert bench.nees(BELOW) < 3
    assert (bench.state, bench.faults) == ("degraded", {("mirror", "")})


@pytest.mark.parametrize("z", [0.5, 4.5])
@pytest.mark.parametrize("by", ["height", "hint"])
def test_a_height_or_a_hint_settles_the_side(z, by):
    bench, place = Watched(room({"motion": "static"}, anchors=CEILING)), (2, 3, z)
    bench.run(2, place)
    if by == "hint":
        bench.run(0.1, place, extra=lambda now_ns: [InitialPose(now_ns, place, 0.25 * np.eye(3))])
    assert bench.run(1, place, extra=lambda now_ns: [Height(now_ns, z)] * (by == "height")) < 0.2
    assert (bench.state, bench.agent.faults()) == ("ready", [])


@pytest.mark.parametrize(
    ("initial", "pair", "rival"),
    [
        ({}, ("a1", "a4"), None),
        ({}, ("a0", "a3"), "a4 and a7"),  # Which is the same room, seen in a mirror
        ({"position": list(HERE), "yaw": 0}, ("a0", "a3"), None),
    ],
)
def test_two_anchors_are_swapped(initial, pair, rival):
    bench, ids = Watched(room({"motion": "imu", "initial": initial})), dict([pair, pair[::-1]])
    bench.spoil = lambda s: replace(s, to_id=ids.get(s.to_id, s.to_id)) if type(s) is Range else s
    bench.run(5, HERE)
    (fault,) = (fault for fault in bench.agent.faults() if "anchor" in fault.kind)
    pairs = filter(None, [" and ".join(pair), rival])
    assert set(fault.text.split("; or else ")) == {f"the anchors {p} are swapped" for p in pairs}


def test_an_anchor_has_moved():
    bench = Watched(room({"motion": "imu"}))
    error = math.dist(HERE, (6.5, 0, 0)) - math.dist(HERE, (6, 0, 0))
    bench.run(6, HERE, errors={"a1": error})
    assert bench.faults == {("anchor", "a1")}


def test_an_id_is_unknown():
    bench = settled()
    bench.spoil = lambda s: replace(s, to_id="A7") if getattr(s, "to_id", "") == "a7" else s
    assert bench.run(1, HERE) < 0.3
    (fault,) = bench.agent.faults()
    assert fault.text == "the swarm file has no radio 'A7'; did you mean 'a7'?"


def test_radios_have_biases():
    def tour(seconds):
        return (
            3 + 2.5 * np.sin(0.5 * seconds),
            3 + 2.5 * np.sin(0.7 * seconds),
            1.5 + np.sin(seconds),
        )

    biases = dict(zip((f"a{i}" for i in range(8)), np.linspace(0.1, 0.25, 8), strict=True))
    robot = {"acceleration_noise": 1.0, "radios": [{"id": "r0", "bias_sigma": 0}]}
    bench, errors, nees = Watched(room(robot, ranging={"bias_sigma": 0.2})), [], []
    for _ in range(300):
        bench.run(0.1, tour, errors=biases)
        errors.append(bench.agent.estimate().position - tour(bench.now_ns / SECOND))
        nees.append(bench.nees(tour(bench.now_ns / SECOND)))
    assert np.linalg.norm(np.mean(errors[150:], axis=0)) < 0.05
    assert max(np.mean(nees[:150]), np.mean(nees[150:])) < 2
    assert bench.faults == set()


@pytest.mark.parametrize("keys", [{"learn": False}, {"ranging": {"offset_sigma": 0}}])
def test_radios_have_biases_that_the_swarm_file_does_not_allow_for(keys):
    bench = Watched(room({"motion": "imu"}, **keys))
    bench.run(6, HERE, errors={f"a{i}": 0.35 + 0.01 * i for i in range(8)})
    assert bench.faults == {("range bias", "")}


def uncalibrated(seed, **robot):
    """A bench whose radios are each 0.1 to 0.3 m long, and the errors of its ranges."""
    own, *others = np.random.default_rng(seed).uniform(0.1, 0.3, 1 + len(CORNERS))
    bench = Watched(room({"motion": "imu"} | robot), seed)
    return bench, {f"a{i}": own + other for i, other in enumerate(others)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("initial", [{}, {"position": list(HERE), "yaw": 0}])
def test_radios_were_never_calibrated(initial, seed):
    bench, errors = uncalibrated(seed, initial=initial)
    for _ in range(70):
        error = bench.run(0.1, HERE, errors=errors)
        assert error < 0.4 or bench.state != "ready"
    assert (bench.state, bench.agent.resets, bench.faults) == ("ready", 0, set())
    assert bench.nees(HERE) < 4


@pytest.mark.parametrize("seed", range(2))
def test_such_radios_hide_no_swap(seed):
    (bench, errors), ids = uncalibrated(seed), {"a1": "a4", "a4": "a1"}
    bench.spoil = lambda s: replace(s, to_id=ids.get(s.to_id, s.to_id)) if type(s) is Range else s
    bench.run(6, HERE, errors=errors)
    assert {own for own in bench.faults if "anchor" in own[0]} == {("swapped anchors", "a1 a4")}


@pytest.mark.parametrize("seed", range(2))
def test_such_radios_hide_no_anchor_that_has_moved(seed):
    bench, errors = uncalibrated(seed)
    errors["a1"] += math.dist(HERE, (7, 0, 0)) - math.dist(HERE, (6, 0, 0))
    bench.run(6, HERE, errors=errors)
    assert bench.faults == {("anchor", "a1")}


# Peers


def spoilt(message, how):
    """A belief with a covariance that is negative, or one number short."""
    change = {"negative": lambda v: tuple(-x for x in v), "short": lambda v: v[1:]}[how]
    if isinstance(message, SpbpBelief):
        return replace(message, covariance=change(message.covariance))
    if isinstance(message, JointMessage):
        return replace(message, position_root=change(message.position_root))
    parts = (replace(part, root=change(part.root)) for part in message.instants)
    return replace(message, instants=tuple(parts))


def enveloped(message, **fields):
    return replace(message, envelope=replace(message.envelope, **fields))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: spoilt(m, "negative"), "positive definite"),
        (lambda m: spoilt(m, "short"), "wrong size"),
        (lambda m: enveloped(m, origin="nobody"), "unknown robot"),
        (lambda m: enveloped(m, version=VERSION + 1), "another protocol version"),
    ],
)
def test_a_peer_sends_bad_messages(change, cause):
    beliefs = (SpbpBelief, JointMessage, PriorCutMessage)
    fleet = Fleet(flight(3, count=2)).run(1.5)
    fleet.route = lambda sender, _, m: [0] * (sender == "uav0" or not isinstance(m, beliefs))
    agent = fleet.agents["uav0"]
    for now_ns in fleet.ticks(1.5):
        theirs = [m for m in fleet.sent if isinstance(m, beliefs) and m.envelope.origin == "uav1"]
        agent.step(now_ns, [], map(change, theirs))
    assert any(kind == "invalid" and cause in subject for kind, subject in named(agent.faults()))
    assert (agent.status().state, fleet.nees("uav0") < 5) == ("ready", True)


def test_a_peer_sends_a_flood():
    fleet, sizes = Fleet(flight(3, count=2)).run(2), []
    agent, theirs = fleet.agents["uav0"], [m for m in fleet.sent if m.envelope.origin == "uav1"]
    message = next(m for m in theirs if not isinstance(m, Beacon))
    for first in (10**6, 2 * 10**6):
        flood = [enveloped(message, sequence=n) for n in range(first, first + 3000)]
        agent.step(fleet.now_ns, [], flood)
        sizes.append(footprint([agent], shared=None))
    assert sizes[1] < 1.1 * sizes[0]
    assert agent.dropped["message is part of a flood"] > 5000
    assert ("invalid", "message is part of a flood") in named(agent.faults())
    assert fleet.run(1).nees("uav0") < 5


def test_messages_are_lost_then_held_up_and_then_come_in_a_burst_with_duplicates():
    def flown(copies):
        random = np.random.default_rng(0)

        def route(*_):
            tick = fleet.now_ns // TICK_NS
            return [70 - tick if 20 <= tick < 70 else 0] * copies * (random.random() > 0.3)

        fleet = Fleet(log, route)
        for now_ns in fleet.ticks(9):
            assert now_ns < SECOND or fleet.agents["uav0"].estimate().time_ns == now_ns
        return fleet

    log = flight(9, "rates.ranges=30", count=2)
    once, thrice = flown(1), flown(3)
    ours, theirs = (fleet.agents["uav0"].estimate() for fleet in (once, thrice))
    np.testing.assert_allclose(theirs.covariance, ours.covariance, rtol=1e-9, atol=1e-15)
    assert (thrice.agents["uav0"].status().state, thrice.nees("uav0") < 5) == ("ready", True)


def test_a_peer_cannot_be_heard():
    fleet = Fleet(flight(6, "rates.ranges=30", count=2), lambda *_: []).run(6)
    assert named(fleet.agents["uav0"].faults()) == {("peer", "uav1")}


def test_a_peer_is_killed_and_restarts():
    log = flight(9, "rates.ranges=40", "priors=false")
    fleet = Fleet(log).run(2)
    del fleet.agents["uav2"]
    assert all(fleet.agents["uav0"].status().state == "ready" for _ in fleet.ticks(4))
    fleet.agents["uav2"] = Agent(log.swarm, "uav2", boot_id=1)
    links = [
        fleet.agents[a].sources.of(f"range to {b}") for a, b in (("uav0", "r2"), ("uav2", "r0"))
    ]
    fleet.run(1.5)  # For what was fused with its last belief to be counted
    before = [link.fused for link in links]
    fleet.run(1.5)
    assert all(link.fused > count for link, count in zip(links, before, strict=True))
    assert all(fleet.nees(name) < 5 for name in fleet.agents)
    assert "message is a repeat" not in fleet.agents["uav0"].dropped


@pytest.mark.parametrize(
    ("estimator", "fusion"),
    [(name, "independent") for name in ("joint", "spbp", "prior_cut")] + [("spbp", "conservative")],
)
@pytest.mark.parametrize("learn", [False, True])
def test_two_robots_with_no_anchors_range_1000_times(estimator, fusion, learn):
    robots = [
        {"motion": "static", "initial": {"position": [10 * i, 0, 0], "position_sigma": sigma}}
        for i, sigma in enumerate((1.0, 2.0))
    ]
    swarm = make_swarm(
        *robots, anchors=[], estimator=estimator, spbp={"fusion": fusion}, learn=learn
    )
    agents, random, sent = (
        [Agent(swarm, r.name) for r in swarm.robots],
        np.random.default_rng(0),
        [],
    )
    for now_ns in range(0, 500 * TICK_NS, TICK_NS):
        sent = [
            message
            for i, agent in enumerate(agents)
            for message in agent.step(
                now_ns, [Range(now_ns, f"r{i}", f"r{1 - i}", random.normal(11, 0.1))], sent
            )
        ]
    for agent in agents:
        least = np.linalg.eigvalsh(agent.estimate().covariance[:3, :3]).min()
        assumes_independence = estimator != "joint" and fusion == "independent" and not learn
        assert least >= 1 / (1 + 1 / 4) or assumes_independence
        if estimator == "joint" and not learn:  # It leaves nothing unused, either.
            assert least == pytest.approx(1 / (1 + 1 / 4), rel=0.02)
            assert abs(agent.neighbours()[0].offset[0]) == pytest.approx(11, abs=0.05)
        assert named(agent.faults()) == ({("overconfident", "")} if assumes_independence else set())
