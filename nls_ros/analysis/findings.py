"""Boil what robots say of themselves over some time down to what is wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from nls_ros.swarm.drops import Remedy
from nls_ros.swarm.estimate import Source
from nls_ros.swarm.faults import REMEDIES, Fault, fault

_START_S = 10.0
_OF_A_START = ("absent", "dropping", "imu", "mirror", "misfit", "peer")
_OF_ANCHORS = ("swapped anchors", "anchor", "range bias")
_OF_MOTION = ("imu", "odometry", "pose", "anchor frame")  # Each makes a right heading look wrong.
_OUTWEIGHED = 4  # Times as often, by another verdict on the anchors
_DEGRADED_SHARE = 0.5
_RESET = fault(
    "reset",
    "",
    "its estimate was reset",
    "Unless the robot was carried or told where it is, mend its other faults, or check `initial`.",
)


@dataclass
class Finding:
    """One fault, of all the robots that have had it."""

    fault: Fault
    first_s: float | None = None  # None if it is of the set-up as a whole
    last_s: float | None = None
    robots: dict[str, float] = field(default_factory=dict)  # When each last had it
    texts: Counter[str] = field(default_factory=Counter)

    @property
    def text(self) -> str:
        """As it was most often put; on a tie, as it was last."""
        return max(reversed(self.texts), key=self.texts.__getitem__, default=self.fault.text)


@dataclass(frozen=True)
class Checkup:
    findings: list[Finding]
    states: Mapping[str, str]  # The last of each robot
    sources: Mapping[str, Mapping[str, Source]]  # By robot
    rates: Mapping[str, Mapping[str, float]]  # Hz, likewise


class Findings:
    """Takes each robot's state and faults, about once a second."""

    def __init__(self, from_the_start: bool) -> None:
        """If the robots have only just come up, what ends with their start is no fault."""
        self._start_s = _START_S if from_the_start else 0.0
        self._found: dict[tuple[str, str], Finding] = {}
        self._states: dict[str, Counter[str]] = defaultdict(Counter)
        self._last_s: dict[str, float] = {}
        self._resets: dict[str, int] = {}

    def note(
        self,
        robot: str,
        time_s: float,
        state: str,
        why: str,
        faults: Iterable[Fault],
        resets: int = 0,
    ) -> None:
        """`resets` is the robot's count. A rise of it is a fault, also if the robot names none."""
        self._last_s[robot] = time_s
        self._states[robot][state] += 1
        found = [*faults, *[_not_ready(state, why)] * (state != "ready")]
        before = self._resets.get(robot, 0 if self._start_s else resets)
        self._resets[robot] = resets
        if resets > before and not any(own.kind in ("reset", "time jump") for own in found):
            found.append(_RESET)
        for own in found:
            finding = self._found.setdefault((own.kind, own.subject), Finding(own, time_s))
            finding.last_s = finding.robots[robot] = time_s
            finding.texts[own.text] += 1

    def wrong(self) -> list[Finding]:
        """Causes come before their effects."""
        found = list(self._found.values())
        for finding in found:
            robots = finding.robots.items()
            finding.robots = {r: t for r, t in robots if self._counts(finding.fault, r, t)}
        misled = {r for own in found if own.fault.kind in _OF_MOTION for r in own.robots}
        for finding in (own for own in found if own.fault.kind == "heading"):
            finding.robots = {r: t for r, t in finding.robots.items() if r not in misled}
        found = _without_stray_verdicts([finding for finding in found if finding.robots])
        # The reason why a robot is starting may be another fault's text, which is then said once.
        said = {_not_ready("starting", finding.text).text for finding in found}
        found = [finding for finding in found if finding.text not in said]
        ranks = {kind: rank for rank, kind in enumerate(REMEDIES)}  # Another version may have more.
        return sorted(found, key=lambda finding: ranks.get(finding.fault.kind, 0))

    def _counts(self, own: Fault, robot: str, last_s: float) -> bool:
        lasts = last_s == self._last_s[robot]
        if own.kind != "not ready":
            # A driver that repeats itself is at fault whenever it does.
            of_a_start = own.kind in _OF_A_START and own.remedy != Remedy.ONCE
            return lasts or last_s > self._start_s or not of_a_start
        if not self._start_s or own.subject == "starting":
            return lasts
        if own.subject == "lost":
            return lasts or last_s > self._start_s
        states = self._states[robot]
        return states["degraded"] > _DEGRADED_SHARE * states.total()


def _not_ready(state: str, why: str) -> Fault:
    return fault("not ready", state, f"{state}: {why}")


def _without_stray_verdicts(found: list[Finding]) -> list[Finding]:
    """From a few places, one wrong anchor looks like another."""
    verdicts = [finding for finding in found if finding.fault.kind in (*_OF_ANCHORS, "anchors")]
    most = max((finding.texts.total() for finding in verdicts), default=0)
    strays = [f.fault for f in verdicts if _OUTWEIGHED * f.texts.total() < most]
    if any(f.fault.kind in _OF_ANCHORS and f.fault not in strays for f in verdicts):
        strays += [f.fault for f in verdicts if f.fault.kind == "anchors"]
    return [f for f in found if f.fault not in strays]
