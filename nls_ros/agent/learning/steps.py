"""Notice that a link's ranges have suddenly grown, as when something has come in the way."""

from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.range.pairs import BLOCKED_SIZE
from nls_ros.swarm.samples import SECOND

_SIGMAS = 4.6  # Of the white noise
_SHOWN_NS, _LASTING_NS = 2 * SECOND, 30 * SECOND
_GONE = 0.15  # Of a step


class Steps:
    """On few links a filter bends to such a step within a second, and then all ranges fit again.

    So the last two are compared with those before them, and a step stands until nearly none is left.
    """

    def __init__(self) -> None:
        self._before = self._last = self._size = 0.0  # m
        self._stepped_ns = NEVER

    def note(self, time_ns: int, miss: float, usual: float, white: float) -> None:
        """Take by how much a range is long, and by how much the link's have lately been."""
        rises, least = (
            (self._last - self._before, miss - self._before),
            max(_SIGMAS * white, BLOCKED_SIZE),
        )
        if min(rises) > 0.5 * least and sum(rises) > 2.0 * least:
            self._size, self._stepped_ns = max(self.size(time_ns), 0.5 * sum(rises)), time_ns
        elif max(usual, miss) < _GONE * self._size and time_ns - self._stepped_ns > _SHOWN_NS:
            self._size = 0.0
        self._before, self._last = usual, miss

    def size(self, now_ns: int) -> float:
        """In m, of the step that stands."""
        return self._size if now_ns - self._stepped_ns < _LASTING_NS else 0.0
