"""The radios' clocks as unknowns, and the rows that raw stamps give of them.

The states are the filter's: how far a counter is ahead of a reference that nothing observes, in
light-metres, and the skew and the ramp of that. A clock's knots are at whole counts of its own, so
that all of its rows are linear, and the host's time only says which interval they are in.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.radio.clock import Clock
from nls_ros.radio.ticks import LIGHT, TICK
from nls_ros.radio.timings import Arrival, Comparison
from nls_ros.sensors.timing.models import ClockModel, clock_model
from nls_ros.sensors.timing.rows import OFFSET, RAMP, SKEW
from nls_ros.smoothing.counters import Life, counted
from nls_ros.smoothing.equations import Equations, Shape, Sparse, rows_of
from nls_ros.smoothing.normal import Normal
from nls_ros.smoothing.paths import bridged
from nls_ros.smoothing.sizes import KNOWN, Family, Sizes
from nls_ros.smoothing.unknowns import Grid
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

CLOCK_STATES = [OFFSET, SKEW, RAMP]
WANDER = Family("clock", pooling=3.0, least=0.15, most=50.0, tails=(4.0, 4.0))
STAMPS = Family("stamp", pooling=20.0)
_FLIGHT, _START_STEPS = 30.0, 12  # m, of a packet whose range is left out at the start
_WIDEST = 1e3  # m; a clock that knows the master's no better has no network time.


class Clocks:
    """Its rows count only its own columns, three for each life of a counter at each knot.

    Attributes:
        arrivals: The one-way packets that it has kept. `Links` has the rest of their rows.
    """

    def __init__(
        self, roster: Roster, grid: Grid, timings: Sequence[Comparison | Arrival], sizes: Sizes
    ) -> None:
        self._roster, self._grid = roster, grid
        compared = {own.identity: own for own in timings if isinstance(own, Comparison)}
        timings = [*compared.values(), *(own for own in timings if isinstance(own, Arrival))]
        self.lives, numbers, seconds = counted(roster, timings)
        kept = (numbers >= 0).all(axis=1) & (numbers[:, 0] != numbers[:, 1])
        timings = [own for own, is_kept in zip(timings, kept, strict=True) if is_kept]
        self.arrivals = [own for own in timings if isinstance(own, Arrival)]
        self.names = [f"clock:{number}" for number in range(len(self.lives))]
        self._shape = Shape(grid.knots, 3 * len(self.lives), 0)
        self._models = [clock_model(roster.clock(life.clock)) for life in self.lives]
        self._bridges = [_bridge(model, grid) for model in self._models]
        wander, stamps = (
            self._wander(sizes),
            self._stamps(timings, numbers[kept], seconds[kept], sizes),
        )
        self._rows = Equations.joined([*wander, *stamps])  # At clocks that are all zero

    def start(self) -> Floats:
        """By knot, life and state: what the stamps alone give. Outliers are weighted down."""
        values = np.zeros((self._shape.knots, self._shape.width))
        rows = np.arange(len(self._rows.residuals))
        is_stamp = rows >= self._shape.width * self._shape.knots
        scales = np.ones(len(rows))
        scales[len(rows) - len(self.arrivals) :] = [_FLIGHT / own.sigma for own in self.arrivals]
        weights = scales**-2.0
        for _ in range(_START_STEPS * bool(is_stamp.any())):
            values += Normal(self._shape, self._at(values), weights).step.knots
            sigmas = abs(self._at(values).residuals / scales)
            usual = 3.0 * max(float(np.median(sigmas[is_stamp])), 1.0)
            weights = scales**-2.0 / np.maximum(sigmas * is_stamp / usual, 1.0) ** 2
        return values.reshape(len(values), -1, 3)

    def equations(self, values: Floats, first: int, shape: Shape) -> Equations:
        """Its rows, the arrivals' last, in a problem where its columns begin at `first`."""
        own, width = self._at(values.reshape(len(values), -1)), self._shape.width
        columns = np.add.outer([first, first + shape.width], np.arange(width)).reshape(-1, 1)
        return own._replace(jacobian=own.jacobian @ rows_of(columns, np.ones(1), shape.columns))

    def readings(
        self, radio: str, knot: int, values: Floats, covariance: Floats
    ) -> Iterator[Clock]:
        """A radio's clock at a knot, from all lives' states and their offsets' covariance."""
        roster, seconds = self._roster, knot * self._grid.seconds
        clocks = [life.clock for life in self.lives]
        master = next((name for name in roster.masters if name in clocks), None)
        masters = [number for number, name in enumerate(clocks) if name == master]
        for own, life in enumerate(self.lives if masters else ()):
            if life.clock != roster.clock_of(radio) or not _is_alive(life, seconds):
                continue
            apart = covariance[own, own] + covariance.diagonal() - 2.0 * covariance[own]
            other = min(masters, key=apart.__getitem__)
            if apart[other] > _WIDEST**2:
                continue
            (offset, skew, _), (master_offset, master_skew, _) = values[[own, other]].tolist()
            lead = (master_offset - offset) / (LIGHT - master_skew)
            ticks, master_ticks = (
                _ticks(life, seconds),
                _ticks(self.lives[other], seconds) + lead / TICK,
            )
            bits = roster.swarm.ranging.counter_bits
            yield Clock(
                round(seconds * SECOND),
                radio,
                round(ticks) % 2**bits,
                round(master_ticks + round(ticks) - ticks) % 2**bits,
                1e6 * (skew - master_skew) / (LIGHT - skew),
                SECOND * math.sqrt(max(apart[other], 0.0) / LIGHT**2 + TICK**2 / 12.0),
                bits,
                self.lives[other].clock,
            )

    def _at(self, values: Floats) -> Equations:
        jacobian, measured, intervals, *_ = self._rows
        local = np.hstack([values[:-1], values[1:]])
        rows = np.arange(len(measured)).repeat(np.diff(jacobian.indptr))
        terms = jacobian.data * local[intervals[rows], jacobian.indices]
        return self._rows._replace(residuals=measured - np.bincount(rows, terms, len(measured)))

    def _columns(self, lives: Integers) -> Integers:
        own = 3 * lives[:, None] + np.arange(3)
        return np.hstack([own, own + self._shape.width])

    def _wander(self, sizes: Sizes) -> Iterator[Equations]:
        """Each life's priors, and then its change in each interval."""
        count, width = self._shape.knots - 1, self._shape.columns
        for number, (life, model) in enumerate(zip(self.lives, self._models, strict=True)):
            columns, stated = self._columns(np.array([number])), model.settings
            sigmas = LIGHT * np.array([1.0, 1e-6 * stated.skew_sigma, 1e-6 * stated.ramp_sigma])
            priors = rows_of(columns[:, :3], np.diag(1.0 / sigmas.clip(1e-3)), width)
            yield Equations.of(priors, np.zeros(3), 0, sizes.group(KNOWN))
            changes = rows_of(columns, np.tile(self._bridges[number][2], (count, 1)), width)
            group = sizes.group(WANDER, life.clock) if stated.adapt else sizes.group(KNOWN)
            yield Equations.of(changes, np.zeros(3 * count), np.arange(count).repeat(3), group)

    def _stamps(
        self, timings: list[Comparison | Arrival], lives: Integers, seconds: Floats, sizes: Sizes
    ) -> Iterator[Equations]:
        """The skews that comparisons give, and then the offsets of all timings."""
        grid = self._grid
        ticks = grid.nearest(np.array([own.time_ns for own in timings], np.int64))[0]
        intervals, leads = grid.within(ticks)[0], seconds - 1e-9 * grid.tick_ns * ticks[:, None]
        steps = ticks - intervals * grid.stride
        near, far = (self._reading(lives[:, end], steps, leads[:, end]) for end in range(2))
        rated = [
            i
            for i, own in enumerate(timings)
            if isinstance(own, Comparison) and own.skew_sigma < math.inf
        ]
        skews, sigmas = np.reshape([timings[i][-2:] for i in rated], (-1, 2)).T * [[1.0], [LIGHT]]
        jacobian = _scaled(far[1][rated], (1.0 + skews) / sigmas) - _scaled(
            near[1][rated], 1.0 / sigmas
        )
        group = sizes.group(STAMPS, "skew")
        yield Equations.of(jacobian, LIGHT * skews / sigmas, intervals[rated], group)
        sigmas = np.array([own.sigma for own in timings])
        groups = [sizes.group(STAMPS, (type(own), own.near)) for own in timings]
        apart, slack = LIGHT * (seconds[:, 0] - seconds[:, 1]), (near[2] + far[2]) / sigmas**2
        jacobian = _scaled(near[0] - far[0], 1.0 / sigmas)
        yield Equations.of(jacobian, apart / sigmas, intervals, np.array(groups), slack)

    def _reading(
        self, lives: Integers, steps: Integers, leads: Floats
    ) -> tuple[Sparse, Sparse, Floats]:
        """The offset, the skew and the slack of readings that are `leads` s after some ticks."""
        shape = len(self.lives), self._grid.stride + 1
        weights = np.reshape([own[0] for own in self._bridges], (*shape, 3, 6))[lives, steps]
        slack = np.reshape([own[1] for own in self._bridges], shape)[lives, steps]
        offsets = weights[:, 0] + leads[:, None] * (
            weights[:, 1] + 0.5 * leads[:, None] * weights[:, 2]
        )
        skews = weights[:, 1] + leads[:, None] * weights[:, 2]
        columns, width = self._columns(lives), self._shape.columns
        return rows_of(columns, offsets, width), rows_of(columns, skews, width), slack


def _bridge(model: ClockModel, grid: Grid) -> tuple[Floats, Floats, Floats]:
    """By tick of an interval: the states' weights and the offset's slack. Then a change's rows."""
    times = 1e-9 * grid.tick_ns * np.arange(1, grid.stride + 1)
    _, transitions, noises = zip(
        *(model.predict((0.0, 0.0, 0.0), own) for own in times), strict=True
    )
    weights, slack, changes = bridged(np.array([transitions]), LIGHT**2 * np.array([noises]))
    return np.vstack([np.eye(3, 6)[None], weights[0]]), np.r_[0.0, slack[0, :, 0, 0]], changes[0]


def _scaled(matrix: Sparse, factors: Floats) -> Sparse:
    return sparse.csr_matrix(matrix.multiply(factors[:, None]))


def _is_alive(life: Life, seconds: float) -> bool:
    return life.span[0] - 0.5 <= seconds <= life.span[1] + 0.5


def _ticks(life: Life, seconds: float) -> float:
    return life.ticks + (seconds - life.seconds) / TICK
