"""Network time for some radios, from a stack's clocks and from what neighbours say.

A radio takes its time from the master if the stack has that, and else from the neighbour that gives
the least variance. A neighbour's word replaces the last, and is never fused with it, so nothing is
counted twice. When the master falls silent, its time is carried on at the last known rate by a
keeper's crystal: the next master that is heard, or else the radio's own. Each radio that does so
offers to lead, and all follow the first in a fixed order, so that they still agree.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

from nls_ros.estimators.clocks.relation import Relation
from nls_ros.estimators.clocks.ties import Clocks, Tie, born_ns, contact_ns
from nls_ros.radio.clock import Clock
from nls_ros.radio.ticks import LIGHT, TICK, ticks_in
from nls_ros.state.stack import Stack
from nls_ros.swarm.samples import SECOND

_PATIENCE_NS = 10 * SECOND  # For the first master, before a fallback's own counter stands in
_CURRENT_NS = SECOND // 2  # A reading that is older is extrapolated to the present.
_ROUNDING = TICK / math.sqrt(12.0)  # s


class NetworkTime:
    def __init__(self, clocks: Clocks, radios: Sequence[str]) -> None:
        self._clocks = clocks
        self._roster = clocks.bodies.roster
        self._radios = radios
        self._began_ns: int | None = None
        self._heard: dict[str, Tie] = {}  # By radio
        self._last: dict[str, Tie] = {}  # By own radio, even if it no longer holds
        # By own radio: its keeper's relation to the lost master, and when its clock entered
        self._handovers: dict[str, tuple[Relation, int]] = {}
        self.ties: list[Tie] = []

    def hear(self, ties: Iterable[Tie]) -> None:
        for tie in ties:
            last = self._heard.get(tie.radio)
            if last is None or tie.relation.time_ns >= last.relation.time_ns - _CURRENT_NS:
                self._heard[tie.radio] = tie

    def update(self, stack: Stack, now_ns: int) -> None:
        """Work out `ties`."""
        self._began_ns = now_ns if self._began_ns is None else self._began_ns
        recent = self._clocks.is_recent
        self._heard = {r: tie for r, tie in self._heard.items() if recent(tie.contact_ns, now_ns)}
        self.ties = []
        for radio in self._radios:
            tie = self._best_tie(stack, radio, now_ns, now_ns - self._began_ns > _PATIENCE_NS)
            if tie is not None:
                self._last[radio] = self._heard[radio] = tie
                self.ties.append(tie)
                if tie.leader != radio:
                    self._handovers.pop(radio, None)

    def readings(self, now_ns: int) -> list[Clock]:
        return [self._reading(tie, now_ns) for tie in self.ties]

    def _best_tie(self, stack: Stack, radio: str, now_ns: int, impatient: bool) -> Tie | None:
        clocks, masters = self._clocks, self._roster.masters
        if clocks.bodies.name(radio) not in stack.bodies:
            return None
        first = clocks.direct_tie(stack, radio, masters[0], now_ns)
        if first is not None and now_ns - first.contact_ns < _CURRENT_NS:
            return first
        ties = [first, *self._through_neighbours(stack, radio)]
        ties.append(self._holdover(stack, radio, now_ns))
        if impatient:
            ties += (clocks.direct_tie(stack, radio, master, now_ns) for master in masters[1:])
        return min(filter(None, ties), key=self._rank, default=None)

    def _rank(self, tie: Tie) -> tuple[int, int, str, float]:
        masters = self._roster.masters
        keeper = masters.index(tie.keeper) if tie.keeper in masters else len(masters)
        return masters.index(tie.master), keeper, tie.leader, tie.relation.covariance[0, 0]

    def _through_neighbours(self, stack: Stack, radio: str) -> Iterator[Tie]:
        relations, own = self._clocks.relations, self._clocks.bodies.name(radio)
        for tie in self._heard.values():
            theirs = tie.relation.near
            if theirs == own or tie.leader == radio or theirs not in stack.bodies:
                continue
            # A master's word of itself is no news of its radio, which may have fallen silent.
            if theirs == tie.relation.far:
                continue
            # If it has not been compared since, the stack may have it from before a reboot.
            if stack.times_ns[stack.bodies[theirs]] >= tie.since_ns:
                link = relations.between(stack, own, theirs)
                reentered = born_ns(stack, theirs) > tie.relation.time_ns
                if relation := link and relations.chain(link, tie.relation, reentered):
                    yield tie._replace(radio=radio, since_ns=born_ns(stack, own), relation=relation)

    def _holdover(self, stack: Stack, radio: str, now_ns: int) -> Tie | None:
        clocks, last = self._clocks, self._last.get(radio)
        if last is None or (
            last.keeper == last.master and clocks.is_recent(last.contact_ns, now_ns)
        ):
            return None
        masters, own = self._roster.masters, clocks.bodies.name(radio)
        for keeper in (*masters[masters.index(last.master) + 1 :], radio):
            link = clocks.relations.between(stack, own, clocks.bodies.name(keeper))
            if link is None:
                continue
            heard_ns = now_ns if link.far == own else contact_ns(stack, link.far)
            if clocks.is_recent(heard_ns, now_ns) and (relation := self._carry(stack, last, link)):
                since_ns = born_ns(stack, own)
                return Tie(radio, last.master, keeper, radio, since_ns, heard_ns, relation)
        return None

    def _carry(self, stack: Stack, last: Tie, link: Relation) -> Relation | None:
        """The lost master's time by way of a keeper, to which `link` leads."""
        relations, born = self._clocks.relations, born_ns(stack, link.far)
        handover, then = self._handovers.get(last.radio, (None, None))
        if handover is not None and (handover.near, then) == (link.far, born):
            handover = relations.at(handover, link.far_ticks, link.time_ns)
        elif last.since_ns == born_ns(stack, link.near):
            handover = relations.chain(link.inverse(), last.relation)
        else:
            handover = None
        if handover is None:
            return None
        self._handovers[last.radio] = handover, born
        return relations.chain(link, handover)

    def _reading(self, tie: Tie, now_ns: int) -> Clock:
        relation, bits = tie.relation, self._roster.swarm.ranging.counter_bits
        if now_ns - relation.time_ns > _CURRENT_NS:
            ticks = (relation.near_ticks + ticks_in(now_ns - relation.time_ns)) % 2**bits
            relation = self._clocks.relations.at(relation, ticks, now_ns) or relation
        whole = round(relation.near_ticks)
        sigma = math.sqrt(max(relation.covariance[0, 0], 0.0)) / LIGHT
        return Clock(
            relation.time_ns,
            tie.radio,
            whole % 2**bits,
            round(relation.far_ticks + whole - relation.near_ticks) % 2**bits,
            1e6 * relation.inverse().skew + 0.0,
            math.hypot(sigma, _ROUNDING) * SECOND,
            bits,
            tie.master,
            "" if tie.keeper == tie.master else tie.keeper,
        )
