"""Runs of equal readings, and how usual they are for the input that gives them."""

import math
from collections.abc import Hashable

from nls_ros.motion.inputs import NEVER
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND

_MEMORY, _FEWEST_READINGS = 300, 12
_FINEST = 1e-6  # Below this, a change is the arithmetic's.
_ROUNDING = 0.7  # Of a quantum. Rounding alone seldom bends a smooth signal by more.
_DITHERED = 0.2  # The share of zigzags. White noise gives 0.7, and motion next to none.
_WIDEST_ZIGZAG_NS = 2 * SECOND
_SURPRISE = 18.0  # The logarithm of the odds against a run
_OFTEN = 0.1  # A driver that repeats more than this publishes faster than it measures.
_SHORTEST_NS, _SHORTEST_IF_OFTEN_NS = SECOND // 5, 3 * SECOND // 2
_LASTING_NS, _OUTLASTING_NS = SECOND, 3 * SECOND
_MOST_LINKS = 256


class Habits:
    """What one input's readings are like while it works.

    Attributes:
        quantum: The least change that it has shown.
    """

    def __init__(self) -> None:
        self.quantum = math.inf
        self._readings = self._repeats = 0.0
        self._bends = self._zigzags = 0.0

    def note_change(self, change: float, repeats: int) -> None:
        """A new value has come, after so many repeats of the last."""
        if _FINEST < change < self.quantum:
            self.quantum = change
        kept = 1.0 - 1.0 / _MEMORY
        self._readings = kept * self._readings + 1 + repeats
        self._repeats = kept * self._repeats + repeats

    def note_bend(self, bend: float, before: float) -> None:
        """Two successive readings have been so far off the line between their neighbours."""
        kept = 1.0 - 1.0 / _MEMORY
        zigzag = bend * before < 0.0 and min(abs(bend), abs(before)) > _ROUNDING * self.quantum
        self._bends, self._zigzags = kept * self._bends + 1.0, kept * self._zigzags + zigzag

    @property
    def repeat_share(self) -> float:
        return (self._repeats + 1.0) / (self._readings + 2.0)

    @property
    def repeats_often(self) -> bool:
        return self.repeat_share > _OFTEN

    @property
    def is_dithered(self) -> bool:
        """Whether its noise spans several steps of its scale, so that it changes even at rest."""
        return self._bends >= _FEWEST_READINGS and self._zigzags > _DITHERED * self._bends


class Run:
    """The latest readings, in so far as each is equal to the one before.

    Attributes:
        excused: The robot has stood still in it, so it says nothing of the input's habits.
        origin: A belief from when it began.
        stirred_ns: For how much of it the motion sensor has shown motion.
    """

    def __init__(self, habits: Habits) -> None:
        self.habits = habits
        self.repeats = self._longest = self.stirred_ns = 0
        self.began_ns = self.last_ns = NEVER
        self.frozen = self.excused = False
        self.origin: Body | None = None

    def extend(self, time_ns: int) -> None:
        self.repeats += 1
        self.last_ns = max(self.last_ns, time_ns)

    def end(self, time_ns: int) -> int:
        """A new value has come. Returns the repeats that count as the input's habit."""
        usual = 0
        if self.repeats or self.frozen:
            usual = 0 if self.frozen or self.excused else self.repeats
            self._longest = max(self._longest, usual)
            self.repeats = self.stirred_ns = 0
            self.frozen = self.excused = False
            self.origin = None
        self.began_ns = self.last_ns = time_ns
        return usual

    def has_lost_its_noise(self, *, borrowed: bool) -> bool:
        """Whether the input's noise would hardly ever give such a run.

        Habits that are `borrowed` from other links count for half: this one's scale may be coarser.
        """
        share = self.habits.repeat_share
        surprise = -self.repeats * math.log(share) * (0.5 if borrowed else 1.0)
        if surprise < _SURPRISE or self.repeats <= 2 * self._longest:
            return False
        shortest_ns = _SHORTEST_IF_OFTEN_NS if self.habits.repeats_often else _SHORTEST_NS
        return self.last_ns - self.began_ns >= shortest_ns and self.habits.is_dithered

    @property
    def is_lasting(self) -> bool:
        """Whether it is longer than a driver that merely holds each reading would make it."""
        length_ns = _LASTING_NS if self.repeats > 2 * self._longest else _OUTLASTING_NS
        return self.repeats > 1 and self.last_ns - self.began_ns >= length_ns


class Channel(Run):
    """The readings of one sensor, or of one link."""

    def __init__(self, habits: Habits) -> None:
        super().__init__(habits)
        self.value: Hashable = None
        self._levels = 0.0, 0.0  # Of the last two values
        self._earlier_ns = NEVER
        self._bend = 0.0

    def note(self, time_ns: int, value: Hashable, level: float) -> bool:
        """Returns whether a reading is a repeat. Its `level` is the number that shows its noise."""
        if value == self.value:
            self.extend(time_ns)
            return True
        (earlier, last), last_ns = self._levels, self.began_ns
        change = 0.0 if self.value is None else abs(level - last)
        self.habits.note_change(change, self.end(time_ns))
        span_ns, bend = time_ns - self._earlier_ns, 0.0
        if 0 < span_ns < _WIDEST_ZIGZAG_NS:
            bend = last - earlier - (level - earlier) * (last_ns - self._earlier_ns) / span_ns
            self.habits.note_bend(bend, self._bend)
        self.value, self._levels, self._earlier_ns, self._bend = value, (last, level), last_ns, bend
        return False


class Links:
    """The ranges, the bearings or the differences of one robot. They come from one driver.

    Attributes:
        together: The run of all links at once.
        channels: By the link's radios, of which the robot's own is first.
    """

    def __init__(self) -> None:
        self.together = Run(Habits())
        self.channels: dict[tuple[str, ...], Channel] = {}

    def holds(self, radios: tuple[str, ...], time_ns: int, value: Hashable, level: float) -> bool:
        """Take a reading. Returns whether it is to be set aside."""
        channels = self.channels
        if (link := channels.get(radios)) is None:
            if len(channels) >= _MOST_LINKS:
                del channels[min(channels, key=lambda own: channels[own].last_ns)]
            link = channels[radios] = Channel(self.together.habits)
        if not link.note(time_ns, value, level):
            self.together.end(time_ns)
            return False
        self.together.extend(time_ns)
        link.frozen |= self.together.frozen
        return link.frozen

    def spread_verdict(self) -> None:
        """If they are frozen together, so is each link that repeats."""
        if self.together.frozen:
            for link in self.channels.values():
                link.frozen |= link.repeats > 0

    def radios_in_run(self) -> set[str]:
        """The far ends that have been heard since any reading last changed."""
        since_ns = self.together.began_ns
        return {radios[-1] for radios, link in self.channels.items() if link.last_ns > since_ns}
