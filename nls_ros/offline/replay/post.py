"""Carry a replay's messages over its channel, and count what becomes of them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from nls_ros.logs.log import Series
from nls_ros.offline.replay.channel import Channel, Receiver
from nls_ros.offline.replay.medium import Medium
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.messages import Advert, Beacon, PeerMessage, SpbpQuery, StartMessage
from nls_ros.swarm.samples import SECOND


class Post:
    def __init__(
        self, channel: Channel, robots: Sequence[str], truth: Mapping[str, Series]
    ) -> None:
        for name in (name for part in channel.partitions for name in part.robots):
            if name not in robots:
                raise InputError(f"partitions: there is no robot '{name}'; {suggest(name, robots)}")
        self._medium = Medium(channel.air, robots, truth, channel.seed) if channel.air else None
        self._following: dict[str, frozenset[str]] = dict.fromkeys(robots, frozenset())
        self._followers: dict[str, set[str]] = {name: set() for name in robots}
        self._counts: Counter[str] = Counter(sent=0, delivered=0, lost=0)
        self.in_reach: Callable[[str], Sequence[str]] = lambda robot: ()  # Of its adverts
        self._mailed: dict[str, None] = {}
        self.receivers = {name: Receiver(channel, name) for name in robots}
        self.bytes_sent = dict.fromkeys(robots, 0)

    @property
    def wakes_agents(self) -> bool:
        """Over the air each message has a time of its own, and waits for its receiver's tick."""
        return self._medium is None

    def follow(self, name: str, peers: frozenset[str]) -> None:
        if peers is not self._following[name]:
            for peer in self._following[name] - peers:
                self._followers[peer].remove(name)
            for peer in peers:
                self._followers[peer].add(name)
            self._following[name] = peers

    def send(self, message: PeerMessage, now_ns: int) -> None:
        size = message.wire_bytes()
        self.bytes_sent[message.envelope.origin] += size
        self._counts["sent"] += 1
        if self._medium is not None:
            self._medium.send(message, size, now_ns)
        else:
            for name in self._audience(message):
                self._offer(name, message, now_ns)

    def advance(self, now_ns: int) -> None:
        """Give the receivers what has crossed the air by now."""
        if self._medium is not None:
            for message, _, end_ns, decoded in self._medium.until(now_ns):
                for name in self._audience(message):
                    if decoded[self._medium.numbers[name]]:
                        self._offer(name, message, end_ns)
                    else:
                        self._counts["outages"] += 1

    def mailed(self, now_ns: int) -> dict[str, int]:
        """The robots for which a message has arrived, each with the time of its first."""
        arrivals = ((name, self.receivers[name].next_arrival_ns) for name in self._mailed)
        awaited = {name: time_ns for name, time_ns in arrivals if time_ns is not None}
        self._mailed = dict.fromkeys(awaited)
        return {name: time_ns for name, time_ns in awaited.items() if time_ns <= now_ns}

    def counts(self) -> dict[str, float]:
        """A message is delivered, lost or in outage once for each robot that wants it."""
        counts: dict[str, float] = dict(self._counts)
        if self._medium is not None:
            counts["outages"] = self._counts["outages"]
            counts["overflows"] = self._medium.overflows
            counts["back_offs"] = self._medium.back_offs
            counts["air_time_s"] = self._medium.air_time_ns / SECOND
        return counts

    def _audience(self, message: PeerMessage) -> Sequence[str] | set[str]:
        # A beacon reaches everyone, but means nothing to a robot that it does not name.
        if isinstance(message, Beacon):
            return message.peers
        if isinstance(message, StartMessage | SpbpQuery):  # Likewise
            return message.audience
        if isinstance(message, Advert):
            return self.in_reach(message.envelope.origin)
        return self._followers[message.envelope.origin]

    def _offer(self, name: str, message: PeerMessage, now_ns: int) -> None:
        self._mailed[name] = None
        self._counts["delivered" if self.receivers[name].offer(message, now_ns) else "lost"] += 1
