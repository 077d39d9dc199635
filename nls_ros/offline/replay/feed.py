"""Deal a log's samples out to its robots, in order of time."""

from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import Any

from nls_ros.logs.log import Log, Series
from nls_ros.logs.spool import let_go
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.mountings import delay_of
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import BATCHES, SECOND, Sample, nanoseconds

_LET_GO_NS = 10 * SECOND


class _Queue:
    """Goes through samples once, so they need not be in memory."""

    def __init__(self, samples: Iterable[Any]) -> None:
        self._rest = iter(samples)
        self._next = next(self._rest, None)

    def until(self, time_ns: int) -> Iterator[Any]:
        while (sample := self._next) is not None and sample.time_ns <= time_ns:
            self._next = next(self._rest, None)
            yield sample


class Feed:
    """Holds no truth."""

    def __init__(self, log: Log, roster: Roster) -> None:
        self._roster = roster
        # A sample whose stamp is stated to be late is dealt when it was taken, or soon after.
        robots = roster.robots
        self._early_ns = {
            name: max(nanoseconds(own.range_delay), 0) for name, own in robots.items()
        }
        self._radios = {
            early_ns: tuple(map(_Queue, log.of_radios)) for early_ns in set(self._early_ns.values())
        }
        self._let_go_ns = 0
        self._series = [
            (name, kind, own[kind]) for name, own in log.sensors.items() for kind in own
        ]
        self._series_early_ns = [
            max(nanoseconds(delay_of(robots[name], kind)), 0) for name, kind, _ in self._series
        ]
        self._rows_dealt = [0] * len(self._series)

    def until(self, time_ns: int) -> dict[str, list[Sample]]:
        """Each robot's samples up to a time, less those that were dealt before."""
        samples: dict[str, list[Sample]] = {name: [] for name in self._roster.robots}
        for i, (name, kind, (times_ns, values)) in enumerate(self._series):
            until_ns = time_ns + self._series_early_ns[i]
            rows = slice(self._rows_dealt[i], int(times_ns.searchsorted(until_ns, "right")))
            if rows.stop > rows.start:
                samples[name] += as_samples(kind, Series(times_ns[rows], values[rows]))
                self._rows_dealt[i] = rows.stop
        if self._series and time_ns - self._let_go_ns >= _LET_GO_NS:
            self._let_go_ns = time_ns
            let_go(self._series[0][2].values)  # All share one file.
        for early_ns, (ranges, stamps, others) in self._radios.items():
            for sample in ranges.until(time_ns + early_ns):
                receiver = self._roster.receiver_of(sample.from_id, sample.to_id)
                if receiver and self._early_ns[receiver] == early_ns:
                    samples[receiver].append(sample)
            for stamped in stamps.until(time_ns + early_ns):
                for name in self._roster.receivers_of(stamped):
                    if self._early_ns[name] == early_ns:
                        samples[name].append(stamped)
            for sample in others.until(time_ns + early_ns):
                receiver = self._roster.robot_of(sample.radios[0])
                if receiver and self._early_ns[receiver] == early_ns:
                    samples[receiver].append(sample)
        return samples


def as_samples(kind: str, series: Series) -> list[Sample]:
    if kind in BATCHES:
        return [BATCHES[kind](*series)]
    rows = zip(series.times_ns.tolist(), series.values.tolist(), strict=True)
    return list(starmap(DEVICES[kind].from_row, rows))
