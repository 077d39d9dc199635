"""Make real clocks fit the thesis' model, in which a node's clock has one constant offset.

A robot locks a *provisional* time to one parent that has it: the master, or a robot that did the
same. That follows the crystals' skew and wander. Locked by two-way exchanges, it is network time.
Locked by one-way packets, it lags by their times of flight, which are constant for robots that
stand still. That lag is the offset which the joint estimators find.
"""

import math
from typing import NamedTuple

from nls_ros.estimators.bp.codec import OneWay
from nls_ros.estimators.clocks.relation import Relation
from nls_ros.estimators.clocks.ties import Clocks, Tie, born_ns, contact_ns
from nls_ros.radio.ticks import LIGHT, METRES_PER_TICK, signed
from nls_ros.radio.timings import Arrival, Comparison
from nls_ros.sensors.timing.rows import BORN_US, UNHEARD
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MIN_SIGMA, SECOND

_WIDEST = 20.0  # m; a time in more doubt is not used, or published.


class Offset(NamedTuple):
    """By how much a provisional time is ahead of network time."""

    mean: float = 0.0  # m
    variance: float = 0.0


class Timebase:
    """The provisional time of a static robot's one radio."""

    def __init__(self, roster: Roster, radio: str) -> None:
        self._roster = roster
        self._radio = radio
        self._method = roster.swarm.bp.clocks
        self._clocks = Clocks(roster)
        self._name = self._clocks.bodies.name
        self._stack = Stack.empty()
        self._heard: dict[str, tuple[Tie, Offset]] = {}  # By radio
        self._parent: str | None = None
        self._lock: tuple[str, int, int] | None = None  # All on which the offset depends
        self.since_ns = 0  # When that last changed
        self.tie: Tie | None = None
        self.offset = Offset()  # By the method `bp`

    @property
    def is_master(self) -> bool:
        return self._has_the_master(self._radio)

    def note(self, timing: Comparison | Arrival) -> None:
        if self.is_master or self._radio not in timing.radios:
            return
        if isinstance(timing, Arrival) != (self._method == "joint"):
            return
        other = timing.far if timing.near == self._radio else timing.near
        if self._parent is None and self._may_lead(other, timing.time_ns):
            self._parent = other
        if isinstance(timing, Arrival):
            if other == self._parent:  # Wired anchors share a clock, but not a time of flight.
                self._clocks.fusion.compare(self._stack, Comparison(*timing))
        elif self._method == "bp" or self._name(other) == self._name(self._parent or self._radio):
            self._clocks.fusion.compare(self._stack, timing)

    def hear(self, tie: Tie, offset: Offset) -> bool:
        """Keep a radio's tie. Returns whether its offset has changed, voiding its old lengths."""
        last = self._heard.get(tie.radio)
        self._heard[tie.radio] = tie, offset
        return last is not None and last[0].since_ns != tie.since_ns

    def update(self, now_ns: int) -> bool:
        """Work out `tie` and `offset`. Returns whether its own offset has changed."""
        recent, stack = self._clocks.is_recent, self._stack
        if (parent := self._parent) is None:
            return False
        if (relation := self._by_way_of(parent, now_ns)) is None:
            if self.tie is None or not recent(self.tie.contact_ns, now_ns):
                # Those that follow it have lost the master too, so none can become its parent.
                self._parent, self._stack, self.tie = None, Stack.empty(), None
            return False
        theirs = None if self._has_the_master(parent) else self._heard[parent][0]
        lock = (parent, born_ns(stack, self._name(parent)), theirs.since_ns if theirs else 0)
        if changed := lock != self._lock:
            self._lock, self.since_ns = lock, relation.time_ns
        heard_ns = contact_ns(stack, self._name(parent))
        heard_ns = min(heard_ns, theirs.contact_ns) if theirs else heard_ns
        master = self._roster.masters[0]
        self.tie = Tie(self._radio, master, master, master, self.since_ns, heard_ns, relation)
        if self._method == "bp":
            self.offset = self._consensus(relation, now_ns)
        return changed

    def length(self, arrival: Arrival) -> OneWay | None:
        """The packet's time of flight by its two radios' times, if both have one."""
        time_ns, near, far, near_ticks, far_ticks, sigma = arrival
        received = self._read(near, near_ticks, time_ns)
        sent = self._read(far, far_ticks, time_ns)
        if received is None or sent is None:
            return None
        metres = self._apart(received[0], sent[0])
        if abs(metres) >= MAX_RANGE:
            return None
        return OneWay(time_ns, near, far, metres, math.sqrt(sigma**2 + received[1] + sent[1]))

    def as_stack(self, offset: Offset) -> Stack | None:
        """Its clock and the master's, as a filter would have them, given the offset."""
        if self.tie is None:
            return None
        relation, stack = self.tie.relation, Stack.empty()
        (variance, *_), (_, skew_variance, _), _ = relation.covariance.tolist()
        if (variance := max(variance + offset.variance, MIN_SIGMA**2)) > _WIDEST**2:
            return None
        far_ticks = relation.far_ticks - offset.mean / METRES_PER_TICK
        ticks = relation.near_ticks, far_ticks % self._clocks.bodies.modulus
        skew = relation.skew, math.sqrt(max(skew_variance, MIN_SIGMA**2)) / LIGHT
        radios = self._radio, self.tie.master
        reading = Comparison(relation.time_ns, *radios, *ticks, math.sqrt(variance), *skew)
        self._clocks.fusion.compare(stack, reading, adapt=False)
        stack.rows[:, BORN_US] = self.since_ns // 1000
        stack.rows[:, UNHEARD] = max(relation.time_ns - self.tie.contact_ns, 0) / SECOND
        return stack

    def _has_the_master(self, radio: str) -> bool:
        return self._roster.clock_of(radio) == self._roster.masters[0]

    def _word_of(self, radio: str, now_ns: int) -> tuple[Tie, Offset] | None:
        said = self._heard.get(radio)
        if radio == self._radio and self.tie is not None:
            said = self.tie, self.offset
        return said if said and self._clocks.is_recent(said[0].contact_ns, now_ns) else None

    def _may_lead(self, radio: str, now_ns: int) -> bool:
        if not self._has_the_master(radio):
            return self._word_of(radio, now_ns) is not None
        robot = self._roster.robot_of(radio)
        still = robot is None or self._roster.robots[robot].motion == "static"
        return still or self._method != "joint"

    def _by_way_of(self, radio: str, now_ns: int) -> Relation | None:
        """The relation from this radio's clock to a neighbour's provisional time."""
        relations, name = self._clocks.relations, self._name(radio)
        link = relations.between(self._stack, self._name(self._radio), name)
        if link is None or not self._clocks.is_recent(contact_ns(self._stack, name), now_ns):
            return None
        if self._has_the_master(radio):
            return link
        said = self._word_of(radio, now_ns)
        if said is None:
            return None
        theirs = said[0].relation
        return relations.chain(link, theirs, born_ns(self._stack, name) > theirs.time_ns)

    def _consensus(self, own: Relation, now_ns: int) -> Offset:
        """One iteration of Algorithm 1, on the gaps between provisional times.

        On the times themselves, each loop would bring back old guesses of the crystals' wander.
        """
        precision = total = 0.0
        for radio in (self._roster.masters[0], *self._heard):
            if (relation := self._by_way_of(radio, now_ns)) is None:
                continue
            mean = self._apart(own.far_ticks, relation.far_ticks)
            variance = float(relation.covariance[0, 0])
            if not self._has_the_master(radio):
                tie, theirs = self._heard[radio]
                mean += theirs.mean
                variance = max(variance - tie.relation.covariance[0, 0], 0.0) + theirs.variance
            # A neighbour whose radio has just rebooted is off by microseconds or more.
            if abs(mean) < _WIDEST + 6.0 * math.sqrt(max(variance, 0.0)):
                weight = 1.0 / max(variance, MIN_SIGMA**2)
                precision, total = precision + weight, total + weight * mean
        return Offset(total / precision, 1.0 / precision) if precision else Offset()

    def _read(self, radio: str, ticks: float, time_ns: int) -> tuple[float, float] | None:
        """A stamp in its radio's time, with the variance in m²."""
        if self._has_the_master(radio):
            return ticks, 0.0
        if (said := self._word_of(radio, time_ns)) is None:
            return None
        relation = self._clocks.relations.at(said[0].relation, ticks, time_ns)
        if relation is None or not relation.covariance[0, 0] < _WIDEST**2:
            return None
        known = said[1].mean if self._method == "bp" else 0.0
        return relation.far_ticks - known / METRES_PER_TICK, max(relation.covariance[0, 0], 0.0)

    def _apart(self, ticks: float, others: float) -> float:
        return signed(ticks - others, self._clocks.bodies.modulus) * METRES_PER_TICK
