"""The differences that one radio gives at one instant. They share packets, and so noise."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nls_ros.swarm.radio_samples import Tdoa

MOST_IN_ROUND = 32


class Term(NamedTuple):
    """One difference of a round."""

    first: str
    second: str
    metres: float
    sigma: float  # m, of its noise
    usual: float = 0.0  # m, the part of that by which a blocked path is told from a clear one
    # m, the sizes of the slow errors of the listener's links to the two
    first_slow: float = 0.0
    second_slow: float = 0.0


@dataclass(frozen=True, slots=True)
class Round:
    time_ns: int
    listener: str
    terms: tuple[Term, ...]
    radios: tuple[str, ...] = field(init=False)  # The listener, and then each sender once

    def __post_init__(self) -> None:
        senders = dict.fromkeys(radio for term in self.terms for radio in term[:2])
        object.__setattr__(self, "radios", (self.listener, *senders))

    @classmethod
    def of(cls, sample: Tdoa) -> "Round":
        term = Term(sample.first_id, sample.second_id, sample.difference, sample.sigma)
        return cls(sample.time_ns, sample.listener_id, (term,))

    @property
    def slow_sigmas(self) -> dict[str, float]:
        """By sender."""
        firsts = {term.first: term.first_slow for term in self.terms}
        return firsts | {term.second: term.second_slow for term in self.terms}


def merged(rounds: Iterable[Round]) -> list[Round]:
    """Join the rounds that have one listener and one stamp."""
    terms: defaultdict[tuple[int, str], list[Term]] = defaultdict(list)
    for own in rounds:
        terms[own.time_ns, own.listener] += own.terms
    return [
        Round(*key, tuple(own[start : start + MOST_IN_ROUND]))
        for key, own in terms.items()
        for start in range(0, len(own), MOST_IN_ROUND)
    ]
