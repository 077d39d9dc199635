"""Doubt a robot that its ranges put on another's pad, since they may be the other's ranges."""

import math

from nls_ros.motion.base import MotionModel
from nls_ros.state.body import Body
from nls_ros.state.layout import MANOEUVRE, VELOCITY, axes
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND, OdometryBatch

_ON_PAD = 2.8  # Of its stated deviation
_OFF_PAD = 1.5  # m, from its own
_NEARER = 2.0  # How many times nearer than its own pad the other must be
_CREEP, _UNDER_WAY = 0.05, 0.3  # m/s
_TEXT = "its ranges put it on the pad of {}, so the robots or their radios are swapped"
_START_NS, _PROOF_NS = 3 * SECOND, 6 * SECOND


class Pads:
    """At rest, two robots on each other's pads look just like two whose radios' ids are swapped.

    The second is no fault that a filter can live with: each robot would follow the other. So the
    doubt stands until the robot's own motion has fitted its ranges for a while.

    Attributes:
        faults: The doubt, while it stands.
    """

    def __init__(self, model: MotionModel, now_ns: int) -> None:
        others = (own for own in model.sensors.roster.swarm.robots if own.name != model.robot.name)
        self._pads = {own.name: own.initial for own in others if own.initial.position is not None}
        own = model.robot.initial.position
        # A robot with no sensor of its motion is whatever carries its radio.
        self._own = own if model.batch is not None and model.learns and self._pads else None
        self._has_odometry = model.batch is OdometryBatch
        self._began_ns, self._proved_ns = now_ns, 0
        self.faults: list[Fault] = []
        self._cleared: list[Fault] = []

    def reopen(self) -> None:
        """Its motion sensor is at odds with its ranges, so those may be another's after all."""
        self.faults = self.faults or self._cleared

    def review(
        self,
        belief: Body | None,
        now_ns: int,
        period_ns: int,
        *,
        is_placed: bool,
        resting: bool,
        fits: bool,
    ) -> None:
        """Judge a belief, which `is_placed` once ranges have confirmed or found its position.

        `fits` says that it has a heading, has not just jumped, and trusts its motion sensor.
        """
        if belief is None or self._own is None:
            self._began_ns = now_ns
            return
        if self._has_odometry:
            resting = math.hypot(*belief.row[axes(MANOEUVRE, 2)]) < _CREEP
        if now_ns - self._began_ns < _START_NS and resting and is_placed:
            place = belief.row[:3].tolist()
            apart = {name: math.dist(place, pad.position or ()) for name, pad in self._pads.items()}
            name = min(apart, key=apart.__getitem__)
            is_on_it = apart[name] < _ON_PAD * self._pads[name].position_sigma
            away = math.dist(place, self._own)
            if is_on_it and away > max(_NEARER * apart[name], _OFF_PAD):
                self.faults = [fault("swapped robots", name, _TEXT.format(name))]
            elif away < apart[name]:
                self.faults = []
        is_under_way = math.hypot(*belief.row[axes(VELOCITY, 2)]) > _UNDER_WAY
        self._proved_ns = (self._proved_ns + period_ns * is_under_way) * fits
        if self.faults and self._proved_ns > _PROOF_NS:
            self.faults, self._cleared = [], self.faults
