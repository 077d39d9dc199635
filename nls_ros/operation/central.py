"""Win et al.'s central activation and prioritization: benchmarks, which run in simulation only.

The controller hears every robot's adverts, and keeps one error matrix of all their positions by the
paper's recursion: each turn's ranges shrink it, and each slot adds what the adverts say.
"""

from dataclasses import replace

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.operation.allocation import Links, allocate, whole_ranges
from nls_ros.operation.candidates import COVARIANCE, GROWTH, OLDEST_ADVERT_NS, Adverts, Directory
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

MOST_ROBOTS = 128  # A slot's cost is cubic in them.


def refuse_central(swarm: Swarm) -> None:
    if is_central(swarm):
        raise InputError(
            "scheduler: 'central' is a benchmark that hears all robots, "
            "so it runs only in `nls simulate`"
        )


def is_central(swarm: Swarm) -> bool:
    activation, prioritization = swarm.scheduler.activation, swarm.scheduler.prioritization
    return activation != "none" and "central" in (activation, prioritization)


class Controller:
    def __init__(self, roster: Roster) -> None:
        if len(roster.robots) > MOST_ROBOTS:
            raise InputError(f"scheduler: 'central' is for at most {MOST_ROBOTS} robots")
        self._settings, self._size = roster.swarm.scheduler, roster.swarm.dimensions
        self._quality = roster.swarm.ranging.sigma**-2
        self._directory = Directory(roster)
        self._numbers = self._directory.places
        self._anchors = len(self._directory.anchors)
        self._known = np.zeros(len(roster.robots), bool)
        self._places = np.empty((0, 3))  # Of the directory's radios
        self._time_ns = 0
        self.errors: Floats = np.zeros((self._size * len(roster.robots),) * 2)

    def decide(
        self, proposals: list[RangingRequest], adverts: Adverts, now_ns: int
    ) -> list[RangingRequest]:
        """The turns of one slot. `adverts` has a row for each robot, in the roster's order."""
        self._advance(adverts, now_ns)
        # A robot with no position comes first, and ranges with any that answer.
        turns = [p for p in proposals if not (p.to_ids and self._known[self._robot(p.from_id)])]
        blind, waiting = len(turns), [p for p in proposals if p not in turns]
        grants = self._settings.activation == "central"
        while waiting and not (grants and len(turns) >= self._settings.channels):
            plans = [self._plan(proposal) for proposal in (waiting if grants else waiting[:1])]
            losses = [self._loss(plan) for plan in plans]
            best = int(np.argmax([np.square(loss).sum() for loss in losses]))  # Equation 27
            self.errors -= losses[best].T @ losses[best]
            turns.append(plans[best])
            del waiting[best]
        if not grants:
            return turns
        if blind > self._settings.channels:  # They take it in turns.
            first = now_ns // turns[0].duration_ns * self._settings.channels % blind
            turns = turns[first:] + turns[:first]
        return [replace(turn, channel=i) for i, turn in enumerate(turns[: self._settings.channels])]

    def _advance(self, adverts: Adverts, now_ns: int) -> None:
        size, values = self._size, adverts.values
        ages = np.minimum(now_ns - adverts.times_ns, 2 * OLDEST_ADVERT_NS) / SECOND
        rates = (values[:, GROWTH] + 2.0 * ages * values[:, GROWTH + 1]).clip(0.0) * self._known
        grown = rates * (now_ns - self._time_ns) / SECOND / size
        self.errors[np.diag_indices_from(self.errors)] += np.repeat(grown, size)
        for robot in np.flatnonzero((ages < OLDEST_ADVERT_NS / SECOND) & ~self._known):
            own = slice(size * robot, size * (robot + 1))
            self.errors[own, own] = values[robot, COVARIANCE:GROWTH].reshape(3, 3)[:size, :size]
            self._known[robot] = True
        self._places = np.vstack([self._directory.anchors, adverts.positions(ages)])
        self._time_ns = now_ns

    def _robot(self, radio: str) -> int:
        return self._numbers[radio] - self._anchors

    def _plan(self, proposal: RangingRequest) -> RangingRequest:
        """Choose a turn's partners, with `prioritization: central` (Win et al., footnote 5)."""
        if self._settings.prioritization != "central":
            return proposal
        own = self._numbers[proposal.from_id]
        distances = np.linalg.norm(self._places - self._places[own], axis=1)
        usable = np.append(np.ones(self._anchors, bool), self._known)
        near = np.flatnonzero(usable & (distances > 0.0) & (distances <= self._settings.reach))
        if not len(near):
            return proposal
        count, budget = len(near), self._settings.ranges
        directions = self._directions(own, near.tolist())
        links = Links(directions, np.full(count, self._quality), np.zeros(count))
        chosen = whole_ranges(self.errors, links, allocate(self.errors, links, budget), budget)
        partners = tuple(self._directory.radios[radio] for radio in near[chosen])
        return replace(proposal, to_ids=partners, count=budget)

    def _loss(self, turn: RangingRequest) -> Floats:
        """A matrix L such that a turn reduces the error matrix by LᵀL."""
        others = [self._numbers[radio] for radio in turn.to_ids]
        directions = self._directions(self._numbers[turn.from_id], others)
        gains = directions @ self.errors
        innovation_covariance = gains @ directions.T + np.eye(len(others)) / self._quality
        return np.asarray(np.linalg.solve(np.linalg.cholesky(innovation_covariance), gains), float)

    def _directions(self, own: int, others: list[int]) -> Floats:
        """The Jacobian of each link's range over all robots' positions: the paper's u."""
        apart = self._places[own] - self._places[others]
        along = (apart / np.linalg.norm(apart, axis=1, keepdims=True))[:, : self._size]
        jacobian = np.zeros((len(others), len(self._places), self._size))
        jacobian[:, own], jacobian[range(len(others)), others] = along, -along
        return jacobian[:, self._anchors :].reshape(len(others), -1).copy()
