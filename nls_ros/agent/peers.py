"""Choose which robots to follow, and check the envelopes of their messages."""

from collections.abc import Callable
from dataclasses import dataclass

from nls_ros.agent.health.confirmation import Confirmation
from nls_ros.agent.health.hosts import HostClocks
from nls_ros.agent.health.maps import Maps
from nls_ros.estimators.base import Context
from nls_ros.motion.inputs import NEVER
from nls_ros.swarm import drops, messages
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.messages import VERSION, Beacon, Envelope, PeerMessage
from nls_ros.swarm.samples import SECOND

# Following costs a DDS subscription, which takes time to connect. So a peer gives up its place to
# a newcomer only after a short silence, and is let go for no reason only after a long one.
_REPLACE_AFTER_NS = 2 * SECOND
_RELEASE_AFTER_NS = 30 * SECOND
_BEACON_PERIOD_NS = SECOND
_BEACON_MEMORY_NS = 2 * SECOND
_UNHEARD_NS = 5 * SECOND
_MAX_CLOCK_OFFSET_NS = 10 * SECOND
# A repeat of these changes nothing.
_FROM_ANYONE = (messages.StartMessage, messages.Advert, messages.SpbpQuery)
_FLOOD, _FLOOD_PERIOD_NS = 256, SECOND // 5  # More than any settings make one robot send
_SEQUENCES_KEPT = 256
_WINDOW = (1 << _SEQUENCES_KEPT) - 1
_OTHER_VERSION = drops.invalid("message of another protocol version", Remedy.SAME_SETTINGS)


@dataclass(slots=True)
class _Peer:
    linked_ns: int  # When either last ranged with the other
    heard_ns: int  # When its last message came, or else when it was first followed
    ranged_ns: int = NEVER  # When this robot ranged with it
    boot_id: int | None = None
    newest: int = 0  # Of the sequence numbers
    seen: int = 0  # Bit i is set if `newest - i` has come


class Peers:
    """The bounded set of robots that one robot listens to."""

    def __init__(
        self, context: Context, forget: Callable[[str], None], confirmation: Confirmation
    ) -> None:
        self._roster, self._dropped, self._sender = context.roster, context.dropped, context.sender
        self._name = context.model.robot.name
        self._forget, self._confirmation = forget, confirmation
        self._peers: dict[str, _Peer] = {}
        self._clocks = HostClocks(context.roster.swarm.ranging.counter_bits)
        self._maps = Maps(context.roster.anchors_digest)
        self._wanted: frozenset[str] = frozenset()
        self._counts: dict[str, int] = {}  # Of each robot's messages
        self._counted_from_ns = NEVER
        self._beacon_due_ns = NEVER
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
            return self._drop(_OTHER_VERSION)
        if envelope.origin not in self._roster.robots:
            return self._drop(drops.invalid("message from an unknown robot", Remedy.OWN_DOMAIN))
        if envelope.origin == self._name:
            return False
        if peer := self._peers.get(envelope.origin):
            peer.heard_ns = now_ns
        if isinstance(message, Beacon) and self._name in message.peers:
            leads = dict(zip(message.peers, message.clock_leads, strict=False))
            self._clocks.told(envelope.origin, leads.get(self._name, 0.0), now_ns)
        cause = self._clocks.judge(message, now_ns) or self._maps.judge(message, now_ns)
        if abs(envelope.time_ns - now_ns) > _MAX_CLOCK_OFFSET_NS:
            return self._drop(drops.expected("message from a robot whose clock is over 10 s off"))
        if cause:
            self._forget(envelope.origin)  # What it sent before this was known
            return self._drop(cause)
        if isinstance(message, Beacon):
            if self._name in message.peers:
                self._link(envelope.origin, now_ns, own_range=False)
                self._confirmation.peers_adrift[envelope.origin] = message.adrift
            return False
        if isinstance(message, _FROM_ANYONE):
            return self._is_in_budget(envelope.origin, now_ns)
        if envelope.origin in self._peers:
            return self._is_new(envelope) and self._is_in_budget(envelope.origin, now_ns)
        return envelope.origin in self._wanted and self._is_in_budget(envelope.origin, now_ns)

    def beacon(self, now_ns: int, always: bool = True) -> list[PeerMessage]:
        """The beacon, if one is due; unless `always`, only if it names a robot."""
        if now_ns < self._beacon_due_ns and not (self._clocks.has_news or self._maps.has_news):
            return []
        self._beacon_due_ns = now_ns + _BEACON_PERIOD_NS
        for name, peer in list(self._peers.items()):
            if now_ns - peer.linked_ns > _RELEASE_AFTER_NS:
                self._release(name)
        since_ns = now_ns - _BEACON_MEMORY_NS
        recent = [name for name, peer in self._peers.items() if peer.ranged_ns >= since_ns]
        leads = self._clocks.leads(now_ns)
        named = tuple(dict.fromkeys([*leads, *self._maps.to_tell(now_ns), *recent]))
        if not (named or always):
            return []
        envelope = self._sender.envelope(now_ns)
        adrift, digest = self._confirmation.adrift, self._roster.anchors_digest
        return [Beacon(envelope, named, tuple(leads.values()), adrift, digest)]

    def faults(self, now_ns: int, *, listens: bool) -> list[Fault]:
        """The faults of peers. An agent that `listens` expects messages from all it ranges with."""
        return (
            self._clocks.faults()
            + self._maps.faults()
            + [
                fault("peer", name, f"it ranges with {name}, but gets no messages from it")
                for name, peer in self._peers.items()
                if listens
                and peer.ranged_ns - peer.heard_ns > _UNHEARD_NS
                and now_ns - peer.ranged_ns < _UNHEARD_NS
            ]
        )

    def _link(self, name: str, now_ns: int, *, own_range: bool) -> _Peer | None:
        peers = self._peers
        if name not in peers:
            full = len(peers) >= self._roster.swarm.agent.max_peers
            if full and not (own_range and self._make_room(now_ns)):
                return None
            peers[name] = _Peer(now_ns, now_ns)
            self.following = self._wanted.union(peers)
        peers[name].linked_ns = now_ns
        return peers[name]

    def _make_room(self, now_ns: int) -> bool:
        """Release the peer that this robot has gone longest without ranging to, if long enough."""
        idle = {
            name: _RELEASE_AFTER_NS if peer.ranged_ns == NEVER else now_ns - peer.ranged_ns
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
            return self._drop(drops.expected("message is a repeat"))
        peer.seen |= 1 << age
        return True

    def _is_in_budget(self, name: str, now_ns: int) -> bool:
        if now_ns - self._counted_from_ns >= _FLOOD_PERIOD_NS:
            self._counted_from_ns, self._counts = now_ns, {}
        count = self._counts[name] = self._counts.get(name, 0) + 1
        return count <= _FLOOD or self._drop(drops.FLOOD.of("message"))

    def _drop(self, cause: Drop) -> bool:
        self._dropped[cause] += 1
        return False
