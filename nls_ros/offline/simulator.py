"""Make a log from a scenario: read the true paths with imperfect sensors."""

import math
from itertools import pairwise

import numpy as np

from nls_ros.logs.log import Log, Series, to_nanoseconds
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.paths import TruePath, true_paths
from nls_ros.offline.scenario import Scenario
from nls_ros.swarm.config import Anchor, Radio, Robot, Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.samples import Range
from nls_ros.swarm.schema import to_data

_TRUTH_RATE = 50.0  # Hz
_NEIGHBOURS_RATE = 2.0  # Hz, at which it is worked out who is in range of whom


def simulate(scenario: Scenario, seed: int = 0) -> Log:
    """The log of one run. The same seed gives the same log."""
    return _Simulation(scenario, seed).log()


class _Simulation:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self._world, self._swarm = scenario.world, scenario.swarm
        self._random = np.random.default_rng(seed)
        self._paths = true_paths(self._world, self._swarm, self._random)

    def log(self) -> Log:
        swarm = self._told_swarm()
        sensors = {robot.name: self._sensors(robot) for robot in self._swarm.robots}
        t = self._times(_TRUTH_RATE)
        truth = {
            name: Series(
                to_nanoseconds(t), np.hstack([path.position(t), path.attitude(t).as_quat()])
            )
            for name, path in self._paths.items()
        }
        log = Log(swarm, self._ranges(), sensors, truth, settling_s=self._world.settling_time)
        return log.from_first_sample()

    def _times(self, rate: float, phase: float = 0.0) -> Floats:
        """Sample times, on whole microseconds as a log keeps them."""
        count = int(self._world.duration * rate - phase) + 1
        return ((np.arange(count) + phase) / rate).round(6)

    def _noise(self, sigma: float, *shape: int) -> Floats:
        return self._random.normal(0.0, self._world.noise_scale * sigma, shape)

    def _told_swarm(self) -> Swarm:
        """The swarm file that the robots get, with initial poses as wrong as they claim to be."""
        data = to_data(self._swarm)
        for robot, entry in zip(self._swarm.robots, data["robots"], strict=True):
            pose = self._paths[robot.name].curve(np.zeros(1))[0]
            pose[: self._swarm.dimensions] += self._noise(
                robot.initial.position_sigma, self._swarm.dimensions
            )
            yaw = np.angle(np.exp(1j * (pose[3] + self._noise(robot.initial.yaw_sigma, 1)[0])))
            given = {"position": pose[:3].tolist(), "yaw": float(yaw)}
            rest = {k: v for k, v in entry.get("initial", {}).items() if k not in given}
            entry["initial"] = given | rest if self._world.priors else rest
        return build_swarm(Document(self._scenario.name, data), self._scenario.overrides)

    def _sensors(self, robot: Robot) -> dict[str, Series]:
        readers = {"height": self._height, "fix": self._fix}
        readers |= {"imu": self._imu} if robot.motion == "imu" else {}
        readers |= {"odometry": self._odometry} if robot.motion == "odometry" else {}
        sensors = {}
        for kind, read in readers.items():
            if rate := getattr(self._world.rates, kind):
                t = self._times(rate)
                sensors[kind] = Series(
                    to_nanoseconds(t), read(robot, self._paths[robot.name], t, rate)
                )
        return sensors

    def _imu(self, robot: Robot, path: TruePath, t: Floats, rate: float) -> Floats:
        imu = robot.imu

        def error(density: float, bias_sigma: float, bias_walk: float) -> Floats:
            walk = self._noise(bias_walk / rate**0.5, len(t), 3).cumsum(axis=0)
            return self._noise(density * rate**0.5, len(t), 3) + self._noise(bias_sigma, 3) + walk

        force = path.attitude(t).inv().apply(path.specific_force(t))
        force += error(imu.accel_noise, imu.accel_bias_sigma, imu.accel_bias_walk)
        turn = path.body_rate(t) + error(imu.gyro_noise, imu.gyro_bias_sigma, imu.gyro_bias_walk)
        return np.hstack([force, turn])

    def _odometry(self, robot: Robot, path: TruePath, t: Floats, rate: float) -> Floats:
        velocity = path.attitude(t).inv().apply(path.velocity(t))
        velocity += self._noise(robot.odometry.velocity_noise * rate**0.5, len(t), 3)
        yaw_rate = path.body_rate(t)[:, 2] + self._noise(
            robot.odometry.yaw_rate_noise * rate**0.5, len(t)
        )
        return np.column_stack([velocity, yaw_rate])

    def _height(self, robot: Robot, path: TruePath, t: Floats, rate: float) -> Floats:
        decay = np.exp(-1.0 / rate / robot.height.bias_time)
        bias = self._noise(robot.height.bias_sigma, len(t))
        for i in range(1, len(t)):
            bias[i] = decay * bias[i - 1] + np.sqrt(1.0 - decay**2) * bias[i]
        return (path.position(t)[:, 2] + bias + self._noise(robot.height.sigma, len(t)))[:, None]

    def _fix(self, robot: Robot, path: TruePath, t: Floats, rate: float) -> Floats:
        sigma = self._world.fix_sigma
        return np.column_stack(
            [path.position(t) + self._noise(sigma, len(t), 3), np.full(len(t), sigma)]
        )

    def _ranges(self) -> list[Range]:
        """Each robot ranges at a steady rate, each time to a radio in range, chosen at random."""
        world, swarm = self._world, self._swarm
        if not world.rates.ranges:
            return []
        radios: list[Anchor | Radio] = [
            *swarm.anchors,
            *(r for robot in swarm.robots for r in robot.radios),
        ]
        owners = np.array(
            [-1] * len(swarm.anchors)
            + [i for i, robot in enumerate(swarm.robots) for _ in robot.radios]
        )
        anchors = np.array([anchor.position for anchor in swarm.anchors]).reshape(-1, 3)
        for position, anchor in zip(anchors, swarm.anchors, strict=True):
            position[: swarm.dimensions] += self._noise(anchor.position_sigma, swarm.dimensions)
        biases = np.array([r.bias + self._noise(swarm.bias_sigma(r), 1)[0] for r in radios])

        def locate(number: int, t: Floats) -> Floats:
            radio = radios[number]
            if isinstance(radio, Anchor):
                return np.tile(anchors[number], (len(t), 1))
            path = self._paths[swarm.robots[owners[number]].name]
            return np.asarray(path.position(t) + path.attitude(t).apply(np.array(radio.offset)))

        coarse = np.stack([locate(n, self._times(_NEIGHBOURS_RATE)) for n in range(len(radios))], 1)
        t, ends = self._choose_pairs(coarse, owners)
        places = np.empty((len(t), 2, 3))
        for number in np.unique(ends):
            rows, sides = np.nonzero(ends == number)
            places[rows, sides] = locate(number, t[rows])
        distances = np.linalg.norm(places[:, 0] - places[:, 1], axis=1)
        blocked = self._random.random(len(t)) < world.outlier_share
        measured = distances + biases[ends].sum(axis=1) + self._noise(swarm.ranging.sigma, len(t))
        measured += blocked * self._random.exponential(world.outlier_mean, len(t))
        if swarm.ranging.pair_variance:
            measured += self._pair_errors(t, ends)
        kept = np.flatnonzero((distances <= world.radio_range) & (measured > 0.0))
        kept = kept[t[kept].argsort(kind="stable")]
        columns = (to_nanoseconds(t)[kept].tolist(), ends[kept].tolist(), measured[kept].tolist())
        return [
            Range(ns, radios[a].id, radios[b].id, d) for ns, (a, b), d in zip(*columns, strict=True)
        ]

    def _pair_errors(self, t: Floats, ends: Integers) -> Floats:
        """What the ranges of one pair of radios share: a constant, and a Gauss-Markov drift."""
        ranging = self._swarm.ranging
        pairs = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)[1].ravel()
        drifts, order = self._noise(ranging.drift_sigma, len(t)), np.lexsort((t, pairs))
        for last, this in pairwise(order.tolist()):
            if pairs[last] == pairs[this]:
                decay = math.exp((t[last] - t[this]) / ranging.drift_time)
                drifts[this] = decay * drifts[last] + math.sqrt(1.0 - decay**2) * drifts[this]
        return self._noise(ranging.pair_bias_sigma, len(t))[pairs] + drifts

    def _choose_pairs(self, coarse: Floats, owners: Integers) -> tuple[Floats, Integers]:
        """The time and the two radios of each range, given every radio's place now and then."""
        times, ends = [], []
        for robot in range(len(self._swarm.robots)):
            t = self._times(self._world.rates.ranges, phase=self._random.random())
            own = np.flatnonzero(owners == robot)
            apart = np.linalg.norm(coarse - coarse[:, own[:1]], axis=2)
            reach = (apart <= self._world.radio_range) & (owners != robot)
            reach = reach[(t * _NEIGHBOURS_RATE).round().astype(int).clip(max=len(reach) - 1)]
            far = (reach * (1.0 + self._random.random(reach.shape))).argmax(axis=1)
            heard = reach.any(axis=1)
            times.append(t[heard])
            ends.append(np.column_stack([self._random.choice(own, len(t)), far])[heard])
        return np.concatenate(times), np.concatenate(ends)
