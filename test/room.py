"""The set-up in which faults are tried: a 6 by 6 by 3 m room with an anchor in each corner."""

from dataclasses import replace
from itertools import product

import numpy as np

from nls_ros.api import ImuBatch, load_scenario, simulate
from nls_ros.offline.studies.detection import ROOM
from nls_ros.swarm.samples import SECOND
from support import DEFAULTS, Bench, make_swarm

CORNERS = [[x, y, z] for z, y, x in product((0, 3), (0, 6), (0, 6))]
HERE, THERE = (1, 1.5, 1), (5, 4.5, 1)  # 5 m apart


def room(*robots, anchors=CORNERS, ranging=None, **keys):
    return make_swarm(*robots, anchors=anchors, ranging={"sigma": 0.05} | (ranging or {}), **keys)


def flight(seconds, *settings, count=3, seed=0):
    """The log of robots that roam the room, with 10 ranges a second to each radio."""
    keys = {"count": count, "duration": seconds, "rates.ranges": 10 * (len(CORNERS) + count - 1)}
    settings = [*ROOM, *(f"{k}={v}" for k, v in (keys | DEFAULTS).items()), *settings]
    return simulate(load_scenario("formation", settings), seed)


def shifted(sample, shift_ns):
    if isinstance(sample, ImuBatch):
        return replace(sample, times_ns=sample.times_ns + shift_ns)
    return replace(sample, time_ns=sample.time_ns + shift_ns)


def named(faults):
    return {(fault.kind, fault.subject) for fault in faults}


class Watched(Bench):
    """A bench that asks for the faults once a second, and may `spoil` each sample on its way."""

    def __post_init__(self):
        super().__post_init__()
        self.faults, self.spoil = set(), lambda sample: sample

    def samples(self, position, **options):
        if self.now_ns % SECOND == 0:
            self.faults |= named(self.agent.faults())
        return [self.spoil(sample) for sample in super().samples(position, **options)]

    def nees(self, position):
        estimate = self.agent.estimate()
        error = estimate.position - position
        return error @ np.linalg.solve(estimate.covariance[:3, :3], error) / 3


def settled(motion="imu", anchors=CORNERS, ranging=None, **keys):
    robot = {"motion": motion, "initial": {"position": list(HERE), "yaw": 0}} | keys
    bench = Watched(room(robot, anchors=anchors, ranging=ranging))
    assert bench.run(2, HERE) < 0.3
    assert (bench.state, bench.faults) == ("ready", set())
    return bench
