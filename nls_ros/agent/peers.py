"""Choose which robots to follow, and check the envelopes of their messages."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from nls_ros.swarm.messages import (
    VERSION,
    Advert,
    Beacon,
    Envelope,
    PeerMessage,
    Sender,
    SpbpQuery,
    StartMessage,
)
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

# Following costs a DDS subscription, which takes time to connect. So a peer gives up its place to
# a newcomer only after a short silence, and is let go for no reason only after a long one.
_REPLACE_AFTER_NS = 2 * SECOND
_RELEASE_AFTER_NS = 30 * SECOND
_BEACON_PERIOD_NS = SECOND
_BEACON_MEMORY_NS = 2 * SECOND
_MAX_CLOCK_OFFSET_NS = 10 * SECOND
_FROM_ANYONE = (StartMessage, Advert, SpbpQuery)  # A repeat of these changes nothing.
_SEQUENCES_KEPT = 256
_WINDOW = (1 << _SEQUENCES_KEPT) - 1


@dataclass(slots=True)
class _Peer:
    linked_ns: int  # When either last ranged with the other
    ranged_ns: int | None = None  # When this robot did
    boot_id: int | None = None
    newest: int = 0  # Of the sequence numbers
    seen: int = 0  # Bit i is set if `newest - i` has come


class Peers:
    """The bounded set of robots that one robot listens to."""

    def __init__(
        self,
        roster: Roster,
        name: str,
        dropped: Counter[str],
        forget: Callable[[str], None],
    ) -> None:
        self._roster = roster
        self._name = name
        self._dropped = dropped
        self._forget = forget
        self._peers: dict[str, _Peer] = {}
        self._wanted: frozenset[str] = frozenset()
        self._beacon_due_ns: int | None = None
        self.following: frozenset[str] = frozenset()

    def ranged_with(self, name: str, now_ns: int) -> None:
        if peer := self._link(name, now_ns, own_range=True):
            peer.ranged_ns = now_ns

    def want(self, names: frozenset[str]) -> None:
        """Follow these too. The estimator that wants them keeps them few, and knows a repeat."""
        if names is not self._wanted:
            self._wanted = names
            self.following = names.union(self._peers)

    def accept(self, message: PeerMessage, now_ns: int) -> bool:
        """Whether a message is one for the estimator. Beacons end here."""
        envelope = message.envelope
        if envelope.version != VERSION:
            return self._drop("message of another protocol version")
        if envelope.origin not in self._roster.robots:
            return self._drop("message from an unknown robot")
        if envelope.origin == self._name:
            return False
        if abs(envelope.time_ns - now_ns) > _MAX_CLOCK_OFFSET_NS:
            return self._drop("message from a robot whose clock is over 10 s off")
        if isinstance(message, Beacon):
            if self._name in message.peers:
                self._link(envelope.origin, now_ns, own_range=False)
            return False
        if isinstance(message, _FROM_ANYONE):
            return True
        if envelope.origin in self._peers:
            return self._is_new(envelope)
        return envelope.origin in self._wanted

    def beacon(self, sender: Sender, now_ns: int) -> list[PeerMessage]:
        """The beacon, if one is due."""
        if self._beacon_due_ns is not None and now_ns < self._beacon_due_ns:
            return []
        self._beacon_due_ns = now_ns + _BEACON_PERIOD_NS
        for name, peer in list(self._peers.items()):
            if now_ns - peer.linked_ns > _RELEASE_AFTER_NS:
                self._release(name)
        recent = tuple(
            name
            for name, peer in self._peers.items()
            if peer.ranged_ns is not None and now_ns - peer.ranged_ns <= _BEACON_MEMORY_NS
        )
        return [Beacon(sender.envelope(now_ns), recent)]

    def _link(self, name: str, now_ns: int, *, own_range: bool) -> _Peer | None:
        peers = self._peers
        if name not in peers:
            if len(peers) >= self._roster.swarm.agent.max_peers and not (
                own_range and self._make_room(now_ns)
            ):
                return None
            peers[name] = _Peer(now_ns)
            self.following = self._wanted.union(peers)
        peers[name].linked_ns = now_ns
        return peers[name]

    def _make_room(self, now_ns: int) -> bool:
        """Release the peer that this robot has gone longest without ranging to, if long enough."""
        idle = {
            name: _RELEASE_AFTER_NS if peer.ranged_ns is None else now_ns - peer.ranged_ns
            for name, peer in self._peers.items()
        }
        if not idle or max(idle.values()) < _REPLACE_AFTER_NS:
            return False
        self._release(max(idle, key=idle.__getitem__))
        return True

    def _release(self, name: str) -> None:
        del self._peers[name]
        self.following = self._wanted.union(self._peers)
        self._forget(name)

    def _is_new(self, envelope: Envelope) -> bool:
        peer = self._peers[envelope.origin]
        if peer.boot_id != envelope.boot_id:
            peer.boot_id, peer.seen = envelope.boot_id, 0
            self._forget(envelope.origin)
        age = peer.newest - envelope.sequence
        if abs(age) >= _SEQUENCES_KEPT:  # Begin again, so that no wild number is remembered.
            peer.newest, peer.seen, age = envelope.sequence, 0, 0
        elif age < 0:
            peer.newest, peer.seen, age = envelope.sequence, peer.seen << -age & _WINDOW, 0
        if peer.seen >> age & 1:
            return self._drop("message is a repeat")
        peer.seen |= 1 << age
        return True

    def _drop(self, cause: str) -> bool:
        self._dropped[cause] += 1
        return False
