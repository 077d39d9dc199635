"""Decide when measurements have confirmed a position that the robot was only told."""

from collections import Counter

import numpy as np

from nls_ros.sensors.base import Innovation, PositionEvidence
from nls_ros.state.anchors import body_of
from nls_ros.state.body import Body
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

# How long measurements must go on fitting, if none has misfitted and if some have. A filter bends
# to a wrong position at first, and other robots may be as wrong as this one.
_TRIAL_NS, _DISPUTED_TRIAL_NS = SECOND, 2 * SECOND
_MEAN_SIGMAS = 2.0  # Within which the mean of some wide fixes must lie


class Confirmation:
    """Tracks which sources agree with a stated position, until there are enough of them."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._dimensions: int = roster.swarm.dimensions
        anchors = sum(map(roster.has_place, roster.anchors))
        # Without anchors, the robots' distances from each other are all that can be confirmed.
        self._anchored = bool(anchors or roster.mobile_anchors)
        others = anchors + len(roster.robots) - 1
        self._fewest_axes = max(min(self._dimensions, others), 1) if self._anchored else 1
        self._most_information = roster.swarm.agent.degraded_sigma**-2
        self._sensor_axes: Counter[str] = Counter()  # That a sample which fits confirms
        self.peers_adrift: dict[str, bool] = {}  # As their last beacons have said
        self.restart(pending=False)

    def restart(self, pending: bool) -> None:
        """Begin again for a new estimate, which is `pending` if its position was only stated."""
        self._axes: dict[str, int] = {}  # By source: how many its last measurement has confirmed
        self._in_world: set[str] = set()  # The sources that have tied it to the world
        self._information, self._weighted = np.zeros((2, self._dimensions))  # Of wide fixes
        self._first_ns: int | None = None
        self._last_ns = 0
        self._disputed = False
        self.pending = pending

    def note_evidence(self, sensor: str, evidence: PositionEvidence, belief: Body | None) -> None:
        """Learn from a sample how many axes its sensor confirms.

        A narrow fix counts as one more than it has. A wide one would fit a wrong position too, so
        those count only while the mean of enough of them fits the belief.
        """
        free = self._dimensions
        weights = 1.0 / evidence.covariance.diagonal()[:free]
        if len(evidence.axes) < free:
            self._sensor_axes[sensor] = len(evidence.axes)
        elif weights.min() >= self._most_information:
            self._sensor_axes[sensor] = free + 1
        elif self.pending and belief is not None:
            self._information += weights
            self._weighted += weights * (evidence.values[:free] - belief.row[:free])
            if self._information.min() >= self._most_information:
                variances = 1.0 / self._information + belief.covariance.diagonal()[:free]
                squares = (self._weighted / self._information) ** 2 / variances
                self._sensor_axes[sensor] = free * bool(squares.max() < _MEAN_SIGMAS**2)
                self._information, self._weighted = np.zeros((2, free))

    def note(self, innovation: Innovation, fits: bool) -> None:
        self._first_ns = innovation.time_ns if self._first_ns is None else self._first_ns
        self._last_ns = innovation.time_ns
        self._disputed |= not fits
        if innovation.link:
            source, axes = body_of(self._roster, innovation.link), 1
        else:
            source, axes = f"sensor:{innovation.sensor}", self._sensor_axes[innovation.sensor]
        self._axes[source] = axes * fits
        if fits and (innovation.link in self._roster.anchors or axes >= self._dimensions):
            self._in_world.add(source)

    def review(self, most_fit: bool) -> None:
        """Judge what has been noted. `most_fit` says that a recent run of innovations is sound.

        A wrong position may fit as many ranges as it has axes. So it takes one more, from anchors
        or sensors, to confirm it at once; fewer, or other robots, must go on fitting for a while.
        """
        if self._first_ns is None or not self.pending:
            return
        robots = self._roster.robots
        absolute = sum(axes for source, axes in self._axes.items() if source not in robots)
        trial_ns = _DISPUTED_TRIAL_NS if self._disputed else _TRIAL_NS
        tried = most_fit and self._last_ns - self._first_ns >= trial_ns
        at_once = absolute > self._dimensions and not self._disputed
        enough = sum(self._axes.values()) >= self._fewest_axes and not self._only_peers_adrift
        self.pending = not (at_once or (tried and enough))

    @property
    def is_untried(self) -> bool:
        return self.pending and self._first_ns is None

    @property
    def is_disputed(self) -> bool:
        """Whether a measurement has contradicted the position that is still to be confirmed."""
        return self.pending and self._disputed

    @property
    def adrift(self) -> bool:
        """Whether nothing ties it to the anchors yet, not even a chain of other robots."""
        tied = self._in_world or False in self._said()
        return self.pending and self._anchored and not tied

    @property
    def reason(self) -> str:
        """Why the position is not confirmed yet."""
        if not self._axes:
            return "no range or fix has confirmed the stated position yet"
        if self._only_peers_adrift:
            return "no anchor has confirmed its stated position, nor those of its neighbours"
        if self._disputed:
            return "some measurements contradict the stated position"
        return f"the stated position is not confirmed until {self._fewest_axes} sources agree on it"

    @property
    def _only_peers_adrift(self) -> bool:
        """A peer whose beacons do not come gets the benefit of the doubt, unless another's do."""
        return self.adrift and bool(self._said())

    def _said(self) -> set[bool]:
        """What the peers whose ranges fit have said of being adrift."""
        return {adrift for name, adrift in self.peers_adrift.items() if self._axes.get(name)}
