"""Find the robots whose swarm files have the anchors elsewhere, and so another frame.

A beacon has a checksum of its sender's anchors. Beacons go only to the robots that they name, so
a robot that is found to differ is named in the next, and learns of it too.
"""

from itertools import islice

from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.messages import Beacon, PeerMessage
from nls_ros.swarm.samples import SECOND

_MEMORY_NS = 30 * SECOND  # For which a silent robot is still told and named
_MOST_ROBOTS = 16
_ELSEWHERE = drops.expected("message from a robot that has the anchors elsewhere")


class Maps:
    def __init__(self, digest: int) -> None:
        self._digest = digest
        self._others: dict[str, tuple[int, int]] = {}  # Each one's boot id, and when it was heard
        self.has_news = False  # That the next beacon should not wait with

    def judge(self, message: PeerMessage, now_ns: int) -> Drop | None:
        """Returns the cause for which the message is to be dropped, if any."""
        robot, boot_id = message.envelope.origin, message.envelope.boot_id
        if isinstance(message, Beacon):
            differs = message.anchors_digest not in (0, self._digest)
            self.has_news |= differs and robot not in self._others
        else:  # A robot reads its file when it starts.
            differs = robot in self._others and self._others[robot][0] == boot_id
        if not differs:
            self._others.pop(robot, None)
            return None
        self._others[robot] = boot_id, now_ns
        return _ELSEWHERE

    def to_tell(self, now_ns: int) -> list[str]:
        """The robots that the next beacon is to name."""
        self.has_news, since_ns = False, now_ns - _MEMORY_NS
        self._others = {name: own for name, own in self._others.items() if own[1] >= since_ns}
        return list(islice(self._others, _MOST_ROBOTS))

    def faults(self) -> list[Fault]:
        text = "'s swarm file has the anchors elsewhere than this robot's, so it is set aside"
        return [fault("swarm file", n, n + text) for n in islice(self._others, _MOST_ROBOTS)]
