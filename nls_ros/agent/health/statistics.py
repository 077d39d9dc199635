"""Count what each source of samples gives, and how well it fits."""

from dataclasses import dataclass

from nls_ros.swarm.estimate import Source
from nls_ros.swarm.samples import SECOND

UWB = "uwb"  # The input that all ranges and stamps share
LINK = "range to "  # And a radio's id
_MOST_SOURCES = 48
# An input is silent after so many of its usual gaps, which random ones exceed once in 3,000.
_SILENT_GAPS = 8
SILENT_NS = 5 * SECOND // 2
_FEWEST_GAPS, _GAP_MEMORY = 10, 30
_UNKNOWN_GAP_NS = 2 * SECOND


class Sources(dict[str, Source]):
    """By name. They outlive a reset."""

    def __init__(self) -> None:
        super().__init__()
        self._links: dict[str, Source] = {}  # By radio, from the least lately used on

    def of(self, name: str) -> Source:
        return self.get(name) or self.setdefault(name, Source())

    def link(self, radio: str) -> Source:
        """The source of a range that has been fused."""
        source = self._links.pop(radio, None)
        if source is None:
            if len(self._links) >= _MOST_SOURCES:
                del self._links[stalest := next(iter(self._links))], self[LINK + stalest]
            source = self.of(LINK + radio)
        self._links[radio] = source
        source.received += 1
        return source


@dataclass(slots=True)
class Pulse:
    """When one input gives something."""

    last_ns: int
    gaps: int = 0
    mean_gap_ns: float = 0.0

    def beat(self, now_ns: int) -> None:
        if now_ns > self.last_ns:
            gap_ns, self.last_ns = min(now_ns - self.last_ns, self.patience_ns), now_ns
            self.gaps += 1
            self.mean_gap_ns += (gap_ns - self.mean_gap_ns) / min(self.gaps, _GAP_MEMORY)

    @property
    def patience_ns(self) -> float:
        usual_ns = self.mean_gap_ns if self.gaps >= _FEWEST_GAPS else _UNKNOWN_GAP_NS
        return max(_SILENT_GAPS * usual_ns, SILENT_NS)
