"""Which anchors a robot has lately reached."""

from nls_ros.radio.timings import Comparison, Timing
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Measurement, Range

_ENOUGH_ANCHORS = 3  # With fewer, only other robots can show where a robot is and how it moves.
_MEMORY_NS = 15 * SECOND  # Long enough for the rarest ranges


class Reach:
    """Keeps when each anchor was last ranged with, or timed."""

    def __init__(self, roster: Roster) -> None:
        self._anchors = roster.anchors
        self._heard_ns: dict[str, int] = {}

    def note(self, sample: Measurement) -> None:
        if isinstance(sample, Range):
            if sample.to_id in self._anchors:
                self._heard_ns[sample.to_id] = sample.time_ns
        elif isinstance(sample, Timing) and not isinstance(sample, Comparison):
            self._heard_ns |= dict.fromkeys(self._anchors.keys() & sample.radios, sample.time_ns)

    def count(self, now_ns: int, within_ns: int = _MEMORY_NS) -> int:
        return sum(now_ns - own < within_ns for own in self._heard_ns.values())

    def is_anchored(self, now_ns: int) -> bool:
        return self.count(now_ns) >= _ENOUGH_ANCHORS
