"""How far blocked paths may have led a listening tag astray.

A blocked path spoils the differences on both of its sides, and the position gives way to it before
a run of outliers points at it. But only some sets of long paths explain the misses of all anchors
together, and each of those sets has a position of its own.
"""

import itertools
import math
from functools import cache

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import to_matrix
from nls_ros.sensors.tdoa.round import Round, Term
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY, axes
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_EXCESS, _EXCESS_SIGMA, _ODDS = 0.7, 0.3, 0.2  # m, m; of a path's being blocked
_MOST_SETS, _MOST_ANCHORS, _MOST_WAITING = 200, 24, 1024
_FREE = 5.0  # m, by which the position and the common part of the paths may be off
_SOUND = 0.06  # m, that a clear path may be off beyond its anchor's stated doubts
_CLEAR = 0.1  # The chance that no path is blocked, above which none is taken to be
_SPARE = 3  # Anchors beyond the axes of a position
_FADING = 2.0  # s


@cache
def _sets(count: int) -> Floats:
    """A row of ones and zeros for each set of blocked anchors, from the empty one up."""
    sets: list[tuple[int, ...]] = []
    for size in range(count // 2):
        if len(sets) + math.comb(count, size) <= _MOST_SETS:
            sets += itertools.combinations(range(count), size)
    return np.array([[i in own for i in range(count)] for own in sets], float)


class Blockage:
    """Weighs those sets against the latest differences.

    Attributes:
        metres: From the belief to the sets' positions, in the root mean square; 0 if all is clear.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._waiting: list[tuple[int, str, Term]] = []  # With their times and listeners
        self._reviewed_ns = 0
        self.metres = 0.0

    def note(self, sample: Round, terms: tuple[Term, ...]) -> None:
        """Take a round's differences of anchors."""
        self._waiting += ((sample.time_ns, sample.listener, term) for term in terms)
        del self._waiting[:-_MOST_WAITING]

    def review(self, belief: Body) -> None:
        self.metres *= math.exp(-abs(belief.time_ns - self._reviewed_ns) / SECOND / _FADING)
        self._reviewed_ns = belief.time_ns
        recent = [own for own in self._waiting if own[0] > belief.time_ns - SECOND]
        ids = sorted({name for *_, term in recent for name in term[:2]})
        is_enough = len(ids) > self._roster.swarm.dimensions + _SPARE
        self._waiting = [] if is_enough else recent
        if is_enough and len(ids) <= _MOST_ANCHORS:
            self.metres = max(self.metres, self._separation(belief, ids, recent))

    def _misses(
        self, belief: Body, ids: list[str], recent: list[tuple[int, str, Term]]
    ) -> tuple[Floats, Floats]:
        """By how much each anchor's path is long, but for a common part; with the covariance."""
        roster, (times_ns, listeners, terms) = self._roster, zip(*recent, strict=True)
        places, biases = (np.array([roster.placed_anchors[own][i] for own in ids]) for i in (1, 2))
        ends = np.array([[ids.index(name) for name in term[:2]] for term in terms])
        leads = (np.array(times_ns)[:, None] - belief.time_ns) / SECOND
        arms = np.array([roster.mounts[own].offset_body for own in listeners])
        radios = belief.row[:3] + arms @ np.transpose(to_matrix(orientation(belief.row)))
        radios += leads * belief.row[axes(VELOCITY)]
        paths = np.linalg.norm(radios[:, None] - places[ends], axis=2) + biases[ends]
        metres, sigmas = np.array([(term.metres, term.sigma) for term in terms]).T
        signs = np.diff(np.eye(len(ids))[ends], axis=1)[:, 0] / sigmas[:, None]
        covariance = np.linalg.inv(signs.T @ signs + np.eye(len(ids)) / _FREE**2)
        return covariance @ signs.T @ ((metres - np.diff(paths)[:, 0]) / sigmas), covariance

    def _separation(
        self, belief: Body, ids: list[str], recent: list[tuple[int, str, Term]]
    ) -> float:
        swarm, anchors = self._roster.swarm, [self._roster.anchors[name] for name in ids]
        misses, noise = self._misses(belief, ids, recent)
        apart = belief.row[:3] - np.array([own.position for own in anchors])
        lengths = np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-3)
        by_position = _FREE * (apart / lengths)[:, : swarm.dimensions]
        shared = np.hstack([by_position, swarm.ranging.scale_sigma * lengths])
        sigmas = [math.hypot(swarm.bias_sigma(own), own.position_sigma, _SOUND) for own in anchors]
        sets = _sets(len(ids))
        variances = np.square(sigmas) + _EXCESS_SIGMA**2 * sets
        covariances = noise + shared @ shared.T + variances[:, None] * np.eye(len(ids))
        left = misses - _EXCESS * sets
        weighted = np.linalg.solve(covariances, left[..., None])[..., 0]
        costs = (left * weighted).sum(axis=1) + np.linalg.slogdet(covariances)[1]
        odds = sets.sum(axis=1) * math.log(_ODDS) - 0.5 * costs
        chances = np.exp(odds - odds.max())
        chances /= chances.sum()
        squares = ((_FREE * weighted @ by_position) ** 2).sum(axis=1)
        return 0.0 if chances[0] > _CLEAR else math.sqrt(chances @ squares)
