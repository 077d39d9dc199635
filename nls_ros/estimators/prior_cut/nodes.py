"""The swarm's robots and anchors as numbered nodes, and what one robot holds of each."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from nls_ros.estimators.prior_cut.in_order import NODE, ROOT, TIME
from nls_ros.maths.arrays import Integers
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER, Inputs
from nls_ros.motion.models import MODELS
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.sensors.table import SensorSet
from nls_ros.state.anchors import ANCHOR_PREFIX, body_of
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, ORIENTATION, POSITION, STATES, WIDTH, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import Robot
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, nanoseconds

NO_INPUTS = Inputs(0)
_ANCHORED_NS = SECOND  # For how long a tight fix makes its robot a mobile anchor
_TIGHT = 2.0  # The widest deviation of such a fix, over ranging.sigma
_MOMENT = 1e-6  # s, in which only diffusion moves a body off its line
_WITHOUT_SENSOR = {"imu": "constant_velocity", "odometry": "brownian", "pose": "brownian"}


def stand_in(roster: Roster, robot: Robot) -> MotionModel:
    """How a robot moves for those that lack its sensors. Its states are some of the robot's own."""
    motion = _WITHOUT_SENSOR.get(robot.motion, robot.motion)
    return MODELS[motion](SensorSet(roster, robot, [RangeSensor]))


def wander_rates(model: MotionModel, seconds: float) -> tuple[float, float]:
    """A row of `fuse_in_order`'s wanders, for intervals of up to so long.

    The diffusion is the least that the model's own prediction adds along any axis.
    """
    diffusion = 0.0
    if model.batch is None:
        with suppress(InputError):  # A user's drift need not be finite where it is tried.
            diffusion = min(_least_diffusion(model, span) for span in (_MOMENT, seconds))
    return diffusion, max(model.wander(seconds) / seconds - diffusion, 0.0)


def _least_diffusion(model: MotionModel, seconds: float) -> float:
    stack, row, size = Stack.empty(), model.constants.row.copy(), model.dimensions
    row[axes(POSITION)] = model.robot.initial.position or 0.0
    stack.add("", Body(0, row, np.zeros((STATES, STATES))), model.states)
    model.predict(stack, 0, NO_INPUTS, nanoseconds(seconds))
    return float(np.linalg.eigvalsh(stack.covariance[:size, :size])[0]) / seconds


class Nodes:
    """Tables that never change. Robots have their numbers in the roster, and anchors follow."""

    def __init__(self, roster: Roster) -> None:
        robots = [roster.robots[name] for name in roster.robot_names]
        self.roster = roster
        self.names = [*roster.robot_names, *(ANCHOR_PREFIX + name for name in roster.anchors)]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.models = {robot.name: stand_in(roster, robot) for robot in robots}
        # By radio: its node's name, its `link_end` with that node, and whether it has a place
        self.owners = [body_of(roster, radio) for radio in roster.radio_ids]
        mounts = zip(self.owners, map(roster.mounts.__getitem__, roster.radio_ids), strict=True)
        self.mounts = np.array([link_end(self.numbers[name], own) for name, own in mounts], float)
        self.radios: list[list[int]] = [[] for _ in self.names]  # By node
        for radio, owner in enumerate(self.owners):
            self.radios[self.numbers[owner]].append(radio)
        self.placed = [roster.has_place(radio) for radio in roster.radio_ids]
        # By robot: the columns of its row that travel, the others, and its states that travel
        self.sent = np.zeros((len(robots), WIDTH), np.int64)
        self.blank = np.array([model.constants.row for model in self.models.values()])
        self.offsets = np.full((len(robots), STATES), -1, np.int64)
        self.wanders = np.zeros((len(self.names), 2))
        for number, model in enumerate(self.models.values()):
            self.wanders[number] = wander_rates(model, roster.swarm.prior_cut.step)
            self.offsets[number, model.states] = range(len(model.states))
            self.sent[number, axes(POSITION) + model.states] = 1
            self.sent[number, axes(ATTITUDE)] = 0
            self.sent[number, axes(ORIENTATION, 4)] = model.has_lever_arms
        self.oriented = set(np.flatnonzero(self.sent[:, ORIENTATION]).tolist())
        self.widths: list[int] = self.sent.sum(axis=1).tolist()
        self.sizes = [len(model.states) for model in self.models.values()]

    def of(self, stack: Stack) -> Integers:
        """The node of each body."""
        return np.array([self.numbers[name] for name in stack.bodies], np.int64)


class MobileAnchors:
    """The robots whose fixes are, for now, about as good as a range."""

    def __init__(self, nodes: Nodes) -> None:
        swarm = nodes.roster.swarm
        self._names = nodes.names
        self._root = slice(ROOT, ROOT + (6 if swarm.dimensions == 3 else 3))
        self._widest = _TIGHT * swarm.ranging.sigma * math.sqrt(swarm.dimensions)
        self.fixed_ns: dict[str, int] = {}  # The time of each one's last tight fix

    def note(self, fix: tuple[float, ...], instant_ns: int) -> None:
        if math.hypot(*fix[self._root]) <= self._widest:
            name, time_ns = self._names[int(fix[NODE])], instant_ns + int(fix[TIME])
            self.fixed_ns[name] = max(time_ns, self.fixed_ns.get(name, NEVER))

    def forget(self, now_ns: int) -> None:
        self.fixed_ns = {name: t for name, t in self.fixed_ns.items() if t > now_ns - _ANCHORED_NS}


nodes_of = lru_cache(maxsize=1)(Nodes)  # Agents in one process share them, as they do the roster.
