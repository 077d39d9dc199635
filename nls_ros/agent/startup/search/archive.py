"""Keep the recent reports of the robots that search together."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from nls_ros.estimators.joint import codec
from nls_ros.estimators.joint.codec import Shared
from nls_ros.motion.base import MotionModel
from nls_ros.motion.models import peer_model
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import JointReport
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

SLOT_NS = SECOND // 2
WINDOW_SLOTS = 40
UNSENSED_SLOTS = 12  # The window of a group in which a robot moves with no sensor of it
SILENT_SLOTS = 4  # After these a robot is taken to be gone
LARGEST_GROUP = 16
_MOST_KEPT = 64  # Robots
_AHEAD_SLOTS = 2


class Need(IntEnum):
    """What a robot is searching for."""

    NOTHING = 0
    HEADING = 1
    POSITION = 2
    SHAPE = 3  # It has an estimate, which is to be tested against its folds.


class Slot(NamedTuple):
    """A checked report. If its robot needed nothing, a fix in it is that robot's estimate."""

    need: Need
    report: JointReport
    links: list[BodyRange]
    readings: list[Shared]


@dataclass(slots=True)
class History:
    """One robot's reports, since it last began to send any."""

    model: MotionModel
    life_ns: int
    slots: dict[int, Slot] = field(default_factory=dict)
    partners: dict[str, int] = field(default_factory=dict)  # The last slot with a range to each

    @property
    def latest(self) -> int:
        return max(self.slots)

    @property
    def need(self) -> Need:
        return self.slots[self.latest].need


class Archive:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.histories: dict[str, History] = {}

    def add(self, report: JointReport, need: int, now_ns: int) -> bool:
        """Keep a report, and return whether it is news. Raises `Dropped` if it is not valid."""
        roster, slot_now = self._roster, now_ns // SLOT_NS
        if report.robot >= len(roster.robots):
            raise Dropped(drops.UNKNOWN_ROBOT)
        if not Need.NOTHING <= need <= max(Need):
            raise Dropped(drops.malformed("start message has an unknown need"))
        if max(report.step, report.life_ns // SLOT_NS) > slot_now + _AHEAD_SLOTS:
            raise Dropped(drops.CLOCK_AHEAD)
        name = roster.robot_names[report.robot]
        history = self.histories.get(name)
        if history is None and len(self.histories) >= _MOST_KEPT:
            return False
        if history is None or history.life_ns < report.life_ns:
            history = History(peer_model(roster, name), report.life_ns)
        stale = report.life_ns < history.life_ns or report.step < slot_now - WINDOW_SLOTS
        if stale or report.step in history.slots:
            return False
        links, readings = codec.from_report(report, history.model, report.step * SLOT_NS)
        history.slots[report.step] = Slot(Need(need), report, links, readings)
        history.partners |= {link.far: report.step for link in links if link.far in roster.robots}
        self.histories[name] = history
        return True

    def forget(self, now_ns: int) -> None:
        oldest = now_ns // SLOT_NS - WINDOW_SLOTS
        for name, history in list(self.histories.items()):
            history.slots = {n: slot for n, slot in history.slots.items() if n >= oldest}
            history.partners = {robot: n for robot, n in history.partners.items() if n >= oldest}
            if not history.slots:
                del self.histories[name]

    def present(self, now_ns: int) -> dict[str, History]:
        oldest = now_ns // SLOT_NS - SILENT_SLOTS
        return {name: own for name, own in self.histories.items() if own.latest >= oldest}

    def group(self, name: str, now_ns: int) -> list[str]:
        """A robot and those that ranges link it to, the nearest in hops first.

        They may have sent no report yet. Nothing is followed beyond one that needs nothing.
        """
        present = self.present(now_ns)
        found = [name]
        for near in found:  # It grows meanwhile, so the search is breadth first.
            if near in present and (near == name or present[near].need):
                others = [robot for robot, own in present.items() if near in own.partners]
                found += sorted({*present[near].partners, *others}.difference(found))
        return found
