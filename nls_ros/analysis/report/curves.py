"""A run boiled down to a bounded number of points. curves.json keeps them for `nls compare`."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Optional

import numpy as np
from pydantic import BaseModel, ValidationError

from nls_ros.analysis.metrics import run_clock_errors, run_errors, run_promises
from nls_ros.analysis.report.chart import finite
from nls_ros.analysis.report.markup import COLOURS
from nls_ros.analysis.residuals import link_residuals
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.text import read_text

FILE = "curves.json"
STATES = ("ready", "degraded", "lost", "starting")
_MOST_BINS, _SHORTEST_BIN_S = 200, 0.1
_TRACK_POINTS, _MOST_DOTS = 300, 1024
_OUTAGE_POINTS, _LEAST_OUTAGE = 80, 1e-4
_RESIDUAL_BINS = 61

Curve = list[tuple[float, Optional[float]]]  # x and y, which is None in a gap
Place = tuple[float, float, float]


class Course(BaseModel):
    name: str
    estimate: list[Place]
    truth: list[Place]


class Curves(BaseModel):
    """The curves of one run. Those against time pool all robots; one with no data is empty."""

    format: Literal[1]
    title: str
    duration_s: float
    settling_s: float
    error: Curve  # m, RMS
    claimed: Curve  # m, the RMS that the covariances give
    bound: Curve = []  # m, RMS; an earlier version's file has none.
    nees: Curve
    outage: Curve  # The share of errors above each size
    residuals: Curve  # The share of ranges that has each residual, per metre
    clock_error: Curve  # ns, RMS
    clock_claimed: Curve
    ready: Curve  # The share of robots
    courses: list[Course]  # Of the robots that are shown one by one
    others: list[Place]  # Where the rest ended
    anchors: dict[str, Place]


def columns(curve: Curve) -> tuple[Floats, Floats]:
    x, y = np.array(curve, float).reshape(-1, 2).T
    return x, y


def write_curves(curves: Curves, folder: Path) -> None:
    text = json.dumps(curves, default=vars, separators=(",", ":"), allow_nan=False)
    (folder / FILE).write_text(text + "\n")


def read_curves(folder: Path) -> Curves:
    if not (path := folder / FILE).is_file():
        raise InputError(f"{folder}: no {FILE}; make the run again, without --no-report")
    try:
        return Curves(**read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def read_json(path: Path) -> dict[str, Any]:
    def refuse(word: str) -> None:
        raise InputError(f"{path}: {word} is not a number that JSON has")

    try:
        data = json.loads(read_text(path), parse_constant=refuse)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: {error.msg}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected keys with values")
    return data


class Evidence:
    """All that a report shows of a run."""

    def __init__(self, run: Run, log: Log, summary: Mapping[str, Any]) -> None:
        self.run, self.log, self.summary = run, log, summary
        self.duration_s = max(log.duration_ns / SECOND, _SHORTEST_BIN_S)
        self.errors = {name: own for name, own in run_errors(run, log).items() if len(own.seconds)}
        self.promises = run_promises(run, self.errors)
        self.clock_errors = {
            name: own for name, own in run_clock_errors(run, log).items() if len(own.seconds)
        }
        self.shown = self._choose()
        self.residuals = link_residuals(run, log, self.shown)
        self._bin_s = _SHORTEST_BIN_S * math.ceil(self.duration_s / _SHORTEST_BIN_S / _MOST_BINS)
        states = [(t.times_ns / SECOND, np.array(t.states, object)) for t in run.tracks.values()]
        self.shares = {
            state: self.pooled((t, 1.0 * (said == state)) for t, said in states) for state in STATES
        }

    def pooled(self, parts: Iterable[tuple[Floats, Floats]], power: int = 1) -> Curve:
        """The mean, or with a power of 2 the RMS, of series of seconds and values."""
        count = math.ceil(self.duration_s / self._bin_s)
        sums = np.zeros((3, count))
        for seconds, values in parts:
            known = np.abs(values) < 1e100
            bins = (seconds[known] / self._bin_s + 1e-6).astype(int).clip(0, count - 1)
            for row, weights in enumerate((None, seconds[known], values[known] ** power)):
                sums[row] += np.bincount(bins, weights, count)
        filled = np.flatnonzero(sums[0])
        seconds, means = sums[1:, filled] / sums[0, filled]
        return _curve(*with_gaps(seconds, means ** (1 / power)))

    def curves(self, title: str) -> Curves:
        errors, tracks, size = self.errors.values(), self.run.tracks, self.log.swarm.dimensions
        # Where there are errors, the claims beside them are of the same robots.
        claims = [(own.seconds, own.covariances) for own in errors] or [
            (own.times_ns / SECOND, own.covariances[:, :size, :size]) for own in tracks.values()
        ]
        promises = [self.promises[name] for name in self.errors or tracks]
        clocks = self.clock_errors.values()
        clock_claims = [(own.seconds, own.sigma_ns) for own in clocks] or [
            tuple(np.array([(c.time_ns / SECOND, c.sigma_ns) for c in own.clocks]).T)
            for own in tracks.values()
            if own.clocks
        ]
        ends = [_places(own.poses, 2)[-1:] for n, own in tracks.items() if n not in self.shown]
        return Curves(
            format=1,
            title=title.encode(errors="replace").decode(),
            duration_s=self.duration_s,
            settling_s=self.log.settling_s,
            error=self.pooled(((own.seconds, own.distances) for own in errors), 2),
            claimed=self.pooled(((s, np.einsum("nii->n", c).clip(0) ** 0.5) for s, c in claims), 2),
            bound=self.pooled(((own.seconds, own.bounds) for own in promises), 2),
            nees=self.pooled((own.seconds, own.nees) for own in errors),
            outage=_outage(finite(own.after(self.log.settling_s).distances for own in errors)),
            residuals=_histogram(finite(own.values for own in self.residuals.values())),
            clock_error=self.pooled(((own.seconds, own.phase_ns) for own in clocks), 2),
            clock_claimed=self.pooled(clock_claims, 2),
            ready=self.shares["ready"],
            courses=[self._course(name) for name in self.shown],
            others=[place for end in ends for place in end][:_MOST_DOTS],
            anchors={a.id: a.position for a in self.log.swarm.anchors if a.position is not None},
        )

    def _choose(self) -> list[str]:
        """The robots to show singly: all, or the worst few and an even sample of the rest."""
        names = list(self.run.tracks)
        if len(names) <= COLOURS:
            return names

        def badness(name: str) -> tuple[bool, float, float]:
            own, track = self.summary["robots"][name], self.run.tracks[name]
            claimed = finite([np.einsum("nii->n", track.covariances)])
            variance = float(np.median(claimed)) if len(claimed) else math.inf
            return own["status"] in ("starting", "lost"), own.get("rmse", 0.0), variance

        ranked, half = sorted(names, key=badness, reverse=True), COLOURS // 2
        ranks = {*range(half), *np.linspace(half, len(names) - 1, half).round().astype(int)}
        return sorted((ranked[rank] for rank in ranks), key=names.index)

    def _course(self, name: str) -> Course:
        truth = []
        if name in self.log.truth:
            times_ns, poses = self.log.truth[name]
            truth = _places(poses[(times_ns >= 0) & (times_ns <= self.log.duration_ns)])
        return Course(name=name, estimate=_places(self.run.tracks[name].poses), truth=truth)


def with_gaps(seconds: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Puts a NaN into each long silence, so that no line is drawn across it."""
    steps = np.diff(seconds)
    usual = float(np.median(steps)) if len(steps) else 0.0
    gaps = np.flatnonzero(steps > max(2.0, 5 * usual)) + 1
    return np.insert(seconds, gaps, seconds[gaps]), np.insert(values, gaps, np.nan, axis=0)


def _curve(x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> Curve:
    return [
        (float(f"{u:.6g}"), float(f"{v:.4g}") if math.isfinite(v) else None)
        for u, v in zip(x, y, strict=True)
    ]


def _places(poses: Floats, most: int = _TRACK_POINTS) -> list[Place]:
    known = poses[(np.abs(poses[:, :3]) < 1e12).all(axis=1), :3]
    rows = np.linspace(0, len(known) - 1, min(len(known), most)).round().astype(int)
    return [(x, y, z) for x, y, z in known[rows].round(3).tolist()]


def _outage(distances: Floats) -> Curve:
    if not len(distances):
        return []
    shares = np.geomspace(1, max(1 / len(distances), _LEAST_OUTAGE), _OUTAGE_POINTS)
    shares = np.r_[1.0, 0.99, 0.97, 0.94, shares[shares < 0.94]]
    return _curve(np.quantile(distances, 1 - shares), shares)


def _histogram(residuals: Floats) -> Curve:
    """The density of the residuals, without the outermost 0.1% at each end."""
    if not len(residuals):
        return []
    low, high = np.percentile(residuals, [0.1, 99.9]) + np.array([-0.01, 0.01])
    count = min(_RESIDUAL_BINS, 5 + int(len(residuals) ** 0.5))
    counts, edges = np.histogram(residuals, count, (low - 1e-9 * abs(low), high + 1e-9 * abs(high)))
    return _curve(edges.repeat(2)[1:-1], (counts / len(residuals) / np.diff(edges)).repeat(2))
