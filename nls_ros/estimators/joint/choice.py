"""Choose the robots that one robot estimates together with itself."""

from collections import defaultdict
from collections.abc import Collection

from nls_ros.swarm.samples import SECOND

_LINK_MEMORY_NS = 3 * SECOND
# A robot's worth is the sum of its links': to this robot, to one that this robot ranges with, and
# to another of the chosen. A change costs information, so a newcomer must be clearly worth more.
_OWN_LINK, _NEAR_LINK, _FAR_LINK = 10.0, 1.0, 0.2
_MARGIN = 3.0


class Choice:
    """Keeps the best-linked robots, up to a limit. Robots go by their numbers."""

    def __init__(self, own: int, limit: int) -> None:
        self._own = own
        self._limit = limit
        self._linked_ns: dict[tuple[int, int], int] = {}
        self.chosen: frozenset[int] = frozenset()

    def note(self, one: int, other: int, now_ns: int) -> None:
        """Two robots have ranged."""
        self._linked_ns[(one, other) if one < other else (other, one)] = now_ns

    def review(self, reachable: Collection[int], now_ns: int) -> None:
        oldest_ns = now_ns - _LINK_MEMORY_NS
        self._linked_ns = {ends: t for ends, t in self._linked_ns.items() if t > oldest_ns}
        chosen = {robot for robot in self.chosen if robot in reachable}
        if len(chosen) < len(reachable):
            worth = self._worth(chosen)
            for robot, value in sorted(worth.items(), key=lambda item: -item[1]):
                if robot in chosen or robot not in reachable or not value:
                    continue
                if len(chosen) >= self._limit:
                    weakest = min(sorted(chosen), key=worth.__getitem__, default=None)
                    if weakest is None or value < worth[weakest] + _MARGIN:
                        break
                    chosen.remove(weakest)
                chosen.add(robot)
        if chosen != self.chosen:
            self.chosen = frozenset(chosen)

    def _worth(self, chosen: set[int]) -> defaultdict[int, float]:
        own = self._own
        weights = dict.fromkeys(chosen, _FAR_LINK)
        weights |= {a + b - own: _NEAR_LINK for a, b in self._linked_ns if own in (a, b)}
        weights[own] = _OWN_LINK
        worth: defaultdict[int, float] = defaultdict(float)
        for a, b in self._linked_ns:
            worth[a] += weights.get(b, 0.0)
            worth[b] += weights.get(a, 0.0)
        return worth
