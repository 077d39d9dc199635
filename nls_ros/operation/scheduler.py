"""One robot's scheduler: it advertises its error, and asks its radio for ranges."""

import math
import zlib
from collections import Counter
from functools import lru_cache

import numpy as np

from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.operation import activation, prioritization
from nls_ros.operation.candidates import (
    ADVERT_WIDTH,
    OLDEST_ADVERT_NS,
    Adverts,
    Directory,
    advert_row,
)
from nls_ros.operation.misses import Misses
from nls_ros.state.body import Body
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.messages import Advert, PeerMessage, Sender
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, ImuBatch, nanoseconds

_ADVERT_PERIOD_NS = 2 * SECOND
_ADVERT_SPACING_NS = SECOND // 4
_WIDEST = 0.1  # Of the reach. With a wider deviation a robot cannot tell who is in reach.
_MOST_ADVERTS = 1024
_LARGEST = 1e15
_NONE = Adverts.blank(np.empty(0, np.int64))

_directory = lru_cache(maxsize=1)(Directory)  # Agents in one process share a roster, and so this.


class Scheduler:
    def __init__(
        self, roster: Roster, model: MotionModel, sender: Sender, dropped: Counter[Drop]
    ) -> None:
        settings, name = roster.swarm.scheduler, model.robot.name
        self._roster, self._model, self._settings = roster, model, settings
        self._sender, self._dropped = sender, dropped
        self._directory = _directory(roster)
        self._slot_ns, self._lead_ns = nanoseconds(settings.slot), nanoseconds(settings.lead)
        self._random = np.random.default_rng(zlib.crc32(name.encode()))
        whose = (settings, roster.robot_numbers[name], len(roster.robots), self._random)
        self._access = activation.RULES[settings.activation](*whose)
        # With no position there is no error to weigh, so such a robot takes turns.
        self._blind_access = activation.Tdma(*whose) if self._access.senses else self._access
        self._choose = prioritization.RULES[settings.prioritization]
        # An IMU's noise reaches the position only through the velocity.
        self._diffusion = 0.0
        if model.batch is not ImuBatch:
            self._diffusion = model.dimensions * model.wander(settings.slot) / settings.slot
        self._heard: dict[int, tuple[int, tuple[float, ...]]] = {}  # By robot, oldest first
        self._slot: int | None = None  # In which to consider the next turn
        self._turns = 0
        self._misses = Misses()
        self._advertised_ns = self._advert_ns = NEVER
        self.request: RangingRequest | None = None  # Of the last `advance`

    @property
    def turn_ns(self) -> int:
        """When it will next choose, and so wants the adverts."""
        return NEVER if self._slot is None else self._slot * self._slot_ns - self._lead_ns

    @property
    def due_ns(self) -> int:
        return min(self.turn_ns, self._advert_ns)

    def hear(self, advert: Advert) -> None:
        row, number = advert_row(advert), self._roster.robot_numbers[advert.envelope.origin]
        if len(row) != ADVERT_WIDTH or not all(abs(value) < _LARGEST for value in row):
            self._dropped[drops.invalid("advert is not finite, or of the wrong size")] += 1
            return
        if number in self._heard and advert.envelope.time_ns < self._heard[number][0]:
            return
        self._heard.pop(number, None)
        self._heard[number] = advert.envelope.time_ns, row
        if len(self._heard) > _MOST_ADVERTS:
            del self._heard[next(iter(self._heard))]

    def note_range(self, radio: str) -> None:
        """The error is about to shrink, which the neighbours should know."""
        self._misses.answered(self._directory.places.get(radio, -1))
        self._access.note_range()
        self._advert_ns = min(self._advert_ns, self._advertised_ns + _ADVERT_SPACING_NS)

    def advance(
        self, now_ns: int, belief: Body | None, settled: bool, adverts: Adverts | None
    ) -> list[PeerMessage]:
        """Call it from `due_ns` on. Returns the advert, if one is due, and sets `request`.

        The belief is `settled` unless it waits to take in ranges. A driver may give all the
        `adverts` at once, in place of passing each to `hear`.
        """
        slot = (now_ns + self._lead_ns) // self._slot_ns
        access = self._blind_access if belief is None else self._access
        if self._slot is None or self._slot < now_ns // self._slot_ns:
            self._slot = access.next_slot(slot)  # A slot that has gone by is another robot's now.
        if self._slot <= slot:
            self._slot = self._consider(self._slot, access, belief, settled, adverts)
        overdue = now_ns >= self._advertised_ns + _ADVERT_PERIOD_NS
        if now_ns < self._advert_ns or not (settled or overdue):
            return []
        self._advertised_ns, self._advert_ns = now_ns, now_ns + _ADVERT_PERIOD_NS
        if belief is None:
            self._advert_ns = now_ns + _ADVERT_SPACING_NS
        return [] if belief is None else [self._advert(belief)]

    def _consider(
        self,
        slot: int,
        access: activation.Tdma,
        belief: Body | None,
        settled: bool,
        adverts: Adverts | None,
    ) -> int:
        """Make a request if this slot is worth one. Returns the slot to consider next."""
        if access.senses and not settled:
            return slot + 1
        partners: tuple[str, ...] = ()
        sigma = math.inf if belief is None else math.sqrt(belief.widest_variance)
        if belief is not None and sigma < _WIDEST * self._settings.reach:
            size = self._model.dimensions
            near = self._directory.candidates(
                belief.row, sigma, self._usable(adverts, belief.time_ns), slot * self._slot_ns
            )
            self._misses.discount(near, belief.time_ns)
            if len(near.radios):
                covariance = belief.covariance[:size, :size].copy()
                ranges = self._settings.ranges
                chosen = self._choose(
                    prioritization.Turn(covariance, near, ranges, self._turns, self._random)
                )
                if len(chosen):
                    if delay := access.delay(belief, self._diffusion, near, chosen):
                        return slot + delay
                    radios = near.radios[chosen].tolist()
                    partners = tuple(map(self._directory.radios.__getitem__, radios))
                    over_ns = (slot + 1) * self._slot_ns + self._lead_ns
                    self._misses.asked(radios, over_ns, access.senses)
        self._turns += 1
        self.request = RangingRequest(
            slot * self._slot_ns,
            self._slot_ns,
            access.channel(),
            access.senses,
            self._model.robot.radios[0].id,
            partners,
            len(partners) or self._settings.ranges,
        )
        if not (partners and access.senses):
            return self._blind_access.next_slot(slot + 1)
        # Only their lack tells that the channel was busy, so the ranges get the lead to come back.
        return slot + 1 + -(-2 * self._lead_ns // self._slot_ns)

    def _usable(self, adverts: Adverts | None, now_ns: int) -> Adverts:
        if adverts is not None:
            return adverts
        heard = self._heard = {
            robot: entry
            for robot, entry in self._heard.items()
            if now_ns - entry[0] <= OLDEST_ADVERT_NS
        }
        if not heard:
            return _NONE
        times_ns, rows = zip(*heard.values(), strict=True)
        return Adverts(np.array(list(heard)), np.array(times_ns), np.array(rows, float))

    def _advert(self, belief: Body) -> Advert:
        """Algorithm 1's broadcast of Δ, with what a neighbour needs to choose this robot."""
        row, block = belief.row[:6].tolist(), belief.covariance[:6, :6].tolist()
        return Advert(
            self._sender.envelope(belief.time_ns),
            (row[0], row[1], row[2]),
            (row[3], row[4], row[5]),
            (*block[0][:3], *block[1][:3], *block[2][:3]),
            activation.growth(belief, self._diffusion),
        )
