"""When a robot has a turn to range (Win et al., section IV-A). Slots count from time 0."""

from typing import ClassVar

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.operation.allocation import reduction
from nls_ros.operation.candidates import Candidates
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, VELOCITY
from nls_ros.swarm.config import SchedulerSettings
from nls_ros.swarm.samples import SECOND

_FORESIGHT = 1.0  # s; the rule is asked again after this, since the neighbours change.


def growth(belief: Body, diffusion: float) -> tuple[float, float]:
    """The coefficients (a, b) of the position variance's growth a t + b t²: the paper's Δ."""
    covariance = belief.covariance
    mixed = covariance[POSITION : POSITION + 3, VELOCITY : VELOCITY + 3].trace()
    speed = covariance[VELOCITY : VELOCITY + 3, VELOCITY : VELOCITY + 3].trace()
    return diffusion + 2.0 * float(mixed), float(speed)


class Tdma:
    """Time division: the robots of each channel take its slots in turn."""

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

    def delay(self, belief: Body, diffusion: float, near: Candidates, chosen: Integers) -> int:
        """For how many slots a turn with these candidates is not yet worth taking.

        `diffusion` is what the error gains in a second, beyond what the velocity's gives.
        """
        return 0

    def note_range(self) -> None:
        """Record that the last turn produced a range."""


class RandomAccess(Tdma):
    """Slotted ALOHA, as often as TDMA on average."""

    def next_slot(self, first: int) -> int:
        return first + int(self._random.geometric(1.0 / self._frame)) - 1

    def channel(self) -> int:
        return int(self._random.integers(self._settings.channels))


class Proposing(Tdma):
    """Offers a turn in every slot, for the central controller or a subclass to decide on."""

    def next_slot(self, first: int) -> int:
        return first


class Distributed(Proposing):
    """Algorithm 1: take a turn if it removes more variance than the partners gain in `hold`.

    The rule assumes independent ranges, so it overrates one that repeats a bias. Therefore a turn
    that gained less than its price doubles a pause, and any other turn halves it.
    """

    senses = True
    _pause = 0  # Slots
    _ranged = False
    _turn: tuple[int, float, float, float] | None = None  # Its time, the error, its rate, the price

    def delay(self, belief: Body, diffusion: float, near: Candidates, chosen: Integers) -> int:
        slot = self._settings.slot
        error, horizon = float(belief.covariance[:3, :3].trace()), max(round(_FORESIGHT / slot), 1)
        turn, self._turn = self._turn, None
        if turn is not None and self._ranged:
            time_ns, before, rate, price = turn
            paid = before + rate * (belief.time_ns - time_ns) / SECOND - error > price
            self._pause = self._pause // 2 if paid else min(2 * self._pause + 1, horizon)
            if self._pause:
                return self._pause
        times = (slot, self._settings.hold or slot, horizon)
        ahead, price = _first_worthwhile(
            belief.covariance, diffusion, *near.links, near.growths, chosen, *times
        )
        if not ahead:
            self._turn = belief.time_ns, error, growth(belief, diffusion)[0], price
            self._ranged = False
        return ahead

    def note_range(self) -> None:
        self._ranged = True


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
    variances: Floats,
    growths: Floats,
    chosen: Integers,
    slot: float,
    hold: float,
    horizon: int,
) -> tuple[int, float]:
    """The first slot in which equation 28 holds, or else `horizon`, and its right-hand side."""
    size = directions.shape[1]
    partners, counts, count = np.empty(len(chosen), np.int64), np.zeros(len(chosen)), 0
    for link in chosen:
        place = 0
        while place < count and partners[place] != link:
            place += 1
        partners[place], count = link, max(count, place + 1)
        counts[place] += 1.0
    own, along = np.empty((size, size)), np.empty((count, size))
    own_qualities, own_variances = np.empty(count), np.empty(count)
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
            own_variances[k] = max(variances[partners[k]] + t * (first + t * second) / size, 0.0)
            for i in range(size):
                along[k, i] = directions[partners[k], i]
        if reduction(own, along, own_qualities, own_variances, counts[:count]) > rate * hold:
            return ahead, rate * hold
    return horizon, 0.0
