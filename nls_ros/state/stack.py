"""A joint Gaussian over several bodies: the state that every Kalman-type estimator keeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import compose, from_yaw, to_matrix
from nls_ros.state.attitude import body_orientation, orientation, set_orientation
from nls_ros.state.body import Body, Linearization
from nls_ros.state.layout import ATTITUDE, STATES, WIDTH
from nls_ros.state.update import copy_marginal, fade, update
from nls_ros.swarm.samples import SECOND

_SILENT_NS = 10 * SECOND
_identity = cache(np.eye)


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

    @property
    def arrays(self) -> tuple[Floats, Integers, Floats]:
        """The first three arguments of a kernel that changes a stack."""
        return self.rows, self.index, self.covariance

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
        """The least recently used of some anchors, pairs or clocks, if unused for 10 s.

        Only such a one may be evicted, because readmitting a body counts its prior twice.
        """
        used_ns = {name: self.times_ns[self.bodies[name]] for name in names}
        name = min(used_ns, key=used_ns.__getitem__, default=None)
        return name if name is not None and time_ns - used_ns[name] > _SILENT_NS else None

    def body(self, name: str) -> Body:
        """The marginal of one body."""
        i, block = self.bodies[name], np.zeros((STATES, STATES))
        copy_marginal(self.covariance, self.index, i, block)
        return Body(self.times_ns[i], self.rows[i].copy(), block)

    def places(self, name: str, states: list[int]) -> Integers:
        """Where in the covariance those of `states` are that the body estimates."""
        places: Integers = self.index[self.bodies[name], states]
        return places[places >= 0]

    def states(self, body: int) -> list[int]:
        """The states that a body estimates. Their places in the covariance are adjacent."""
        return list(np.flatnonzero(self.index[body] >= 0).tolist())

    def add_state(self, body: int, state: int) -> None:
        """Make room in the covariance for one more state of a body, with a variance of zero."""
        index = self.index.copy()
        place = index.ravel()[: body * STATES + state].max() + 1
        index[index >= place] += 1
        index[body, state] = place
        self.index = index
        self.covariance = np.insert(np.insert(self.covariance, place, 0.0, 0), place, 0.0, 1)

    def fade(self, body: int, state: int, mean: float, decay: float, noise: float) -> None:
        """Let a state decay toward a mean, and add the variance `noise` to it."""
        self.rows[body, state] = mean + decay * (self.rows[body, state] - mean)
        fade(self.covariance, self.index[body, state], decay, noise)

    def world_from_body(self, body: int) -> Floats:
        return np.array(to_matrix(body_orientation(self.rows[body])))

    def turn(self, body: int, angle: float) -> None:
        """Turn a body about the vertical. Its tilt's error is tied to its axes, and turns too."""
        row, covariance, tilts = self.rows[body], self.covariance, self.index[body, ATTITUDE:][:2]
        set_orientation(row, compose(from_yaw(angle), orientation(row)))
        if tilts.min() >= 0:
            turn = np.array(to_matrix(from_yaw(angle)))[:2, :2]
            covariance[tilts] = turn @ covariance[tilts]
            covariance[:, tilts] = covariance[:, tilts] @ turn.T
            covariance[:] = (covariance + covariance.T) / 2.0

    def hold_within(self, name: str, prior: Body, first_state: int = 0) -> None:
        """Where a state has grown wider than its prior, fuse enough of the prior to undo that.

        A state that the prior does not cover, as one that began on demand, is left alone.
        """
        for state in self.states(self.bodies[name]):
            place, limit = self.index[self.bodies[name], state], prior.covariance[state, state]
            if state >= first_state and 0.0 < 1.1 * limit < self.covariance[place, place]:
                noise = 1.0 / (1.0 / limit - 1.0 / self.covariance[place, place])
                own = slice(state, state + 1)
                self.update(self.direct(name, own, prior.row[own], np.array([[noise]])))

    def direct(
        self, name: str, states: slice | Integers, measured: Floats, noise: Floats
    ) -> Linearization:
        """A measurement of some of a body's states themselves."""
        body = self.bodies[name]
        residual = measured - self.rows[body][states]
        return Linearization(residual, self.index[body][states], _identity(len(measured)), noise)

    def innovation_covariance(self, measurement: Linearization) -> Floats:
        _, columns, jacobian, noise = measurement
        jacobian = jacobian * (columns >= 0)
        block = self.covariance.take(columns, 0).take(columns, 1)
        return np.asarray(jacobian @ block @ jacobian.T + noise)

    def update(self, measurement: Linearization) -> tuple[float, float]:
        """Fuse a measurement. Returns its worst signed residual in sigmas, and its NIS."""
        return update(self.rows, self.index, self.covariance, *measurement)
