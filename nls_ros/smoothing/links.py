"""Ranges, and differences of ranges, as rows. Each link has a slow error, as in the filter."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.radio.timings import Arrival, Difference
from nls_ros.sensors.range.geometry import (
    BODY,
    DISTANCE,
    FAR,
    LEAD,
    NEAR,
    linearize_range,
    link_end,
)
from nls_ros.sensors.range.pairs import PAIR_BIAS, PAIR_DRIFT, pair_name
from nls_ros.sensors.tdoa.round import Round
from nls_ros.sensors.tdoa.update import noise_of
from nls_ros.smoothing.course import Course
from nls_ros.smoothing.equations import Equations, Sparse, rows_of
from nls_ros.smoothing.sizes import Family, Sizes
from nls_ros.smoothing.unknowns import Grid, Unknowns
from nls_ros.state.anchors import body_of
from nls_ros.state.layout import STATES
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

OfLinks = Range | Round | Difference | Arrival
RANGES = Family("range", pooling=20.0, least=0.03, tails=(3.0, 2.5))  # A blocked path is long.
DIFFERENCES = Family("difference", pooling=20.0, least=0.03)
# Real slow errors move in jumps that no knot follows. So each length has a further share of its
# slow error's variance as noise, which grows where lengths come faster than the jumps do.
_ROUGH_TIME = 0.4  # s
_ECHO_NS = 200_000_000  # Within which two robots may both report one exchange
_NEIGHBOURLY = 4.0  # Sigmas from the median of a tick's ranges, within which they are averaged


class _Sums(NamedTuple):
    """Measurements that are sums of the lengths of some links."""

    times_ns: Integers  # By link
    ends: Integers  # By link: the numbers of the radio that took it, and of the other
    weights: Sparse  # By measurement and link, over the measurement's deviation
    values: Floats  # Likewise divided
    groups: Integers


class Links:
    """All of a run's ranges and differences, and last of all the flights of its one-way packets.

    Attributes:
        pairs: The radios of each pair, by its name as a body.
    """

    def __init__(
        self, roster: Roster, grid: Grid, samples: Iterable[OfLinks], sizes: Sizes
    ) -> None:
        self._roster, samples = roster, list(samples)
        parts = (
            _of_ranges(roster, grid, [own for own in samples if isinstance(own, Range)], sizes),
            _of_differences(
                roster, [s for s in samples if isinstance(s, Round | Difference)], sizes
            ),
            _of_arrivals(roster, [own for own in samples if isinstance(own, Arrival)]),
        )
        times_ns, ends, weights, values, groups = zip(*parts, strict=True)
        self._values, self._groups = np.concatenate(values), np.concatenate(groups)
        self._weights = sparse.block_diag(weights, "csr")
        self.ticks, self._leads = grid.nearest(np.concatenate(times_ns))
        self._row_ticks = self.ticks[self._weights.indices[self._weights.indptr[:-1]]]
        kinds, kind_of = np.unique(np.concatenate(ends), axis=0, return_inverse=True)
        self._kinds = [(roster.radio_ids[near], roster.radio_ids[far]) for near, far in kinds]
        self._kind_of = kind_of.ravel()
        self.pairs = {pair_name(*own): own for own in self._kinds}
        seconds = self.ticks * grid.tick_ns // SECOND
        _, alike, rates = np.unique(seconds * len(kinds) + self._kind_of, False, True, True)
        self._roughness = _ROUGH_TIME * rates[alike]

    def bodies(self, unknowns: Unknowns) -> Integers:
        """By link: the bodies at its near end and its far one, and its pair."""
        roster = self._roster
        names = [(*(body_of(roster, end) for end in own), pair_name(*own)) for own in self._kinds]
        numbers = [[unknowns.bodies[name] for name in own] for own in names]
        return np.array(numbers, np.int64).reshape(-1, 3)[self._kind_of]

    def near_knots(self, unknowns: Unknowns, seconds: float) -> Iterator[Integers]:
        """For each knot, the two bodies of each link that was measured within so long of it."""
        grid, order = unknowns.grid, self.ticks.argsort()
        ticks, ends = self.ticks[order], self.bodies(unknowns)[order, :2]
        reach = round(seconds * SECOND / grid.tick_ns)
        for tick in range(0, grid.ticks, grid.stride):
            first, stop = ticks.searchsorted([tick - reach, tick + reach + 1])
            yield ends[first:stop][np.unique(self._kind_of[order[first:stop]], True)[1]]

    def equations(self, course: Course, slow_sigmas: Floats) -> Equations:
        """`slow_sigmas` has the size of each body's slow error, for those that are pairs."""
        unknowns, mounts, count = course.unknowns, self._roster.mounts, len(self.ticks)
        bodies = self.bodies(unknowns)
        kinds = [
            (*link_end(0, mounts[one]), *link_end(1, mounts[other])) for one, other in self._kinds
        ]
        table = np.array(kinds, float).reshape(-1, DISTANCE)[self._kind_of]
        table[:, NEAR + LEAD] = table[:, FAR + LEAD] = self._leads
        table[:, [NEAR + BODY, FAR + BODY]] = np.arange(2 * count).reshape(count, 2)
        predicted, jacobians = np.empty(count), np.zeros((count, 3, STATES))
        rows = course.rows(self.ticks.repeat(2), bodies[:, :2].ravel())
        _linearize(rows, table, predicted, jacobians)
        errors = course.knots[:, :, PAIR_BIAS : PAIR_DRIFT + 1]
        predicted += unknowns.between(errors, self.ticks, bodies[:, 2]).sum(axis=1)
        jacobians[:, 2, [PAIR_BIAS, PAIR_DRIFT]] = 1.0
        jacobians *= (unknowns.columns >= 0)[bodies]
        columns = (bodies[:, :, None] * STATES + np.arange(STATES)).reshape(count, 3 * STATES)
        values = jacobians.reshape(columns.shape)
        terms = self._weights @ rows_of(columns, values, unknowns.columns.size)
        jacobian, slack = course.by_knots(terms, self._row_ticks)
        strays = sum(course.strays(bodies[:, side], self._leads) for side in range(2))
        slack += self._weights.power(2) @ (
            strays + self._roughness * slow_sigmas[bodies[:, 2]] ** 2
        )
        residuals = self._values - self._weights @ predicted
        intervals = unknowns.grid.within(self._row_ticks)[0]
        return Equations.of(jacobian, residuals, intervals, self._groups, slack)


def _of_ranges(roster: Roster, grid: Grid, samples: list[Range], sizes: Sizes) -> _Sums:
    """One row for each link and tick. Errors within so short a time are far from independent."""
    numbers = roster.radio_numbers
    cells = [
        (s.time_ns, numbers[s.from_id], numbers[s.to_id], s.distance, s.sigma) for s in samples
    ]
    table = _without_echoes(np.array(cells, float).reshape(-1, 5))
    ticks = grid.nearest(table[:, 0].astype(np.int64))[0]
    keys = (ticks * len(numbers) + table[:, 1]) * len(numbers) + table[:, 2]
    order = np.lexsort((table[:, 3], keys))
    _, firsts, merged, counts = np.unique(keys[order], True, True, True)
    times_ns, near, far, distances, sigmas = table[order].T
    medians = distances[firsts + (counts - 1) // 2]  # The shorter of two, as a blocked one is long
    weights = (abs(distances - medians[merged]) <= _NEIGHBOURLY * sigmas) / sigmas**2
    totals = np.bincount(merged, weights)
    times_ns, distances = (
        np.bincount(merged, weights * own) / totals for own in (times_ns, distances)
    )
    ends = np.c_[near, far][firsts].astype(np.int64)
    pairs, pair_of = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
    names = (pair_name(roster.radio_ids[one], roster.radio_ids[other]) for one, other in pairs)
    groups = np.array([sizes.group(RANGES, name) for name in names], np.int64)[pair_of.ravel()]
    roots = np.sqrt(totals)
    matrix = rows_of(np.arange(len(roots))[:, None], roots[:, None], len(roots))
    return _Sums(times_ns.astype(np.int64), ends, matrix, roots * distances, groups)


def _without_echoes(table: Floats) -> Floats:
    """Some drivers give the result of one exchange to both of its robots."""
    times_ns, near, far, distances, _ = table.T
    keys = np.c_[np.minimum(near, far), np.maximum(near, far), distances]
    order = np.lexsort((times_ns, *keys.T))
    is_echo = ~np.diff(keys[order], axis=0).any(axis=1) & (np.diff(near[order]) != 0.0)
    is_echo &= np.diff(times_ns[order]) <= _ECHO_NS
    return np.delete(table, order[1:][is_echo], axis=0)


def _of_differences(roster: Roster, samples: list[Round | Difference], sizes: Sizes) -> _Sums:
    """The differences of a round share their packets' noise, so each round is whitened."""
    numbers, links, blocks = roster.radio_numbers, [], [np.zeros((0, 0))]
    values, groups = list[float](), list[int]()
    for sample in samples:
        listener, *senders = sample.radios
        if isinstance(sample, Round):
            terms = [(*map(senders.index, own[:2]), *own[2:5]) for own in sample.terms]
        else:
            terms = [(1, 0, sample.metres / roster.swarm.ranging.scale, sample.sigma, math.nan)]
        table = np.array(terms, float)
        white = np.linalg.inv(np.linalg.cholesky(noise_of(table, np.zeros(len(senders)))))
        firsts, seconds = np.eye(len(senders))[table[:, :2].astype(int).T]
        blocks.append(white @ (seconds - firsts))
        links += [(sample.time_ns, numbers[listener], numbers[far]) for far in senders]
        values += (white @ table[:, 2]).tolist()
        groups += [sizes.group(DIFFERENCES, listener)] * len(terms)
    cells = np.array(links, np.int64).reshape(-1, 3)
    matrix = sparse.block_diag(blocks, "csr")
    return _Sums(cells[:, 0], cells[:, 1:], matrix, np.array(values), np.array(groups, np.int64))


def _of_arrivals(roster: Roster, samples: list[Arrival]) -> _Sums:
    """Only the flights. `Clocks` has the stamps, and the rows' groups."""
    numbers, ranging, count = roster.radio_numbers, roster.swarm.ranging, len(samples)
    cells = [(own.time_ns, numbers[own.near], numbers[own.far]) for own in samples]
    table, roots = (
        np.array(cells, np.int64).reshape(-1, 3),
        1.0 / np.array([s.sigma for s in samples]),
    )
    matrix = rows_of(np.arange(count)[:, None], ranging.scale * roots[:, None], count)
    return _Sums(
        table[:, 0], table[:, 1:], matrix, -ranging.offset * roots, np.zeros(count, np.int64)
    )


@kernel("matrix matrix vector matrices")
def _linearize(rows: Floats, links: Floats, predicted: Floats, jacobians: Floats) -> None:
    for k in range(len(links)):
        predicted[k], _, own = linearize_range(rows, links[k])
        for side in range(2):
            for state in range(STATES):
                jacobians[k, side, state] = own[side, 0, state]
