"""Who can be heard, who relays for whom, and which reports are new.

Nothing is flooded. Each robot says whose reports it gets, over how many hops. One that wants a
robot that it cannot hear asks the neighbour with the fewest hops, which adds those reports to its
own messages. Where all hear each other, nobody asks, and nothing is relayed.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from nls_ros.swarm.messages import JointBelief, JointMessage, JointReport
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.wire import HEADER_BYTES, wire_end

_HEARD_NS = SECOND // 2  # A robot is asked for nothing, nor counted on, after so long a silence.
_FORGOTTEN_NS = 3 * SECOND
_MOST_HOPS = 6
_BELIEF_SPACING_NS = SECOND // 5  # Between two answers with one robot's belief
_BELIEF_FRESH_NS = SECOND  # For so long a belief that has come is passed on.
_RELAY_BYTES_PER_S = 22_000
_BACKLOG = 3  # Steps, for which a report waits to be relayed
_REPORTS_KEPT_NS = 3 * SECOND  # To reach back to a belief that comes after them
_FLOORS_KEPT_NS = 12 * SECOND  # Longer than any window
_NO_STEP = -(2**63)


@dataclass(slots=True, eq=False)
class Source:
    """What has come from one life of one robot, by any route."""

    life_ns: int
    heard_ns: int
    capacity: int
    latest: int = _NO_STEP
    floor: int = _NO_STEP  # No step up to this is new: it was an earlier life's, or is forgotten.
    reports: dict[int, JointReport] = field(default_factory=dict)  # By step
    unrelayed: list[JointReport] = field(default_factory=list)
    belief: JointBelief | None = None
    belief_ns: int = 0  # When it came

    def add(self, report: JointReport, now_ns: int) -> None:
        self.reports[report.step] = report
        if len(self.reports) > self.capacity:
            self.floor = min(self.reports)
            del self.reports[self.floor]
        if report.step > self.latest:
            self.latest, self.heard_ns = report.step, now_ns
        self.unrelayed = [r for r in (*self.unrelayed, report) if r.step > self.latest - _BACKLOG]

    def is_new(self, step: int) -> bool:
        return step > self.floor and step not in self.reports


class Talker(NamedTuple):
    """The latest message of a robot that is heard directly."""

    heard_ns: int
    message: JointMessage


class Outgoing(NamedTuple):
    """The fields of a message that are about the network."""

    sources: tuple[int, ...]
    hops: tuple[int, ...]
    report_requests: tuple[int, ...]
    belief_requests: tuple[int, ...]
    reports: list[JointReport]
    beliefs: list[JointBelief]
    own_belief_wanted: bool


class Gossip:
    """One robot's record of who is heard and who relays. Robots go by their numbers."""

    def __init__(self, own: int, step_ns: int) -> None:
        self._own = own
        self._budget = _RELAY_BYTES_PER_S * step_ns // SECOND - HEADER_BYTES
        self._capacity = _REPORTS_KEPT_NS // step_ns
        self._floors: dict[int, tuple[int, int]] = {}  # A forgotten source's last step, and when
        self._relays: dict[int, int] = {}  # By the robot that is relayed
        self._belief_sent_ns: dict[int, int] = {}
        self.talkers: dict[int, Talker] = {}
        self.sources: dict[int, Source] = {}

    def hear(self, robot: int, message: JointMessage, now_ns: int) -> None:
        last = self.talkers.get(robot)
        if last is None or message.envelope.time_ns >= last.message.envelope.time_ns:
            self.talkers[robot] = Talker(now_ns, message)

    def source(self, robot: int, life_ns: int, now_ns: int) -> Source | None:
        """The record of this life of a robot, in place of an earlier one's. None if it is over."""
        source = self.sources.get(robot)
        if source is None or life_ns > source.life_ns:
            last = source.latest if source else self._floors.get(robot, (_NO_STEP,))[0]
            source = Source(life_ns, now_ns, self._capacity, latest=last, floor=last)
            self.sources[robot] = source
        return source if source.life_ns == life_ns else None

    def forget(self, now_ns: int) -> None:
        oldest_ns = now_ns - _FORGOTTEN_NS
        self.talkers = {n: t for n, t in self.talkers.items() if t.heard_ns > now_ns - _HEARD_NS}
        self._floors = {n: f for n, f in self._floors.items() if now_ns - f[1] < _FLOORS_KEPT_NS}
        self._floors |= {
            n: (s.latest, now_ns) for n, s in self.sources.items() if s.heard_ns <= oldest_ns
        }
        self.sources = {n: s for n, s in self.sources.items() if s.heard_ns > oldest_ns}
        self._belief_sent_ns = {n: t for n, t in self._belief_sent_ns.items() if t > oldest_ns}

    def reachable(self) -> set[int]:
        """The robots whose reports come, or would if asked for."""
        offered = (talker.message.sources for talker in self.talkers.values())
        return set(self.sources).union(*offered) - {self._own}

    def compose(self, wanted: Collection[int], strangers: Collection[int], now_ns: int) -> Outgoing:
        """Ask for the reports of the `wanted` and the beliefs of the `strangers`, and answer."""
        relays = {n: self._relay_for(n) for n in sorted(wanted) if n not in self.talkers}
        self._relays = {n: relay for n, relay in relays.items() if relay is not None}
        fresh = {n: s for n, s in self.sources.items() if s.heard_ns > now_ns - _HEARD_NS}
        hops = {
            n: 1 if n in self.talkers else 1 + self._hops(self._relays[n], n)
            for n in fresh
            if n in self.talkers or n in self._relays
        }

        beliefs, lacking, own_wanted = [], set(strangers), False
        for robot in sorted(self._asked("belief_requests")):
            held = fresh.get(robot)
            if robot != self._own and (held is None or not _has_belief(held, now_ns)):
                lacking.update([robot] if held else [])
            elif now_ns - self._belief_sent_ns.get(robot, -(2**63)) >= _BELIEF_SPACING_NS:
                self._belief_sent_ns[robot] = now_ns
                own_wanted |= held is None
                beliefs += [held.belief] if held and held.belief else []
        asked = {n: self._who_has_belief(n) for n in sorted(lacking)}

        relayed = [fresh[n] for n in sorted(self._asked("report_requests")) if n in fresh]
        return Outgoing(
            tuple(hops),
            tuple(hops.values()),
            tuple(n for pair in self._relays.items() for n in pair),
            tuple(n for robot, via in asked.items() if via is not None for n in (robot, via)),
            *self._within_budget(relayed, beliefs),
            own_wanted,
        )

    def _hops(self, talker: int, robot: int) -> int:
        message = self.talkers[talker].message
        known = robot in message.sources
        return message.hops[message.sources.index(robot)] if known else _MOST_HOPS

    def _relay_for(self, robot: int) -> int | None:
        """Of the neighbours that hear this robot, the nearest to that one; on a tie, the same."""
        last = self._relays.get(robot)
        choices = [
            (self._hops(talker, robot), talker != last, talker)
            for talker, (_, message) in self.talkers.items()
            if robot in message.sources and self._hops(talker, self._own) == 1
        ]
        return min(choices)[2] if choices and min(choices)[0] < _MOST_HOPS else None

    def _who_has_belief(self, robot: int) -> int | None:
        if robot in self.talkers and self._hops(robot, self._own) == 1:
            return robot
        return self._relay_for(robot)

    def _asked(self, kind: str) -> set[int]:
        """The robots about which others have asked this one."""
        asked: set[int] = set()
        for _, message in self.talkers.values():
            if self._own in (pairs := getattr(message, kind)):
                requests = zip(pairs[::2], pairs[1::2], strict=False)
                asked.update(n for n, via in requests if via == self._own)
        return asked

    def _within_budget(
        self, relayed: list[Source], beliefs: list[JointBelief]
    ) -> tuple[list[JointReport], list[JointBelief]]:
        """One belief, and reports from the newest back: those alone are enough for the motion."""
        size = wire_end(beliefs[0]) if beliefs else 0
        reports: list[JointReport] = []
        waiting = [
            (-place, -len(source.unrelayed), report)
            for source in relayed
            for place, report in enumerate(source.unrelayed, -len(source.unrelayed))
        ]
        for _, _, report in sorted(waiting, key=lambda entry: entry[:2]):
            if (size := wire_end(report, size)) > self._budget and reports:
                break
            reports.append(report)
            self.sources[report.robot].unrelayed.remove(report)
        more = [b for b in beliefs[1:] if (size := wire_end(b, size)) <= self._budget]
        return reports[::-1], beliefs[:1] + more


def _has_belief(source: Source, now_ns: int) -> bool:
    return source.belief is not None and now_ns - source.belief_ns <= _BELIEF_FRESH_NS
