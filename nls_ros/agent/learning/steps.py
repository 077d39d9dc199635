"""Notice that a link's ranges have suddenly grown, as when something has come in the way."""

from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.range.pairs import BLOCKED_SIZE
from nls_ros.swarm.samples import SECOND

_SIGMAS = 4.6  # Of the white noise
_LASTING_NS = 30 * SECOND


class Steps:
    """On few links a filter bends to such a step within a second, and then all ranges fit again.

    So the last two are compared with those before them, and a step stands until one takes it back.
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
        elif max(rises) < -0.5 * least and sum(rises) < -self._size:
            self._size = 0.0
        self._before, self._last = usual, miss

    def size(self, now_ns: int) -> float:
        """In m, of the step that stands."""
        return self._size if now_ns - self._stepped_ns < _LASTING_NS else 0.0
