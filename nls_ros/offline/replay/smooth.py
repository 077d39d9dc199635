"""Smooth a log: run the central filter over it, and solve for all of time from there."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from nls_ros.agent.agent import Agent
from nls_ros.agent.journal import Journal, Recorder
from nls_ros.estimators import CENTRAL
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run, Track
from nls_ros.offline.replay.replay import longest_tick_ns, replay
from nls_ros.smoothing.normal import memory_bytes
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.rivals import best_of_rivals
from nls_ros.smoothing.solver import solve
from nls_ros.smoothing.tracks import tracks_of
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import on_another_clock, with_overrides
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

SMOOTHER = "smoother"
Progress = Callable[[float], None]
_FILTERED, _SOLVED = 0.5, 0.9  # Shares of the work
_MOST_BYTES = 8 * 2**30


def smooth(log: Log, *, progress: Progress | None = None) -> Run:
    """The best trajectories that the whole log allows. `progress` is told the share that is done.

    Raises `InputError` if the log determines no robot's position, or is too large.
    """
    tell, began_s = progress or (lambda _: None), time.process_time()
    run, problem = stated_problem(log, lambda share: tell(_FILTERED * share))
    fit = solve(
        problem, problem.start, lambda share: tell(_FILTERED + (_SOLVED - _FILTERED) * share)
    )
    tracks = tracks_of(problem, *best_of_rivals(problem, fit), run.tracks)
    if all(set(track.states) == {"lost"} for track in tracks.values()):
        raise _undetermined(run)
    tell(1.0)
    tracks = {name: tracks.get(name) or _unplaced(own) for name, own in run.tracks.items()}
    return Run(tracks, time.process_time() - began_s, method=SMOOTHER)


def stated_problem(log: Log, progress: Progress | None = None) -> tuple[Run, Problem]:
    """The filter's run, and the problem that starts from it."""
    run, journals = recorded(log, progress)
    placed = {
        name: own for name, own in journals.items() if set(run.tracks[name].states) != {"starting"}
    }
    if not placed:
        raise _undetermined(run)
    roster = Roster(on_another_clock(log.swarm, -log.epoch_ns / SECOND))
    problem = Problem(roster, placed, log.duration_ns, longest_tick_ns(log.swarm))
    if (needed := memory_bytes(problem.unknowns.shape)) > _MOST_BYTES:
        cause = f"{len(placed)} robots for {log.duration_ns / SECOND:.0f} s"
        remedy = "smooth it in parts, with --start and --end"
        raise InputError(f"smoothing {cause} would need {needed / 2**30:.0f} GB; {remedy}")
    return run, problem


def recorded(log: Log, progress: Progress | None = None) -> tuple[Run, dict[str, Journal]]:
    """The central filter's run, and each robot's journal of it."""
    journals = {}

    def note(_: int, agents: Mapping[str, Agent]) -> None:
        for name, agent in cast(Mapping[str, Recorder], agents).items():
            agent.note_belief()
            journals[name] = agent.journal

    blind = replace(log, swarm=with_overrides(log.swarm, [f"estimator={CENTRAL}"]), truth={})
    tick_ns = longest_tick_ns(log.swarm)
    return replay(
        blind, progress=progress, _watch=note, _watch_ns=tick_ns, _agent=Recorder
    ), journals


def _undetermined(run: Run) -> InputError:
    by_reason: dict[str, list[str]] = {}
    for name, track in run.tracks.items():
        by_reason.setdefault(track.reason or "its bound is too wide", []).append(name)
    causes = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
    return InputError(f"the log determines no robot's position ({causes})")


def _unplaced(track: Track) -> Track:
    """Without a position that was only stated, and that nothing has confirmed."""
    poses, covariances = (np.full_like(own, np.nan) for own in (track.poses, track.covariances))
    track = replace(track, velocities=None, yaw_sigmas=None, bounds=None, neighbours={})
    return replace(track, poses=poses, covariances=covariances, bytes_sent=0)
