"""Decide when measurements have confirmed a position that the robot was only told."""

from collections import Counter

from nls_ros.sensors.base import Innovation, PositionEvidence
from nls_ros.state.anchors import body_of
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

# How long measurements must go on fitting, if none has misfitted and if some have. A filter bends
# to a wrong position at first, and other robots may be as wrong as this one.
_TRIAL_NS, _DISPUTED_TRIAL_NS = SECOND, 2 * SECOND


class Confirmation:
    """Tracks which sources agree with a stated position, until there are enough of them."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._dimensions: int = roster.swarm.dimensions
        anchors = sum(map(roster.has_place, roster.anchors))
        # Without anchors, the robots' distances from each other are all that can be confirmed.
        others = anchors + len(roster.robots) - 1
        self._fewest_axes = min(self._dimensions, others) if anchors else 1
        self._widest_variance = roster.swarm.agent.degraded_sigma**2
        self._sensor_axes: Counter[str] = Counter()
        self.restart(pending=False)

    def restart(self, pending: bool) -> None:
        """Begin again for a new estimate, which is `pending` if its position was only stated."""
        self._axes: dict[str, int] = {}  # By source: how many its last measurement has confirmed
        self._first_ns: int | None = None
        self._last_ns = 0
        self._disputed = False
        self.pending = pending

    def note_evidence(self, sensor: str, evidence: PositionEvidence) -> None:
        """Learn from a sample how many axes its sensor confirms.

        A whole position that is narrow counts as one more. A wide one would fit a wrong one too.
        """
        axes, widest = min(len(evidence.axes), self._dimensions), self._widest_variance
        narrow = axes == self._dimensions and max(evidence.covariance.diagonal()[:axes]) <= widest
        self._sensor_axes[sensor] = axes + bool(narrow)

    def note(self, innovation: Innovation, fits: bool) -> None:
        self._first_ns = innovation.time_ns if self._first_ns is None else self._first_ns
        self._last_ns = innovation.time_ns
        self._disputed |= not fits
        if innovation.link:
            self._axes[body_of(self._roster, innovation.link)] = int(fits)
        else:
            self._axes[f"sensor:{innovation.sensor}"] = fits * self._sensor_axes[innovation.sensor]

    def review(self, most_fit: bool) -> None:
        """Judge what has been noted. `most_fit` says that a recent run of innovations is sound.

        A wrong position may fit as many ranges as it has axes. So it takes one more, from anchors
        or sensors, to confirm it at once; fewer, or other robots, must go on fitting for a while.
        """
        if self._first_ns is None:
            return
        robots = self._roster.robots
        absolute = sum(axes for source, axes in self._axes.items() if source not in robots)
        trial_ns = _DISPUTED_TRIAL_NS if self._disputed else _TRIAL_NS
        tried = most_fit and self._last_ns - self._first_ns >= trial_ns
        at_once = absolute > self._dimensions and not self._disputed
        if at_once or (tried and sum(self._axes.values()) >= self._fewest_axes):
            self.pending = False

    @property
    def reason(self) -> str:
        """Why the position is not confirmed yet."""
        if not self._axes:
            return "no range or fix has confirmed the stated position yet"
        if self._disputed:
            return "some measurements contradict the stated position"
        return "too few ranges have confirmed the stated position yet"
