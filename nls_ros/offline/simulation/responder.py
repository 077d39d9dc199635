"""Simulated radios that range as they are asked to, and count what that costs."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.offline.simulation.radios import Radios
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.samples import SECOND, Range, nanoseconds


class Responder:
    """Two turns conflict if they share a slot and a channel, and their robots are in reach.

    One that listens first then gives way, in a random order. Two that do not are both lost. As in
    Win et al., a robot can answer on any channel, and senders out of each other's reach never meet.
    """

    def __init__(self, radios: Radios) -> None:
        world, settings = radios.world, radios.swarm.scheduler
        self._radios, self._random = radios, radios.random
        self._slot_ns = nanoseconds(settings.slot)
        self._numbers = {radio.id: number for number, radio in enumerate(radios.all)}
        self.places = radios.places(world.times(1.0 / settings.slot))  # By slot and radio
        self.reach = world.radio_range
        self._counts: Counter[str] = Counter(turns=0, deferred=0, collided=0, attempts=0, ranges=0)

    def serve(
        self, requests: Sequence[RangingRequest], time_ns: int, alone: bool = False
    ) -> list[Range]:
        """The ranges of the turns of one slot, all taken at its start.

        If robots are `alone`, only anchors answer a request for any radio.
        """
        slot, into_ns = divmod(time_ns, self._slot_ns)
        first, second = self.places[[min(slot + i, len(self.places) - 1) for i in (0, 1)]]
        places = first + (second - first) * (into_ns / self._slot_ns)  # Slots of another clock
        ends: list[tuple[int, int]] = []
        for request, clear in self._contend(requests, places):
            near = self._numbers[request.from_id]
            if request.to_ids:
                others = [self._numbers[radio] for radio in request.to_ids]
            else:
                others = self._any(near, request.count, places, alone).tolist()
            self._counts["attempts"] += len(others)
            ends += [(near, far) for far in others] if clear else []
        if not ends:
            return []
        pairs, t = np.array(ends), np.full(len(ends), time_ns / SECOND)
        distances = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        if (lateness := self._radios.lateness(pairs)).any():
            t = t - lateness  # They are handed over now, so they tell of the past.
            distances = self._radios.distances(t, pairs)
        ranges = self._radios.measure(t, pairs, distances)
        self._counts["ranges"] += len(ranges)
        return ranges

    def counts(self) -> dict[str, float]:
        """An attempt costs its air time and energy, whether or not a range comes of it."""
        uwb, attempts = self._radios.world.uwb, self._counts["attempts"]
        costs = {"air_time_s": attempts * uwb.air_time, "energy_j": attempts * uwb.energy}
        return {**self._counts, **costs}

    def _contend(
        self, requests: Sequence[RangingRequest], places: Floats
    ) -> list[tuple[RangingRequest, bool]]:
        """The turns that are taken, each with whether it had its channel to itself."""
        channels: dict[int, list[RangingRequest]] = {}
        for place in self._random.permutation(len(requests)).tolist():
            channels.setdefault(requests[place].channel, []).append(requests[place])
        turns = []
        for rivals in channels.values():
            if len(rivals) == 1:
                turns.append((rivals[0], True))
                continue
            senders = places[[self._numbers[rival.from_id] for rival in rivals]]
            hears = np.linalg.norm(senders[:, None] - senders, axis=2) <= self.reach
            sends = np.zeros(len(rivals), bool)
            for i, rival in enumerate(rivals):
                sends[i] = not (rival.sense and hears[i, sends].any())
            turns += [(rivals[i], hears[i, sends].sum() == 1) for i in np.flatnonzero(sends)]
        self._counts["turns"] += len(turns)
        self._counts["deferred"] += len(requests) - len(turns)
        self._counts["collided"] += sum(not clear for _, clear in turns)
        return turns

    def _any(self, near: int, count: int, places: Floats, alone: bool) -> Integers:
        owners = self._radios.owners
        heard = np.linalg.norm(places - places[near], axis=1) <= self.reach
        heard &= owners < 0 if alone else owners != owners[near]
        return self._random.permutation(np.flatnonzero(heard))[:count]
