"""Keep rival layouts of a group from one window to the next, and look for better ones."""

from collections.abc import Callable

import numpy as np

from nls_ros.agent.startup.search import guesses
from nls_ros.agent.startup.search.archive import SLOT_NS
from nls_ros.agent.startup.search.problem import PathFit, Problem, Work
from nls_ros.agent.startup.search.verdict import MARGIN, Verdict, judge
from nls_ros.agent.startup.search.window_fit import KNOT
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import SECOND

_KEPT = 3
_KEPT_WITHIN = 10 * MARGIN
_FRESH, _FRESH_TO_CONFIRM = 1, 3  # Starts in each round; and further ones before a win counts
_FOLDS, _FOLDS_TO_CONFIRM = 4, 16
_DISTINCT = 0.7  # m; the least by which two layouts differ, at some robot
# A fresh layout is of one instant. Readings count for less the farther they are from it, at first.
_BLURS = (0.6, 0.15)  # Times the robots' speed
_FOLD_BLUR = 0.3  # m


class Rivals:
    def __init__(self) -> None:
        self._kept: list[dict[str, dict[int, Floats]]] = []  # Positions, by robot and slot
        self._random = np.random.default_rng(0)  # So the same samples give the same result

    def contest(
        self, problem: Problem, start: int, has_winners: Callable[[Verdict], bool]
    ) -> Work[tuple[PathFit, Verdict]]:
        """One round, on the window from slot `start`. A fit that would win is challenged longer."""
        pool = _Pool(problem, self._random)
        for kept in self._kept:
            if (paths := _carried(kept, problem, start)) is not None:
                yield from pool.refine(paths)
        yield from pool.challenge(_FRESH if pool.fits else _FRESH_TO_CONFIRM, _FOLDS)
        verdict = yield from pool.judge()
        if has_winners(verdict):
            yield from pool.challenge(_FRESH_TO_CONFIRM, _FOLDS_TO_CONFIRM)
            verdict = yield from pool.judge()
            if not pool.best_was_challenged:
                doubt = "a better layout has just turned up"
                verdict = verdict._replace(doubts=[doubt] * len(verdict.doubts))
        best = pool.fits[0]
        self._kept = [
            {
                track.name: {start + k: path[k] for k in range(track.first, track.last + 1)}
                for track, path in zip(problem.tracks, problem.paths(fit.unknowns), strict=True)
            }
            for fit in pool.fits[:_KEPT]
            if fit.cost < best.cost + _KEPT_WITHIN
        ]
        return best, verdict


def _carried(kept: dict[str, dict[int, Floats]], problem: Problem, start: int) -> Floats | None:
    paths = np.full((len(problem.tracks), problem.knots, 3), np.nan)
    for path, track in zip(paths, problem.tracks, strict=True):
        for slot, position in kept.get(track.name, {}).items():
            if track.first <= slot - start <= track.last:
                path[slot - start] = position
    if not np.isfinite(paths).any(axis=(1, 2)).all():
        return None
    return problem.paths(problem.following(paths))


class _Pool:
    """The distinct fits of one round, the best first."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self._problem = problem
        self._random = random
        self._folds: list[Floats] = []  # Of the best fit, and not yet tried
        self._tried = 0
        self.fits: list[PathFit] = []

    @property
    def best_was_challenged(self) -> bool:
        return not self._folds or self._tried >= _FOLDS_TO_CONFIRM // 2

    def judge(self) -> Work[Verdict]:
        yield 6.0 * self._problem.effort
        return judge(self._problem, self.fits[0], self.fits[1:])

    def challenge(self, fresh: int, folds: int) -> Work[None]:
        problem = self._problem
        for _ in range(fresh):
            knot = self._random.uniform(0.4, 1.0) * (problem.knots - 1)
            points = guesses.layout(problem, knot, self._random)
            speed = max(track.history.model.speed for track in problem.tracks)
            moved = speed * (problem.readings[:, KNOT] - knot) * SLOT_NS / SECOND
            blurs = [(share * moved) ** 2 + share**2 for share in _BLURS]
            yield from self.refine(points[:, None].repeat(problem.knots, axis=1), *blurs)
        for _ in range(folds):
            if self._folds:
                self._tried += 1
                yield from self.refine(self._folds.pop(0), _FOLD_BLUR**2)

    def refine(self, paths: Floats, *blurs: Floats | float) -> Work[None]:
        problem, frame = self._problem, self._problem.frame
        unknowns = problem.following(frame.align(paths) if frame else paths)
        for blur in blurs:
            unknowns = (yield from problem.descend(unknowns, 5, loose=True, blur=blur)).unknowns
            if blur is blurs[-1] and self._find(unknowns) is not None:
                return
        to_beat = self.fits[0].cost + 2.0 * MARGIN if self.fits else np.inf
        fit = yield from problem.descend(unknowns, 4, loose=True)
        fit = yield from problem.descend(fit.unknowns, 15, loose=False, to_beat=to_beat)
        if frame is not None:
            paths = problem.paths(fit.unknowns)
            if abs(frame.align(paths) - paths).max() > _DISTINCT:
                unknowns = problem.following(frame.align(paths))
                fit = yield from problem.descend(unknowns, 15, loose=False, to_beat=to_beat)
        yield from self._add(fit)

    def _add(self, fit: PathFit) -> Work[None]:
        same = self._find(fit.unknowns)
        if same is not None:
            self.fits[same] = min(fit, self.fits[same], key=lambda own: own.cost)
        else:
            self.fits.append(fit)
        leader = self.fits[0]
        self.fits.sort(key=lambda own: own.cost)
        if self.fits[0] is not leader or (same is None and len(self.fits) == 1):
            yield 3.0 * self._problem.effort
            paths = self._problem.paths(self.fits[0].unknowns)
            self._folds, self._tried = guesses.folds(self._problem, paths), 0

    def _find(self, unknowns: Floats) -> int | None:
        """The place of a fit with the same layout."""
        paths = self._problem.paths(unknowns)
        for place, fit in enumerate(self.fits):
            apart = np.linalg.norm(self._problem.paths(fit.unknowns) - paths, axis=2)
            if apart.mean(axis=1).max() < _DISTINCT:
                return place
        return None
