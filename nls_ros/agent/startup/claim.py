"""Test a stated position against the one that ranges alone give.

The filter's innovations are not enough. It bends toward the ranges, puts the rest down to the
errors that it is learning, and then fits at a place between the two.
"""

import math

import numpy as np

from nls_ros.agent.startup.startup import Startup
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER
from nls_ros.state.body import Body
from nls_ros.swarm.samples import SECOND, InitialPose, Range

_TRIAL_NS = 2 * SECOND  # From the first range on
# Squared sigmas. A true position is beyond the first once in a hundred trials.
_REFUTED, _FAR_OFF = 11.3, 25.0
_SHORT, _CLOSE, _GROSS = 1.5, 2.5, 4.5  # Sigmas


class Claim:
    """A stated position, carried on by dead reckoning until the first range to an anchor."""

    def __init__(self, model: MotionModel, stated: Body | InitialPose) -> None:
        self._model, self._stated_ns, self._ranged_ns = model, stated.time_ns, FOREVER
        self._roster = model.sensors.roster
        self.far_off = False  # Whether it was so wrong that the rest of the pose is in doubt too
        self._take(stated)

    def note_range(self, time_ns: int) -> None:
        if time_ns >= self._stated_ns:
            self._ranged_ns = min(self._ranged_ns, time_ns)

    def follow(self, belief: Body) -> None:
        if self._stated_ns < belief.time_ns < self._ranged_ns:
            self._take(belief)

    def refutation(self, now_ns: int, startup: Startup, belief: Body) -> InitialPose | None:
        """Where the robot is instead, if ranges since the statement put it elsewhere."""
        if not self._ranged_ns <= now_ns < self._ranged_ns + _TRIAL_NS:
            return None
        model, seconds = self._model, (now_ns - self._time_ns) / SECOND
        moved = model.wander(seconds) + (self._speed * seconds) ** 2
        covariance = self._covariance + moved * np.eye(3)
        fresh = [own for own in startup.ranges.values() if own.time_ns >= self._stated_ns]
        bent = self._squares(belief.row[:3], covariance) > _REFUTED
        if not (bent or self._is_contradicted(fresh, covariance)):
            return None
        found = startup.fit(now_ns, model.speed, float(self._place[2]), since_ns=self._stated_ns)
        if found is None or found.mirror is not None:
            return None
        if any(self._residual(own, found.mean) < -_GROSS * self._sigma(own) for own in fresh):
            return None  # An anchor is misplaced, so the fit is no better than the claim.
        squares = self._squares(found.mean, covariance + found.covariance)
        self.far_off = squares > _FAR_OFF
        return found.pose(now_ns) if bent or squares > _REFUTED else None

    def _squares(self, place: Floats, covariance: Floats) -> float:
        """How far a place is from the stated one, in squared sigmas."""
        free = self._model.dimensions
        apart = (place - self._place)[:free]
        return float(apart @ np.linalg.solve(covariance[:free, :free], apart))

    def _is_contradicted(self, ranges: list[Range], covariance: Floats) -> bool:
        """Whether at most half of the ranges fit it closely, and one is too short.

        Long ones refute nothing: a wall, or a radio that was never calibrated, makes them.
        """
        offset_sigma, fitting, short = self._roster.swarm.offset_sigma, 0, False
        for sample in ranges:
            residual, sigma = self._residual(sample, self._place), self._sigma(sample)
            along = self._place - np.array(self._roster.anchors[sample.to_id].position)
            variance = along @ covariance @ along / max(along @ along, 1e-12)
            short |= residual < -_SHORT * math.sqrt(variance + sigma**2)
            fitting += -_CLOSE * sigma < residual < _CLOSE * math.hypot(sigma, offset_sigma)
        return short and 2 * fitting <= len(ranges)

    def _residual(self, sample: Range, place: Floats) -> float:
        anchor, radio = self._roster.anchors[sample.to_id], self._roster.radios[sample.from_id]
        distance = float(np.linalg.norm(place - np.array(anchor.position)))
        return sample.distance - distance - anchor.bias - radio.bias

    def _sigma(self, sample: Range) -> float:
        roster = self._roster
        anchor, radio = roster.anchors[sample.to_id], roster.radios[sample.from_id]
        biases, arm = map(roster.swarm.bias_sigma, (anchor, radio)), roster.mounts[radio.id]
        return math.hypot(sample.sigma, anchor.position_sigma, *biases, *arm.offset_body)

    def _take(self, stated: Body | InitialPose) -> None:
        self._time_ns, self._covariance = stated.time_ns, stated.covariance[:3, :3]
        if isinstance(stated, Body):
            self._place, self._speed = stated.row[:3], float(np.linalg.norm(stated.row[3:6]))
        else:
            self._place, self._speed = np.array(stated.position), self._model.speed
