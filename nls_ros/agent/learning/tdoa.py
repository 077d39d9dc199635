"""Learn the errors of differences as those of ranges are: a white and a slow one for each link.

Each of a difference's two links is taken to have caused half of its variance.
"""

import math

from nls_ros.agent.learning.ranges import RangeLearner
from nls_ros.sensors.base import Innovation, TdoaFit
from nls_ros.sensors.tdoa.round import Round, Term
from nls_ros.swarm.config import Ranging
from nls_ros.swarm.samples import MAX_SIGMA, MIN_SIGMA, SECOND, Range

_BLOCKED_RUN = 10  # Outliers in a row. It takes more than of ranges, as either link may cause each.
_USUAL_SLOW = 0.7  # Of the common slow error, that a clear path's differences may jump by
_ROOT_2 = math.sqrt(2.0)
_ONE_PACKET_NS = SECOND // 20  # Two differences that name a sender within this may share its noise.


class TdoaLearner:
    def __init__(self, ranging: Ranging, holds_pairs: bool) -> None:
        self.links = RangeLearner(ranging, holds_pairs, _BLOCKED_RUN)
        self._noted_ns: dict[tuple[str, str], int] = {}  # By link

    def weigh(self, sample: Round) -> Round:
        """The round with its learnt sizes."""
        terms = []
        for term in sample.terms:
            first, second = (
                self.links.weigh(
                    Range(sample.time_ns, sample.listener, far, 0, term.sigma / _ROOT_2)
                )
                for far in term[:2]
            )
            sigma = min(math.hypot(first.sigma, second.sigma), MAX_SIGMA)
            usual = math.hypot(self.links.white.typical, _USUAL_SLOW * self.links.slow.common)
            sigma = max(sigma, MIN_SIGMA)
            usual = min(max(_ROOT_2 * usual, MIN_SIGMA), sigma)
            terms.append(Term(*term[:3], sigma, usual, first.slow_sigma, second.slow_sigma))
        return Round(sample.time_ns, sample.listener, tuple(terms))

    def with_least_noise(self, sample: Round) -> Round:
        """The round with no sigma below the learnt one, for those that estimate no errors."""
        least = _ROOT_2 * math.hypot(self.links.white.typical, self.links.slow.typical)
        terms = tuple(term._replace(sigma=max(term.sigma, least)) for term in sample.terms)
        return Round(sample.time_ns, sample.listener, terms)

    def note(self, innovation: Innovation, fit: TdoaFit) -> None:
        """Put a residual down to the second link, and to the first unless that has just had one."""
        time_ns, near = innovation.time_ns, fit.of_second.near
        self.links.note(innovation, fit.of_second)
        self._noted_ns[near, innovation.link] = time_ns
        last_ns = self._noted_ns.get((near, fit.first))
        if last_ns is None or abs(time_ns - last_ns) > _ONE_PACKET_NS:
            self._noted_ns[near, fit.first] = time_ns
            opposite = innovation._replace(link=fit.first, sigmas=-innovation.sigmas)
            self.links.note(opposite, fit.of_first)

    def figures(self) -> dict[str, float]:
        white, slow = self.links.white.typical, self.links.slow.typical
        return {"ranging.tdoa_sigma": _ROOT_2 * white, "tdoa.drift_sigma": _ROOT_2 * slow}
