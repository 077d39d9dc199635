"""All of a flight in Gazebo that needs neither Gazebo nor ROS."""

import math
import os
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nls_ros.gazebo import install
from nls_ros.gazebo.flight import load_flight
from nls_ros.gazebo.formation import Pilot, Slot
from nls_ros.gazebo.radios import LiveRadios
from nls_ros.gazebo.routes import read_routes
from nls_ros.gazebo.walls import crosses
from nls_ros.offline.simulation.scenario import Wall
from nls_ros.radio.ticks import METRES_PER_TICK
from nls_ros.ros.gazebo.plan import Setup, plan_gazebo
from nls_ros.ros.launch.plan import Conditions
from nls_ros.swarm.errors import InputError, ProcessFailed
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.stamps import Burst, Exchange, Overheard
from support import ROOT, make_swarm, refusal

POINTS = st.tuples(*[st.floats(-3, 6)] * 3).map(np.array)
EXACT = ("swarm.ranging.sigma=0.001", "swarm.ranging.bias_sigma=0")


@given(POINTS, POINTS)
def test_a_line_crosses_a_wall_if_and_only_if_a_point_of_it_is_inside(first, second):
    wall = Wall(start=(0, 0), end=(3, 4), height=2, thickness=0.5)
    x, y, z = np.linspace(first, second, 2000).T
    along, across = 0.6 * x + 0.8 * y, 0.8 * x - 0.6 * y
    depth = np.min([along, 5 - along, 0.25 - abs(across), z - 1, 3 - z], axis=0).max()
    if abs(depth) > 0.01:
        assert crosses(wall, 1.0, first[None], second[None])[0] == (depth > 0)


def measured(pose_at, *settings, seconds=4):
    """What one robot's radio measures, and the anchors' positions."""
    flight = load_flight("formation", ["errors={}", "count=1", f"duration={seconds}", *settings], 0)
    radios, samples = LiveRadios(flight), []
    for t in np.arange(0.005, seconds, 0.02):
        samples += radios.advance(t, np.tile(pose_at(t), (len(flight.starts), 1)))
    return samples, {anchor.id: anchor.position for anchor in flight.scenario.swarm.anchors}


def test_ranges_follow_the_true_poses_and_not_the_planned_ones():
    def pose_at(t):
        return [1 + 2 * t, 3, 1, *Rotation.from_euler("z", t).as_quat()]

    ranges, anchors = measured(pose_at, *EXACT, "gazebo.walls=[]")
    assert len(ranges) >= 79
    for sample in ranges:
        t = sample.time_ns / 1e9
        radio = (1 + 2 * t + 0.15 * math.cos(t), 3 + 0.15 * math.sin(t), 1.05)
        assert sample.distance == pytest.approx(math.dist(radio, anchors[sample.to_id]), abs=0.005)


def test_ranges_through_a_wall_are_long_or_lost():
    wall = "gazebo.walls=[{start: [1, 3], end: [3, 1], height: 2, loss: 0.6, detour: 0.5}]"
    every = ("uwb.links=all", "rates.ranges=100")
    ranges, anchors = measured(lambda t: [6.85, 7, 1.95, 0, 0, 0, 1], *EXACT, wall, *every)
    excess = {
        name: np.array([r.distance - math.dist((7, 7, 2), at) for r in ranges if r.to_id == name])
        for name, at in anchors.items()
    }
    hidden = excess.pop("a0")
    assert all(len(own) >= 398 and abs(own).max() < 0.01 for own in excess.values())
    assert len(hidden) == pytest.approx(160, abs=30)
    assert hidden.min() == pytest.approx(0.29, abs=0.02)
    assert hidden.mean() == pytest.approx(0.79, abs=0.12)


def test_a_pair_keeps_its_bias_from_tick_to_tick():
    biased = (*EXACT, "swarm.ranging.pair_bias_sigma=0.3", "gazebo.walls=[]")
    ranges, anchors = measured(lambda t: [6.85, 7, 2.55, 0, 0, 0, 1], *biased)
    by_anchor = [[r.distance for r in ranges if r.to_id == name] for name in anchors]
    assert max(map(np.ptp, by_anchor)) < 0.01
    assert np.std([own[0] for own in by_anchor]) > 0.1


def test_ranges_have_the_scenarios_errors_and_come_when_they_are_stamped():
    def pose_at(t):
        return [6.85, 7, 2.55, *Rotation.from_euler("z", max(t - 2, 0)).as_quat()]

    errors = "errors={ranging: {antenna_delay: [0.2, 0.2], link_sigma: 0.05, delay: 0.1}}"
    plain, _ = measured(pose_at, *EXACT, "gazebo.walls=[]")
    wrong, anchors = measured(pose_at, *EXACT, "gazebo.walls=[]", errors)
    assert wrong[-1].time_ns <= 4e9
    pairs = list(zip(plain, wrong, strict=False))
    assert {round(b.time_ns - a.time_ns, -4) for a, b in pairs} == {100_000_000}
    added = np.array([b.distance - a.distance for a, b in pairs])
    assert added.mean() == pytest.approx(0.4, abs=0.06)
    to = np.array([a.to_id for a, _ in pairs])
    rests = np.array([a.time_ns < 2e9 for a, _ in pairs])
    assert max(np.ptp(added[rests & (to == name)]) for name in set(to[rests])) < 0.01
    assert max(np.ptp(added[to == name]) for name in anchors) > 0.05


def test_exchanges_are_stamped_by_clocks_that_drift():
    raw = ("uwb.mode=exchanges", "swarm.ranging.counter_bits=48", "gazebo.walls=[]")
    exchanges, anchors = measured(lambda t: [2.85, 3, 0.95, 0, 0, 0, 1], *EXACT, *raw)
    single_sided = []
    for e in exchanges:
        trip, reply = e.rx2 - e.tx1, e.tx2 - e.rx1
        back, again = e.rx3 - e.tx2, e.tx3 - e.rx2
        flight = (trip * back - reply * again) / (trip + reply + back + again)
        true = math.dist((3, 3, 1), anchors[e.to_id])
        assert flight * METRES_PER_TICK == pytest.approx(true, abs=0.02)
        single_sided.append((trip - reply) / 2 * METRES_PER_TICK - true)
    assert len(exchanges) >= 78
    assert np.abs(single_sided).max() > 1


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        (["uwb.mode=bursts"], {Burst}),
        (["uwb.mode=exchanges", "uwb.listen=true"], {Exchange, Overheard}),
        (["uwb.mode=exchanges", "uwb.links=all", "radio_range=1", "count=1"], set()),
        (["uwb.mode=bursts", "uwb.links=all", "radio_range=1", "count=1"], set()),
    ],
)
def test_each_mode_gives_its_stamps(settings, kinds):
    samples, _ = measured(lambda t: [7, 7, 2, 0, 0, 0, 1], "count=2", *settings, seconds=1)
    assert set(map(type, samples)) == kinds


def test_the_pilot_waits_and_then_reaches_its_slot():
    slot = Slot(centre=(5, 5, 0), take_off=2)
    pilot, position, yaw = Pilot(slot), np.array([1.0, 1.0, 0.0]), -2.0
    assert pilot.steer(1.9, position, yaw) is None
    assert pilot.steer(2.0, position, yaw)[0][:2] == (0, 0)
    for t in np.arange(2, 20, 0.02):
        velocity, yaw_rate = pilot.steer(t, position, yaw)
        position, yaw = position + 0.02 * np.array(velocity), yaw + 0.02 * yaw_rate
    assert math.dist(position, slot.pose(20)[:3]) < 0.05
    assert math.remainder(yaw - slot.pose(20)[3], math.tau) == pytest.approx(0, abs=0.02)


def planned(tmp_path, *settings, name="formation", **setup):
    return plan_gazebo(name, Conditions(settings), tmp_path, Setup(**{"gui": False} | setup))


def test_a_swarm_file_makes_the_world(tmp_path):
    robots = [{"motion": "imu", "initial": {"position": [x, -20, 1], "yaw": 1.0}} for x in (-4, -6)]
    robots[0]["imu"] = {"axes": "frd", "accel_noise": 0.05}
    swarm = make_swarm(*robots, anchors=[[-9, -24, 1], [-1, -24, 4], [-1, -16, 1], [-9, -16, 4]])
    (tmp_path / "mine.yaml").write_text(dump_swarm(swarm))
    plan = planned(tmp_path, name=str(tmp_path / "mine.yaml"))
    text = (tmp_path / "world.sdf").read_text()
    world = ElementTree.fromstring(text)

    def pose(path):
        return [*map(float, world.findtext(f".//{path}/pose").split())]

    assert pose("model[@name='robot1']") == pytest.approx([-6, -20, 1.1, 0, 0, 1])
    assert pose("visual[@name='anchor3']")[:3] == [-9, -16, 4]
    assert pose("collision[@name='ground']")[:3] == [-5, -20, 1]
    assert float(world.findtext(".//linear_acceleration/x/noise/stddev")) == pytest.approx(0.5)
    assert plan.log.swarm.robots[0].imu.axes == "flu"
    assert "://" not in text
    assert not plan.log.warnings


def test_both_bridges_get_the_same_flight(tmp_path):
    ours, theirs = (planned(tmp_path, "count=2", own_bridge=own) for own in (True, False))
    assert ours.localizers == theirs.localizers
    assert ours.source.parameters == theirs.source.parameters | {"own_bridge": True}
    assert [p.label for p in ours.others if p not in theirs.others] == ["gazebo", "gazebo_bridge"]
    server, bridge = theirs.others[:2]
    assert (server.command[:3], bridge.package) == (("gz", "sim", "-s"), "ros_gz_bridge")
    assert server.environment == bridge.environment
    assert server.environment["GZ_IP"] == "127.0.0.1"
    assert bridge.parameters | {"substeps": 4} == ours.others[1].parameters
    assert len(read_routes(tmp_path / "bridge.yaml")) == 1 + 3 * 2


@pytest.mark.parametrize(
    ("setting", "warning"),
    [
        ("count=30", "wider than the hall"),
        ("gazebo.walls=[{start: [7, 7], end: [7, 14], height: 4}]", "flies into gazebo.walls[0]"),
        ("path=roam", "roam is not flown"),
    ],
)
def test_a_doubtful_flight_gets_a_warning(tmp_path, setting, warning):
    assert not planned(tmp_path, "count=10").log.warnings
    assert warning in " ".join(planned(tmp_path, setting).log.warnings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("formation --set swarm.dimensions=2", "dimensions"),
        ("formation --set rates.imu=70", "rates.imu"),
        ("formation --set rates.height=5", "rates.height"),
        ("formation --set count=2 --set starts=[[1,1,0],[1,1.5,0]]", "would touch"),
        ("formation --set gazebo.walls=[{start:~[1,1],end:~[1,1]}]", "the same place"),
        ("formation --set scheduler.activation=tdma", "scheduler.activation"),
        ("formation --gui", "needs a display"),
        ("formation --air", "only nls simulate"),
        (f"{ROOT}/config/swarm.yaml", "robots.uav1: Gazebo flies quadrotors"),
        ("--log somewhere", "cannot play a --log"),
    ],
)
def test_what_cannot_be_flown_is_refused(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.delenv("DISPLAY", raising=False)
    words = [word.replace("~", " ") for word in arguments.split()]
    assert cause in refusal("swarm", *words, "--gazebo", "--out", tmp_path / "out")


def test_the_window_opens_only_on_a_display(tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "ssh -X" in planned(tmp_path, gui=None).log.warnings[0]
    monkeypatch.setenv("DISPLAY", ":99")
    for gui, windows in ((None, 1), (False, 0)):
        assert sum(process.optional for process in planned(tmp_path, gui=gui).others) == windows


def test_installing_says_what_it_lacks_and_is_not_fooled_by_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)})
    with pytest.raises(InputError, match="micromamba, mamba or conda"):
        install.install()
    manager = tmp_path / "conda"
    manager.write_text('#!/bin/sh\n/bin/mkdir "$4"; echo the disk is full; exit 1\n')
    manager.chmod(0o755)
    with pytest.raises(ProcessFailed, match="the disk is full"):
        install.install()
    assert not install.is_installed()
    manager.write_text('#!/bin/sh\n/bin/mkdir "$4"\n')
    install.install()
    assert install.is_installed()
