"""One robot's timeline of instants (Cong et al., section V-C)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.prior_cut.in_order import FIX_WIDTH, RANGE_WIDTH
from nls_ros.estimators.resets import Reset
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.sensors.base import Innovation
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Remedy
from nls_ros.swarm.samples import Measurement

# Rows of the tables of in_order.py, with times counted from their instant's. A row is its
# own identity, so a measurement is held once, however often and by whatever route it comes.
RangeRow = tuple[int, int, int, float, float]
FixRow = tuple[float, ...]

MOST_RANGES, MOST_FIXES = 1024, 512  # In one instant
NO_ROOM = drops.unusable("too many measurements in one instant", Remedy.LOWER_RATE)
_SHARE_OF_OTHERS = 0.75  # Of an instant's room; the rest is kept for this robot's measurements


class Measurements(NamedTuple):
    ranges: set[RangeRow]
    fixes: set[FixRow]

    @classmethod
    def none(cls) -> "Measurements":
        return cls(set(), set())


class Belief(NamedTuple):
    """A local prior or posterior. The robot that holds it is its first body."""

    stack: Stack
    lives_ns: dict[str, int]  # When each robot last started, or gave up its estimate
    # By node: for how many more instants it belongs to the generating robots' clusters
    clustered: Integers


@dataclass(eq=False)
class Received:
    """A neighbour's local prior. Most are never used, so it is unpacked only on demand."""

    sender: int
    names: list[str]
    lives_ns: tuple[int, ...]
    variances: list[float]  # Of the positions
    unpack: Callable[[], Stack]

    @cached_property
    def stack(self) -> Stack:
        return self.unpack()


# What a received prior says of one robot: less its life, its variance, the sender, and its body.
# The least is the best, so no belief from before a reset counts, however narrow.
Offer = tuple[int, float, int, int]


def _table(rows: Collection[tuple[float, ...]], width: int) -> Floats:
    cells = np.fromiter(chain.from_iterable(sorted(rows)), float, len(rows) * width)
    return cells.reshape(-1, width)


@dataclass(slots=True, eq=False)
class Fits:
    """How an instant's measurements fitted, in sigmas; NaN for one that was left out."""

    ranges: Floats
    range_sigmas: Floats  # A row for each, which also has the predicted deviation
    fixes: Floats
    fix_sigmas: Floats
    readings: list[Innovation] = field(default_factory=list)

    @classmethod
    def of(cls, range_rows: Collection[RangeRow], fix_rows: Collection[FixRow]) -> "Fits":
        ranges, fixes = _table(range_rows, RANGE_WIDTH), _table(fix_rows, FIX_WIDTH)
        return cls(ranges, np.full((len(ranges), 2), np.nan), fixes, np.full(len(fixes), np.nan))


@dataclass(slots=True, eq=False)
class Instant:
    """A prior at one time of the grid, and what was measured from just after it to the next."""

    time_ns: int
    ranges: set[RangeRow] = field(default_factory=set)
    fixes: set[FixRow] = field(default_factory=set)  # The paper's anchor states
    readings: list[Measurement | Reset] = field(default_factory=list)  # Never shared
    offers: dict[str, tuple[Offer, Received]] = field(default_factory=dict)  # The best, by robot
    # The outcome of the last update
    prior: Belief | None = None
    posterior: Belief | None = None  # Predicted to the next instant, or to the present
    generating: tuple[str, ...] = ()
    variances: dict[str, float] = field(default_factory=dict)  # Of the predicted positions
    replaceable: bool = False  # Whether a neighbour's prior has all the states that this robot has
    fits: Fits | None = None
    # What the neighbours have not been told: of this robot's measurements, and of others'
    own_news: Measurements = field(default_factory=Measurements.none)
    heard_news: Measurements = field(default_factory=Measurements.none)

    def merge(self, new: Measurements, own: bool) -> bool:
        """Add new measurements (Algorithm 2, lines 2 to 8). False if there is no room for them."""
        ranges, fixes = new
        news, share = (self.own_news, 1.0) if own else (self.heard_news, _SHARE_OF_OTHERS)
        if (ranges and len(self.ranges) + len(ranges) > share * MOST_RANGES) or (
            fixes and len(self.fixes) + len(fixes) > share * MOST_FIXES
        ):
            return False
        self.ranges |= ranges
        self.fixes |= fixes
        news.ranges.update(ranges)
        news.fixes.update(fixes)
        return True

    def unrepeated(self, earlier: set[RangeRow]) -> Collection[RangeRow]:
        """Its ranges, but for those that their other end has stamped in the instant before."""
        told = {(far, near, distance) for _, near, far, distance, _ in earlier}
        return [row for row in self.ranges if row[1:4] not in told]

    def consider(self, prior: Received) -> list[str]:
        """Keep a prior for each robot of which it knows most. Returns those robots."""
        offers, sender, kept = self.offers, prior.sender, []
        robots = zip(prior.names, prior.lives_ns, prior.variances, strict=True)
        for body, (name, life_ns, variance) in enumerate(robots):
            offer, best = (-life_ns, variance, sender, body), offers.get(name)
            if best is None or offer < best[0]:
                offers[name] = offer, prior
                kept.append(name)
        return kept


class Database:
    """The instants that can still change, and the posterior that went before them."""

    def __init__(self, start: Belief, step_ns: int) -> None:
        self.step_ns = step_ns
        self.first = self.number_of(start.stack.times_ns[0])
        self.stale = self.first  # The first instant whose outcome is out of date
        self._before = start
        self._closed_ranges: set[RangeRow] = set()
        self._instants: dict[int, Instant] = {}

    def number_of(self, time_ns: int) -> int:
        """The instant that holds the measurements of a time."""
        return (time_ns - 1) // self.step_ns

    def __getitem__(self, number: int) -> Instant:
        if number not in self._instants:
            self._instants[number] = Instant(number * self.step_ns)
        return self._instants[number]

    def timeline(self, now_ns: int, length: int) -> range:
        """The N_max latest instants, which are those that robots exchange."""
        head = self.number_of(now_ns)
        return range(max(head + 1 - length, self.first), head + 1)

    def edit(self, number: int) -> Instant:
        """An instant that is about to change, or the first one if that has been closed."""
        self.outdate(number)
        return self[max(number, self.first)]

    def outdate(self, number: int) -> None:
        self.stale = max(min(self.stale, number), self.first)

    def predicted(self, number: int) -> Belief:
        """What the instant before this one has handed on (equation 28)."""
        return (self[number - 1].posterior if number > self.first else None) or self._before

    def ranges_before(self, number: int) -> set[RangeRow]:
        return self[number - 1].ranges if number > self.first else self._closed_ranges

    def close_first(self) -> Instant:
        """Remove and return the first instant, which must be up to date."""
        self._closed_ranges = self[self.first].ranges
        self._before = self.predicted(self.first + 1)
        self.first += 1
        return self._instants.pop(self.first - 1)
