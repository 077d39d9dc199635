"""The link between robots, as one receiver sees it: loss, delay, and who can be heard."""

import math
import zlib
from collections import deque
from dataclasses import dataclass

import numpy as np

from nls_ros.swarm.errors import InputError
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import SECOND, nanoseconds
from nls_ros.swarm.schema import Section, number

LINKS = ("shared", "ranging")
_HEARD_FOR_NS = 2 * SECOND


class Bursts(Section, frozen=True, extra="forbid"):
    """Each directed link has bad spells: Gilbert and Elliott's two states, in continuous time."""

    share: float = number(0.1, 0, 0.999)  # Of the time
    length: float = number(0.5, 1e-6, 86400)  # s, the mean of one
    loss: float = number(1.0, 0, 1)  # During one


class Partition(Section, frozen=True, extra="forbid"):
    """For a time, some robots hear only each other, and the rest do not hear them."""

    robots: tuple[str, ...]
    start: float = number(0.0, 0, 86400)  # s, from the first sample
    end: float = number(86400.0, 0, 86400)  # s


class Air(Section, frozen=True, extra="forbid"):
    """A radio band that all robots share. The defaults are those of Cong et al., Appendix C."""

    power: float = number(0.2, 1e-12, 1e3)  # W
    noise_dbm: float = number(-90.0, -200, 100)
    path_loss_exponent: float = number(3.0, 0, 10)
    nakagami_m: float = number(2.0, 0.5, 1e12)
    bandwidth: float = number(40e6, 1, 1e12)  # Hz
    rate: float = number(100e3, 1, 1e12)  # Bytes a second
    silence_distance: float = number(2.0, 0, 1e7)  # m
    back_off: float = number(0.05, 1e-4, 60)  # s, the mean
    # The paper leaves these open.
    queue: int = number(4, 1, 10_000)  # Messages that can wait
    jitter: float = number(0.02, 0, 10)  # s; a node's tick, so that not all begin at one instant
    half_duplex: bool = False


@dataclass(frozen=True)
class Channel:
    """How messages travel between robots.

    Each is lost to each receiver with probability `loss`, and otherwise takes `delay` seconds. On
    the `shared` link all robots hear each other; on `ranging`, those that ranged in the last 2 s.
    With `air`, all that applies to what has first crossed the air.
    """

    loss: float = 0.0
    delay: float = 0.0
    link: str = "shared"
    seed: int = 0
    bursts: Bursts | None = None
    partitions: tuple[Partition, ...] = ()
    air: Air | None = None

    def __post_init__(self) -> None:
        if not 0.0 <= self.loss <= 1.0:
            raise InputError(f"loss: must be from 0 to 1, not {self.loss}")
        if not 0.0 <= self.delay <= 60.0:
            raise InputError(f"delay: must be from 0 to 60 s, not {self.delay}")
        if self.link not in LINKS:
            raise InputError(f"link: must be {' or '.join(LINKS)}, not '{self.link}'")
        if self.seed < 0:
            raise InputError(f"seed: must not be negative, as {self.seed} is")
        for partition in self.partitions:
            if not partition.robots or partition.end <= partition.start:
                raise InputError("partitions: each needs a robot, and an end after its start")

    def on_top_of(self, base: "Channel") -> "Channel":
        """The faults of both, with this one's seed. Of two bursts, this one's count."""
        return Channel(
            min(base.loss + self.loss * (1.0 - base.loss), 1.0),
            base.delay + self.delay,
            "ranging" if "ranging" in (base.link, self.link) else "shared",
            self.seed,
            self.bursts or base.bursts,
            (*base.partitions, *self.partitions),
            base.air or self.air,
        )


class Receiver:
    """One robot's end of a channel."""

    def __init__(self, channel: Channel, robot: str) -> None:
        self._channel = channel
        self._robot = robot
        self._delay_ns = nanoseconds(channel.delay)
        self._random = np.random.default_rng([channel.seed, zlib.crc32(robot.encode())])
        self._ranged_ns: dict[str, int] = {}
        self._spells: dict[str, tuple[int, bool]] = {}  # By sender: when last used, and if bad then
        self._in_flight: deque[tuple[int, PeerMessage]] = deque()

    def ranged_with(self, robot: str, time_ns: int) -> None:
        self._ranged_ns[robot] = time_ns

    def offer(self, message: PeerMessage, now_ns: int) -> bool:
        """Returns whether it will arrive."""
        channel, origin = self._channel, message.envelope.origin
        if channel.link == "ranging":
            ranged_ns = self._ranged_ns.get(origin)
            if ranged_ns is None or now_ns - ranged_ns > _HEARD_FOR_NS:
                return False
        for partition in channel.partitions:
            apart = (origin in partition.robots) != (self._robot in partition.robots)
            if apart and partition.start <= now_ns / SECOND < partition.end:
                return False
        if channel.bursts and self._lost_in_burst(channel.bursts, origin, now_ns):
            return False
        if channel.loss and self._random.random() < channel.loss:
            return False
        self._in_flight.append((now_ns + self._delay_ns, message))
        return True

    @property
    def next_arrival_ns(self) -> int | None:
        return self._in_flight[0][0] if self._in_flight else None

    def arrived(self, now_ns: int) -> list[PeerMessage]:
        messages = []
        while self._in_flight and self._in_flight[0][0] <= now_ns:
            messages.append(self._in_flight.popleft()[1])
        return messages

    def _lost_in_burst(self, bursts: Bursts, origin: str, now_ns: int) -> bool:
        chance = bursts.share
        if origin in self._spells:
            then_ns, was_bad = self._spells[origin]
            memory_s = bursts.length * (1.0 - bursts.share)
            chance += (was_bad - chance) * math.exp((then_ns - now_ns) / SECOND / memory_s)
        bad = self._random.random() < chance
        self._spells[origin] = now_ns, bad
        return bad and self._random.random() < bursts.loss
