"""Notice samples that a driver gives more than once, as each would be fused as news."""

from nls_ros.logs.mapping.mapper import Reading
from nls_ros.swarm.samples import Range, nanoseconds
from nls_ros.swarm.sources import SourceKeys


class Echoes:
    """Takes samples in order of time."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, str], Range] = {}
        self._values: dict[tuple[str, ...], float] = {}

    def is_repeat(self, reading: Reading, keys: SourceKeys) -> bool:
        """Whether a radio sample is to be dropped for repeating its radios' last value."""
        if not keys.drop_repeats:
            return False
        key = reading.kind, *reading.radios
        last, self._values[key] = self._values.get(key), reading.values[0]
        return bool(last == reading.values[0])

    def is_echo(self, sample: Range, keys: SourceKeys) -> bool:
        """Whether it repeats its pair's last value, or copies what the other end has just given."""
        if self.is_copy(sample, keys):
            return True
        last = self._last.get((sample.from_id, sample.to_id))
        self._last[sample.from_id, sample.to_id] = sample
        return keys.drop_repeats and last is not None and last.distance == sample.distance

    def is_copy(self, sample: Range, keys: SourceKeys) -> bool:
        mirrored = self._last.get((sample.to_id, sample.from_id))
        return (
            keys.copies_within > 0
            and mirrored is not None
            and mirrored.distance == sample.distance
            and abs(sample.time_ns - mirrored.time_ns) <= nanoseconds(keys.copies_within)
        )
