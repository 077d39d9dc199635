"""Search for a whole group, in rounds, with a bounded share of the processor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nls_ros.agent.startup.search import handover
from nls_ros.agent.startup.search.archive import (
    SLOT_NS,
    UNSENSED_SLOTS,
    WINDOW_SLOTS,
    History,
    Need,
)
from nls_ros.agent.startup.search.evidence import gather
from nls_ros.agent.startup.search.frame import OwnFrame, has_no_frame
from nls_ros.agent.startup.search.problem import Problem, Work
from nls_ros.agent.startup.search.release import Release
from nls_ros.agent.startup.search.rivals import Rivals
from nls_ros.agent.startup.search.tracks import Track, reckon
from nls_ros.estimators.joint.codec import Knot, to_belief
from nls_ros.swarm.messages import JointBelief
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

# Work is counted and not timed, so that a replay computes what a node does.
_EFFORT = 1500.0  # Millions of operations a second
_LONGEST_STEP_NS = SECOND // 10  # That one step may work for
_TRACK_EFFORT = 0.5  # For each knot
_FOUNDING_SLOTS = 6  # For so long the first robot listens for a frame, before it makes one.
_EAGER_NS = 30 * SECOND  # After this, pauses between rounds grow
_SHORTEST_PAUSE_NS, _LONGEST_PAUSE_NS = SECOND, 5 * SECOND
_TEST_PAUSE_NS = 2 * SECOND  # The first, if every robot has an estimate already


class Solver:
    def __init__(self, roster: Roster, name: str, now_ns: int) -> None:
        self._roster = roster
        self._name = name
        self._founds = has_no_frame(roster) and name == roster.robot_names[0]
        self._rivals = Rivals()
        self._round: Work[list[JointBelief]] | None = None
        self._credit = 0.0
        self._began_ns = self._now_ns = self._next_round_ns = now_ns
        self._release = Release()
        self.doubt = ""  # Why the last round did not find this robot

    def is_due(self, now_ns: int) -> bool:
        return self._round is None and now_ns >= self._next_round_ns

    def begin(self, group: Sequence[History], end: int, now_ns: int) -> None:
        """Begin a round, on the window that ends with slot `end`."""
        frozen = [replace(history, slots=history.slots.copy()) for history in group]
        self._round = self._run(sorted(frozen, key=lambda own: own.model.robot.name), end)
        pause_ns = (now_ns - self._began_ns - _EAGER_NS) // 10
        if {own.need for own in group} <= {Need.NOTHING, Need.SHAPE}:
            pause_ns = _TEST_PAUSE_NS + (now_ns - self._began_ns) // 10
        self._next_round_ns = now_ns + min(max(pause_ns, _SHORTEST_PAUSE_NS), _LONGEST_PAUSE_NS)

    def work(self, now_ns: int) -> list[JointBelief]:
        """Go on with the round. When it ends, returns the beliefs of the robots that it found."""
        earned = _EFFORT * min(now_ns - self._now_ns, _LONGEST_STEP_NS) / SECOND
        self._credit, self._now_ns = min(self._credit, 0.0) + earned, now_ns
        try:
            while self._round is not None and self._credit > 0.0:
                self._credit -= next(self._round)
        except StopIteration as ended:
            self._round = None
            return list(ended.value)
        except np.linalg.LinAlgError:  # Readings that are valid one by one can be absurd together.
            self._round, self._rivals = None, Rivals()
        return []

    def _run(self, group: list[History], end: int) -> Work[list[JointBelief]]:
        unsensed = any(own.need and own.model.batch is None and own.model.speed for own in group)
        oldest = min(min(own.slots) for own in group if own.need)
        start = max(oldest, end - (UNSENSED_SLOTS if unsensed else WINDOW_SLOTS))
        tracks: list[Track] = []
        for history in group:
            if track := reckon(history, start, end - start + 1):
                tracks.append(track)
                yield _TRACK_EFFORT * (track.last - track.first)
        problem = self._pose(tracks, start)
        if problem is None:
            return []
        yield 5.0 * problem.effort
        best, verdict = yield from self._rivals.contest(
            problem, start, lambda verdict: bool(self._release.due(problem, verdict, self._now_ns))
        )
        names = [track.name for track in tracks]
        self.doubt = verdict.doubts[names.index(self._name)] if self._name in names else ""
        self._release.note(problem, verdict, self._now_ns)
        winners, placements = self._release.due(problem, verdict, self._now_ns), []
        if not winners:
            return []
        if any(tracks[robot].history.need != Need.SHAPE for robot in winners):
            self._next_round_ns = self._now_ns + SECOND  # For them to say that they need no more
        bodies = handover.beliefs(problem, best, verdict, winners)
        for robot, body in zip(winners, bodies, strict=True):
            history = tracks[robot].history
            report = history.slots[body.time_ns // SLOT_NS].report
            knot = Knot(report.step, report.silences, report.motion)
            belief = to_belief(body, history.model, report.robot, history.life_ns, knot, True)
            placements.append(belief)
        return placements

    def _pose(self, tracks: list[Track], start: int) -> Problem | None:
        """The group's problem. None if it has no frame, and this robot is not to make one."""
        evidence, frame = gather(self._roster, tracks, start), None
        tied = any(series.far in self._roster.anchors for series in evidence.ranges)
        if not tied and not any(series.axis == 0 for series in evidence.coordinates):
            self.doubt = ""
            if not (self._founds and evidence.ranges and len(tracks[0].path) > _FOUNDING_SLOTS):
                return None
            needs = {track.history.need for track in tracks}
            if all(track.is_precise for track in tracks):  # A frame that was made at rest is poor.
                needs = {Need.POSITION if need == Need.HEADING else need for need in needs}
            if tracks[0].name != self._name or needs != {Need.POSITION}:
                return None
            frame = OwnFrame(tracks, evidence)
        return Problem(self._roster, tracks, evidence, frame)
