"""A recording in memory. What agents may see is kept apart from the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.radio_samples import RadioSample
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.stamps import Stamped

COLUMNS = {
    "imu": ("ax", "ay", "az", "gx", "gy", "gz"),
    "odometry": ("vx", "vy", "vz", "yaw_rate"),
    "pose": ("x", "y", "z", "qx", "qy", "qz", "qw"),
    **{name: sensor.fields for name, sensor in DEVICES.items()},
    "truth": ("x", "y", "z", "qx", "qy", "qz", "qw"),
}


class Series(NamedTuple):
    """Rows in order of time."""

    times_ns: Integers
    values: Floats


@dataclass(frozen=True)
class Log:
    """Times count from `epoch_ns`, the first sample's, so no result depends on a log's epoch."""

    swarm: Swarm
    ranges: Sequence[Range]
    sensors: dict[str, dict[str, Series]]  # By robot, then by a key of COLUMNS
    truth: dict[str, Series] = field(default_factory=dict)
    epoch_ns: int = 0
    settling_s: float = 5.0
    warnings: tuple[str, ...] = ()
    stamps: Sequence[Stamped] = field(default_factory=list)  # In order of time
    # By radio: rows of its reading, the first master's at that instant, and its skew in ppm.
    # Each row holds from halfway after the one before.
    true_clocks: dict[str, Series] = field(default_factory=dict)
    radio_samples: Sequence[RadioSample] = field(default_factory=list)  # In order of time
    reference: str = ""  # The name of the run whose poses stand in for the truth, if any do

    @property
    def of_radios(self) -> tuple[Sequence[Range | Stamped | RadioSample], ...]:
        return self.ranges, self.stamps, self.radio_samples

    @property
    def duration_ns(self) -> int:
        ends = [series.times_ns[-1] for own in self.sensors.values() for series in own.values()]
        ends += [samples[-1].time_ns for samples in self.of_radios if samples]
        return int(max(ends, default=0))

    def from_first_sample(self) -> "Log":
        """The same log, with its epoch moved to its first sample."""
        starts = [series.times_ns[0] for own in self.sensors.values() for series in own.values()]
        starts += [samples[0].time_ns for samples in self.of_radios if samples]
        first_ns = int(min(starts, default=0))

        def shifted(files: dict[str, Series]) -> dict[str, Series]:
            return {key: Series(own.times_ns - first_ns, own.values) for key, own in files.items()}

        def earlier(samples: Sequence[Any]) -> list[Any]:
            return [replace(sample, time_ns=sample.time_ns - first_ns) for sample in samples]

        return replace(
            self,
            ranges=earlier(self.ranges),
            stamps=earlier(self.stamps),
            radio_samples=earlier(self.radio_samples),
            true_clocks=shifted(self.true_clocks),
            sensors={name: shifted(own) for name, own in self.sensors.items()},
            truth=shifted(self.truth),
            epoch_ns=self.epoch_ns + first_ns,
        )


def to_nanoseconds(seconds: Floats) -> Integers:
    """Rounded to the microsecond, which is all that a float of Unix time holds."""
    whole = np.floor(seconds)
    microseconds = np.round((seconds - whole) * 1e6).astype(np.int64)
    return whole.astype(np.int64) * SECOND + microseconds * 1000


def format_time(time_ns: int) -> str:
    """Seconds, exactly."""
    whole, part = divmod(abs(time_ns), SECOND)
    return f"{'-' if time_ns < 0 else ''}{whole}.{f'{part:09d}'.rstrip('0') or '0'}"
