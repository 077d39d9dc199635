"""Gather a robot's faults from the parts of its agent. It works only when it is asked."""

from collections import Counter, deque
from typing import NamedTuple

from nls_ros.agent.health.audit import AnchorAudit
from nls_ros.agent.health.statistics import LINK, SILENT_NS, UWB, Sources
from nls_ros.agent.health.status import USE_JOINT
from nls_ros.agent.intake import Intake
from nls_ros.agent.screening.screen import Screen
from nls_ros.agent.tracker import Tracker
from nls_ros.swarm import drops
from nls_ros.swarm.config import MOTION_SENSORS
from nls_ros.swarm.drops import Drop, Severity
from nls_ros.swarm.estimate import Estimate, Source, Status
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = 9 * SECOND // 10  # Of the slower tests; a driver that asks once a second has jitter.
_RECENT_NS = 5 * SECOND  # For which a drop or an event is a fault
_UNSCHEDULED_NS = 15 * SECOND  # For which a scheduler may well give a robot no turn
_LEVEL = 1.0  # m, within which the heights of anchors in one plane lie
_MISFIT_SHARE, _FEWEST_FUSED = 0.3, 30
_FEWEST_DROPS, _DROP_SHARE = 10, 0.2  # Of the samples, that a cause must befall to be a fault


class _Counts(NamedTuple):
    time_ns: int
    dropped: Counter[Drop]
    readings: dict[str, int]  # Of the motion sensors, by the subject of their drops
    others: int
    fits: dict[str, tuple[int, int]]  # Fused, and outliers


class Inspector:
    """Looks at the last few seconds of an agent's counts and events."""

    def __init__(
        self, intake: Intake, screen: Screen, tracker: Tracker, sources: Sources, now_ns: int
    ) -> None:
        roster, self._model = tracker.context.roster, tracker.context.model
        self._intake, self._tracker, self._sources = intake, tracker, sources
        self._screen = screen
        self._audit = AnchorAudit(roster, self._model)
        self._began_ns = now_ns
        scheduled = roster.swarm.scheduler.activation != "none"
        self._patience_ns = {UWB: _UNSCHEDULED_NS} if scheduled else {}
        self._history = deque([self._counts(now_ns)])
        self._leap: list[Fault] = []

    def note_leap(self, leap_ns: int) -> None:
        """Note that it has begun after a leap of time."""
        way = "forward" if leap_ns > 0 else "back"
        text = f"time jumped {way} by {abs(leap_ns) / SECOND:,.0f} s, so it started again"
        self._leap = [fault("time jump", "", text)]

    def faults(self, now_ns: int, status: Status, estimate: Estimate | None) -> list[Fault]:
        """The faults that hold now, with causes before their effects."""
        history, counts = self._history, self._counts(now_ns)
        if now_ns - history[-1].time_ns >= _PERIOD_NS:
            history.append(counts)
            while now_ns - history[1].time_ns >= _RECENT_NS:
                history.popleft()
            is_lost = status.state == "lost" or self._tracker.finder.is_searching
            trusted = None if is_lost else estimate
            ranges = self._tracker.startup.ranges.values()
            self._audit.review(now_ns, ranges, trusted, self._tracker.resets)
        then = history[0]
        found = self._silences(now_ns) + list(map(self._as_seen, self._tracker.startup.faults()))
        found += self._screen.faults(now_ns)
        found += map(self._as_proved, self._tracker.finder.faults(now_ns))
        found += self._intake.faults(now_ns - _RECENT_NS)
        found += _drop_faults(then, counts)
        found += self._audit.faults or _misfits(then, counts)
        found += self._leap if now_ns - self._began_ns < _RECENT_NS else []
        # A reset after a misfit is a fault. Other resets come of ranges that are few.
        if now_ns - self._tracker.supervisor.astray_ns < _RECENT_NS:
            text = "most measurements put the robot somewhere else, so its estimate was reset"
            found.append(fault("reset", "", f"{text}; it cannot tell why", self._after_a_reset()))
        if status.warning:
            found.append(fault("overconfident", "", status.warning.removesuffix(USE_JOINT)))
        return found

    def _as_seen(self, found: Fault) -> Fault:
        """Two heights may fit the ranges although the anchors that give them are not level."""
        startup, anchors = self._tracker.startup, self._tracker.context.roster.anchors
        if found.kind != "mirror":
            return found
        heights = [place[2] for name in startup.ranges if (place := anchors[name].position)]
        if not heights or max(heights) - min(heights) <= _LEVEL:
            return found
        text = (
            f"the ranges so far cannot tell its height: z = {startup.mirror_z:.1f} m fits as well"
        )
        return fault("mirror", "", text, "Give heights or an initial position, or more anchors.")

    def _as_proved(self, found: Fault) -> Fault:
        """Until the robot has turned, a velocity in a fixed frame looks like a wrong heading."""
        if not self._screen.awaits_turns:
            return found
        text = (
            "its heading was reset; until it turns, it cannot tell whether the stated yaw is wrong"
            " or its odometry's velocity is not in the body frame"
        )
        return fault("reset", "heading", text, "Check `initial.yaw`, and the odometry's frame.")

    def _after_a_reset(self) -> str:
        """What to check, of what this robot has."""
        robot, pulses = self._model.robot, self._intake.pulses
        has = {
            "its initial position": robot.initial.position is not None,
            "its initial yaw": robot.initial.yaw is not None and self._model.batch is not None,
            "its IMU's mounting": "imu" in pulses,
            "its odometry's frame and scale": "odometry" in pulses,
            "its visual odometry's mounting": "pose" in pulses,
            "its fixes": "fix" in pulses,
            "the anchors": bool(self._tracker.startup.ranges),
        }
        *others, last = [what for what, there in has.items() if there] or ["its neighbours"]
        listed = f"{', '.join(others)} and {last}" if others else last
        return f"Unless the robot was carried, check {listed}."

    def _silences(self, now_ns: int) -> list[Fault]:
        """The inputs that give nothing. Each fault's subject is the input's name."""
        pulses, motion = self._intake.pulses, self._model.robot.motion
        # A robot that is only ever the `to` of its ranges gets them from its peers.
        fitting = now_ns - self._tracker.health.aided_ns < _RECENT_NS
        by_peers = fitting and self._sources.get("robot ranges", Source()).fused > 0
        needs_uwb = pulses.keys().isdisjoint(("fix", "bearing")) and not by_peers
        expected = [motion] * (self._model.batch is not None) + [UWB] * needs_uwb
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
        kinds = {name: own for name, own in self._sources.items() if not name.startswith(LINK)}
        readings = {name: own.received for name, own in kinds.items() if name in MOTION_SENSORS}
        others = sum(own.received for own in kinds.values()) - sum(readings.values())
        readings[drops.MOTION] = readings.get(self._model.robot.motion, 0)
        return _Counts(
            now_ns,
            self._tracker.context.dropped.copy(),
            readings,
            others,
            {name: (own.fused, own.outliers) for name, own in kinds.items()},
        )


def _drop_faults(then: _Counts, now: _Counts) -> list[Fault]:
    """The causes of drops that are invalid input, or that befall many samples."""
    found = []
    for drop, count in (now.dropped - then.dropped).items():
        samples = now.others - then.others
        if drop.subject in now.readings:
            samples = now.readings[drop.subject] - then.readings.get(drop.subject, 0)
        text = f"{count} dropped in a few seconds: {drop.text}"
        many = count >= max(_FEWEST_DROPS, _DROP_SHARE * samples)
        if drop.severity is Severity.INVALID:
            found.append(fault("invalid", drop.text, text, drop.remedy))
        elif drop.severity is Severity.UNUSABLE and many:
            found.append(fault("dropping", drop.text, text, drop.remedy))
    return found


def _misfits(then: _Counts, now: _Counts) -> list[Fault]:
    found = []
    for name, (fused, outliers) in now.fits.items():
        before = then.fits.get(name, (0, 0))
        fused, outliers = fused - before[0], outliers - before[1]
        if fused >= _FEWEST_FUSED and outliers > _MISFIT_SHARE * fused:
            text = f"{name}: {outliers / fused:.0%} are over 3 sigma from the estimate"
            found.append(fault("misfit", name, text))
    return found
