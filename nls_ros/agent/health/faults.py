"""Gather a robot's faults from the parts of its agent. It works only when it is asked."""

from collections import Counter, deque
from typing import NamedTuple

from nls_ros.agent.health.audit import AnchorAudit
from nls_ros.agent.health.drops import drop_faults
from nls_ros.agent.health.statistics import SILENT_NS, UWB, Sources
from nls_ros.agent.intake import Intake
from nls_ros.agent.startup.startup import Startup
from nls_ros.motion.base import MotionModel
from nls_ros.swarm.estimate import Estimate, Status
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = 9 * SECOND // 10  # Of the slower tests; a driver that asks once a second has jitter.
_RECENT_NS = 5 * SECOND  # For which a drop or an event is a fault
_UNSCHEDULED_NS = 15 * SECOND  # For which a scheduler may well give a robot no turn
_MISFIT_SHARE, _FEWEST_FUSED = 0.3, 30
_KINDS = ("anchor ranges", "robot ranges", "overheard", "height", "fix")


class _Counts(NamedTuple):
    time_ns: int
    dropped: Counter[str]
    readings: int
    others: int
    fits: dict[str, tuple[int, int]]  # Fused, and outliers


class Inspector:
    def __init__(
        self,
        roster: Roster,
        model: MotionModel,
        intake: Intake,
        startup: Startup,
        sources: Sources,
        dropped: Counter[str],
        now_ns: int,
    ) -> None:
        self._model = model
        self._intake = intake
        self._startup = startup
        self._sources = sources
        self._dropped = dropped
        self._audit = AnchorAudit(roster, model)
        self._began_ns = now_ns
        scheduled = roster.swarm.scheduler.activation != "none"
        self._patience_ns = {UWB: _UNSCHEDULED_NS} if scheduled else {}
        self._history = deque([self._counts(now_ns)])
        self._events: dict[str, tuple[int, Fault]] = {}

    def note_leap(self, leap_ns: int, now_ns: int) -> None:
        way = "forward" if leap_ns > 0 else "back"
        text = f"time jumped {way} by {abs(leap_ns) / SECOND:,.0f} s, so it started again"
        self._events["time jump"] = now_ns, fault("time jump", "", text)

    def note_recovery(self, astray: bool, now_ns: int) -> None:
        """A reset after a misfit is a fault. The others come of ranges that are few."""
        if astray:
            text = "most measurements put the robot somewhere else, so its estimate was reset"
            self._events["reset"] = now_ns, fault("reset", "", text)

    def faults(self, now_ns: int, status: Status, estimate: Estimate | None) -> list[Fault]:
        """Causes come before their effects."""
        history, counts = self._history, self._counts(now_ns)
        if now_ns - history[-1].time_ns >= _PERIOD_NS:
            history.append(counts)
            while now_ns - history[1].time_ns >= _RECENT_NS:
                history.popleft()
            trusted = estimate if status.state != "lost" else None
            self._audit.review(now_ns, self._startup.ranges.values(), trusted)
        then = history[0]
        found = self._silences(now_ns) + self._startup.faults()
        found += self._intake.faults(now_ns - _RECENT_NS)
        found += drop_faults(
            counts.dropped - then.dropped,
            counts.readings - then.readings,
            counts.others - then.others,
        )
        found += self._audit.faults or _misfits(then, counts)
        found += [own for time_ns, own in self._events.values() if now_ns - time_ns < _RECENT_NS]
        if status.warning:
            found.append(fault("overconfident", "", status.warning.partition(";")[0]))
        return found

    def _silences(self, now_ns: int) -> list[Fault]:
        """Their subject is the input, by which a driver finds its topic or its file."""
        pulses, motion = self._intake.pulses, self._model.robot.motion
        expected = [motion] * (self._model.batch is not None) + [UWB] * ("fix" not in pulses)
        found = [
            fault("absent", name, f"nothing has come on {name}")
            for name in expected
            if name not in pulses
            and now_ns - self._began_ns > self._patience_ns.get(name, SILENT_NS)
        ]
        for name, pulse in pulses.items():
            silent_ns = now_ns - pulse.last_ns
            if silent_ns > max(pulse.patience_ns, self._patience_ns.get(name, 0)):
                text = f"nothing has come on {name} for {silent_ns / SECOND:.0f} s"
                found.append(fault("silent", name, text))
        return found

    def _counts(self, now_ns: int) -> _Counts:
        sources = self._sources
        kinds = {name: sources[name] for name in _KINDS if name in sources}
        return _Counts(
            now_ns,
            self._dropped.copy(),
            sum(sources[name].received for name in ("imu", "odometry") if name in sources),
            sum(own.received for own in kinds.values()),
            {name: (own.fused, own.outliers) for name, own in kinds.items()},
        )


def _misfits(then: _Counts, now: _Counts) -> list[Fault]:
    found = []
    for name, (fused, outliers) in now.fits.items():
        before = then.fits.get(name, (0, 0))
        fused, outliers = fused - before[0], outliers - before[1]
        if fused >= _FEWEST_FUSED and outliers > _MISFIT_SHARE * fused:
            text = f"{name}: {outliers / fused:.0%} are over 3 sigma from the estimate"
            found.append(fault("misfit", name, text))
    return found
