"""Cut a span of time out of a log, as if the robots had been switched on and off then."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from typing import Any

from nls_ros.logs.log import Log, Series
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import build_swarm
from nls_ros.swarm.samples import SECOND, nanoseconds
from nls_ros.swarm.schema import to_data

_ANYWHERE = 100.0  # m; the deviation of a position that is kept for its z alone


def cut_log(log: Log, start_s: float = 0.0, end_s: float = math.inf) -> Log:
    """The samples between two times, which count from the log's first sample."""
    duration_s = log.duration_ns / SECOND
    if not 0.0 <= start_s < end_s:
        raise InputError(f"--start {start_s:g}, --end {end_s:g}: expected 0 <= start < end")
    if start_s == 0.0 and end_s >= duration_s:
        return log
    if start_s >= duration_s:
        cause = f"it counts from the log's first sample, and the log lasts {duration_s:g} s"
        raise InputError(f"--start {start_s:g}: {cause}")
    start_ns = nanoseconds(start_s)
    end_ns = nanoseconds(end_s) if end_s < duration_s else log.duration_ns

    def samples(whole: Iterable[Any]) -> list[Any]:
        early = takewhile(lambda sample: sample.time_ns <= end_ns, whole)
        return [sample for sample in early if sample.time_ns >= start_ns]

    def rows(files: dict[str, Series], margin: int = 0) -> dict[str, Series]:
        kept = {}
        for key, (times_ns, values) in files.items():
            first = max(int(times_ns.searchsorted(start_ns)) - margin, 0)
            stop = int(times_ns.searchsorted(end_ns, "right")) + margin
            if stop > first:
                kept[key] = Series(times_ns[first:stop], values[first:stop])
        return kept

    part = replace(
        log,
        swarm=_started_later(log.swarm) if start_s and log.swarm.robots else log.swarm,
        ranges=samples(log.ranges),
        stamps=samples(log.stamps),
        radio_samples=samples(log.radio_samples),
        sensors={name: rows(own) for name, own in log.sensors.items()},
        truth=rows(log.truth, margin=1),  # To interpolate up to the ends
    )
    if not (any(part.of_radios) or any(part.sensors.values())):
        raise InputError(f"--start, --end: the log has no sample from {start_s:g} to {end_s:g} s")
    return part.from_first_sample()


def _started_later(swarm: Swarm) -> Swarm:
    """Without the `initial` of any robot that can have moved. In 2-D its z still holds."""
    data = to_data(swarm)
    for robot, entry in zip(swarm.robots, data["robots"], strict=True):
        if robot.motion == "static":
            continue
        entry.pop("initial", None)
        if swarm.dimensions == 2 and (position := robot.initial.position) and position[2]:
            entry["initial"] = {"position": list(position), "position_sigma": _ANYWHERE}
    return build_swarm(Document("the swarm", data))
