"""A textbook central EKF, to put beside the estimators. It shares no code with them.

Each robot has the 15 error states of Solà's "Quaternion kinematics for the error-state Kalman
filter", with the attitude's in the world frame; a state that its motion lacks has no variance. Each
radio has a constant bias. Beyond that, ranges and heights are taken as white, with the swarm file's
noise figures.
"""

import heapq
import math
import time
from collections.abc import Iterator, Mapping
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.logs.log import Log
from nls_ros.logs.run import Run, Track
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import Initial, Robot, Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND, Range

_STATES = 15
_POSITION, _VELOCITY, _ATTITUDE, _ACCEL_BIAS, _GYRO_BIAS = (
    slice(i, i + 3) for i in range(0, 15, 3)
)
_YAW = 8
_TICK_NS = SECOND // 10
_TILT_SIGMA = 0.1  # rad, after levelling with one reading
_EYE, _UP = np.eye(3), np.array([0.0, 0.0, 1.0])

_Events = Iterator[tuple[int, str, str, Any]]  # The time, the kind, the robot, and the values


class Start(NamedTuple):
    """From when, and from where, a robot is filtered."""

    time_ns: int
    initial: Initial


def plain_ekf(log: Log, starts: Mapping[str, Start] | None = None, gate: float = math.inf) -> Run:
    """Filter a log causally. A robot starts from its `initial`, unless `starts` has it.

    A measurement whose innovation is over `gate` sigmas is left out.
    """
    began_s = time.process_time()
    stated = {robot.name: Start(0, robot.initial) for robot in log.swarm.robots}
    ekf = _Filter(log.swarm, stated | dict(starts or {}), gate)
    times_ns = np.arange(0, log.duration_ns + 1, _TICK_NS)
    poses = np.full((len(ekf.bodies), len(times_ns), 7), np.nan)
    covariances = np.full((len(ekf.bodies), len(times_ns), 3, 3), np.nan)
    outputs: _Events = zip(times_ns.tolist(), repeat("output"), repeat(""), range(len(times_ns)))
    for now_ns, kind, name, sample in heapq.merge(*_events(log), outputs, key=itemgetter(0)):
        if kind == "range":
            ekf.fuse_range(sample)
        elif kind == "height":
            ekf.fuse_height(ekf.bodies[name], now_ns, sample[0])
        elif kind == "motion":
            ekf.predict(ekf.bodies[name], now_ns)
            ekf.bodies[name].reading = sample
        else:
            for number, body in enumerate(ekf.bodies.values()):
                if ekf.predict(body, now_ns):
                    poses[number, sample] = body.pose()
                    covariances[number, sample] = ekf.covariance[body.own, body.own][:3, :3]
    tracks = {}
    for name, own, covariance in zip(ekf.bodies, poses, covariances, strict=True):
        states = np.where(np.isfinite(own[:, 0]), "ready", "starting").tolist()
        tracks[name] = Track(times_ns, own, covariance, states)
    return Run(tracks, time.process_time() - began_s)


def _events(log: Log) -> Iterator[_Events]:
    """The samples of each source."""
    for robot in log.swarm.robots:
        for kind, sensor in (("motion", robot.motion), ("height", "height")):
            if series := log.sensors[robot.name].get(sensor):
                times_ns = series.times_ns.tolist()
                yield zip(times_ns, repeat(kind), repeat(robot.name), series.values)
    yield ((sample.time_ns, "range", "", sample) for sample in log.ranges)


class _Body:
    """One robot's mean, and its motion model."""

    def __init__(self, robot: Robot, swarm: Swarm, start: Start, number: int) -> None:
        if robot.motion not in ("imu", "odometry", "constant_velocity"):
            raise InputError(f"robots.{robot.name}: the plain EKF has no motion '{robot.motion}'")
        self.robot, self._gravity = robot, swarm.gravity * _UP
        self.time_ns, self.initial = start
        self.own = slice(number * _STATES, (number + 1) * _STATES)
        self.mean = np.zeros(_STATES)  # Its attitude is in `world_from_body`.
        self.world_from_body = _exp((self.initial.yaw or 0.0) * _UP)
        self.reading: Floats | None = None  # The latest, which holds until the next
        self.started = False
        self._free = np.ones(_STATES)
        self._free[[2, 5]] = swarm.dimensions == 3
        if robot.motion != "imu":
            self._free[[6, 7, *range(9, 15)]] = 0.0
        if robot.motion == "odometry":
            self._free[_VELOCITY] = 0.0
        self._densities = self._free * np.square(self._noise_densities())

    def start(self) -> Floats:
        """Take the initial pose. Returns its covariance."""
        initial, imu = self.initial, self.robot.imu
        self.started, self.mean[_POSITION] = True, initial.position
        if self.robot.motion == "imu" and self.reading is not None:
            x, y, z = self.reading[:3]
            angles = [math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), initial.yaw or 0.0]
            self.world_from_body = Rotation.from_euler("xyz", angles).as_matrix()
        speed = 1.0 if initial.velocity_sigma is None else initial.velocity_sigma
        sigmas = [initial.position_sigma, speed, _TILT_SIGMA]
        sigmas = np.repeat([*sigmas, imu.accel_bias_sigma, imu.gyro_bias_sigma], 3).tolist()
        sigmas[_YAW] = math.pi if initial.yaw is None else initial.yaw_sigma
        return np.diag(self._free * np.square(sigmas))

    def move(self, dt: float) -> tuple[Floats, Floats]:
        """Propagate the mean. Returns the transition matrix and the process noise."""
        mean, turn, reading = self.mean, self.world_from_body, self.reading
        transition = np.eye(_STATES)
        transition[_POSITION, _VELOCITY] = dt * _EYE
        step = dt * mean[_VELOCITY]
        if self.robot.motion == "imu" and reading is not None:
            force = turn @ (reading[:3] - mean[_ACCEL_BIAS])
            gain = dt * (force - self._gravity) * self._free[_VELOCITY]
            step += dt / 2 * gain
            mean[_VELOCITY] += gain
            self.world_from_body = turn @ _exp(dt * (reading[3:] - mean[_GYRO_BIAS]))
            transition[_VELOCITY, _ATTITUDE] = -dt * _skew(force)
            transition[_VELOCITY, _ACCEL_BIAS] = transition[_ATTITUDE, _GYRO_BIAS] = -dt * turn
        elif self.robot.motion == "odometry" and reading is not None:
            step = dt * turn @ reading[:3]
            self.world_from_body = turn @ _exp(dt * reading[3] * _UP)
            transition[_POSITION, _ATTITUDE] = -_skew(step)
        mean[_POSITION] += step * self._free[_POSITION]
        return transition * self._free[:, None], np.diag(dt * self._densities)

    def correct(self, error: Floats) -> None:
        self.mean += error
        self.world_from_body = _exp(error[_ATTITUDE]) @ self.world_from_body

    def pose(self) -> Floats:
        return np.append(self.mean[_POSITION], Rotation.from_matrix(self.world_from_body).as_quat())

    def _noise_densities(self) -> Floats:
        robot, imu = self.robot, self.robot.imu
        by_motion = {
            "imu": [0.0, imu.accel_noise, imu.gyro_noise, imu.accel_bias_walk, imu.gyro_bias_walk],
            "odometry": [robot.odometry.velocity_noise, 0.0, robot.odometry.yaw_rate_noise, 0, 0],
            "constant_velocity": [0.0, robot.acceleration_noise, robot.yaw_diffusion, 0.0, 0.0],
        }
        return np.repeat(np.array(by_motion[robot.motion]), 3)


class _Filter:
    """One covariance over all robots. Each is predicted only when a sample needs it."""

    def __init__(self, swarm: Swarm, starts: Mapping[str, Start], gate: float) -> None:
        self._swarm, self._gate = swarm, gate
        self.bodies = {
            robot.name: _Body(robot, swarm, starts[robot.name], number)
            for number, robot in enumerate(swarm.robots)
        }
        radios = [*swarm.anchors, *(radio for robot in swarm.robots for radio in robot.radios)]
        self._first_bias = _STATES * len(self.bodies)  # The radios' biases follow the robots.
        self._numbers = {radio.id: number for number, radio in enumerate(radios)}
        self._biases = np.array([radio.bias for radio in radios])
        variances = [swarm.bias_sigma(radio) ** 2 for radio in radios]
        self.covariance = np.diag([0.0] * self._first_bias + variances)
        # By radio: its body and its offset on that, or None and an anchor's position
        self._mounts: dict[str, tuple[_Body | None, Floats]] = {
            anchor.id: (None, np.array(anchor.position))
            for anchor in swarm.anchors
            if anchor.position is not None
        }
        for body in self.bodies.values():
            self._mounts |= {own.id: (body, np.array(own.offset)) for own in body.robot.radios}

    def predict(self, body: _Body, now_ns: int) -> bool:
        """Bring a robot to a time. Returns whether it has started."""
        covariance, own = self.covariance, body.own
        if not body.started:
            unlevelled = body.robot.motion == "imu" and body.reading is None
            if body.initial.position is None or now_ns < body.time_ns or unlevelled:
                return False
            covariance[own, own] = body.start()
        elif now_ns > body.time_ns:
            transition, noise = body.move((now_ns - body.time_ns) / SECOND)
            covariance[own] = transition @ covariance[own]
            covariance[:, own] = covariance[:, own] @ transition.T
            covariance[own, own] += noise
        body.time_ns = now_ns
        return True

    def fuse_range(self, sample: Range) -> None:
        if sample.from_id not in self._mounts or sample.to_id not in self._mounts:
            return
        apart, ends = np.zeros(3), []
        for radio, sign in ((sample.from_id, 1.0), (sample.to_id, -1.0)):
            body, place = self._mounts[radio]
            if body is not None:
                if not self.predict(body, sample.time_ns):
                    return
                arm = body.world_from_body @ place
                place = body.mean[_POSITION] + arm
                ends.append((body, sign, arm))
            apart += sign * place
        distance = math.sqrt(apart @ apart)
        if not distance or not 0.0 < sample.distance < math.inf:
            return
        jacobian = np.zeros(len(self.covariance))
        innovation = sample.distance - distance
        for radio in (sample.from_id, sample.to_id):
            innovation -= self._biases[self._numbers[radio]]
            jacobian[self._first_bias + self._numbers[radio]] = 1.0
        for body, sign, arm in ends:
            direction = sign / distance * apart
            jacobian[body.own][_POSITION] += direction
            jacobian[body.own][_ATTITUDE] += _skew(arm) @ direction
        self._update(innovation, jacobian, sample.sigma or self._swarm.ranging.sigma)

    def fuse_height(self, body: _Body, now_ns: int, z: float) -> None:
        if math.isfinite(z) and self.predict(body, now_ns):
            jacobian = np.zeros(len(self.covariance))
            jacobian[body.own][2] = 1.0
            self._update(z - body.mean[2], jacobian, body.robot.height.sigma)

    def _update(self, innovation: float, jacobian: Floats, sigma: float) -> None:
        cross = self.covariance @ jacobian
        variance = jacobian @ cross + sigma**2
        if innovation**2 > self._gate**2 * variance:
            return
        self.covariance -= np.outer(cross, cross) / variance
        error = innovation / variance * cross
        for body in self.bodies.values():
            body.correct(error[body.own])
        self._biases += error[self._first_bias :]


def _skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def _exp(turn: Floats) -> Floats:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    angle = math.sqrt(turn @ turn)
    if not angle:
        return _EYE
    skew = _skew(turn / angle)
    return _EYE + math.sin(angle) * skew + (1.0 - math.cos(angle)) * skew @ skew
