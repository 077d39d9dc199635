"""Make a log from a scenario: read the true paths with imperfect sensors."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from operator import attrgetter

import numpy as np

from nls_ros.logs.log import Log, Series, to_nanoseconds
from nls_ros.maths.arrays import Floats
from nls_ros.offline.replay.channel import Channel
from nls_ros.offline.simulation.bearings import bearings
from nls_ros.offline.simulation.drag import drag_paths
from nls_ros.offline.simulation.errors import is_among, own_stream
from nls_ros.offline.simulation.paths import TruePath, true_paths
from nls_ros.offline.simulation.radios import OngoingRadios, Radios
from nls_ros.offline.simulation.responder import Responder
from nls_ros.offline.simulation.scenario import Scenario
from nls_ros.offline.simulation.sensors.sampling import Sampling
from nls_ros.offline.simulation.stamping import Stamping
from nls_ros.offline.simulation.tdoa import differences
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.config import MOTION_SENSORS, Robot, Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.radio_samples import RadioSample
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import to_data
from nls_ros.swarm.stamps import radios_of

_TRUTH_RATE = 50.0  # Hz
_ANCHOR_FIX_RATE = 10.0  # Hz, unless rates.fix is given


def simulate(scenario: Scenario, seed: int = 0) -> Log:
    """The log of one run. The same seed gives the same log.

    With a scheduler, the swarm has to be run to find which ranges there are.
    """
    from nls_ros.offline.simulation.scheduled import fly  # The simulator node needs no agent.

    log, radios = await_requests(scenario, seed)
    return log if radios is None else fly(log, radios, scenario.channel(Channel(seed=seed)))[0]


def await_requests(scenario: Scenario, seed: int) -> tuple[Log, Responder | None]:
    """A run's log. With a scheduler it has no ranges, and comes with the radios that take them."""
    return _Simulation(scenario, seed).await_requests()


def told_swarm(scenario: Scenario, paths: dict[str, TruePath], seed: int) -> Swarm:
    """The swarm file for robots that start on paths from elsewhere."""
    return _Simulation(scenario, seed, paths).told_swarm()


class _Simulation:
    def __init__(
        self, scenario: Scenario, seed: int, paths: dict[str, TruePath] | None = None
    ) -> None:
        self._scenario, self._seed = scenario, seed
        self._world, self._swarm = scenario.world, scenario.swarm
        self._random = np.random.default_rng(seed)
        draw = drag_paths if self._world.path == "drag" else true_paths
        self._paths = paths or draw(self._world, self._swarm, self._random)

    def await_requests(self) -> tuple[Log, Responder | None]:
        log = self._without_radios()
        if self._scenario.is_scheduled:
            log = self._with_anchor_fixes(log)
            ongoing = OngoingRadios(self._world, self._swarm, self._paths, self._random, self._seed)
            return log, Responder(ongoing)
        radios = Radios(self._world, self._swarm, self._paths, self._random, self._seed)
        if self._world.uwb.mode != "ranges":
            stamping = Stamping(radios)
            log = replace(log, stamps=stamping.stamps(), true_clocks=stamping.true_clocks())
        elif self._world.rates.ranges:
            log = replace(log, ranges=radios.ranges())
        others: list[RadioSample] = []
        others += bearings(radios, self._seed) if self._world.rates.bearings else ()
        others += differences(radios) if self._world.rates.tdoa else ()
        log = replace(log, radio_samples=sorted(others, key=attrgetter("time_ns")))
        return self._with_anchor_fixes(log).from_first_sample(), None

    def _without_radios(self) -> Log:
        swarm = self.told_swarm()
        sensors = {robot.name: self._sensors(robot) for robot in self._swarm.robots}
        world = self._world
        t = world.times(1.0 / world.drag.step if world.path == "drag" else _TRUTH_RATE)
        truth = {}
        for name, path in self._paths.items():
            poses = np.hstack([path.position(t), path.attitude(t).as_quat()])
            truth[name] = Series(to_nanoseconds(t), poses)
        return Log(swarm, [], sensors, truth, settling_s=world.settling_time)

    def _with_anchor_fixes(self, log: Log) -> Log:
        for robot in self._swarm.robots:
            if robot.mobile_anchor:
                log.sensors[robot.name]["fix"] = self._anchor_fixes(robot, log)
        return log

    def _anchor_fixes(self, robot: Robot, log: Log) -> Series:
        """A mobile anchor knows where it is whenever it ranges (Cong et al., III-A1)."""
        own = {radio.id for radio in robot.radios}
        ranged_ns = [r.time_ns for r in log.ranges if r.from_id in own or r.to_id in own]
        ranged_ns += [s.time_ns for s in log.stamps if own.intersection(radios_of(s))]
        rate = self._world.rates.fix or _ANCHOR_FIX_RATE
        steady_ns = to_nanoseconds(self._world.times(rate))
        times_ns = np.union1d(steady_ns, np.array(ranged_ns, np.int64))
        return Series(times_ns, self._read("fix", robot, times_ns / SECOND, rate))

    def _prior_error(self, sigma: float, count: int) -> Floats:
        if self._world.prior_errors == "normal":
            return self._noise(sigma, count)
        return self._world.noise_scale * sigma * 3**0.5 * self._random.uniform(-1, 1, count)

    def _noise(
        self, sigma: float, *shape: int, random: np.random.Generator | None = None
    ) -> Floats:
        return (random or self._random).normal(0.0, self._world.noise_scale * sigma, shape)

    def told_swarm(self) -> Swarm:
        """The swarm file that the robots get, with initial poses as wrong as they claim to be."""
        data, size = to_data(self._swarm), self._swarm.dimensions
        for robot, entry in zip(self._swarm.robots, data["robots"], strict=True):
            pose = self._paths[robot.name].curve(np.zeros(1))[0]
            pose[:size] += self._prior_error(robot.initial.position_sigma, size)
            yaw = np.angle(np.exp(1j * (pose[3] + self._noise(robot.initial.yaw_sigma, 1)[0])))
            given = {"position": pose[:3].tolist(), "yaw": float(yaw)}
            if self._world.starts and self._world.path == "model":
                error = self._noise(robot.initial.velocity_sigma or 0.0, 3)
                given["velocity"] = (robot.initial.velocity + error).tolist()
            rest = {k: v for k, v in entry.get("initial", {}).items() if k not in given}
            if not self._world.headings:
                del given["yaw"]
            entry["initial"] = given | rest if self._world.priors else rest
        return build_swarm(Document(self._scenario.name, data), self._scenario.overrides)

    def _sensors(self, robot: Robot) -> dict[str, Series]:
        driving = [robot.motion] if robot.senses_motion else []
        others = (name for name in MOTION_SENSORS if name != robot.motion)
        carried = [k for k in others if is_among(robot.name, getattr(self._world.carried, k))]
        sensors = {}
        for name in (*DEVICES, *driving, *carried):
            if rate := getattr(self._world.rates, name):
                t = self._world.times(rate)
                sensors[name] = Series(to_nanoseconds(t), self._read(name, robot, t, rate))
        return sensors

    def _read(self, sensor: str, robot: Robot, t: Floats, rate: float) -> Floats:
        """The rows of a sensor's log file."""
        path, random = self._paths[robot.name], own_stream(self._seed, sensor, robot.name)
        is_carried = sensor in MOTION_SENSORS and sensor != robot.motion
        # Such a sensor draws from its own stream, and so leaves the rest of a log as it is.
        noise = partial(self._noise, random=random if is_carried else None)
        sampling = Sampling(self._world, robot, path, t, rate, noise, random)
        rows: Floats = import_module(f"{__package__}.sensors.{sensor}").read(sampling)
        if sensor == "heading":
            rows = np.angle(np.exp(1j * (rows + (self._swarm.stated_map_yaw or 0.0))))
        return rows
