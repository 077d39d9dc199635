"""Find all that a log teaches about a swarm's sensors, and state it in the swarm file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from nls_ros.agent.agent import Agent
from nls_ros.analysis.calibration import Calibration, calibrate
from nls_ros.analysis.delay.remedy import delay_figure
from nls_ros.analysis.delay.search import find_lags
from nls_ros.analysis.lessons.biases import bias_figures
from nls_ros.analysis.lessons.compass import compass_figures
from nls_ros.analysis.lessons.history import History
from nls_ros.analysis.lessons.motion import motion_figures
from nls_ros.analysis.lessons.ranging import ranging_figures, reopened
from nls_ros.logs.cut import cut_log
from nls_ros.logs.learnt import LearntCurves
from nls_ros.logs.log import Log
from nls_ros.offline.replay.replay import replay
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.figures import Figure, with_figures, with_initials
from nls_ros.swarm.file import with_overrides

_FOR_THE_FIT = ("ranging.scale", "range_delay")  # What the fit of the biases takes as known
_FROM_THE_FIT = ("ranging.offset", "bias")


@dataclass(frozen=True)
class Lessons:
    swarm: Swarm
    figures: list[Figure]  # What was written, but for the pairs' biases
    fit: Calibration | None  # Of the radios' biases, if the log allowed one
    notes: list[str]  # What the log could not determine


def calibrate_log(
    log: Log,
    source: str = "the log",
    *,
    truth: bool = True,
    pairs: bool = True,
    span_s: tuple[float, float] = (0.0, math.inf),
    progress: Callable[[float], None] | None = None,
) -> Lessons:
    """Mend large delays, replay without the truth, and then fit the radios' biases in a batch.

    Only the samples within `span_s` count. Raises `InputError` if they teach nothing.
    """
    found = _calibrate(cut_log(log, *span_s), source, truth, pairs, progress)
    # A later start has taken the initial poses out, which the user's file is to keep.
    return replace(found, swarm=with_initials(found.swarm, log.swarm)) if span_s[0] else found


def _calibrate(
    log: Log, source: str, truth: bool, pairs: bool, progress: Callable[[float], None] | None
) -> Lessons:
    lags = find_lags(log)
    delays = [delay_figure(own, lags[own.name]) for own in log.swarm.robots if own.name in lags]
    log = replace(log, swarm=with_figures(log.swarm, delays))
    learnt, notes = _learnt(log, progress)
    known = with_figures(log.swarm, (own for own in learnt if own.key in _FOR_THE_FIT))
    scale_sigma = with_figures(known, reopened(known)).ranging.scale_sigma
    try:
        fit = calibrate(
            replace(log, swarm=known), source, truth=truth, pairs=pairs, scale_sigma=scale_sigma
        )
        if fit.doubts:
            raise InputError(f"{source}: {fit.doubts[0]}")
    except InputError as error:
        if not (delays or learnt):
            raise
        cause = str(error).removeprefix(f"{source}: ").removeprefix("no usable ranges: ")
        notes.append(f"the radios' own biases were not fitted: {cause}")
        return Lessons(with_figures(log.swarm, learnt), _latest(delays + learnt), None, notes)
    figures = [own for own in learnt if own.key not in _FROM_THE_FIT]
    figures += bias_figures(fit, with_figures(log.swarm, figures), scale_sigma)
    return Lessons(
        with_figures(fit.swarm, figures), _latest(delays + figures), fit, notes + fit.notes
    )


def _learnt(log: Log, progress: Callable[[float], None] | None) -> tuple[list[Figure], list[str]]:
    """The figures that the robots learn in a replay, and notes on those that could not."""
    if not log.swarm.robots:
        return [], []
    swarm = with_figures(log.swarm, reopened(log.swarm))
    blind = replace(log, swarm=swarm, truth={})
    histories = _histories(blind, progress)
    figures = list(ranging_figures(blind, histories))
    for robot in swarm.robots:
        figures += motion_figures(robot, histories[robot.name])
    figures += compass_figures(swarm, histories)
    notes = []
    if lost := [name for name, own in histories.items() if not own.was_ready]:
        notes.append(f"{', '.join(lost)} had under 5 s of being ready, and so learnt nothing")
    movers = [own.name for own in swarm.robots if own.motion != "static" and own.name not in lost]
    if still := [name for name in movers if not histories[name].has_moved]:
        notes.append(f"{', '.join(still)} hardly moved, so the noise in motion was not learnt")
    return figures, notes


def _histories(log: Log, progress: Callable[[float], None] | None) -> dict[str, History]:
    """Replay with the estimator that learns the most, whichever the swarm will fly with."""
    swarm = with_overrides(log.swarm, ["learn=true", "estimator=joint"])
    sigmas = {robot.name: LearntCurves() for robot in swarm.robots}
    priors: dict[str, dict[str, float]] = {name: {} for name in sigmas}

    def watch(now_ns: int, agents: Mapping[str, Agent]) -> None:
        for name, agent in agents.items():
            found = agent.certainties()
            sigmas[name].add(now_ns, {key: own.sigma for key, own in found.items()})
            priors[name] |= {key: own.prior_sigma for key, own in found.items()}

    run = replay(replace(log, swarm=swarm), progress=progress, _watch=watch)
    return {
        name: History(track, sigmas[name].series(), priors[name])
        for name, track in run.tracks.items()
    }


def _latest(figures: list[Figure]) -> list[Figure]:
    """Without those that a later one replaces."""
    return list({(own.key, own.robot, own.radio): own for own in figures}.values())
