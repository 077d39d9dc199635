"""The priors of single states, and how those that are no motion model's change with time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.smoothing.equations import Equations, Sparse, rows_of
from nls_ros.smoothing.unknowns import Unknowns, difference
from nls_ros.state.layout import WIDTH


class Prior(NamedTuple):
    """A Gaussian on some states at one knot. `white` is the covariance's inverse root."""

    bodies: Sequence[int]
    states: Sequence[int]
    means: Floats  # A row for each state
    white: Floats
    group: int
    knot: int = 0

    @classmethod
    def single(
        cls, body: int, state: int, mean: Floats, sigma: float, group: int, knot: int = 0
    ) -> "Prior":
        return cls([body], [state], mean[None], np.array([[1.0 / sigma]]), group, knot)


class Process(NamedTuple):
    """A state that fades toward its mean, and gets new noise, in each interval."""

    body: int
    state: int
    mean: float
    decays: Floats
    sigmas: Floats
    groups: Integers


class Priors:
    def __init__(self, unknowns: Unknowns, priors: Sequence[Prior]) -> None:
        shape, counts = unknowns.shape, [len(own.states) for own in priors]
        self._bodies = np.concatenate([own.bodies for own in priors])
        self._states = np.concatenate([own.states for own in priors])
        self._means = np.concatenate([own.means for own in priors]).reshape(-1, WIDTH)
        self._knots = np.repeat([own.knot for own in priors], counts)
        self._groups = np.repeat([own.group for own in priors], counts)
        self._white: Sparse = sparse.block_diag([own.white for own in priors], "csr")
        self._intervals = self._knots.clip(max=shape.knots - 2)
        columns = unknowns.columns[self._bodies, self._states]
        columns += shape.width * (self._knots > self._intervals) * (columns < shape.width)
        self._jacobian = self._white @ rows_of(columns[:, None], np.ones(1), shape.columns)

    def equations(self, rows: Floats) -> Equations:
        apart = difference(self._means, rows[self._knots, self._bodies])
        residuals = self._white @ apart[np.arange(len(apart)), self._states]
        return Equations.of(self._jacobian, residuals, self._intervals, self._groups)


class Processes:
    def __init__(self, unknowns: Unknowns, processes: Sequence[Process]) -> None:
        shape = self._shape = unknowns.shape
        self._bodies, self._states = (
            np.array([own[field] for own in processes], np.int64) for field in range(2)
        )
        self._means = np.array([own.mean for own in processes])
        self._decays, self._sigmas, groups = (
            np.reshape([own[field] for own in processes], (-1, shape.knots - 1)).T
            for field in range(3, 6)
        )
        self._groups = groups.astype(np.int64)
        self._columns: Integers = unknowns.columns[self._bodies, self._states]
        columns = np.tile(np.c_[self._columns, self._columns + shape.width], (shape.knots - 1, 1))
        values = np.stack([-self._decays / self._sigmas, 1.0 / self._sigmas], axis=-1)
        self._jacobian = rows_of(columns, values.reshape(-1, 2), shape.columns)

    def equations(self, rows: Floats) -> Equations:
        values = rows[:, self._bodies, self._states] - self._means
        residuals = (self._decays * values[:-1] - values[1:]) / self._sigmas
        intervals = np.arange(len(residuals)).repeat(len(self._bodies))
        return Equations.of(self._jacobian, residuals.ravel(), intervals, self._groups.ravel())

    def variances(self, factors: Floats) -> Floats:
        """By interval and local column: the variance of the new noise."""
        variances = np.zeros((self._shape.knots - 1, self._shape.columns))
        variances[:, self._columns] = (self._sigmas * factors[self._groups]) ** 2
        return variances
