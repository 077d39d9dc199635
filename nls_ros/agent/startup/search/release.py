"""Decide when the robots that have been found are told so.

A filter starts best when its whole group starts at once, and from narrow beliefs. So robots wait
for that, but not for long.
"""

import math

from nls_ros.agent.startup.search.archive import Need
from nls_ros.agent.startup.search.problem import Problem
from nls_ros.agent.startup.search.verdict import Verdict
from nls_ros.swarm.samples import SECOND

_SHARP = 0.95  # m, of deviation
_PRECISE, _PRECISE_HEADING = 0.12, 0.1  # m and rad, likewise
_STILL = 0.1  # m, about its mean
_MOST = 0.75  # Of a group
_SHORT_WAIT_NS = 3 * SECOND  # For headings, or among robots whose filters are running
_STRAGGLER_WAIT_NS = 6 * SECOND  # Of most of a group, for the rest
# Of a whole group for narrower beliefs. A part of one waits half as long again.
_LONG_WAIT_NS = 12 * SECOND
_PRECISE_WAIT_NS = 40 * SECOND  # For the headings of robots with precise tracks, while they move


class Release:
    def __init__(self) -> None:
        self._found_ns: dict[str, int] = {}  # Since when each robot has been found, without a break
        self._sharp_ns: dict[str, int] = {}

    def note(self, problem: Problem, verdict: Verdict, now_ns: int) -> None:
        self._found_ns, self._sharp_ns = self._since(problem, verdict, now_ns)

    def due(self, problem: Problem, verdict: Verdict, now_ns: int) -> list[int]:
        """The robots to tell now, by their places in the problem."""
        found_ns, sharp_ns = self._since(problem, verdict, now_ns)
        seekers = [robot for robot, track in enumerate(problem.tracks) if track.history.need]
        found = [robot for robot in seekers if problem.tracks[robot].name in found_ns]
        longest_ns = now_ns - min(found_ns.values(), default=now_ns)
        if all(problem.tracks[robot].history.need == Need.SHAPE for robot in seekers):
            return found  # They fly on their estimates, so a wrong one is not left waiting.
        if problem.evidence.borrowed:
            wait_ns = _SHORT_WAIT_NS
        else:
            wait_ns = _LONG_WAIT_NS if found == seekers else 3 * _LONG_WAIT_NS // 2
        headed = all(_is_headed(problem, verdict, robot) for robot in seekers)
        if len(sharp_ns) == len(seekers):
            wait_ns = 0 if headed else _SHORT_WAIT_NS
        elif problem.is_precise and not headed:
            wait_ns = _PRECISE_WAIT_NS
        waited = sum(now_ns - own >= _STRAGGLER_WAIT_NS for own in sharp_ns.values())
        return found if longest_ns >= wait_ns or waited >= _MOST * len(seekers) else []

    def _since(
        self, problem: Problem, verdict: Verdict, now_ns: int
    ) -> tuple[dict[str, int], dict[str, int]]:
        found_ns, sharp_ns = {}, {}
        for robot, track in enumerate(problem.tracks):
            need, name = track.history.need, track.name
            has_heading = math.isfinite(verdict.heading_sigmas[robot])
            if need and not verdict.doubts[robot] and (need != Need.HEADING or has_heading):
                found_ns[name] = self._found_ns.get(name, now_ns)
                if _is_sharp(problem, verdict, robot):
                    sharp_ns[name] = self._sharp_ns.get(name, now_ns)
        return found_ns, sharp_ns


def _is_sharp(problem: Problem, verdict: Verdict, robot: int) -> bool:
    """With no anchors, a filter is slow to do as well as a fit of precise tracks soon does."""
    if not problem.is_precise:
        return verdict.sigmas[robot] < _SHARP
    return verdict.sigmas[robot] < _PRECISE and verdict.heading_sigmas[robot] < _PRECISE_HEADING


def _is_headed(problem: Problem, verdict: Verdict, robot: int) -> bool:
    """Whether it has its heading, or has no motion from which waiting might yield one."""
    track = problem.tracks[robot]
    still = track.history.model.batch is None or abs(track.path).max() < _STILL
    return still or math.isfinite(verdict.heading_sigmas[robot])
