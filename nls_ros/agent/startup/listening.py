"""Let a robot's differences serve start-up, the search and recovery, as its ranges do.

At a wrong place, all differences whose two anchors lie in much the same direction still fit. So the
innovations may never be mostly outliers, and the rest would pass for blocked links. The position
that the differences give by themselves shows it.
"""

import numpy as np

from nls_ros.agent.health.blockage import Blockage
from nls_ros.agent.rest import RestDetector
from nls_ros.agent.startup.finder import Finder
from nls_ros.agent.startup.startup import Startup
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.tdoa.round import Round
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND, Fix, InitialPose, Range

_PERIOD_NS, _WINDOW_NS = 3 * SECOND // 10, SECOND
_MISFIT, _BETTER = 0.2, 3.0  # The share of outliers at the belief; times fewer at the other place
_ELSEWHERE = 16.0  # Squared sigmas
_STRIKES = 2  # Reviews in a row


class Listening:
    def __init__(
        self, model: MotionModel, startup: Startup, finder: Finder, rest: RestDetector
    ) -> None:
        self._model, self._startup, self._finder, self._rest = model, startup, finder, rest
        self._reviewed_ns = self._heard_ns = NEVER
        self._strikes = 0
        self.blockage = Blockage(model.sensors.roster)

    def note(self, sample: Round) -> None:
        anchors = self._model.sensors.roster.anchors
        terms = tuple(own for own in sample.terms if own.first in anchors and own.second in anchors)
        for first, second, metres, sigma, *_ in terms:
            self._heard_ns = max(self._heard_ns, sample.time_ns)
            self._rest.note(Range(sample.time_ns, first, second, metres, sigma))
        self.blockage.note(sample, terms)
        self._startup.differences.note(sample.time_ns, sample.listener, terms)

    def squared_height(self, belief: Body, height: float) -> list[float] | None:
        """What the mirror's bank can take from the latest differences."""
        return self._startup.differences.squared_height(belief.time_ns - _PERIOD_NS, belief, height)

    def review(self, belief: Body, now_ns: int) -> InitialPose | None:
        """Where the robot is instead, if the differences keep putting it far from the belief.

        A search, as for the heading, is given their position as a fix.
        """
        since_ns = now_ns - _WINDOW_NS
        if self._heard_ns <= max(self._reviewed_ns, since_ns):
            self.blockage.metres *= self._heard_ns > since_ns
            return None
        if now_ns - self._reviewed_ns < _PERIOD_NS:
            return None
        self.blockage.review(belief)
        self._reviewed_ns, strikes, self._strikes = now_ns, self._strikes, 0
        speed, search, place = self._model.speed, self._finder.search, belief.row[:3]

        def misfit(at: Floats) -> float:
            return self._startup.differences.misfit(
                since_ns, at, lambda time_ns: speed * (now_ns - time_ns) / SECOND
            )

        if (here := misfit(place)) < _MISFIT and not search.need:
            return None
        if (found := self._startup.fit(now_ns, speed, float(place[2]), since_ns)) is None:
            return None
        pose, free = found.pose(now_ns), self._model.dimensions
        if found.mirror is None:
            search.note(Fix(now_ns, pose.position, pose.covariance))
        apart = (found.mean - place)[:free]
        covariance = (found.covariance + belief.covariance[:3, :3])[:free, :free]
        is_far = apart @ np.linalg.solve(covariance, apart) > _ELSEWHERE
        if is_far and here >= max(_MISFIT, _BETTER * misfit(found.mean)):
            self._strikes = (strikes + 1) % _STRIKES
            if not self._strikes:
                self._startup.mirror_z = None if found.mirror is None else float(found.mirror[2])
                return pose
        return None
