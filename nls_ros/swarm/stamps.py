"""Raw radio time stamps, as a driver hands them to an agent.

A stamp is a radio's counter, in ticks. `time_ns` is the host's time of the event, which serves to
count the counter's wraps and to place the robots.
"""

from dataclasses import dataclass

GLOBAL_CLOCK = "gnss"  # The id that stands for global time where a radio's would


@dataclass(frozen=True, slots=True)
class Exchange:
    """Two-way ranging, by the swarm's protocol. Packet 1 goes from `from_id`, and packet 2 back."""

    time_ns: int
    from_id: str
    to_id: str
    tx1: int
    rx1: int
    tx2: int
    rx2: int
    tx3: int = 0
    rx3: int = 0

    @property
    def stamps(self) -> tuple[int, ...]:
        return self.tx1, self.rx1, self.tx2, self.rx2, self.tx3, self.rx3


@dataclass(frozen=True, slots=True)
class Burst:
    """Any number of packets each way, in order of sending. `from_id` sends the first."""

    time_ns: int
    from_id: str
    to_id: str
    out_tx: tuple[int, ...]
    out_rx: tuple[int, ...]
    back_tx: tuple[int, ...]
    back_rx: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Overheard:
    """An exchange that a third radio has listened to, or a broadcast if `to_id` is empty.

    `stamps` are the exchange's own, from tx1 on; a broadcast has tx1 alone. `heard` has the
    listener's stamp of each packet.
    """

    time_ns: int
    listener_id: str
    from_id: str
    to_id: str
    stamps: tuple[int, ...]
    heard: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class GlobalTime:
    """A radio's counter read `ticks` at the global time `global_ns`, as by a GNSS pulse."""

    time_ns: int
    radio_id: str
    ticks: int
    global_ns: int
    sigma_ns: float


TwoWay = Exchange | Burst
Stamped = TwoWay | Overheard | GlobalTime


def radios_of(sample: Stamped) -> tuple[str, ...]:
    """The ids that a sample names."""
    if isinstance(sample, GlobalTime):
        return (sample.radio_id,)
    if isinstance(sample, Overheard):
        return (sample.listener_id, sample.from_id, *filter(None, [sample.to_id]))
    return sample.from_id, sample.to_id
