"""A radio's clock as it is published, and the conversions that it allows."""

from dataclasses import dataclass, fields
from typing import Any

from nls_ros.radio.ticks import elapsed_ticks, nanoseconds_in, ticks_in
from nls_ros.swarm.samples import SECOND


@dataclass(frozen=True, slots=True)
class Clock:
    """A radio's clock: at the host's `time_ns` it read `ticks`, and the master `master_ticks`.

    Network time is the master's counter. Counters wrap, so a reading is taken for the one nearest
    to the host time `near_ns`, which by default is this clock's own.
    """

    time_ns: int
    radio: str
    ticks: int
    master_ticks: int
    skew_ppm: float  # By how much the radio's counter runs faster than the master's
    sigma_ns: float  # Of `master_ticks`
    counter_bits: int
    master: str
    keeper: str = ""  # The radio whose crystal carries network time on, while the master is lost

    @classmethod
    def from_message(cls, message: Any) -> "Clock":
        """Convert an `nls_ros/Clock` message."""
        stamp = message.header.stamp
        rest = (getattr(message, field.name) for field in fields(cls)[1:])
        return cls(stamp.sec * SECOND + stamp.nanosec, *rest)

    def network_from_ticks(self, ticks: int, near_ns: int | None = None) -> int:
        since = self._since(int(ticks) - self.ticks, near_ns)
        return (self.master_ticks + round(since / self._rate)) % self._modulus

    def ticks_from_network(self, master_ticks: int, near_ns: int | None = None) -> int:
        since = self._since(int(master_ticks) - self.master_ticks, near_ns)
        return (self.ticks + round(since * self._rate)) % self._modulus

    def host_from_ticks(self, ticks: int, near_ns: int | None = None) -> int:
        return self.time_ns + nanoseconds_in(self._since(int(ticks) - self.ticks, near_ns))

    def ticks_from_host(self, time_ns: int) -> int:
        return (self.ticks + ticks_in(int(time_ns) - self.time_ns)) % self._modulus

    def host_from_network(self, master_ticks: int, near_ns: int | None = None) -> int:
        return self.host_from_ticks(self.ticks_from_network(master_ticks, near_ns), near_ns)

    def network_from_host(self, time_ns: int) -> int:
        return self.network_from_ticks(self.ticks_from_host(time_ns), time_ns)

    @property
    def _modulus(self) -> int:
        return 1 << self.counter_bits

    @property
    def _rate(self) -> float:
        return 1.0 + 1e-6 * self.skew_ppm

    def _since(self, difference: int, near_ns: int | None) -> int:
        roughly_ns = 0 if near_ns is None else int(near_ns) - self.time_ns
        return elapsed_ticks(difference, roughly_ns, self._modulus)
