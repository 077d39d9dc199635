"""Tell when a wall stands between this robot and an anchor.

A filter judges each range alone. Of an anchor that stays hidden it keeps the least long ranges,
takes their excess for the anchor's bias, and then keeps more. Earlier residuals on a link reveal
that it is blocked.
"""

import math
from dataclasses import replace

from nls_ros.maths.rotations import rotate
from nls_ros.motion.base import MotionModel
from nls_ros.sensors.range.errors import BLOCKED_MEAN, BLOCKED_SHARE, blocked_ratio
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

_ENTERS, _LEAVES = 0.01, 0.1  # The chances of a change from one range of a link to the next
_AT_FIRST = _ENTERS / (_ENTERS + _LEAVES)  # The chance that a link with no past is blocked
_MEMORY_NS = 5 * SECOND


class Shadows:
    """A two-state Markov filter for each link to an anchor: it is clear, or it is blocked."""

    def __init__(self, roster: Roster, model: MotionModel) -> None:
        self._roster, self._model = roster, model
        self._links: dict[tuple[str, str], tuple[int, float]] = {}  # Time, chance of being blocked

    def vet(self, sample: Range, belief: Body | None) -> Range | None:
        """Take a range from this robot's radio. None if it is better left out."""
        if sample.to_id not in self._roster.anchors:
            return sample
        if belief is None:
            return _doubted(sample, _AT_FIRST, BLOCKED_MEAN)
        link = (sample.from_id, sample.to_id)
        then_ns, chance = self._links.get(link, (sample.time_ns, _AT_FIRST))
        if abs(sample.time_ns - then_ns) >= _MEMORY_NS:
            chance = _AT_FIRST
        chance = _ENTERS + (1.0 - _ENTERS - _LEAVES) * chance
        residual, deviation = self._residual(sample, belief)
        odds = chance / (1.0 - chance) * _evidence(residual, deviation)
        self._links[link] = (sample.time_ns, chance := odds / (1.0 + odds))
        if odds < 1.0:
            return _doubted(sample, chance, min(max(residual, 0.0) + deviation, BLOCKED_MEAN))
        heard = [own for ns, own in self._links.values() if abs(sample.time_ns - ns) < _MEMORY_NS]
        # If half of them seem blocked, it is likelier that the belief is wrong.
        return None if 2 * sum(own > 0.5 for own in heard) < len(heard) else sample

    def _residual(self, sample: Range, belief: Body) -> tuple[float, float]:
        """A range's residual and its deviation.

        Biases are taken as stated, since an estimated one may have absorbed a wall.
        """
        roster, swarm = self._roster, self._roster.swarm
        anchor, mount = roster.anchors[sample.to_id], roster.mounts[sample.from_id]
        ahead, row = (sample.time_ns - belief.time_ns) / SECOND, belief.row
        position = row[:3] + ahead * row[VELOCITY : VELOCITY + 3]
        assert anchor.position is not None  # Intake drops the ranges to any other.
        apart = position + rotate(orientation(row), mount.offset_body) - anchor.position
        distance = max(math.hypot(*apart), 1e-9)
        radio = roster.radios[sample.from_id]
        variance = sample.sigma**2 + apart @ belief.covariance[:3, :3] @ apart / distance**2
        variance += swarm.bias_sigma(anchor) ** 2 + swarm.bias_sigma(radio) ** 2
        variance += anchor.position_sigma**2 + swarm.ranging.pair_variance
        variance += self._model.wander(abs(ahead))
        return sample.distance - distance - anchor.bias - radio.bias, math.sqrt(variance)


def _doubted(sample: Range, chance: float, excess: float) -> Range:
    """A range with the added variance of an excess that it may have, and that could go unnoticed.

    A wide belief notices none, so its first ranges would otherwise mislead it for good.
    """
    return replace(sample, sigma=math.sqrt(sample.sigma**2 + 2.0 * chance * excess**2))


def _evidence(residual: float, deviation: float) -> float:
    """How much likelier the residual is on a blocked link than on a clear one."""
    ratio = blocked_ratio(residual, deviation)
    return ratio / (1.0 - BLOCKED_SHARE + BLOCKED_SHARE * ratio)  # A clear link has long ones too.
