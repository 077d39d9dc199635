"""Deal a log's samples out to its robots, in order of time."""

from collections import deque

import numpy as np

from nls_ros.logs.log import Log, Series
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Fix, Height, ImuBatch, OdometryBatch, Range, Sample


class Feed:
    """Holds no truth."""

    def __init__(self, log: Log, roster: Roster) -> None:
        self._roster = roster
        self._ranges = log.ranges
        self._ranges_dealt = 0
        self._stamps = deque(log.stamps)
        self._series = [
            (name, kind, own[kind]) for name, own in log.sensors.items() for kind in own
        ]
        self._rows_dealt = [0] * len(self._series)

    def until(self, time_ns: int) -> dict[str, list[Sample]]:
        """Each robot's samples up to a time, less those that were dealt before."""
        samples: dict[str, list[Sample]] = {name: [] for name in self._roster.robots}
        for i, (name, kind, (times_ns, values)) in enumerate(self._series):
            rows = slice(self._rows_dealt[i], int(times_ns.searchsorted(time_ns, "right")))
            if rows.stop > rows.start:
                samples[name] += as_samples(kind, Series(times_ns[rows], values[rows]))
                self._rows_dealt[i] = rows.stop
        while self._ranges_dealt < len(self._ranges):
            sample: Range = self._ranges[self._ranges_dealt]
            if sample.time_ns > time_ns:
                break
            if receiver := self._roster.receiver_of(sample.from_id, sample.to_id):
                samples[receiver].append(sample)
            self._ranges_dealt += 1
        while self._stamps and self._stamps[0].time_ns <= time_ns:
            stamped = self._stamps.popleft()
            for name in self._roster.receivers_of(stamped):
                samples[name].append(stamped)
        return samples


def as_samples(kind: str, series: Series) -> list[Sample]:
    if kind == "imu":
        return [ImuBatch(*series)]
    if kind == "odometry":
        return [OdometryBatch(*series)]
    rows = zip(series.times_ns.tolist(), series.values.tolist(), strict=True)
    if kind == "height":
        return [Height(time_ns, z) for time_ns, (z,) in rows]
    # The sign is kept, so that a negative sigma is refused like any other bad covariance.
    return [Fix(t, (x, y, z), np.diag([sigma * abs(sigma)] * 3)) for t, (x, y, z, sigma) in rows]
