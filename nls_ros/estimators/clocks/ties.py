"""A radio's tie to network time: what robots tell each other of their clocks."""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.clocks.relation import Relation, Relations
from nls_ros.maths.gaussians import cholesky
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.ticks import LIGHT
from nls_ros.radio.timings import Comparison
from nls_ros.sensors.timing.bodies import ClockBodies, most_own_clocks
from nls_ros.sensors.timing.fusion import ClockFusion
from nls_ros.sensors.timing.rows import BORN_US, STRIKES, UNHEARD
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.limits import MAX_RADIOS
from nls_ros.swarm.messages import ClockTie
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MIN_SIGMA, SECOND
from nls_ros.swarm.stamps import GLOBAL_CLOCK

_LOWER = np.tril_indices(3)
_LARGEST_SIGMA = 1e12  # m
_AHEAD_NS = SECOND
_NOT_ITS_OWN = drops.malformed("clock belief is not of its robot's radio and a time master")
_ABSURD = drops.malformed("clock belief has a number that is not finite, or absurd")


class Tie(NamedTuple):
    """msg/ClockTie.msg describes the fields."""

    radio: str
    master: str
    keeper: str
    leader: str
    since_ns: int
    contact_ns: int
    relation: Relation


def contact_ns(stack: Stack, name: str) -> int:
    """When a clock's own stamps were last heard, by this robot or one that it has believed."""
    body = stack.bodies[name]
    return stack.times_ns[body] - round(float(stack.rows[body, UNHEARD]) * SECOND)


def born_ns(stack: Stack, name: str) -> int:
    return 1000 * int(stack.rows[stack.bodies[name], BORN_US])


class Clocks:
    """All that an estimator does with clocks. It holds settings only, never an estimate."""

    def __init__(self, roster: Roster, limit: int | None = None) -> None:
        """`limit` is the most clocks in a stack, by default as many as one robot hears."""
        self._roster = roster
        self.bodies = ClockBodies(roster, most_own_clocks(roster) if limit is None else limit)
        self.fusion = ClockFusion(self.bodies)
        self.relations = Relations(self.bodies)

    def direct_tie(self, stack: Stack, radio: str, master: str, now_ns: int) -> Tie | None:
        """A radio's tie as the stack has it, unless the master has been silent for too long."""
        own, theirs = self.bodies.name(radio), self.bodies.name(master)
        if theirs not in stack.bodies:
            return None
        heard_ns = now_ns if own == theirs else contact_ns(stack, theirs)
        relation = self.is_recent(heard_ns, now_ns) and self.relations.between(stack, own, theirs)
        if not relation:
            return None
        return Tie(radio, master, master, master, born_ns(stack, own), heard_ns, relation)

    def is_recent(self, heard_ns: int, now_ns: int) -> bool:
        return now_ns - heard_ns <= self._roster.swarm.agent.master_timeout * SECOND

    def believe(self, stack: Stack, tie: Tie) -> None:
        """Fuse a neighbour's tie as independent, and marginalize its clock out.

        With the comparisons that brought that clock in, this is the clock's part of Meyer et al.'s
        dimension-augmented update, which is linear. In the paper a master is heard in every step.
        Where it is not, robots would only echo each other's extrapolations until they were sure of
        them. So a tie must bring later word of the master, or word of this very instant.
        """
        own, master = self.bodies.name(tie.radio), self.bodies.name(tie.master)
        if own == master or (at := self.relations.between(stack, own, own)) is None:
            return
        relation = self.relations.at(tie.relation, at.near_ticks, at.time_ns)
        used_ns = stack.times_ns[stack.bodies[own]]
        heard_ns = contact_ns(stack, master) if master in stack.bodies else NEVER
        news = tie.contact_ns > heard_ns or tie.contact_ns == heard_ns == used_ns
        if relation is None or used_ns < tie.since_ns or not news:
            return
        (variance, cross, _), (_, skew_variance, _), _ = relation.covariance.tolist()
        skew_variance += MIN_SIGMA**2
        ticks = relation.near_ticks, relation.far_ticks
        sigma = math.sqrt(max(variance - cross**2 / skew_variance, MIN_SIGMA**2))
        skew = relation.skew, math.sqrt(skew_variance) / LIGHT
        reading = Comparison(used_ns, tie.radio, tie.master, *ticks, sigma, *skew)
        self.fusion.compare(stack, reading, cross / skew_variance, adapt=False)
        if master in stack.bodies:
            body = stack.bodies[master]
            heard_ns = heard_ns if stack.rows[body, STRIKES] else tie.contact_ns
            stack.rows[body, UNHEARD] = (stack.times_ns[body] - heard_ns) / SECOND
        if own in stack.bodies:
            stack.remove(own)

    def to_message(self, tie: Tie) -> ClockTie:
        numbers, relation = self._roster.clock_numbers, tie.relation
        return ClockTie(
            numbers[tie.radio],
            numbers[tie.master],
            numbers[tie.keeper],
            numbers[tie.leader],
            relation.time_ns,
            tie.since_ns,
            tie.contact_ns,
            float(relation.near_ticks),
            float(relation.far_ticks),
            relation.skew,
            relation.ramp,
            math.exp(relation.noise),
            tuple(cholesky(relation.covariance)[_LOWER].tolist()),
        )

    def from_messages(self, messages: tuple[ClockTie, ...], robot: str, now_ns: int) -> list[Tie]:
        """The ties of one robot's radios, or else `Dropped`."""
        if len(messages) > MAX_RADIOS:
            raise Dropped(drops.malformed("clock belief of the wrong size"))
        return [self._from_message(message, robot, now_ns) for message in messages]

    def _from_message(self, message: ClockTie, robot: str, now_ns: int) -> Tie:
        roster, ids = self._roster, [*self._roster.radio_ids, GLOBAL_CLOCK]
        numbers = (message.radio, message.master, message.keeper, message.leader)
        if not all(0 <= number < len(ids) for number in numbers):
            raise Dropped(drops.malformed("clock belief names an unknown radio"))
        radio, master, keeper, leader = (ids[number] for number in numbers)
        if roster.robot_of(radio) != robot or master not in roster.masters:
            raise Dropped(_NOT_ITS_OWN)
        if not (
            len(message.root) == 6
            and math.hypot(*message.root) < _LARGEST_SIGMA
            and all(0 <= t <= self.bodies.modulus for t in (message.ticks, message.master_ticks))
            and math.hypot(message.skew, message.ramp) < 0.01
            and 1e-6 < message.noise_scale < 1e6
            and max(message.time_ns, message.contact_ns) <= now_ns + _AHEAD_NS
        ):
            raise Dropped(_ABSURD)
        root = np.zeros((3, 3))
        root[_LOWER] = message.root
        relation = Relation(
            self.bodies.name(radio),
            self.bodies.name(master),
            message.time_ns,
            message.ticks,
            message.master_ticks,
            message.skew,
            message.ramp,
            root @ root.T,
            math.log(message.noise_scale),
        )
        return Tie(radio, master, keeper, leader, message.since_ns, message.contact_ns, relation)
