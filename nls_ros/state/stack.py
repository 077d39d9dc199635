"""A joint Gaussian over several bodies: the state that every Kalman-type estimator keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, kernel, leaf
from nls_ros.maths.gaussians import add_scaled, condition, weigh_down_outliers
from nls_ros.state.layout import (
    STATES,
    WIDTH,
    orientation,
    set_orientation,
)
from nls_ros.swarm.samples import SECOND

_SILENT_NS = 10 * SECOND


@dataclass(frozen=True, slots=True, eq=False)
class Body:
    """A Gaussian over one body. The covariance spans all STATES, and is zero at the fixed ones."""

    time_ns: int
    row: Floats
    covariance: Floats

    @property
    def widest_variance(self) -> float:
        """Of the position, along one of the world's axes."""
        return float(max(self.covariance[0, 0], self.covariance[1, 1], self.covariance[2, 2]))


@dataclass(slots=True, eq=False)
class Stack:
    """Bodies with one covariance, which holds only the states that are estimated.

    Each body has a time of its own, and is moved on only when it is needed. That is exact, since
    one body's motion does not depend on another's.
    """

    bodies: dict[str, int]  # Shared between copies, so replaced and never changed
    index: Integers  # [body, state]: the place in the covariance, or -1. Shared likewise.
    times_ns: list[int]
    rows: Floats
    covariance: Floats
    cloud: Floats | None = None  # The shape of a particle filter's belief. Shared likewise.

    @classmethod
    def empty(cls) -> "Stack":
        return cls({}, np.empty((0, STATES), np.int64), [], np.empty((0, WIDTH)), np.empty((0, 0)))

    def copy(self) -> "Stack":
        own = (self.times_ns.copy(), self.rows.copy(), self.covariance.copy())
        return Stack(self.bodies, self.index, *own, self.cloud)

    def add(self, name: str, body: Body, states: list[int]) -> None:
        """Add a body that is independent of the rest. `states`, ascending, are to be estimated."""
        size = len(self.covariance)
        places = np.full(STATES, -1, np.int64)
        places[states] = range(size, size + len(states))
        self.bodies = self.bodies | {name: len(self.bodies)}
        self.index = np.vstack([self.index, places])
        self.times_ns.append(body.time_ns)
        self.rows = np.vstack([self.rows, body.row])
        before, self.covariance = self.covariance, np.zeros((size + len(states),) * 2)
        self.covariance[:size, :size] = before
        self.covariance[size:, size:] = body.covariance[states][:, states]

    def add_constant(self, name: str, prior: Body, time_ns: int) -> None:
        """Add a body that does not move, estimating whatever its prior leaves in doubt."""
        self.add(name, prior, np.flatnonzero(prior.covariance.diagonal()).tolist())
        self.times_ns[-1] = time_ns

    def select(self, names: Sequence[str]) -> "Stack":
        """The marginal of some bodies, in this order."""
        chosen = [self.bodies[name] for name in names]
        index = self.index[chosen]
        kept = index[index >= 0]
        index[index >= 0] = np.arange(len(kept))
        return Stack(
            {name: i for i, name in enumerate(names)},
            index,
            [self.times_ns[i] for i in chosen],
            self.rows[chosen],
            self.covariance.take(kept, axis=0).take(kept, axis=1),
        )

    def remove(self, *names: str) -> None:
        """Marginalize bodies out."""
        rest = self.select([name for name in self.bodies if name not in names])
        self.bodies, self.index, self.times_ns = rest.bodies, rest.index, rest.times_ns
        self.rows, self.covariance = rest.rows, rest.covariance

    def named(self, prefix: str) -> list[str]:
        return [name for name in self.bodies if name.startswith(prefix)]

    def stalest(self, names: Sequence[str], time_ns: int) -> str | None:
        """Of bodies whose time is that of their last use, one that may give up its place."""
        used_ns = {name: self.times_ns[self.bodies[name]] for name in names}
        name = min(used_ns, key=used_ns.__getitem__, default=None)
        return name if name is not None and time_ns - used_ns[name] > _SILENT_NS else None

    def body(self, name: str) -> Body:
        """The marginal of one body."""
        i = self.bodies[name]
        return Body(
            self.times_ns[i], self.rows[i].copy(), _marginal(self.covariance, self.index[i])
        )

    def places(self, name: str, states: list[int]) -> Integers:
        """Where in the covariance those of `states` are that the body estimates."""
        places: Integers = self.index[self.bodies[name], states]
        return places[places >= 0]

    def hold_within(self, name: str, prior: Body, first_state: int = 0) -> None:
        """Where a state has grown wider than its prior, fuse enough of the prior to undo that."""
        for state in np.flatnonzero(self.index[self.bodies[name]] >= 0).tolist():
            place, limit = self.index[self.bodies[name], state], prior.covariance[state, state]
            if state >= first_state and self.covariance[place, place] > 1.1 * limit:
                noise = 1.0 / (1.0 / limit - 1.0 / self.covariance[place, place])
                design, mean = np.eye(1, STATES, state), prior.row[state : state + 1]
                self.observe(name, design, mean, np.array([[noise]]))

    def observe(self, name: str, design: Floats, measured: Floats, noise: Floats) -> float:
        """Fuse a linear measurement of a body's states. Returns the worst residual, in sigmas."""
        body = self.bodies[name]
        return _observe(self.rows, self.index, self.covariance, body, design, measured, noise)


@leaf
def take_step(rows: Floats, index: Integers, step: Floats) -> None:
    """Add a correction, in the covariance's order, to the bodies' rows."""
    for body in range(len(index)):
        row = rows[body]
        for state in range(STATES):
            if index[body, state] >= 0:
                row[state] += step[index[body, state]]
        set_orientation(row, orientation(row))


@helper
def correct(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    cross: Floats,
    spread: Floats,
    residual: Floats,
) -> Floats:
    """Weigh down outliers and update. Returns the residuals in sigmas."""
    sigmas = weigh_down_outliers(residual, spread)
    take_step(rows, index, condition(covariance, cross, spread, residual))
    return sigmas


@kernel("matrix integers")
def _marginal(covariance: Floats, places: Integers) -> Floats:
    block = np.zeros((STATES, STATES))
    for i in range(STATES):
        for j in range(STATES):
            if places[i] >= 0 and places[j] >= 0:
                block[i, j] = covariance[places[i], places[j]]
    return block


@kernel("matrix table matrix int matrix vector matrix")
def _observe(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    body: int,
    design: Floats,
    measured: Floats,
    noise: Floats,
) -> float:
    count, size = len(measured), len(covariance)
    residual, spread, cross = measured.copy(), noise.copy(), np.zeros((count, size))
    for i in range(count):
        for state in range(STATES):
            weight, place = design[i, state], index[body, state]
            residual[i] -= weight * rows[body, state]
            if weight != 0.0 and place >= 0:
                add_scaled(cross[i], weight, covariance[place])
        for state in range(STATES):
            if index[body, state] >= 0:
                for k in range(count):
                    spread[i, k] += cross[i, index[body, state]] * design[k, state]
    worst = 0.0
    for sigmas in correct(rows, index, covariance, cross, spread, residual):
        if abs(sigmas) > abs(worst):
            worst = sigmas
    return worst
