"""The parameters that a body estimates beside its motion, and their columns in its row."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nls_ros.state.body import Body
from nls_ros.state.layout import NAVIGATION, SLOTS, STATES, blank_row
from nls_ros.swarm.errors import InputError

if TYPE_CHECKING:  # A node that only reads logs or drivers is not to load the kernels.
    from nls_ros.state.stack import Stack


@dataclass(frozen=True)
class Parameter:
    """A bias, a scale or the like, with its prior and the way in which it changes.

    Attributes:
        name: Such as "height.bias".
        mean: The prior mean of each of its numbers.
        sigma: Their prior deviations. A number whose sigma is 0 is known, and is not estimated.
        time_constant: s. If finite, it is a Gauss-Markov process that keeps to its prior.
        walk: Per √s, of a random walk.
        on_demand: It is estimated only from its sensor's first sample on, and so costs nothing on
            a robot without that sensor. Such a parameter is in no belief that robots exchange.
        column: Its first column, if kernels rely on that. By default the first free one.
        shared: The share of its variance that all robots have in common, as alike radios do.
    """

    name: str
    mean: tuple[float, ...] = (0.0,)
    sigma: tuple[float, ...] = (0.0,)
    time_constant: float = math.inf
    walk: float = 0.0
    on_demand: bool = False
    column: int | None = None
    shared: float = 0.0


class Layout:
    """Assigns the slots of one body's row to its parameters.

    Attributes:
        states: The columns that are estimated from the start, ascending.
        on_demand: Those that may come to be estimated later.
        shared: The variance that each column has in common with other robots', if it has any.
        changing: Those that `predict` must move, in any stack that has estimated them so far.
    """

    def __init__(self, parameters: Iterable[Parameter], owner: str = "a body") -> None:
        """Raises `InputError`, naming the `owner`, if the parameters do not fit in a row."""
        self._columns: dict[str, slice] = {}
        self._slots: dict[int, tuple[Parameter, float, float]] = {}  # With the mean and the sigma
        for parameter in sorted(parameters, key=lambda own: (own.column is None, own.on_demand)):
            self._assign(parameter, owner)
        uncertain = {c: own for c, (own, _, sigma) in sorted(self._slots.items()) if sigma}
        self.states = [column for column, own in uncertain.items() if not own.on_demand]
        self.on_demand = [column for column, own in uncertain.items() if own.on_demand]
        priors = ((column, self._slots[column]) for column in self.states)
        self.shared = {c: own.shared * sigma**2 for c, (own, _, sigma) in priors if own.shared}
        self.changing = list(filter(self._changes, self.states))

    def columns(self, name: str) -> slice:
        return self._columns[name]

    def parameter(self, column: int) -> Parameter:
        return self._slots[column][0]

    def prior(self) -> Body:
        """A Gaussian that has the parameters' priors, and nothing else."""
        row, variances = blank_row(), np.zeros(STATES)
        for column, (_, mean, sigma) in self._slots.items():
            row[column], variances[column] = mean, sigma**2
        return Body(0, row, np.diag(variances))

    def predict(self, stack: "Stack", body: int, seconds: float) -> None:
        """Move a body's parameters on in time."""
        for column in self.changing:
            if stack.index[body, column] >= 0:
                parameter, mean, sigma = self._slots[column]
                decay = math.exp(-seconds / parameter.time_constant)
                noise = sigma * sigma * (1.0 - decay * decay) + parameter.walk**2 * seconds
                stack.fade(body, column, mean, decay, noise)

    def activate(self, stack: "Stack", body: int, columns: Iterable[int]) -> None:
        """Begin to estimate those of some on-demand columns that the body does not estimate yet."""
        for column in columns:
            if stack.index[body, column] < 0 and column in self.on_demand:
                stack.add_state(body, column)
                self._restart(stack, body, column)
                if column not in self.changing and self._changes(column):
                    self.changing.append(column)

    def forget(self, stack: "Stack", body: int) -> None:
        """Put the on-demand parameters back to their priors, as after a wrong position."""
        for column in self.on_demand:
            if stack.index[body, column] >= 0:
                self._restart(stack, body, column)

    def _changes(self, column: int) -> bool:
        parameter = self._slots[column][0]
        return parameter.walk > 0.0 or parameter.time_constant < math.inf

    def _restart(self, stack: "Stack", body: int, column: int) -> None:
        _, mean, sigma = self._slots[column]
        stack.fade(body, column, mean, decay=0.0, noise=sigma**2)

    def _assign(self, parameter: Parameter, owner: str) -> None:
        size, taken = len(parameter.mean), self._slots.keys()
        starts = range(NAVIGATION, STATES) if parameter.column is None else [parameter.column]
        fitting = (c for c in starts if c + size <= STATES and taken.isdisjoint(range(c, c + size)))
        if (first := next(fitting, None)) is None:
            raise InputError(f"{owner} has no room for {parameter.name} in its {SLOTS} parameters")
        self._columns[parameter.name] = slice(first, first + size)
        for column, prior in enumerate(zip(parameter.mean, parameter.sigma, strict=True), first):
            self._slots[column] = (parameter, *prior)
