"""Turn drivers' messages, as they arrive, into the readings that one robot should use."""

from collections import Counter, deque
from dataclasses import dataclass, field

from nls_ros.logs.mapping.drivers import Hookup
from nls_ros.logs.mapping.echoes import Echoes
from nls_ros.logs.mapping.mapper import Mapper, Reading
from nls_ros.logs.mapping.syntax import Misfit
from nls_ros.swarm.radio_samples import RADIO_KINDS
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

_WINDOW_NS = 5 * SECOND  # A crystal drifts 0.1 ms in this, and some message is quick.
_LEAP_NS = SECOND
_MOST_CAUSES = 64


class DeviceClock:
    """Puts a device's stamps on the host's clock, by the quickest of its recent messages.

    So they keep their spacing, which has none of the transport's jitter, and are never later than
    their arrival.
    """

    def __init__(self) -> None:
        self._quickest: deque[tuple[int, int]] = deque()  # Arrivals, with their lags rising
        self._stamp_ns = 0

    def on_host(self, stamp_ns: int, arrived_ns: int) -> int:
        quickest, lag_ns = self._quickest, arrived_ns - stamp_ns
        if quickest and (stamp_ns < self._stamp_ns or lag_ns - quickest[0][1] > _LEAP_NS):
            quickest.clear()  # The device has restarted, or a clock has been set.
        self._stamp_ns = stamp_ns
        while quickest and quickest[-1][1] >= lag_ns:
            quickest.pop()
        quickest.append((arrived_ns, lag_ns))
        while arrived_ns - quickest[0][0] > _WINDOW_NS:
            quickest.popleft()
        return stamp_ns + quickest[0][1]


@dataclass(eq=False)
class Tap:
    """One topic or port, through one source."""

    name: str
    hookup: Hookup
    mapper: Mapper
    clock: DeviceClock = field(default_factory=DeviceClock)


class Translator:
    def __init__(self, roster: Roster, robot: str) -> None:
        self._roster = roster
        self._robot = robot
        self._echoes = Echoes()
        self._copied: set[frozenset[str]] = set()  # Pairs whose ranges come under both orders
        self._sensors: dict[str, str] = {}  # The topic that serves each
        self.dropped: Counter[str] = Counter()

    def translate(self, tap: Tap, message: object, arrived_ns: int) -> list[Reading]:
        """Each with a stamp on the host's clock, and both ids if it is a radio's."""
        try:
            readings = tap.mapper.read(message)
        except Misfit as cause:
            self.drop(f"a message on {tap.name} {cause}")
            return []
        kept = []
        for reading in readings:
            if reading.stamp_ns is None:
                reading = reading._replace(stamp_ns=arrived_ns)
            elif tap.mapper.source.keys.clock == "device":
                reading = reading._replace(stamp_ns=tap.clock.on_host(reading.stamp_ns, arrived_ns))
            if reading.to_id and not reading.from_id:
                if reading.robot not in ("", self._robot):
                    continue
                reading = reading._replace(from_id=tap.hookup.radio)
            if self._is_ours(tap, reading) if reading.to_id else self._is_the_sensor(tap, reading):
                kept.append(reading)
        return kept

    def drop(self, cause: str) -> None:
        """Causes hold ids from outside, so only so many are told apart."""
        known = cause in self.dropped or len(self.dropped) < _MOST_CAUSES
        self.dropped[cause[:200] if known else "other causes"] += 1

    def _is_the_sensor(self, tap: Tap, reading: Reading) -> bool:
        """Two IMUs must not be shuffled into one topic. The first to be heard serves."""
        if reading.robot not in ("", self._robot):
            return False
        if (first := self._sensors.setdefault(reading.kind, tap.name)) != tap.name:
            self.drop(f"{tap.name} is not used, as the {reading.kind} is {first}")
        return first == tap.name

    def _is_ours(self, tap: Tap, reading: Reading) -> bool:
        """A stranger at the far end is let through, for the localizer to name."""
        roster, keys, ends = self._roster, tap.mapper.source.keys, (reading.from_id, reading.to_id)
        if self._robot not in map(roster.robot_of, ends):
            if not all(radio in roster.mounts for radio in ends):
                self.drop(f"neither '{ends[0]}' nor '{ends[1]}' is a radio of {self._robot}")
            return False
        if reading.kind in RADIO_KINDS:
            is_known = all(radio in roster.mounts for radio in reading.radios)
            is_repeat = is_known and self._echoes.is_repeat(reading, keys)
            return roster.robot_of(ends[0]) in (None, self._robot) and not is_repeat
        is_news = True
        if reading.kind == "range" and all(radio in roster.mounts for radio in ends):
            sample = Range(reading.stamp_ns or 0, *ends, *reading.values)
            if keys.shared and self._echoes.is_copy(sample, keys):
                self._copied.add(frozenset(ends))
            is_news = not self._echoes.is_echo(sample, keys)
            if frozenset(ends) in self._copied:
                # Each robot may hear either copy first, so they agree on one by its ids.
                is_news = ends[0] < ends[1]
        return is_news and (not keys.shared or roster.receiver_of(*ends) == self._robot)
