"""The methods of `nls sync`, each over a whole log: a filter, and those that work in windows."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator

from nls_ros.estimators.clocks.network import NetworkTime
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.estimators.sync.link import ClockLink
from nls_ros.estimators.sync.network import ClockNetwork, Phase
from nls_ros.estimators.sync.stretches import Reading, find_stretches
from nls_ros.estimators.sync.wander import Wander
from nls_ros.logs.log import Log
from nls_ros.logs.run import note_clocks
from nls_ros.radio.clock import Clock
from nls_ros.radio.reader import StampReader
from nls_ros.radio.ticks import METRES_PER_TICK, TICK
from nls_ros.radio.timings import Comparison
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range
from nls_ros.swarm.stamps import Overheard

_TICK_NS = SECOND // 10
_REMEMBERED = 256  # Comparisons; each radio that overhears an exchange gives the same one.
_STEP_NS = SECOND // 2
_ROUNDING = 1 / 12  # The variance of a reading that is rounded to whole ticks


def tracked_clocks(log: Log, dropped: Counter[Drop]) -> list[Clock]:
    """Filter a log's stamps with the estimators' own clock states, for all radios at once.

    It is causal: no row uses a stamp from more than one tick later.
    """
    roster, stack, samples = Roster(log.swarm), Stack.empty(), deque(log.stamps)
    clocks, reader = Clocks(roster, len(roster.clock_numbers)), StampReader(roster, dropped)
    network = NetworkTime(clocks, list(roster.radios))
    used: deque[tuple[object, ...]] = deque(maxlen=_REMEMBERED)
    kept: dict[tuple[str, int], Clock] = {}
    for now_ns in range(samples[0].time_ns, samples[-1].time_ns + _TICK_NS, _TICK_NS):
        while samples and samples[0].time_ns <= now_ns:
            for reading in reader.read(samples.popleft()):
                if isinstance(reading, Comparison) and reading.identity not in used:
                    used.append(reading.identity)
                    if cause := clocks.fusion.compare(stack, reading).drop:
                        dropped[cause] += 1
        network.update(stack, now_ns)
        note_clocks(kept, network.readings(now_ns))
    return list(kept.values())


def windowed_clocks(
    method: Callable[[ClockNetwork, int], dict[str, Phase]], log: Log, dropped: Counter[Drop]
) -> list[Clock]:
    """Run `method` every half second. The master is the first listed one that has a link."""
    roster, bits = Roster(log.swarm), log.swarm.ranging.counter_bits
    links = list(_links(log, roster, dropped))
    linked = {clock for link in links for clock in link.clocks}
    master = next((clock for clock in roster.masters if clock in linked), None)
    if master is None:
        return []
    network, clocks = ClockNetwork(links, master, 2**bits), []
    for time_ns in _instants(log.stamps[0].time_ns, log.stamps[-1].time_ns):
        phases = method(network, time_ns)
        for radio in roster.radios:
            if (clock := roster.clock_of(radio)) in phases:
                ticks, skew, variance = phases[clock]
                sigma = 0.0 if clock == master else math.sqrt(variance + _ROUNDING)
                readings = round(ticks) % 2**bits, round(phases[master].ticks)
                sigma_ns = sigma * TICK * SECOND
                clocks.append(Clock(time_ns, radio, *readings, 1e6 * skew, sigma_ns, bits, master))
    return clocks


def _instants(start_ns: int, end_ns: int) -> list[int]:
    """The times to solve at: the middles of equal steps, so that even the shortest log has one."""
    count = (end_ns - start_ns) // _STEP_NS + 1
    return [start_ns + (end_ns - start_ns) * (2 * k + 1) // (2 * count) for k in range(count)]


def _links(log: Log, roster: Roster, dropped: Counter[Drop]) -> Iterator[ClockLink]:
    modulus = 2**log.swarm.ranging.counter_bits
    for (first, second), readings in _readings(log, roster, dropped).items():
        clocks = roster.clock_of(first), roster.clock_of(second)
        if clocks[0] == clocks[1]:
            continue
        settings = roster.clock(first), roster.clock(second)
        wander, adapt = Wander.between(*settings), any(own.adapt for own in settings)
        if stretches := find_stretches(readings, wander, adapt, modulus, dropped):
            yield ClockLink(clocks, stretches, wander, adapt, modulus)


def _readings(
    log: Log, roster: Roster, dropped: Counter[Drop]
) -> dict[tuple[str, str], list[Reading]]:
    """The log's clock comparisons by pair of radios, whichever of the two began the exchange."""
    reader, pairs = StampReader(roster, dropped), defaultdict(list)
    for sample in log.stamps:
        if isinstance(sample, Overheard):
            dropped[drops.expected("overheard stamps are not used by this method")] += 1
            continue
        flight = 0.0
        for part in reader.read(sample):
            if isinstance(part, Range):
                flight = part.distance / METRES_PER_TICK
            elif isinstance(part, Comparison):
                ends = sorted([(part.near, part.near_ticks), (part.far, part.far_ticks)])
                (first, one), (second, other) = ends
                variance = (part.sigma / METRES_PER_TICK) ** 2
                pairs[first, second].append(Reading(part.time_ns, one, other, variance, flight))
    return pairs
