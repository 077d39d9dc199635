"""Find the robots whose host clocks are off, since what they send would be put at wrong times.

A message that arrives before it was sent proves that its sender's clock is ahead. The sender cannot
tell the same offset from a slow link, so it is told, in a beacon.
"""

from dataclasses import dataclass
from itertools import islice

from nls_ros.radio.ticks import TICK
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import SECOND, nanoseconds

_TOLERANCE_NS = SECOND // 20
_PATIENCE_NS = SECOND // 2  # A stalled node wakes to messages that are ahead of its last /clock.
_MEMORY_NS = 5 * SECOND  # Long enough for a few beacons to be lost
_MOST_ROBOTS = 16


@dataclass(slots=True)
class _Offset:
    size_ns: int  # The largest of late; the link's delay only ever hides some of it
    largest_ns: int  # When that was seen
    last_ns: int


class HostClocks:
    def __init__(self, counter_bits: int) -> None:
        # Hosts half a wrap apart miscount it. The wait for a tick may hide a third of a wrap.
        wrap_ns = nanoseconds(2**counter_bits * TICK)
        self._named_ns = min(_TOLERANCE_NS, wrap_ns // 6)
        self._refused_ns = min(_TOLERANCE_NS, wrap_ns // 2)
        # Since when all have come early. By kind of message, since some bear an earlier time.
        self._early_ns: dict[tuple[str, type], int] = {}
        self._ahead: dict[str, _Offset] = {}
        self._behind: dict[str, _Offset] = {}
        self.has_news = False  # That the next beacon should not wait with

    def judge(self, message: PeerMessage, now_ns: int) -> Drop | None:
        """Returns the cause for which the message is to be dropped, if any."""
        robot, lead_ns = message.envelope.origin, message.envelope.time_ns - now_ns
        if lead_ns > self._named_ns:
            self._came_early(robot, type(message), lead_ns, now_ns)
        elif self._early_ns:
            self._early_ns.pop((robot, type(message)), None)
        if robot in self._ahead and self._ahead[robot].size_ns > self._refused_ns:
            return drops.CLOCK_AHEAD
        if robot in self._behind and self._behind[robot].size_ns > self._refused_ns:
            return drops.expected("message from a robot whose clock is behind")
        return None

    def told(self, robot: str, lead_s: float, now_ns: int) -> None:
        """A robot's beacon says by how much it finds this one's clock ahead, which may be 0."""
        if 0.0 < lead_s < 2**33:
            self._behind[robot] = _Offset(nanoseconds(lead_s), now_ns, now_ns)
        else:
            self._behind.pop(robot, None)

    def leads(self, now_ns: int) -> dict[str, float]:
        """The robots to tell that they are ahead, and by how many seconds."""
        self.has_news = False
        for offsets in (self._ahead, self._behind):
            for name in [n for n, own in offsets.items() if now_ns - own.last_ns > _MEMORY_NS]:
                del offsets[name]
        return {n: own.size_ns / SECOND for n, own in islice(self._ahead.items(), _MOST_ROBOTS)}

    def _came_early(self, robot: str, kind: type, lead_ns: int, now_ns: int) -> None:
        if offset := self._ahead.get(robot):
            offset.last_ns = now_ns
            if lead_ns >= offset.size_ns or now_ns - offset.largest_ns > _MEMORY_NS:
                offset.size_ns, offset.largest_ns = lead_ns, now_ns
        elif now_ns - self._early_ns.setdefault((robot, kind), now_ns) >= _PATIENCE_NS:
            self._ahead[robot], self.has_news = _Offset(lead_ns, now_ns, now_ns), True

    def faults(self) -> list[Fault]:
        offsets = [(n, own.size_ns, "ahead of") for n, own in self._ahead.items()]
        offsets += [(n, own.size_ns, "behind") for n, own in self._behind.items()]
        found = []
        for name, lead_ns, side in offsets[:_MOST_ROBOTS]:
            effect = (
                "its messages are dropped"
                if lead_ns > self._refused_ns
                else "the radios' wraps may be miscounted, and network time be wrong"
            )
            text = f"{name}'s host clock is at least {lead_ns / SECOND:.3f} s {side} this robot's"
            found.append(fault("host clock", name, f"{text}, so {effect}"))
        return found
