"""A shared radio band, simulated event by event (Cong et al., Appendix C).

It is the one part of a replay that reads the truth, and tells of it only by what gets through.
"""

import heapq
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nls_ros.logs.log import Series
from nls_ros.maths.arrays import Floats
from nls_ros.offline.replay.channel import Air
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.messages import PeerMessage
from nls_ros.swarm.samples import SECOND, nanoseconds

_END, _ATTEMPT = 0, 1  # At one instant, in this order


class Transmission(NamedTuple):
    message: PeerMessage
    start_ns: int
    end_ns: int
    decoded: list[bool]  # By robot, in the medium's order


class Medium:
    """A link's fading is drawn once for each message, and its length is that at the start."""

    def __init__(
        self, air: Air, robots: Sequence[str], truth: Mapping[str, Series], seed: int
    ) -> None:
        self._air = air
        self._places = _Places(robots, truth)
        self._random = np.random.default_rng([seed, 1, 0, 1])  # Apart from the log's and receivers'
        self._noise = 1e-3 * 10 ** (air.noise_dbm / 10)
        self._threshold = air.power / (1.0 + air.silence_distance**air.path_loss_exponent)
        self._events: list[tuple[int, int, int]] = []  # At most one for each robot
        self._queues: list[deque[tuple[PeerMessage, int]]] = [deque() for _ in robots]
        self._idle = [True] * len(robots)
        self._now_ns = 0
        # The transmissions under way, with a row each in the arrays, and a column for each robot
        self._senders: list[int] = []
        self._messages: list[tuple[PeerMessage, int]] = []  # With their starts
        self._powers = np.zeros((len(robots),) * 2)  # W, as received
        self._bits = np.zeros_like(self._powers)  # The capacity's integral, over the bandwidth
        self.numbers = {name: number for number, name in enumerate(robots)}
        self.overflows = self.back_offs = self.air_time_ns = 0

    def send(self, message: PeerMessage, size: int, now_ns: int) -> None:
        """Queue a message of `size` bytes. A full queue drops its oldest, which is worth least."""
        robot = self.numbers[message.envelope.origin]
        queue = self._queues[robot]
        if len(queue) >= self._air.queue:
            queue.popleft()
            self.overflows += 1
        queue.append((message, size))
        if self._idle[robot]:
            self._idle[robot] = False
            wait_ns = nanoseconds(self._air.jitter * self._random.random())
            heapq.heappush(self._events, (now_ns + wait_ns, _ATTEMPT, robot))

    def until(self, time_ns: int) -> Iterator[Transmission]:
        """The transmissions that end by a time, in order."""
        while self._events and self._events[0][0] <= time_ns:
            now_ns, kind, robot = heapq.heappop(self._events)
            if kind == _END:
                yield self._end(robot, now_ns)
            elif self._powers[: len(self._senders), robot].sum() < self._threshold:
                self._begin(robot, now_ns)
            else:
                self.back_offs += 1
                wait_ns = nanoseconds(self._random.exponential(self._air.back_off))
                heapq.heappush(self._events, (now_ns + wait_ns, _ATTEMPT, robot))

    def _begin(self, robot: int, now_ns: int) -> None:
        self._integrate(now_ns)
        air, row, places = self._air, len(self._senders), self._places.at(now_ns)
        message, size = self._queues[robot].popleft()
        squares = ((places - places[robot]) ** 2).sum(axis=1)
        mean = air.power / (1.0 + squares ** (air.path_loss_exponent / 2))
        self._powers[row] = mean * self._random.gamma(air.nakagami_m, 1 / air.nakagami_m, len(mean))
        self._powers[row, robot] = self._bits[row] = 0.0
        self._senders.append(robot)
        self._messages.append((message, now_ns))
        heapq.heappush(self._events, (now_ns + max(nanoseconds(size / air.rate), 1), _END, robot))

    def _end(self, robot: int, now_ns: int) -> Transmission:
        self._integrate(now_ns)
        air, row, last = self._air, self._senders.index(robot), len(self._senders) - 1
        message, start_ns = self._messages[row]
        needed = 8 * air.rate * (now_ns - start_ns) / SECOND / air.bandwidth
        decoded = (self._bits[row] >= needed).tolist()
        self._powers[row], self._bits[row] = self._powers[last], self._bits[last]
        self._senders[row], self._messages[row] = self._senders[last], self._messages[last]
        del self._senders[last], self._messages[last]
        self.air_time_ns += now_ns - start_ns
        if self._queues[robot]:
            heapq.heappush(self._events, (now_ns, _ATTEMPT, robot))
        else:
            self._idle[robot] = True
        return Transmission(message, start_ns, now_ns, decoded)

    def _integrate(self, now_ns: int) -> None:
        """Add up Shannon's capacity since the last start or end, over which it was constant."""
        seconds, self._now_ns = (now_ns - self._now_ns) / SECOND, now_ns
        if self._senders and seconds:
            powers = self._powers[: len(self._senders)]
            bits = seconds * np.log2(1.0 + powers / (powers.sum(axis=0) - powers + self._noise))
            if self._air.half_duplex:
                bits[:, self._senders] = 0.0
            self._bits[: len(powers)] += bits


class _Places:
    """Where the robots truly are."""

    _STEP_NS = SECOND // 50
    _AT_ONCE = 500  # Steps

    def __init__(self, robots: Sequence[str], truth: Mapping[str, Series]) -> None:
        self._tracks = []
        for name in robots:
            times_ns, poses = truth.get(name, Series(np.empty(0, np.int64), np.empty((0, 3))))
            if not (known := np.isfinite(poses[:, :3]).all(axis=1)).any():
                raise InputError(f"air: it needs every robot's true position, and {name} has none")
            self._tracks.append((times_ns[known], poses[known, :3].T))
        self._block, self._table = -1, np.empty(0)

    def at(self, time_ns: int) -> Floats:
        block, step = divmod(round(time_ns / self._STEP_NS), self._AT_ONCE)
        if block != self._block:
            grid_ns = (block * self._AT_ONCE + np.arange(self._AT_ONCE)) * self._STEP_NS
            table = [[np.interp(grid_ns, t, axis) for axis in axes] for t, axes in self._tracks]
            self._block, self._table = block, np.array(table).transpose(2, 0, 1).copy()
        return self._table[step]
