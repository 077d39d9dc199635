"""The study of whether `ready` keeps its promise, in each situation and on the real recordings."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nls_ros.analysis.alignment import with_aligned_truth
from nls_ros.analysis.findings import Finding
from nls_ros.analysis.headings import heading_errors
from nls_ros.analysis.integrity import Promises, integrity
from nls_ros.analysis.metrics import accuracy, run_errors, run_promises
from nls_ros.analysis.truth import true_places
from nls_ros.logs.cut import cut_log
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.offline.replay.check import checked_replay
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies import league
from nls_ros.offline.studies.situations import SITUATIONS, VICTIM, Situation
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

CASES = (*SITUATIONS, *league.RECORDINGS)
_SETTLED_S = 10.0
_YAW_SIGMAS, _YAW_ERROR = 4.0, 0.35  # A heading within either is right; the second is in rad.
_SYMPTOMS = ("reset", "not ready", "bound", "misfit")  # Faults that name no cause
_BLOCKED = 0.2  # m, by which a link reads longer than its robot's others
# By key: a column's heading, the factor on its figures, and their decimals
_COLUMNS = {
    "over_bound_share": ("over bound, %", 100, 2),
    "over_bound_by": ("by, m", 1, 2),
    "ready_share": ("ready, %", 100, 1),
    "least_ready_share": ("least, %", 100, 1),
    "bound_per_rmse": ("bound / RMSE", 1, 1),
    "rmse": ("RMSE, m", 1, 2),
    "nees": ("NEES", 1, 2),
    "heading_share": ("heading, %", 100, 1),
    "named_share": ("named, %", 100, 0),
    "false_share": ("false, %", 100, 1),
    "reset_share": ("reset, %", 100, 0),
}


class Verdict(NamedTuple):
    """What `nls check` said of one run."""

    named: bool | None  # None if there is no cause that it must name
    false: list[str]  # The causes that it named wrongly
    kinds: list[str]  # Of all its faults


class Score(NamedTuple):
    """One run."""

    promises: dict[str, Promises]  # By robot
    figures: dict[str, float]
    headings: tuple[int, int]  # Settled `ready` rows whose heading is right, and all with a truth
    was_reset: bool
    verdict: Verdict | None = None


def study(
    runs: int, seed: int, workers: Workers, cases: Collection[str] = (), data: Path | None = None
) -> Study:
    """Measure the cases, by default all. The recordings need the data folder."""
    chosen = {name: [name] for name in cases or CASES if name in SITUATIONS}
    recordings = [name for name in cases or CASES if name in league.RECORDINGS]
    real, warnings = dict[str, list[Score]](), list[str]()
    if recordings and data is not None:
        made, warnings = league.measure_each(_recorded, data, workers, recordings, math.inf)
        real = {name: [own] for name, own in made.items()}
    elif recordings and cases:
        raise InputError(f"--case {recordings[0]} needs --data or NLS_DATA")
    elif recordings:
        warnings = ["skipped the league: it needs --data or NLS_DATA"]
    simulated = workers.by_case(_simulated, chosen, runs, seed) if chosen else {}
    tables, figures = [], {}
    for group, scores in (("situations", simulated), ("league", real)):
        if scores:
            rows = {name: _pooled(own) | {"each": _each(own)} for name, own in scores.items()}
            rows["all"] = _pooled([score for own in scores.values() for score in own])
            title = f"{runs} runs of each situation" if scores is simulated else "the league"
            tables.append(_table(title, rows))
            figures[group] = rows
    return Study(tables, figures, warnings=warnings)


def judge(findings: Iterable[Finding], situation: Situation, log: Log) -> Verdict:
    """Whether the situation's cause is among the findings, and which of them are untrue."""
    named, false, kinds = False, [], set()
    for finding in findings:
        kind, subject = finding.fault.kind, finding.fault.subject
        kinds.add(kind)
        said, robots = {kind, f"{kind}:{subject}"}, finding.robots.keys()
        named |= situation.cause in said and VICTIM in robots
        of_victim = [situation.cause, *situation.of_victim] * (robots == {VICTIM})
        if kind in ("anchor", "anchors"):  # Some must be blocked, and all that it mentions.
            blocked = {name for robot in robots for name in _blocked_anchors(log, robot)}
            sound = {anchor.id for anchor in log.swarm.anchors} - blocked
            is_true = bool(blocked) and sound.isdisjoint([subject, *finding.text.split()])
        else:
            is_true = not said.isdisjoint([*_SYMPTOMS, *situation.of_all, *of_victim])
        if not is_true:
            false.append(f"{', '.join(robots)}: {finding.text}")
    return Verdict(named if situation.cause else None, false, sorted(kinds))


def _blocked_anchors(log: Log, robot: str) -> set[str]:
    """The anchors whose ranges from a robot are in truth long throughout."""
    radio, excess = Roster(log.swarm).robot(robot).radios[0], {}
    for anchor in log.swarm.anchors:
        if link := [own for own in log.ranges if (own.from_id, own.to_id) == (radio.id, anchor.id)]:
            seconds, distances = np.array([(own.time_ns / SECOND, own.distance) for own in link]).T
            places = true_places(log.truth[robot], seconds, radio.offset, still=False)
            apart = places - np.array(anchor.position)
            excess[anchor.id] = np.nanpercentile(distances - np.linalg.norm(apart, axis=1), 25)
    return {name for name, own in excess.items() if own > min(excess.values()) + _BLOCKED}


def _simulated(name: str, seed: int) -> Score:
    log = SITUATIONS[name].log(seed)
    run, checkup = checked_replay(log)
    return _score(run, log)._replace(verdict=judge(checkup.findings, SITUATIONS[name], log))


def _recorded(recording: league.Recording, data: Path, seconds: float) -> Score:
    log = cut_log(league.load_recording(recording, data), end_s=seconds)
    run = replay(replace(log, truth={}))
    if not recording.aligned:
        return _score(run, log)
    # Such a truth's body may have a frame of its own too.
    return _score(run, with_aligned_truth(run, log) or log)._replace(headings=(0, 0))


def _score(run: Run, log: Log) -> Score:
    errors = run_errors(run, log)
    promises = run_promises(run, errors)
    figures = accuracy(own.after(_SETTLED_S) for own in errors.values())
    figures |= integrity(promises.values(), _SETTLED_S)
    if "bound_median" in figures and "rmse" in figures:
        figures["bound_per_rmse"] = figures["bound_median"] / figures["rmse"]
    right = scored = 0
    for name in errors:
        track, own = run.tracks[name], promises[name]
        assert track.yaw_sigmas is not None
        turns = np.abs(heading_errors(track, log.truth[name]))
        rows = (own.tested > 0) & (own.seconds >= _SETTLED_S) & np.isfinite(turns)
        right += int((turns <= np.maximum(_YAW_SIGMAS * track.yaw_sigmas, _YAW_ERROR))[rows].sum())
        scored += int(rows.sum())
    was_reset = any(track.resets for track in run.tracks.values())
    return Score(promises, figures, (right, scored), was_reset)


def _pooled(scores: Sequence[Score]) -> dict[str, Any]:
    """Shares are of all the runs' time together, and the other figures are medians over runs."""
    figures: dict[str, Any] = integrity(
        (own for score in scores for own in score.promises.values()), _SETTLED_S
    )
    robots = {name for score in scores for name in score.promises}
    each = (
        integrity((s.promises[n] for s in scores if n in s.promises), _SETTLED_S) for n in robots
    )
    if shares := [own["ready_share"] for own in each if "ready_share" in own]:
        figures["least_ready_share"] = min(shares)
    for key in ("bound_per_rmse", "rmse", "nees"):
        if values := [score.figures[key] for score in scores if key in score.figures]:
            figures[key] = float(np.median(values))
    right, scored = map(sum, zip(*(score.headings for score in scores), strict=True))
    if scored:
        figures["heading_share"] = right / scored
    verdicts = [score.verdict for score in scores if score.verdict is not None]
    for key, outcomes in (
        ("named_share", [own.named for own in verdicts if own.named is not None]),
        ("false_share", [bool(own.false) for own in verdicts]),
        ("reset_share", [score.was_reset for score in scores]),
    ):
        if outcomes:
            figures[key] = sum(outcomes) / len(outcomes)
    if verdicts:
        figures["runs_with"] = dict(Counter(kind for own in verdicts for kind in own.kinds))
    return figures


def _each(scores: Iterable[Score]) -> list[dict[str, Any]]:
    return [own.figures | (own.verdict._asdict() if own.verdict else {}) for own in scores]


def _table(title: str, rows: dict[str, dict[str, Any]]) -> Table:
    rows["all"].pop("least_ready_share", None)  # One name is another robot in each case.
    shown = {key: own for key, own in _COLUMNS.items() if any(key in row for row in rows.values())}
    cells = [
        {"": league.label_of(name) if name in league.RECORDINGS else name}
        | {
            heading: f"{factor * row[key]:.{decimals}f}" if key in row else "-"
            for key, (heading, factor, decimals) in shown.items()
        }
        for name, row in rows.items()
    ]
    return Table.of(title, cells)
