"""When a robot has a turn to range (Win et al., section IV-A). Slots count from time 0."""

from typing import ClassVar

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.models.layout import POSITION, VELOCITY
from nls_ros.operation.allocation import reduction
from nls_ros.operation.candidates import Candidates
from nls_ros.swarm.config import SchedulerSettings

_FORESIGHT = 1.0  # s; the rule is asked again after this, since the neighbours change.


class Tdma:
    """Each channel goes round its robots."""

    senses: ClassVar[bool] = False  # Whether the radio is to listen first, and give way

    def __init__(
        self, settings: SchedulerSettings, number: int, robots: int, random: np.random.Generator
    ) -> None:
        self._settings = settings
        self._random = random
        self._frame = -(-robots // settings.channels)
        self._place, self._channel = divmod(number, settings.channels)

    def next_slot(self, first: int) -> int:
        """The slot, from `first` on, in which the robot is next to consider a turn."""
        return first + (self._place - first) % self._frame

    def channel(self) -> int:
        return self._channel

    def delay(
        self, covariance: Floats, diffusion: float, near: Candidates, chosen: Integers
    ) -> int:
        """For how many slots a turn with these candidates is not yet worth taking.

        The covariance is the belief's, and `diffusion` what else the error gains in a second.
        """
        return 0


class RandomAccess(Tdma):
    """Slotted ALOHA, as often as TDMA on average."""

    def next_slot(self, first: int) -> int:
        return first + int(self._random.geometric(1.0 / self._frame)) - 1

    def channel(self) -> int:
        return int(self._random.integers(self._settings.channels))


class Distributed(Tdma):
    """Algorithm 1: a turn must gain more than the robot and its partners lose in `hold`."""

    senses = True

    def next_slot(self, first: int) -> int:
        return first

    def delay(
        self, covariance: Floats, diffusion: float, near: Candidates, chosen: Integers
    ) -> int:
        slot = self._settings.slot
        times = (slot, self._settings.hold or slot, max(round(_FORESIGHT / slot), 1))
        return _first_worthwhile(covariance, diffusion, *near.links, near.growths, chosen, *times)


class Proposing(Tdma):
    """Offers a turn in every slot, for the central controller to grant."""

    def next_slot(self, first: int) -> int:
        return first


RULES: dict[str, type[Tdma]] = {
    "tdma": Tdma,
    "random": RandomAccess,
    "distributed": Distributed,
    "central": Proposing,
}


@kernel("matrix float matrix vector vector matrix integers float float int")
def _first_worthwhile(
    covariance: Floats,
    diffusion: float,
    directions: Floats,
    qualities: Floats,
    doubts: Floats,
    growths: Floats,
    chosen: Integers,
    slot: float,
    hold: float,
    horizon: int,
) -> int:
    """The first slot in which equation 28 should hold, or else the horizon."""
    size = directions.shape[1]
    partners, counts, count = np.empty(len(chosen), np.int64), np.zeros(len(chosen)), 0
    for link in chosen:
        place = 0
        while place < count and partners[place] != link:
            place += 1
        partners[place], count = link, max(count, place + 1)
        counts[place] += 1.0
    own, along = np.empty((size, size)), np.empty((count, size))
    own_qualities, own_doubts = np.empty(count), np.empty(count)
    for ahead in range(horizon):
        t, rate = ahead * slot, diffusion
        for i in range(size):
            for j in range(size):
                mixed = (
                    covariance[POSITION + i, VELOCITY + j] + covariance[VELOCITY + i, POSITION + j]
                )
                speed = covariance[VELOCITY + i, VELOCITY + j]
                own[i, j] = covariance[POSITION + i, POSITION + j] + t * (mixed + t * speed)
                if i == j:
                    own[i, i] += t * diffusion / size
                    rate += mixed + (2.0 * t + slot) * speed
        for k in range(count):
            first, second = growths[partners[k], 0], growths[partners[k], 1]
            rate += first + (2.0 * t + slot) * second
            own_qualities[k] = qualities[partners[k]]
            own_doubts[k] = max(doubts[partners[k]] + t * (first + t * second) / size, 0.0)
            for i in range(size):
                along[k, i] = directions[partners[k], i]
        if reduction(own, along, own_qualities, own_doubts, counts[:count]) > rate * hold:
            return ahead
    return horizon
