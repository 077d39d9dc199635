"""The link between robots, as one receiver sees it: loss, delay, and who can be heard."""

import zlib
from collections import deque
from dataclasses import dataclass

import numpy as np

from nls_ros.swarm.errors import InputError
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import SECOND, nanoseconds

LINKS = ("shared", "ranging")
_HEARD_FOR_NS = 2 * SECOND


@dataclass(frozen=True)
class Channel:
    """How messages travel between robots.

    Each is lost to each receiver with probability `loss`, and otherwise takes `delay` seconds. On
    the `shared` link all robots hear each other; on `ranging`, those that ranged in the last 2 s.
    """

    loss: float = 0.0
    delay: float = 0.0
    link: str = "shared"
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0.0 <= self.loss <= 1.0:
            raise InputError(f"loss: must be from 0 to 1, not {self.loss}")
        if not 0.0 <= self.delay <= 60.0:
            raise InputError(f"delay: must be from 0 to 60 s, not {self.delay}")
        if self.link not in LINKS:
            raise InputError(f"link: must be {' or '.join(LINKS)}, not '{self.link}'")
        if self.seed < 0:
            raise InputError(f"seed: must not be negative, as {self.seed} is")


class Receiver:
    """One robot's end of a channel."""

    def __init__(self, channel: Channel, robot: str) -> None:
        self._channel = channel
        self._delay_ns = nanoseconds(channel.delay)
        self._random = np.random.default_rng([channel.seed, zlib.crc32(robot.encode())])
        self._ranged_ns: dict[str, int] = {}
        self._in_flight: deque[tuple[int, PeerMessage]] = deque()

    def ranged_with(self, robot: str, time_ns: int) -> None:
        self._ranged_ns[robot] = time_ns

    def offer(self, message: PeerMessage, now_ns: int) -> None:
        if self._channel.link == "ranging":
            ranged_ns = self._ranged_ns.get(message.envelope.origin)
            if ranged_ns is None or now_ns - ranged_ns > _HEARD_FOR_NS:
                return
        if not self._channel.loss or self._random.random() >= self._channel.loss:
            self._in_flight.append((now_ns + self._delay_ns, message))

    @property
    def next_arrival_ns(self) -> int | None:
        return self._in_flight[0][0] if self._in_flight else None

    def arrived(self, now_ns: int) -> list[PeerMessage]:
        messages = []
        while self._in_flight and self._in_flight[0][0] <= now_ns:
            messages.append(self._in_flight.popleft()[1])
        return messages
