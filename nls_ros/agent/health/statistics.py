"""Statistics of a robot's samples: how many come, how often, and how well they fit."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.swarm.estimate import Source
from nls_ros.swarm.samples import SECOND

UWB = "uwb"  # The input that all ranges and stamps share
LINK = "range to "  # And a radio's id
_MOST_SOURCES = 48
_WINDOW_SIZE, _WINDOW_NS = 8, SECOND // 2
_GROSS_SIGMAS = 6.0
# An input is silent after so many of its usual gaps, which random ones exceed once in 3,000.
_SILENT_GAPS = 8
SILENT_NS = 5 * SECOND // 2
_FEWEST_GAPS, _GAP_MEMORY = 10, 30
_UNKNOWN_GAP_NS = 2 * SECOND
_PERSISTENCE_MEMORY = 100  # Ranges
_RAISE, _CLEAR = 0.5, 0.25  # Five and 2.5 times the statistic's own scatter, or more
_MOST_LINKS = 512


class Sources(dict[str, Source]):
    """The counts of each source, by name. They outlive a reset."""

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


class InnovationWindow:
    """The latest innovations of ranges and fixes, by which the estimate itself is judged.

    It holds at least 8, over at least half a second. If most of those are outliers, the estimate
    is at fault, and not the sensors.
    """

    def __init__(self) -> None:
        self._entries: deque[tuple[int, float, bool]] = deque()  # Time, sigmas, outlier
        self._outliers = 0

    def add(self, time_ns: int, sigmas: float, outlier: bool) -> None:
        entries = self._entries
        entries.append((time_ns, sigmas, outlier))
        self._outliers += outlier
        while len(entries) > _WINDOW_SIZE and time_ns - entries[1][0] >= _WINDOW_NS:
            self._outliers -= entries.popleft()[2]

    @property
    def is_sound(self) -> bool:
        """Whether it is full, and at most a third of it are outliers."""
        return self._is_full and 3 * self._outliers <= len(self._entries)

    @property
    def is_doubtful(self) -> bool:
        """Whether clearly more than a third are outliers."""
        return len(self._entries) >= _WINDOW_SIZE and 3 * self._outliers > len(self._entries) + 2

    @property
    def astray(self) -> bool:
        """Whether most are outliers, so that the estimate must be wrong."""
        return self._is_full and 2 * self._outliers > len(self._entries)

    @property
    def displaced(self) -> bool:
        """Whether the estimate is so far astray that the robot must be somewhere else."""
        return self.astray and self.typical_sigmas > _GROSS_SIGMAS

    @property
    def has_short_ranges(self) -> bool:
        """Whether several are grossly short, which no blocked line of sight explains."""
        return sum(sigmas < -_GROSS_SIGMAS for _, sigmas, _ in self._entries) > 1

    @property
    def typical_sigmas(self) -> float:
        """The median size of the innovations."""
        return median(abs(sigmas) for _, sigmas, _ in self._entries)

    @property
    def _is_full(self) -> bool:
        entries = self._entries
        return len(entries) >= _WINDOW_SIZE and entries[-1][0] - entries[0][0] >= _WINDOW_NS


class Persistence:
    """The mean product of each range's innovation and the last one's on that link, in sigmas.

    An honest filter corrects what it sees, so its innovations are white and this is zero. One that
    is too sure of itself leaves them standing. Their size would be a worse test: a blocked line of
    sight inflates it, and robots that have convinced each other keep it small for long.
    """

    def __init__(self) -> None:
        self._last: dict[str, float] = {}
        self.value = 0.0
        self.overconfident = False

    def note(self, radio: str, sigmas: float) -> None:
        # A range far too long is taken for a blocked one, which may last, and says nothing.
        sigmas = 0.0 if sigmas > 2.0 * OUTLIER_SIGMAS else min(max(sigmas, -2.5), 2.5)
        last = self._last.pop(radio, None)
        self._last[radio] = sigmas
        if len(self._last) > _MOST_LINKS:
            del self._last[next(iter(self._last))]
        if last is not None:
            self.value += (sigmas * last - self.value) / _PERSISTENCE_MEMORY
            self.overconfident = self.value > (_CLEAR if self.overconfident else _RAISE)


@dataclass(slots=True)
class Pulse:
    """The pace at which one input gives samples, to tell when it has fallen silent."""

    last_ns: int
    gaps: int = 0
    mean_gap_ns: float = 0.0

    def beat(self, now_ns: int) -> None:
        gap_ns: float
        if (gap_ns := now_ns - self.last_ns) > 0:
            gap_ns = gap_ns if gap_ns < SILENT_NS else min(gap_ns, self.patience_ns)
            self.last_ns, self.gaps = now_ns, self.gaps + 1
            self.mean_gap_ns += (gap_ns - self.mean_gap_ns) / min(self.gaps, _GAP_MEMORY)

    @property
    def patience_ns(self) -> float:
        usual_ns = self.mean_gap_ns if self.gaps >= _FEWEST_GAPS else _UNKNOWN_GAP_NS
        return max(_SILENT_GAPS * usual_ns, SILENT_NS)
