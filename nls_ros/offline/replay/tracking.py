"""The tracking filter of `nls sync`: the estimators' own clock states, for all radios at once."""

from collections import Counter, deque

from nls_ros.estimators.clocks.network import NetworkTime
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.logs.log import Log
from nls_ros.logs.run import note_clocks
from nls_ros.radio.clock import Clock
from nls_ros.radio.reader import StampReader
from nls_ros.radio.timings import Comparison
from nls_ros.state.stack import Stack
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_TICK_NS = SECOND // 10
_REMEMBERED = 256  # Comparisons; each radio that overhears an exchange gives the same one.


def tracked_clocks(log: Log, dropped: Counter[Drop]) -> list[Clock]:
    """Filter a log's stamps causally: no row uses a stamp from more than one tick later."""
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
