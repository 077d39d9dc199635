"""Tell when a robot's part of the network may have folded, and when to test its shape."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nls_ros.agent.reach import Reach
from nls_ros.agent.startup.folds.hinges import Hinge
from nls_ros.agent.startup.folds.image import Image, mirrored
from nls_ros.agent.startup.folds.links import Links
from nls_ros.agent.startup.search.archive import SLOT_NS, UNSENSED_SLOTS, WINDOW_SLOTS
from nls_ros.estimators.base import Context, Network
from nls_ros.maths.arrays import Floats
from nls_ros.motion.inputs import FOREVER, NEVER
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import SECOND

_PERIOD_NS = SECOND // 2
_FLAT = 0.25  # m, of roughness
# Squared sigmas from the plane, within which a filter may pick the wrong side. At the first, the
# odds of that are e⁻⁸. The second is for a robot with no sensor of its motion, which may dart.
_OVERLAP, _UNSENSED_OVERLAP = 4.0, 12.0
_COLLAPSE = 4.0  # A quick fall in variance, in which a filter may settle anywhere
_FADING = 0.7  # In each period, of the variance that the fall is counted from
_UNHINGED_NS = 3 * SECOND  # Of further links, which would have exposed a fold
_FINDING_NS = 10 * SECOND  # For which a search's finding stays a rival
_CHANCE = 0.1  # Of an image, in the covariance. The bound covers it whatever its chance.
_ELSEWHERE = 16.0  # Squared sigmas, of a search's finding from the estimate
_TOLD_APART = 6.0  # And of an image, beyond that. A search takes any nearer fit for the same.
_FINDING = Hinge(frozenset(), frozenset())  # In place of one, for a rival that a search has found
# A routine test is at the same time of each minute for all. If a part's other robots answered with
# their estimates, those would confirm its fold.
_ROUND_NS, _TEST_FROM_NS, _TEST_UNTIL_NS = 60 * SECOND, 30 * SECOND, 45 * SECOND
# Among neighbours alone, a belief is this wide only where they are nearly in a plane. No plane need
# be flat enough for a hinge, yet its tails are far longer than a Gaussian's, and stay so a while.
_CURVED, _WIDEST_CURVED, _TAIL_SIGMAS, _TAIL_TIME = 0.5, 1.2, 8.0, 3.0  # m, m, 1 and s
_HUNG_NS = 10 * SECOND  # For which a robot must have hung by then


@dataclass(slots=True)
class _Rival:
    shift: Floats  # From the robot to its image
    flat_ns: int  # When its pivots were last all that held the part, and in one plane
    reach: float = 0.0  # m; the length of the shift, but slow to fall
    least_reach: float = 0.0  # m; how wrong a stated position, or a collapsed belief, may be


class FoldWatch:
    """Ranges cannot tell a part that hangs on one plane from its mirror image in that plane.

    A filter keeps to its side while the two are far apart. Once they have overlapped, the image is
    a rival, which the bound covers until a search has told them apart.
    """

    def __init__(self, context: Context, reach: Reach) -> None:
        roster, model = context.roster, context.model
        self._name, self._speed = model.robot.name, model.speed
        is_free = not (context.alone or model.robot.mobile_anchor)
        self._is_on = model.learns and roster.is_anchored and is_free
        self._overlap = _UNSENSED_OVERLAP if model.batch is None else _OVERLAP
        self._dispute_ns = SLOT_NS * (UNSENSED_SLOTS if model.batch is None else WINDOW_SLOTS)
        self._rivals: dict[Hinge, _Rival] = {}
        self._belief: Body | None = None  # At the last review
        self._is_contested = False  # A stated position, since it was last judged
        self._variance = 0.0  # The position's widest, of late
        self._judged_ns = self._found_ns = NEVER
        self._hung_ns = self._disputed_ns = FOREVER  # Since when
        self._tail = 0.0  # m
        self.links = Links(roster, self._name, reach)

    def review(self, network: Network, belief: Body) -> None:
        if not self._is_on:
            return
        last, self._belief = self._belief or belief, belief
        self.links.follow(network)
        if belief.time_ns - self._judged_ns >= _PERIOD_NS:
            found = self.links.hinges(network, belief.time_ns)
            if found is None:
                self._variance = max(self._variance, belief.widest_variance)
            else:
                self._judge(network.stack, belief, found)
        seconds = (belief.time_ns - last.time_ns) / SECOND
        self._follow(network.stack, seconds)
        self._tail *= math.exp(-seconds / _TAIL_TIME)
        excess = min(math.sqrt(belief.widest_variance), _WIDEST_CURVED) - _CURVED
        if excess > 0.0 and self.links.hangs_on_robots(belief.time_ns):
            self._tail = max(self._tail, _TAIL_SIGMAS * excess)

    def wants_test(self, now_ns: int) -> bool:
        """Whether the search is to test its shape now."""
        into_ns = now_ns % _ROUND_NS
        begin_ns = now_ns - into_ns + _TEST_FROM_NS
        is_due = self._hung_ns <= begin_ns - _HUNG_NS and self._found_ns < begin_ns
        return bool(self._rivals) or (is_due and _TEST_FROM_NS <= into_ns < _TEST_UNTIL_NS)

    def is_refuted_by(self, found: Body) -> bool:
        """Take a search's finding, and return whether it is to replace the estimate.

        One that agrees ends the rivals that it rules out. One that does not is a rival itself. The
        search knows less than the filter of the sensors' errors, so against an estimate that was
        once sound it must hold for a whole window.
        """
        assert self._belief is not None
        covariance = found.covariance[:3, :3] + self._belief.covariance[:3, :3] + 1e-6 * np.eye(3)
        apart = self._belief.row[:3] - found.row[:3]

        def squares(shift: Floats) -> float:
            return float((apart + shift) @ np.linalg.solve(covariance, apart + shift))

        if (own := squares(np.zeros(3))) > _ELSEWHERE:
            self._disputed_ns = min(self._disputed_ns, found.time_ns)
            self._rivals[_FINDING] = _Rival(-apart, found.time_ns)
            is_unproven = any(rival.least_reach for rival in self._rivals.values())
            return is_unproven or found.time_ns - self._disputed_ns >= self._dispute_ns
        self._rivals.pop(_FINDING, None)
        self._found_ns, self._disputed_ns = found.time_ns, FOREVER
        left = math.hypot(*apart) + 2.0 * math.sqrt(found.widest_variance)
        for rival in self._rivals.values():
            rival.least_reach = min(rival.least_reach, left)
        self._rivals = {
            hinge: rival
            for hinge, rival in self._rivals.items()
            if squares(rival.shift) < own + _TOLD_APART
        }
        return False

    def contest(self) -> None:
        """A range has contradicted the stated position. On few links a filter soon bends to fit."""
        self._is_contested = True

    def restart(self, now_ns: int) -> None:
        """The robot has been told a pose, or else found by a search, which has tried its folds."""
        self._rivals, self._variance, self._is_contested, self._tail = {}, 0.0, False, 0.0
        self._found_ns, self._disputed_ns = now_ns, FOREVER

    def widen(self, estimate: Estimate) -> Estimate:
        """The bound reaches round the farthest rival, and along the tail of a wide belief."""
        if not self._rivals:
            return replace(estimate, bound=estimate.bound + self._tail) if self._tail else estimate
        hinge, rival = max(self._rivals.items(), key=lambda item: item[1].reach)
        covariance = estimate.covariance.copy()
        if len(hinge.pivots) <= self.links.size:  # More pivots are in one plane only in passing.
            covariance[:3, :3] += _CHANCE * np.outer(rival.shift, rival.shift)
        reach = max(rival.reach, self._tail)
        return replace(estimate, covariance=covariance, bound=estimate.bound + reach)

    def _judge(self, stack: Stack, belief: Body, found: set[Hinge]) -> None:
        now_ns, hangs = belief.time_ns, False
        before, now = self._variance, belief.widest_variance
        self._variance = max(now, _FADING * before)
        width = math.sqrt(self._overlap * before) if before > _COLLAPSE * now else 0.0
        for hinge in found:
            if len(hinge.pivots) < self.links.size:  # It swings freely, as its covariance shows.
                hangs = True
            elif (image := self._image(stack, hinge)).roughness < _FLAT:
                hangs = True
                overlaps = image.separation < self._overlap or abs(image.height) < width
                is_unproven = self._is_contested and len(hinge.part) == 1
                if overlaps or is_unproven or hinge in self._rivals:
                    rival = self._rivals.setdefault(hinge, _Rival(image.shift, now_ns))
                    stated_reach = max(2.0 * abs(image.height), image.nearest) * is_unproven
                    rival.flat_ns = now_ns
                    rival.least_reach = max(rival.least_reach, width, stated_reach)
        self._rivals = {
            hinge: own
            for hinge, own in self._rivals.items()
            if now_ns - own.flat_ns < (_FINDING_NS if hinge == _FINDING else _UNHINGED_NS)
        }
        self._disputed_ns = self._disputed_ns if _FINDING in self._rivals else FOREVER
        self._is_contested, self._judged_ns = False, now_ns
        self._hung_ns = min(self._hung_ns, now_ns) if hangs else FOREVER

    def _follow(self, stack: Stack, seconds: float) -> None:
        """Move the rivals on. A plane may swing past the robot sooner than an error can shrink."""
        for hinge, rival in self._rivals.items():
            is_known = hinge.part | hinge.pivots <= stack.bodies.keys()
            if is_known and len(hinge.pivots) >= self.links.size:
                rival.shift = self._image(stack, hinge).shift
            left = rival.reach - 2.0 * self._speed * seconds
            rival.reach = max(left, math.hypot(*rival.shift), rival.least_reach)

    def _image(self, stack: Stack, hinge: Hinge) -> Image:
        return mirrored(stack, self._name, hinge, self.links.size, 0.5 * _PERIOD_NS / SECOND)
