"""Doubt a robot that its ranges put on another's pad, since they may be the other's ranges."""

import math

from nls_ros.agent.tracker import Tracker
from nls_ros.state.body import Body
from nls_ros.state.layout import MANOEUVRE, VELOCITY, axes
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND, OdometryBatch

_ON_PAD = 3.6  # Of its stated deviation
_OFF_PAD = 1.5  # m, from its own
_NEARER = 2.0  # How many times nearer than its own pad the other must be
_CREEP, _UNDER_WAY = 0.05, 0.3  # m/s
_TEXT = "its ranges put it on the pad of {}, so the robots or their radios are swapped"
_START_NS, _PROOF_NS = 3 * SECOND, 8 * SECOND


class Pads:
    """At rest, two robots on each other's pads look just like two whose radios' ids are swapped.

    The second is no fault that a filter can live with: each robot would follow the other. So the
    doubt stands until the robot's own motion has fitted its ranges for a while. In gentle flight a
    filter can fit another's path by shifting its IMU's bias, so after such a shift it stands too.
    """

    def __init__(self, tracker: Tracker, now_ns: int) -> None:
        self.tracker = tracker
        model = self._model = tracker.context.model
        # A robot with no sensor of its motion is whatever carries its radio.
        self._own = model.robot.initial.position if model.batch and model.learns else None
        self._began_ns, self._proved_ns = now_ns, 0
        self._owner = ""  # Of the pad that it was found on
        self._is_cleared = False

    @property
    def faults(self) -> list[Fault]:
        """The doubt, while it stands. It begins at once, so that no pose goes out in between."""
        owner = self._owner
        if (belief := self.tracker.belief()) is not None and self._is_parked(belief):
            owner = self._pad_under(belief) or owner
        is_doubted = owner and not self._is_cleared
        return [fault("swapped robots", owner, _TEXT.format(owner))] if is_doubted else []

    def review(self, now_ns: int, period_ns: int, *, is_suspect: bool, is_aside: bool) -> None:
        """The flags say that a sensor is in doubt, and that the motion sensor is set aside."""
        tracker = self.tracker
        if (belief := tracker.belief()) is None or self._own is None:
            self._began_ns = now_ns
            return
        if self._is_parked(belief):
            is_home = math.dist(belief.row[:3], self._own) < _OFF_PAD
            self._owner = "" if is_home else self._pad_under(belief) or self._owner
        if not self._owner:
            return
        has_jumped = now_ns - tracker.health.judged_from_ns <= SECOND
        has_shifted = tracker.learner is not None and tracker.learner.has_shifted
        if is_aside:
            self._is_cleared, self._proved_ns = False, 0
        elif is_suspect or tracker.finder.lacks_heading or has_jumped or has_shifted:
            self._proved_ns = 0
        elif math.hypot(*belief.row[axes(VELOCITY, 2)]) > _UNDER_WAY:
            self._proved_ns += period_ns
        self._is_cleared |= self._proved_ns > _PROOF_NS

    def _is_parked(self, belief: Body) -> bool:
        """Whether it has just come up at rest, and ranges have confirmed or found its position."""
        tracker = self.tracker
        if self._own is None or belief.time_ns - self._began_ns >= _START_NS:
            return False
        if tracker.health.confirmation.pending or tracker.finder.is_searching:
            return False
        if self._model.batch is OdometryBatch:
            return math.hypot(*belief.row[axes(MANOEUVRE, 2)]) < _CREEP
        return tracker.rest.restless is None

    def _pad_under(self, belief: Body) -> str:
        """The other robot on whose pad it stands, if any."""
        place = belief.row[:3].tolist()
        if (away := math.dist(place, self._own or ())) <= _OFF_PAD:
            return ""
        robots = self._model.sensors.roster.swarm.robots
        apart, sigma, name = min(
            (math.dist(place, own.initial.position), own.initial.position_sigma, own.name)
            for own in robots
            if own.initial.position is not None
        )
        return name if apart < min(_ON_PAD * sigma, away / _NEARER) else ""
