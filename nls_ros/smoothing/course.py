"""An estimate between its knots: all bodies at every tick, and how the knots move them there."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.smoothing.equations import Equations, Sparse, rows_of
from nls_ros.smoothing.paths import Mover, Path, path_through
from nls_ros.smoothing.unknowns import Unknowns
from nls_ros.state.layout import NAVIGATION, STATES


class Course:
    """The robots are the first bodies, in the order of their movers.

    Args:
        given: By robot and tick: rows that have what the filter was told, as of the body's tilt.
        noises: By interval and local column: the variance of a parameter's new noise.
        factors: By robot, interval and mover's state: the learnt factor on its noise.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        movers: Sequence[Mover],
        rows: Floats,
        given: Sequence[Floats],
        noises: Floats,
        factors: Sequence[Floats],
    ) -> None:
        self.unknowns, self.movers, self.knots, self._noises = unknowns, movers, rows, noises
        grid, ticks = unknowns.grid, np.arange(unknowns.grid.ticks)
        self.paths: list[Path] = []
        for body, mover in enumerate(movers):
            estimated = unknowns.between(rows, ticks, body)[:, :STATES]
            parameters = np.where(
                unknowns.columns[body] >= 0, estimated, given[body][ticks, :STATES]
            )
            path = path_through(mover, grid, rows[:, body], parameters)
            scales = factors[body][grid.within(ticks)[0]]
            path.slack[:] *= scales[:, :, None] * scales[:, None]
            self.paths.append(path)

    def rows(self, ticks: Integers, bodies: Integers) -> Floats:
        rows = np.empty((len(ticks), self.knots.shape[2]))
        others = bodies >= len(self.paths)
        rows[others] = self.unknowns.between(self.knots, ticks[others], bodies[others])
        for body in np.unique(bodies[~others]):
            rows[bodies == body] = self.paths[body].rows[ticks[bodies == body]]
        return rows

    def strays(self, bodies: Integers, seconds: Floats) -> Floats:
        """The variance of each axis that carrying a body so far from its tick leaves out."""
        variances = np.zeros(len(bodies))
        for body, mover in enumerate(self.movers):
            own = bodies == body
            variances[own] = mover.model.wander(abs(seconds[own]))  # type: ignore[arg-type]
        return variances

    def motion(self, groups: Sequence[Integers]) -> Equations:
        """What the motion models miss. `groups` are laid out as the factors are."""
        parts, shape = [], self.unknowns.shape
        for body, (mover, path) in enumerate(zip(self.movers, self.paths, strict=True)):
            size = len(mover.states)
            values = path.jacobians.reshape(-1, 2 * size)
            jacobian = rows_of(self.columns_of(body)[None], values, shape.columns)
            intervals = np.arange(shape.knots - 1).repeat(size)
            parts.append(
                Equations.of(jacobian, -path.misses.ravel(), intervals, groups[body].ravel())
            )
        return Equations.joined(parts)

    def columns_of(self, robot: int) -> Integers:
        """The local columns of a mover's states, at both knots."""
        columns = self.unknowns.columns[robot, self.movers[robot].states]
        return np.concatenate([columns, columns + self.unknowns.shape.width])

    def by_knots(self, terms: Sparse, ticks: Integers) -> tuple[Sparse, Floats]:
        """Turn a Jacobian by the states at each row's tick into one by the local columns.

        `terms` has `STATES` columns for each body. Also returns each row's slack.
        """
        count = terms.shape[1]
        codes = ticks.repeat(np.diff(terms.indptr)) * count + terms.indices
        codes, places = np.unique(codes, return_inverse=True)
        used = sparse.csr_matrix((terms.data, places, terms.indptr), (len(ticks), len(codes)))
        weights, slack = self._weights(codes // count, *np.divmod(codes % count, STATES))
        return used @ weights, used.power(2) @ slack

    def _weights(
        self, ticks: Integers, bodies: Integers, states: Integers
    ) -> tuple[Sparse, Floats]:
        shape, firsts = self.unknowns.shape, self.unknowns.columns[bodies, states]
        intervals, shares = self.unknowns.grid.within(ticks)
        columns = np.full((len(ticks), 2 * NAVIGATION), -1, np.int64)
        values = np.zeros(columns.shape)
        changes = (firsts >= 0) & (firsts < shape.width)
        columns[:, 0], columns[:, 1] = firsts, np.where(changes, firsts + shape.width, -1)
        values[:, 0], values[:, 1] = 1.0 - shares * changes, shares
        slack = changes * shares * (1.0 - shares) * self._noises[intervals, firsts]
        for body, (mover, path) in enumerate(zip(self.movers, self.paths, strict=True)):
            own = np.flatnonzero((bodies == body) & changes & (states < NAVIGATION))
            places, width = np.searchsorted(mover.states, states[own]), 2 * len(mover.states)
            columns[own, :width] = self.columns_of(body)
            values[own, :width] = path.weights[ticks[own], places]
            slack[own] = path.slack[ticks[own], places, places].clip(0.0)
        return rows_of(columns, values, shape.columns), slack
