"""Learn which radios do not answer, as an estimate of Win et al.'s channel quality ξ.

A dead or hidden radio leaves its direction the most uncertain, so it would be chosen for ever.
"""

from collections import deque
from collections.abc import Iterable

from nls_ros.operation.candidates import Candidates
from nls_ros.swarm.samples import SECOND

_HALF_LIFE_NS = 10 * SECOND  # Of a miss, so that the radio is tried again
_BUSY = 0.25  # Misses in a turn that brought nothing, if the channel may have been busy
_MOST_RADIOS = 64
_MOST_TURNS = 64


class Misses:
    """Counts unanswered requests. Radios are identified by their index in the `Directory`."""

    def __init__(self) -> None:
        # When its ranges must be in, who has yet to answer, how many were asked, and if it sensed
        self._turns: deque[tuple[int, set[int], int, bool]] = deque(maxlen=_MOST_TURNS)
        self._missed: dict[int, tuple[float, int]] = {}  # How often, and as of when

    def asked(self, radios: Iterable[int], over_ns: int, sensed: bool) -> None:
        awaited = set(radios)
        self._turns.append((over_ns, awaited, len(awaited), sensed))

    def answered(self, radio: int) -> None:
        self._missed.pop(radio, None)
        for _, awaited, _, _ in self._turns:
            awaited.discard(radio)

    def discount(self, near: Candidates, now_ns: int) -> None:
        """Halve a candidate's quality for each miss, in place."""
        while self._turns and self._turns[0][0] <= now_ns:
            _, awaited, count, sensed = self._turns.popleft()
            weight = _BUSY / count if sensed and len(awaited) == count else 1.0
            for radio in awaited:
                before = _faded(*self._missed.pop(radio, (0.0, now_ns)), now_ns)
                self._missed[radio] = before + weight, now_ns
        while len(self._missed) > _MOST_RADIOS:
            del self._missed[next(iter(self._missed))]
        for radio, (misses, then_ns) in self._missed.items():
            if misses > _BUSY and (misses := _faded(misses, then_ns, now_ns)) > _BUSY:
                near.links.qualities[near.radios == radio] *= 0.5 ** min(misses, 50.0)


def _faded(misses: float, then_ns: int, now_ns: int) -> float:
    return float(misses * 0.5 ** ((now_ns - then_ns) / _HALF_LIFE_NS))
