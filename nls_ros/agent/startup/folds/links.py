"""Keep the links that have lately held a robot and its neighbours."""

from collections import defaultdict, deque

from nls_ros.agent.reach import Reach
from nls_ros.agent.startup.folds.hinges import Hinge, hinges
from nls_ros.estimators.base import Network
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import PositionEvidence
from nls_ros.sensors.pressure import Pressure
from nls_ros.state.anchors import ANCHOR_PREFIX
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Measurement

# A link counts for so long, or where ranges are rare until the robot has had so many more.
_RECENT_NS, _RANGES = 2 * SECOND, 12


class Links:
    """Finds a robot's hinges. While its own anchors or fixes hold it, it does next to nothing."""

    def __init__(self, roster: Roster, name: str, reach: Reach) -> None:
        self._roster, self._name, self._reach = roster, name, reach
        self._height_ns = self._fix_ns = NEVER
        self._linked_ns: dict[tuple[str, str], int] = {}
        self._ranged_ns: deque[int] = deque(maxlen=_RANGES)
        self._is_held = False  # By its own anchors or fixes
        self.size: int = roster.swarm.dimensions  # The axes in which it may fold; 2 with a height

    def note(self, sample: Measurement, evidence: PositionEvidence | None) -> None:
        if evidence is not None and len(evidence.axes) == 3:
            self._fix_ns = sample.time_ns
        elif evidence is not None or isinstance(sample, Pressure):
            self._height_ns = sample.time_ns

    def hangs_on_robots(self, now_ns: int) -> bool:
        """Whether it has had no fix lately, and has long reached too few anchors."""
        return self._fix_ns <= now_ns - _RECENT_NS and not self._reach.is_anchored(now_ns)

    def follow(self, network: Network) -> None:
        if self._is_held:
            return
        for ends, time_ns in network.linked_ns.items():
            if self._name in ends and time_ns > self._linked_ns.get(ends, NEVER):
                self._ranged_ns.append(time_ns)
        self._linked_ns |= network.linked_ns

    def hinges(self, network: Network, now_ns: int) -> set[Hinge] | None:
        """Those that the robot hangs on. None until it has had enough ranges to tell."""
        recent_ns = now_ns - _RECENT_NS
        self.size = 2 if self._height_ns > recent_ns else self._roster.swarm.dimensions
        anchors_reached = self._reach.count(now_ns, _RECENT_NS)
        self._is_held = anchors_reached > self.size or self._fix_ns > recent_ns
        if self._is_held:
            self._ranged_ns.clear()
            return set()
        if len(self._ranged_ns) < _RANGES:
            return None
        oldest_ns = min(recent_ns, *self._ranged_ns)
        self._linked_ns = {ends: t for ends, t in self._linked_ns.items() if t >= oldest_ns}
        graph: defaultdict[str, list[str]] = defaultdict(list)
        for near, far in self._linked_ns:
            if near in network.stack.bodies and far in network.stack.bodies:
                graph[near].append(far)
                graph[far].append(near)
        anchors = {name for name in graph if name.startswith(ANCHOR_PREFIX)}
        found = hinges(graph, self._name, anchors | self._roster.mobile_anchors, self.size)
        return {hinge for hinge in found if not hinge.pivots <= anchors}
