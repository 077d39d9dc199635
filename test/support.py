"""What many tests share."""

import json
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nls_ros.api import Agent, ImuBatch, Range, load_scenario, replay, simulate, summarize
from nls_ros.cli import main
from nls_ros.estimators import CENTRAL, ESTIMATORS
from nls_ros.offline.replay.feed import Feed
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.state.body import Body
from nls_ros.state.layout import RANGE_OFFSET, STATES, blank_row
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.document import Document
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

ROOT = Path(__file__).parent.parent
NLS = [sys.executable, str(ROOT / "scripts/nodes/nls")]
MOTIONS = ("imu", "odometry", "constant_velocity", "brownian", "static")
FLYING = [name for name in ESTIMATORS if name != CENTRAL]
BOX = [[0, 0, 0], [10, 0, 4], [10, 10, 0], [0, 10, 4], [0, 0, 4], [10, 10, 4]]
CEILING = [[0, 0, 2.5], [6, 0, 2.5], [6, 6, 2.5], [0, 6, 2.5], [3, -1, 2.5]]
EXACT_RADIOS = {"bias_sigma": 0, "offset_sigma": 0, "scale_sigma": 0}  # They add no state.
TICK_NS = SECOND // 10
DEFAULTS = {}  # Keys of the swarm file that a test has not set; see the fixture `estimator`.


def unavailable(reason):
    """Skip. In CI, conftest.py makes that a failure."""
    pytest.skip(reason)


def nls(*arguments, status=0):
    """Run the command in this process, and return what it printed."""
    result = CliRunner().invoke(main.nls, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def refusal(*arguments):
    """The one line with which the command refuses bad input."""
    lines = nls(*arguments, status=2).strip().splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def load_clean(scenario, settings=()):
    """A scenario whose sensors have only the errors that its swarm states."""
    return load_scenario(scenario, [NO_ERRORS, *settings])


def score(scenario, *settings, seed=0, channel=None, alone=False):
    """Of a clean world, unless the settings have `errors.size=1`."""
    world = load_clean(scenario, [*(f"{k}={v}" for k, v in DEFAULTS.items()), *settings])
    log = simulate(world, seed)
    return summarize(replay(log, world.channel(channel), alone=alone), log)


def make_swarm(*robots, anchors=BOX, **keys):
    """Robot i is named robot{i} and has the radio r{i}, unless its keys say otherwise."""
    data = {
        "format": 1,
        "anchors": [{"id": f"a{i}", "position": place} for i, place in enumerate(anchors)],
        "robots": [
            {"name": f"robot{i}", "radios": [{"id": f"r{i}"}]} | robot
            for i, robot in enumerate(robots)
        ],
    }
    return build_swarm(Document("test", data | DEFAULTS | keys))


def random_body(random, states, sigma=0.2):
    """A body at a random pose, with a random covariance over `states`."""
    row, covariance = blank_row(), np.zeros((STATES, STATES))
    row[:3], row[3:6] = random.uniform(-10, 10, 3), random.normal(size=3)
    drawn = np.r_[9:28, RANGE_OFFSET:STATES]  # As many with any SLOTS, so seeds keep their cases
    row[drawn] = random.normal(0, 0.02, len(drawn))
    turn = random.normal(size=4)
    row[STATES : STATES + 4] = turn / np.linalg.norm(turn)
    row[STATES + 4 : STATES + 7] = random.normal(size=3)
    root = random.normal(0, sigma / (2 * len(states)) ** 0.5, (len(states), 2 * len(states)))
    covariance[np.ix_(states, states)] = root @ root.T
    return Body(0, row, covariance)


@dataclass
class Bench:
    """Drives one agent at 10 Hz, with a level 100 Hz IMU and a range to each anchor every tick."""

    swarm: object
    seed: int = 0
    now_ns: int = 0

    def __post_init__(self):
        self.agent = Agent(self.swarm, "robot0")
        self.random = np.random.default_rng(self.seed)

    def samples(self, position, ranges=True, imu_noise=0.02, force=(0, 0, GRAVITY), errors=None):
        times_ns = self.now_ns - np.arange(9, -1, -1) * (TICK_NS // 10)
        noise = self.random.normal(0, imu_noise, (10, 6)) * [1, 1, 1, 0.1, 0.1, 0.1]
        readings = ImuBatch(times_ns, noise + np.array([*force, 0, 0, 0]))
        samples = [readings] if self.swarm.robots[0].motion == "imu" else []
        for anchor in self.swarm.anchors if ranges else ():
            distance = np.linalg.norm(np.subtract(position, anchor.position))
            distance += self.random.normal(0, 0.05) + (errors or {}).get(anchor.id, 0)
            samples.append(Range(self.now_ns, "r0", anchor.id, distance))
        return samples

    def run(self, seconds, position, extra=lambda now_ns: [], **options):
        """`position` is a point, or a function of the time in seconds. Returns the last error."""
        for _ in range(round(10 * seconds)):
            self.now_ns += TICK_NS
            place = position(self.now_ns / SECOND) if callable(position) else position
            self.agent.step(self.now_ns, self.samples(place, **options) + extra(self.now_ns))
            estimate = self.agent.estimate()
        return np.inf if estimate is None else np.linalg.norm(estimate.position - place)

    @property
    def state(self):
        return self.agent.status().state

    def sigmas(self):
        return np.sqrt(self.agent.estimate().covariance.diagonal())


class Fleet:
    """Drives a log's agents at 10 Hz, over a network that the test controls.

    `route(sender, receiver, message)` gives the ticks after which each copy of it arrives. A robot
    that is not in `agents` is switched off.
    """

    def __init__(self, log, route=lambda sender, receiver, message: [0]):
        self.log, self.route, self.now_ns = log, route, -TICK_NS
        self.agents = {robot.name: Agent(log.swarm, robot.name) for robot in log.swarm.robots}
        self.sent = []  # In the last tick
        self._feed, self._mail = Feed(log, Roster(log.swarm)), defaultdict(list)

    def ticks(self, seconds):
        for _ in range(round(10 * seconds)):
            self.now_ns += TICK_NS
            samples, self.sent = self._feed.until(self.now_ns), []
            for name, agent in self.agents.items():
                self._post(agent.step(self.now_ns, samples[name]))
            for name, agent in self.agents.items():
                self._post(agent.step(self.now_ns, [], self._mail.pop((self.now_ns, name), [])))
                agent.estimate()
            yield self.now_ns

    def run(self, seconds):
        for _ in self.ticks(seconds):
            pass
        return self

    def truth(self, name):
        times_ns, poses = self.log.truth[name]
        return poses[times_ns.searchsorted(self.now_ns)]

    def error(self, name):
        return self.agents[name].estimate().position - self.truth(name)[:3]

    def nees(self, name):
        error = self.error(name)
        return error @ np.linalg.solve(self.agents[name].estimate().covariance[:3, :3], error) / 3

    def sigma(self, name):
        return np.trace(self.agents[name].estimate().covariance[:3, :3]) ** 0.5

    def neighbours(self, name):
        return {neighbour.name: neighbour for neighbour in self.agents[name].neighbours()}

    def _post(self, messages):
        self.sent += messages
        for message in messages:
            for name in self.agents.keys() - {message.envelope.origin}:
                for ticks in self.route(message.envelope.origin, name, message):
                    self._mail[self.now_ns + ticks * TICK_NS, name].append(message)
