"""A sensor or a neighbour that is frozen or at odds with the others is named and set aside."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation

from nls_ros.api import Agent, Height, ImuBatch, Range
from nls_ros.logs.log import Series
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm, with_overrides
from nls_ros.swarm.messages import Beacon, Envelope
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data
from room import HERE, Watched, flight, named, room, settled
from support import Fleet

WHEELS = ("swarm.motion=odometry", "swarm.dimensions=2")
DEVICES = ("rates.height=20", "rates.fix=10", "rates.pressure=20")


@cache
def sound(*settings, seconds=24):
    """The radio is at the centre, since without a motion sensor nothing shows where its arm is."""
    keys = "rates.ranges=40", "swarm.robots.uav0.radios=[{id: r}]"
    return flight(seconds, *keys, *settings, count=1)


def spoilt(log, kind, change, start=0.0, end=math.inf):
    """`change` makes the new rows of one of the robot's sensors from the old, for a while."""
    times_ns, values = log.sensors["uav0"][kind]
    rows, values = (times_ns >= start * SECOND) & (times_ns < end * SECOND), values.copy()
    values[rows] = change(values[rows])
    return replace(log, sensors={"uav0": log.sensors["uav0"] | {kind: Series(times_ns, values)}})


def with_frozen_ranges(log, start, end, to="a", quantum=0.001):
    ranges, last = [], {}
    for own in log.ranges:
        if not (start * SECOND < own.time_ns < end * SECOND and own.to_id.startswith(to)):
            last.pop(own.to_id, None)
        distance = last.setdefault(own.to_id, round(own.distance / quantum) * quantum)
        ranges.append(replace(own, distance=distance))
    return replace(log, ranges=ranges)


def with_anchors(swarm, change):
    data = to_data(swarm)
    anchors = [
        own | {"position": list(map(float, change(own["position"])))} for own in data["anchors"]
    ]
    return build_swarm(Document("test", data | {"anchors": anchors}))


class Flown:
    """What one robot has said during a log."""

    def __init__(self, log):
        fleet = Fleet(log)
        self.agent, self.faults, self.errors, self.misleading = fleet.agents["uav0"], {}, [], 0
        for now_ns in fleet.ticks(log.duration_ns // SECOND):
            if estimate := self.agent.estimate():
                self.errors.append(np.linalg.norm(fleet.error("uav0")))
                is_ready = self.agent.status().state == "ready"
                self.misleading += is_ready and self.errors[-1] > estimate.bound
            if now_ns % SECOND == 0:
                self.faults |= {(own.kind, own.subject): own for own in self.agent.faults()}
        self.lasting = named(self.agent.faults())
        self.last_error = math.sqrt(np.mean(np.square(self.errors[-30:])))

    @property
    def causes(self):
        return {own for own in self.faults if own[0] not in ("reset", "misfit")}

    @property
    def set_aside(self):
        return {cause for cause in self.agent.dropped if "set aside" in cause}


def error_without_motion(log):
    return Flown(replace(log, sensors={"uav0": {}})).last_error


@pytest.mark.parametrize("settings", [(), WHEELS, DEVICES, ("outlier_share=0.05",)])
def test_sound_sensors_are_never_set_aside(settings):
    flown = Flown(sound(*settings))
    assert (flown.set_aside, flown.causes, flown.agent.resets) == (set(), set(), 0)


@pytest.mark.parametrize("seed", range(3))
def test_vibration_that_the_imu_has_smoothed_is_no_fault(seed):
    def shaken(rows):
        noise = np.random.default_rng(seed).normal(0, [2, 2, 3, 0.1, 0.1, 0.05], rows.shape)
        return rows + lfilter(*butter(2, 0.2), noise, axis=0)

    flown = Flown(spoilt(sound(), "imu", shaken, 2))
    assert (flown.set_aside, flown.causes) == (set(), set())


def test_a_rangefinder_that_has_read_zero_leaves_no_terrain_behind():
    flown = Flown(spoilt(sound("rates.height=20"), "height", np.zeros_like, 8, 14))
    assert (flown.misleading, flown.last_error < 0.15) == (0, True)
    assert abs(flown.agent.learnt()["height.terrain"]) < 0.15


# Frozen


@pytest.mark.parametrize("quantum", [0.001, 0.01])
def test_all_ranges_freeze_and_thaw(quantum, estimator):
    log = with_frozen_ranges(sound(), 10, 15, quantum=quantum)
    flown = Flown(replace(log, swarm=with_overrides(log.swarm, [f"estimator={estimator}"])))
    assert flown.causes == {("frozen", "uwb")}
    assert "all ranges" in flown.faults["frozen", "uwb"].text
    assert (flown.misleading, flown.lasting) == (0, set())
    assert flown.last_error < 0.2


def test_one_link_freezes():
    flown = Flown(with_frozen_ranges(sound(), 8, math.inf, to="a3"))
    assert flown.causes == flown.lasting == {("frozen", "uwb")}
    assert "the ranges to a3 repeat" in flown.faults["frozen", "uwb"].text
    assert (flown.misleading, flown.agent.status().state) == (0, "ready")


@pytest.mark.parametrize(("key", "name"), [("bearings", "bearing"), ("tdoa", "tdoa")])
def test_bearings_or_differences_freeze_and_thaw(key, name):
    log, held = sound(f"rates.{key}=40", "rates.ranges=4"), {}
    assert Flown(log).set_aside == set()
    samples = [
        replace(held.setdefault(own.radios, own), time_ns=own.time_ns)
        if 10 * SECOND < own.time_ns < 15 * SECOND
        else own
        for own in log.radio_samples
    ]
    flown = Flown(replace(log, radio_samples=samples))
    assert flown.causes == {("frozen", name)}
    assert (flown.misleading, flown.lasting) == (0, set())
    assert flown.last_error < 0.2


def test_ranges_that_have_never_changed_are_frozen_once_the_robot_moves():
    assert ("frozen", "uwb") in Flown(with_frozen_ranges(sound(*WHEELS), -1, math.inf)).lasting


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("imu", ()),
        ("odometry", WHEELS),
        *((kind, DEVICES) for kind in ("height", "fix", "pressure")),
    ],
)
def test_a_sensor_freezes_and_thaws(kind, settings):
    log = spoilt(sound(*settings), kind, lambda rows: rows[0], 10, 14)
    flown = Flown(log)
    assert (flown.causes, flown.lasting) == ({("frozen", kind)}, set())
    assert max(flown.errors[100:]) < 0.6
    assert flown.agent.status().state == "ready"


@pytest.mark.parametrize("motion", ["imu", "static"])
def test_equal_ranges_from_a_robot_at_rest_are_no_fault(motion):
    bench, held = settled(motion), {}
    bench.run(2, HERE)
    bench.spoil = lambda s: (
        replace(s, distance=held.setdefault(s.to_id, s.distance)) if type(s) is Range else s
    )
    bench.run(8, HERE)
    assert (bench.state, bench.faults, bench.agent.dropped) == ("ready", set(), {})


def test_a_coarse_scale_is_no_fault():
    """The robot flies level, and then hovers, with ranges in steps of 25 cm and a steady height."""
    bench = Watched(room({"motion": "constant_velocity"}))
    bench.spoil = lambda s: (
        replace(s, distance=round(4 * s.distance) / 4) if type(s) is Range else s
    )
    bench.run(15, lambda s: (1 + 0.4 * min(s, 8), 2, 1), extra=lambda now_ns: [Height(now_ns, 1.0)])
    assert not any(kind == "frozen" for kind, _ in bench.faults)
    assert bench.agent.dropped == {}


def test_commanded_velocities_are_no_fault():
    def commands(rows):
        return np.repeat([rows[i : i + 25].mean(axis=0) for i in range(0, len(rows), 25)], 25, 0)

    log = spoilt(sound(*WHEELS), "odometry", lambda rows: commands(rows)[: len(rows)])
    assert Flown(log).set_aside == set()


# The wrong unit or frame


def in_degrees(rows):
    return rows * ([1] * 3 + [180 / math.pi] * 3)


def test_a_gyroscope_is_in_degrees(estimator):
    log = spoilt(sound(), "imu", in_degrees)
    log = replace(log, swarm=with_overrides(log.swarm, [f"estimator={estimator}"]))
    flown = Flown(log)
    assert flown.causes == flown.lasting == {("imu", "")}
    assert flown.faults["imu", ""].remedy == "Set imu.gyro_unit: deg/s."
    assert flown.misleading == 0
    assert flown.last_error < 1.3 * error_without_motion(log)


def test_the_setting_mends_such_a_gyroscope():
    log = spoilt(sound(), "imu", in_degrees)
    data = to_data(log.swarm)
    data["robots"][0].setdefault("imu", {})["gyro_unit"] = "deg/s"
    mended = Flown(replace(log, swarm=build_swarm(Document("test", data))))
    assert mended.faults == {}
    np.testing.assert_allclose(mended.errors, Flown(sound()).errors, atol=1e-6)


def test_a_gyroscope_that_goes_wrong_in_flight_is_taken_back_when_it_agrees():
    flown = Flown(spoilt(sound(seconds=45), "imu", in_degrees, 8, 14))
    assert (flown.causes, flown.lasting) == ({("imu", "")}, set())
    assert (flown.agent.status().state, flown.last_error < 0.2) == ("ready", True)


def test_a_rough_gyroscope_beside_a_shaking_accelerometer_is_not_in_degrees():
    bench, shaking = Watched(room({"motion": "imu"})), np.array([1, 1, 1, 10, 10, 10])
    bench.spoil = lambda s: replace(s, values=s.values * shaking) if type(s) is ImuBatch else s
    bench.run(1.2, HERE, imu_noise=0.6)
    assert bench.agent.estimate() is not None
    assert bench.agent.dropped == {}


def test_odometry_is_in_the_world_frame():
    log = sound(*WHEELS)
    (times_ns, _), truth = log.sensors["uav0"]["odometry"], log.truth["uav0"]
    turns = Rotation.from_quat(truth.values[truth.times_ns.searchsorted(times_ns) - 1, 3:])
    flown = Flown(spoilt(log, "odometry", lambda v: np.c_[turns.apply(v[:, :3]), v[:, 3]]))
    assert flown.causes == flown.lasting == {("odometry", "")}
    assert "in a fixed frame" in flown.faults["odometry", ""].text
    assert not any("IMU" in own.text + own.remedy for own in flown.faults.values())
    assert flown.last_error < 1.3 * error_without_motion(log)


@pytest.mark.parametrize(
    ("factors", "said"),
    [((1, 1, 1, 180 / math.pi), "in deg/s"), ((100, 100, 100, 1), "no cause that stands out")],
)
def test_odometry_is_in_another_unit(factors, said):
    flown = Flown(spoilt(sound(*WHEELS), "odometry", lambda rows: rows * factors))
    assert flown.causes == flown.lasting == {("odometry", "")}
    assert said in flown.faults["odometry", ""].text
    assert flown.last_error < 1.3 * error_without_motion(sound(*WHEELS))


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("height", lambda rows: rows * 100),
        ("height", lambda rows: -rows),
        ("fix", lambda rows: np.add(rows, (3, 0, 0, 0))),
        ("pressure", lambda rows: rows + 300 * np.sin(np.arange(len(rows)) / 10)[:, None]),
    ],
)
def test_a_sensor_is_at_odds_with_the_ranges_for_a_while(kind, change):
    log = sound(*(own for own in DEVICES if kind in own), seconds=30)
    flown = Flown(spoilt(log, kind, change, 8, 15))
    assert (flown.causes, flown.lasting) == ({("at odds", kind)}, set())
    assert flown.set_aside == {f"{kind} is set aside"}
    assert flown.last_error < 0.2


@pytest.mark.parametrize(
    ("settings", "signs", "said"),
    [
        ((), (1, -1, -1), "has z down"),
        ((), (1, 1, -1), "has z down"),
        ((), (1, -1, 1), "left-handed"),
        (WHEELS, (1, -1, 1), "left-handed"),
    ],
)
def test_the_anchors_frame_is_wrong(settings, signs, said):
    log = sound("priors=false", *settings)
    flown = Flown(replace(log, swarm=with_anchors(log.swarm, lambda p: np.multiply(p, signs))))
    assert flown.causes == flown.lasting == {("anchor frame", "")}
    assert said in flown.faults["anchor frame", ""].text


# Neighbours


@pytest.mark.parametrize("ranges_itself", [True, False])
def test_one_robot_has_the_anchors_elsewhere(ranges_itself, estimator):
    log = flight(6, "rates.ranges=40")
    if not ranges_itself:
        kept = [own for own in log.ranges if own.from_id != "r2" or own.to_id.startswith("a")]
        log = replace(log, ranges=kept)
    fleet = Fleet(log)
    fleet.agents["uav2"] = Agent(with_anchors(log.swarm, lambda p: np.add(p, (1, 0, 0))), "uav2")
    link = fleet.run(2).agents["uav0"].sources.of("range to r2")
    fused = link.fused
    fleet.run(4)
    for name, others in (("uav0", ["uav2"]), ("uav2", ["uav0", "uav1"])):
        found = {own for own in named(fleet.agents[name].faults()) if own[0] != "invalid"}
        assert found == {("swarm file", other) for other in others}
    assert (link.fused, "uav2" in fleet.neighbours("uav0")) == (fused, False)
    assert fleet.nees("uav0") < 5


def test_a_neighbour_is_taken_back_once_its_file_is_mended():
    agent = Agent(room({}, {}), "robot0")
    for sequence, (digest, faults) in enumerate([(7, {("swarm file", "robot1")}), (0, set())]):
        beacon = Beacon(Envelope("robot1", 0, sequence, 0), ("robot0",), anchors_digest=digest)
        agent.step(0, [], [beacon])
        assert named(agent.faults()) == faults
