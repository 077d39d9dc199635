"""What holds for every sensor of the table. A new one needs only its entry in `READ`."""

from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from nls_ros.api import Bearing, Fix, Heading, Height, Pressure, Range
from nls_ros.estimators import find_estimator
from nls_ros.estimators.base import Context
from nls_ros.estimators.joint.codec import DOUBT, NO_REST
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, TICKS_PER_SECOND
from nls_ros.radio.timings import Arrival, Comparison, Difference
from nls_ros.sensors.noise import MotionNoise, NoiseSensor
from nls_ros.sensors.rest import Rest, SpeedPrior
from nls_ros.sensors.side import Side, SideSensor
from nls_ros.sensors.stride.sensor import Gyroscope, Part, PoseStride, WheelStride
from nls_ros.sensors.stride.shift import Shift, ShiftSensor
from nls_ros.sensors.stride.tilt import Tilt, TiltSensor
from nls_ros.sensors.table import SENSORS
from nls_ros.sensors.tdoa.round import Round, Term
from nls_ros.sensors.timing.bodies import ClockBodies
from nls_ros.sensors.timing.rows import OFFSET, SKEW
from nls_ros.state.anchors import admit_anchor
from nls_ros.state.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    ORIENTATION,
    RADIO_BIAS,
    RANGE_SCALE,
    VELOCITY,
)
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.messages import Sender
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose
from support import TICK_NS, make_swarm

RUNS, ARM, TICKS = 60, (0.3, -0.2, 0.1), 1e9
ROBOT = {
    "motion": "imu",
    "radios": [{"id": "r0", "offset": list(ARM), "bias": 0.1}],
    "typical_speed": 0.1,
    "height": {"bias_sigma": 0.2},  # So that no bias that is drawn is taken for a slope
}
WRITING = NoiseSensor, SideSensor, ShiftSensor, TiltSensor  # Those write into the row.
# A gyroscope is a sensor only of a robot that no IMU drives; see test_strides.py.
OF_ROBOT = [own for own in SENSORS.values() if own is not Gyroscope]
EVERY = pytest.mark.parametrize("kind", OF_ROBOT, ids=lambda kind: kind.name)
MEASURING = pytest.mark.parametrize(
    "kind",
    [own for own in OF_ROBOT if own not in WRITING],
    ids=lambda kind: kind.name,
)


class World:
    """A robot, two anchors and two clocks, in a stack whose mean is the truth."""

    def __init__(self, seed, noisy=True):
        self.random, self.noisy, self.time_ns = np.random.default_rng(seed), noisy, 0
        self.roster = Roster(swarm := make_swarm(ROBOT))
        self.model = model = motion_model(self.roster, swarm.robots[0])
        self.prior = model.prior(InitialPose(0, (4.0, 3.0, 1.5), 0.01 * np.eye(3), 1.0, 0.1))
        stack = self.stack = Stack.empty()
        stack.add("robot0", self.prior, model.states)
        model.layout.activate(stack, 0, model.layout.on_demand)
        for anchor in swarm.anchors[:2]:
            admit_anchor(stack, swarm, anchor, 0, limit=2)
        clocks = ClockBodies(self.roster, 2)
        clocks.found_island(stack, "clock:a0", TICKS, 0)
        clocks.enter(stack, "clock:r0", "clock:a0", TICKS, 0.0, 0)
        size = len(stack.covariance)
        self.root = self.random.normal(0, 0.04 / size**0.5, (size, 2 * size))
        self.root[stack.index[0, RANGE_SCALE]] /= 5  # It counts times a range's 5 m.
        self.root[stack.index[0, model.layout.columns("height.terrain")]] /= 10  # A level floor
        stack.covariance = self.root @ self.root.T
        self.truth = stack.rows
        take_step(stack.rows, stack.index, self._error())

    def sensor(self, kind):
        return self.model.sensors.by_name[kind.name]

    def estimate(self):
        """A stack whose mean is as far from the truth as its covariance says."""
        stack = self.stack.copy()
        take_step(stack.rows, stack.index, self._error())
        return stack

    def nees(self, stack):
        apart = stack.rows - self.truth
        turns = [Rotation.from_quat(rows[0, ORIENTATION:][:4]) for rows in (stack.rows, self.truth)]
        apart[0, ATTITUDE : ATTITUDE + 3] = (turns[0] * turns[1].inv()).as_rotvec()
        error = apart[:, : stack.index.shape[1]][stack.index >= 0]
        return error @ np.linalg.solve(stack.covariance, error)

    def noise(self, sigma, size=None):
        return self.random.normal(0, sigma * self.noisy, size)

    def parameter(self, name):
        return self.truth[0, self.model.layout.columns(name)].item()

    def range_to(self, anchor):
        robot, other = self.truth[0], self.truth[self.stack.bodies[f"anchor:{anchor}"]]
        radio = robot[:3] + Rotation.from_quat(robot[ORIENTATION:][:4]).apply(ARM)
        radio -= self.parameter("range.delay") * robot[VELOCITY : VELOCITY + 3]
        distance = (1 + self.parameter("range.scale")) * np.linalg.norm(radio - other[:3])
        return distance + robot[RADIO_BIAS] + other[RADIO_BIAS] + self.parameter("range.offset")

    def clock(self, radio, state):
        return self.truth[self.stack.bodies[f"clock:{radio}"], state]

    def readings(self, flight, sigma):
        """Of r0 and a0, so many metres of light apart."""
        metres = self.clock("r0", OFFSET) - self.clock("a0", OFFSET) + flight + self.noise(sigma)
        ticks = TICKS + self.time_ns / SECOND * TICKS_PER_SECOND
        return "r0", "a0", ticks + metres / METRES_PER_TICK, ticks, sigma

    def _error(self):
        return self.root @ self.random.normal(size=self.root.shape[1])


def read_height(w):
    above = w.truth[0, 2] - w.parameter("height.terrain")
    return Height(w.time_ns, above + w.parameter("height.bias") + w.noise(0.05), 0.05)


def read_pressure(w):
    altitude = (1 + w.parameter("barometer.scale")) * w.truth[0, 2]
    altitude += w.parameter("barometer.offset") + w.parameter("barometer.gust")
    pressure = 101_325 * (1 - altitude / 44_330.8) ** (1 / 0.190263)
    return Pressure(w.time_ns, pressure + w.noise(1.0), 1.0)


def read_bearing(w):
    robot, late = w.truth[0], w.parameter("range.delay") + w.parameter("bearing.delay")
    sight = w.truth[w.stack.bodies["anchor:a1"], :3] - robot[:3] + late * robot[VELOCITY:ATTITUDE]
    x, y, z = Rotation.from_quat(robot[ORIENTATION:][:4]).inv().apply(sight) - ARM
    biases = [w.parameter(f"bearing.bias.{angle}") for angle in ("azimuth", "elevation")]
    angles = np.arctan2([y, z], [x, np.hypot(x, y)]) + biases + w.noise(0.05, 2)
    return Bearing(w.time_ns, "r0", "a1", *angles, 0.05, 0.05)


def read_fix(w):
    """Of an antenna off the origin, with a lasting error."""
    robot, antenna = w.truth[0], (0.1, 0.2, 0.3)
    place = robot[:3] + Rotation.from_quat(robot[ORIENTATION:][:4]).apply(antenna)
    place += 0.5 * robot[w.model.layout.columns("fix.slow")] + w.noise(0.05, 3)
    return Fix(w.time_ns, tuple(place), 0.0025 * np.eye(3), antenna, 0.5)


def read_heading(w):
    x, y, _ = Rotation.from_quat(w.truth[0, ORIENTATION:][:4]).apply([1, 0, 0])
    yaw = np.arctan2(y, x) + w.parameter("heading.offset") + w.parameter("heading.drift")
    return Heading(w.time_ns, yaw + 2 * np.pi + w.noise(0.03), 0.03, 0.1, 0.05, 1.0)


def read_tdoa(w):
    """Two differences of the same two packets, which have four fifths of their variance."""
    metres = w.range_to("a1") - w.range_to("a0") + w.noise(0.05 * 0.8**0.5)
    ends = ("a0", "a1", metres), ("a1", "a0", -metres)
    terms = (Term(a, b, own + w.noise(0.05 * 0.2**0.5), 0.05, 0.05) for a, b, own in ends)
    return Round(w.time_ns, "r0", tuple(terms))


def read_rest(w):
    w.truth[0, VELOCITY : VELOCITY + 3] = w.noise(0.02, 3)
    return Rest(w.time_ns, 0.1, w.truth[0, GYRO_BIAS:][:3] + w.noise(0.002 / 0.1**0.5, 3))


def read_speed(w):
    w.truth[0, VELOCITY : VELOCITY + 3] = w.noise(0.1, 3)
    return SpeedPrior(w.time_ns, 1.0, 0.1)


def read_stride(w, kind, name):
    """While the robot turns, and speeds up along each of its axes."""
    robot, change, rate = w.truth[0], np.array([1.5, -1.0, 0.8]), 0.4
    to_body = Rotation.from_quat(robot[ORIENTATION:][:4]).inv()
    force = change + to_body.apply([0, 0, GRAVITY]) + robot[ACCEL_BIAS:GYRO_BIAS]
    velocity = to_body.apply(robot[VELOCITY:ATTITUDE]) - w.parameter(f"{name}.delay") * change
    velocity = (1 + w.parameter(f"{name}.scale")) * velocity + w.noise(0.05, 3)
    gain = 1 + (w.parameter("odometry.yaw_rate_scale") if name == "odometry" else 0)
    turn = gain * rate + w.parameter(f"{name}.yaw_rate_bias") + w.noise(0.02)
    turning = Part((turn,), (rate + robot[GYRO_BIAS + 2],), 0.02)
    return kind(w.time_ns, 0.1, Part(tuple(velocity), tuple(force), 0.05), turning)


def read_comparison(w):
    skew = (w.clock("r0", SKEW) - w.clock("a0", SKEW)) / (w.clock("a0", SKEW) - LIGHT)
    return Comparison(w.time_ns, *w.readings(0.0, 0.05), skew + w.noise(1e-10), 1e-10)


# A sample from the truth, by a model that is written apart from the sensor's
READ = {
    "height": read_height,
    "fix": read_fix,
    "heading": read_heading,
    "pressure": read_pressure,
    "bearing": read_bearing,
    "tdoa": read_tdoa,
    "odometry": lambda w: read_stride(w, WheelStride, "odometry"),
    "pose": lambda w: read_stride(w, PoseStride, "pose"),
    "shift": lambda w: Shift(w.time_ns, (0.01,) * 9),
    "tilt": lambda w: Tilt(w.time_ns, 0.1, w.time_ns / SECOND),
    "rest": read_rest,
    "speed": read_speed,
    "noise": lambda w: MotionNoise(w.time_ns, 0.1 + w.time_ns / SECOND, 0.01, 1),
    "side": lambda w: Side(w.time_ns, 2.0 + 10 * w.time_ns / SECOND, 1),
    "range": lambda w: Range(w.time_ns, "r0", "a0", w.range_to("a0") + w.noise(0.05), 0.05),
    "comparison": read_comparison,
    "arrival": lambda w: Arrival(w.time_ns, *w.readings(w.range_to("a0"), 0.05)),
    "difference": lambda w: Difference(
        w.time_ns, "r0", "a0", "a1", w.range_to("a0") - w.range_to("a1") + w.noise(0.05), 0.05
    ),
}


def whole_jacobian(stack, measurement):
    jacobian = np.zeros((len(measurement.residual), len(stack.covariance) + 1))
    np.add.at(jacobian.T, measurement.columns, measurement.jacobian.T)
    return jacobian[:, :-1]  # What is not estimated has gone into the last column.


@EVERY
def test_its_name_and_its_wire_kind_are_its_own(kind):
    others = [own for own in SENSORS.values() if own is not kind]
    assert kind.name not in [own.name for own in others]
    assert kind.wire_kind not in [DOUBT, NO_REST, *(own.wire_kind for own in others)]


@MEASURING
def test_without_noise_it_predicts_its_sample(kind):
    world = World(0, noisy=False)
    sample, sensor = READ[kind.name](world), world.sensor(kind)
    assert set(sensor.bodies(sample)) <= world.stack.bodies.keys()
    assert np.abs(sensor.linearize(world.stack, sample).residual).max() < 1e-6


@pytest.mark.parametrize("seed", range(3))
@MEASURING
def test_its_jacobian_is_the_numerical_one(kind, seed):
    world = World(seed)
    sample, sensor, stack = READ[kind.name](world), world.sensor(kind), world.estimate()
    stack.rows[0, 3:6] += (0.4, -0.3, 0.2)  # A crawl is taken not to show the ranges' delay.

    def residual(step):
        moved = stack.copy()
        take_step(moved.rows, moved.index, step)
        return sensor.linearize(moved, sample).residual

    steps = 1e-4 * np.eye(len(stack.covariance))
    numerical = np.transpose([(residual(-step) - residual(step)) / 2e-4 for step in steps])
    assert numerical.any()
    jacobian = whole_jacobian(stack, sensor.linearize(stack, sample))
    np.testing.assert_allclose(jacobian, numerical, atol=1e-4)


@EVERY
def test_it_comes_back_from_the_wire(kind):
    world = World(0)
    world.time_ns = 7
    sample, sensor = READ[kind.name](world), world.sensor(kind)
    back = sensor.decode(7, tuple(map(float, sensor.encode(sample))))
    assert type(back) is kind.sample_type
    np.testing.assert_equal(
        *(tuple(s) if isinstance(s, tuple) else astuple(s) for s in (back, sample))
    )


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -1e300])
@EVERY
def test_it_refuses_absurd_numbers_from_the_wire(kind, wrong):
    world = World(0)
    sensor = world.sensor(kind)
    values = sensor.encode(READ[kind.name](world))
    for place in range(len(values)):
        unstated_skew = (kind.name, place, wrong) == ("comparison", len(values) - 1, np.inf)
        decoded = sensor.decode(0, (*values[:place], wrong, *values[place + 1 :]))
        assert isinstance(decoded, Drop) != unstated_skew, place


@MEASURING
def test_its_update_is_honest(kind):
    """Over 60 seeds, the NIS and the state's NEES lie within their two-sided 99.9% intervals."""
    nis = nees = freedom = states = gained = 0
    for seed in range(RUNS):
        world = World(seed)
        sample, sensor = READ[kind.name](world), world.sensor(kind)
        stack = world.estimate()
        measurement, before = sensor.linearize(stack, sample), stack.covariance.copy()
        predicted, residual = stack.innovation_covariance(measurement), measurement.residual
        nis += residual @ np.linalg.solve(predicted, residual)
        sensor.fuse(stack, [sample])
        nees += world.nees(stack)
        freedom, states = freedom + len(residual), states + len(before)
        # An update gains as much information as the linearization promises.
        promised = np.linalg.slogdet(predicted)[1] - np.linalg.slogdet(measurement.noise)[1]
        gained += (np.linalg.slogdet(before)[1] - np.linalg.slogdet(stack.covariance)[1]) / promised
    for total, count in ((nis, freedom), (nees, states)):
        assert chi2.ppf(0.0005, count) < total < chi2.ppf(0.9995, count)
    assert gained / RUNS == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("estimator", ["joint", "spbp"])
@EVERY
def test_a_late_sample_gives_the_answer_of_a_punctual_one(kind, estimator):
    def belief(arrivals):
        context = Context(world.roster, world.model, Inputs(6), Sender("robot0", 0), Counter())
        method = find_estimator(estimator)(context, world.prior, True)
        for tick in range(1, 9):
            for sample, arrival in zip(samples, arrivals, strict=True):
                if arrival == tick:
                    method.add(sample)
            method.advance(tick * TICK_NS)
            method.belief(tick * TICK_NS)
        stack = method.clock_stack(8 * TICK_NS)
        return np.sort(stack.covariance.diagonal()), stack.rows[0]

    world, samples = World(0), []
    for tick in (1, 2, 3):
        world.time_ns = tick * TICK_NS
        samples.append(READ[kind.name](world))
    punctual, late, never = belief([1, 2, 3]), belief([5, 4, 3]), belief([1, 2, 0])
    changed = int(kind in WRITING)
    assert not np.array_equal(punctual[changed], never[changed])
    for one, other in zip(punctual, late, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-9)
