"""Keep both sides of a level plane of anchors alive, until the robot's motion tells them apart."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nls_ros.agent.health.protection import RISK, protection_level
from nls_ros.agent.health.sides import BIAS, HeightBank
from nls_ros.estimators.base import Context
from nls_ros.maths.arrays import Floats
from nls_ros.sensors.side import Side
from nls_ros.state.body import Body
from nls_ros.state.layout import ACCEL_BIAS, POSITION, VELOCITY
from nls_ros.state.stack import Stack
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.samples import SECOND, ImuBatch

# Anchors cannot tell above from below if their heights deviate by less than so many m, or than such
# a share of their horizontal deviation.
_LEVEL, _LEVEL_SHARE = 0.1, 0.033
_UNSEEN = 4.0  # z's variance over x's and y's, from which nothing else is taken to measure it
_NARROW = 0.15  # m; wider ones of x and y do not make z count as measured.
_NEAR = 5.0  # Sigmas from the plane, within which a robot may cross it unnoticed
_TELLING = 1.0  # m; a wider height does not say which side it is on.
_PERIOD_NS = 3 * SECOND // 10
_BIAS_WALK = 0.01  # m/s² per √s, which also covers an error of the tilt
# Robots mostly keep to their side. The estimate relies on that, and the bound does not.
_HOME_ODDS = 4.0
_STAYING_ODDS = 25.0  # The same for the covariance, with an IMU, which feels most crossings
# The shares of the belief's own doubt, and of the ranges' lasting error, that count as a slow error
_OWN_SHARE, _LASTING_SHARE = 0.5, 0.3
# The sigmas of that lasting error which the bound allows for, and once it has had no side
_UNSEEN_HOME, _UNSEEN_LOST = 0.5, 1.5
_UNLEVELLED = 10.0  # Times the motion's variance, while a wrong heading may tilt the belief
_SURE = 0.98  # The chance at which a side becomes the robot's own
_STEADY = 2.0  # Sigmas of a climb, with which a robot is taken to be passing through
_WHOLE_AND_LEVEL = np.array([np.ones((3, 3)), np.outer([1, 1, 0], [1, 1, 0])])
_Z, _CLIMB = POSITION + 2, VELOCITY + 2
_STATES = [_Z, _CLIMB, ACCEL_BIAS + 2]  # Those of the bank


class Mirror:
    """Near the plane a filter picks a side, and afterwards both fit its ranges alike.

    So a `HeightBank` runs beside it, while nothing else measures the height. The other side widens
    what is published for as long as it may be the true one. If it wins, the belief is reflected.

    Attributes:
        chance: That the robot is on the other side of the plane than its estimate.
        home: The side that it was last sure of: 1 above, -1 below, or 0 if there was none.
    """

    def __init__(self, context: Context) -> None:
        swarm, model = context.roster.swarm, context.model
        self._model, self._inputs = model, context.inputs
        places = np.array([anchor.position for anchor in swarm.anchors if anchor.position])
        self._plane_z: float | None = None  # Of the body, when its radios are in the plane
        if swarm.dimensions == 3 and len(places) >= 3 and model.speed:
            *across, up = places.std(axis=0).tolist()
            if up < max(_LEVEL, _LEVEL_SHARE * sum(across) / 2.0):
                radios_z = np.mean([radio.offset[2] for radio in model.robot.radios])
                self._plane_z = float(places[:, 2].mean() - radios_z)
        self._has_imu = model.batch is ImuBatch
        self._used = np.array([state in model.states for state in _STATES]) * [1, 1, self._has_imu]
        self._bank: HeightBank | None = None
        self._last: Body | None = None  # The belief at the bank's time
        self.home, self._was_lost = 0, False
        self.chance = self._added = self._reach = self._unseen = 0.0

    @property
    def in_doubt(self) -> bool:
        return self.chance > RISK

    @property
    def is_near(self) -> bool:
        """Whether the robot is near the plane, and nothing else measures its height."""
        return self._bank is not None

    @property
    def is_decided(self) -> bool:
        """Whether the bank has been tried, and leaves the other side no chance."""
        return self.is_near and not self.in_doubt

    def settle(self, z_variance: float = 0.0) -> None:
        """Its height or its climb has been measured, or stated, by other means than ranges."""
        if z_variance < _TELLING**2:
            self._bank = self._last = None
            self.chance, self._unseen, self.home = 0.0, 0.0, 0

    def review(
        self,
        belief: Body,
        squared_height: Callable[[float], list[float] | None],
        speed: float,
        *,
        resting: bool,
        either_side: bool,
        lacks_heading: bool,
    ) -> Side | None:
        """Bring the bank up to a belief. Returns the other side, if the robot is to move there.

        `speed` is the robot's typical one. `either_side` says that the mirror image of the belief's
        start has fitted too. `squared_height` measures as `Separation`'s does.
        """
        last, plane_z = self._last, self._plane_z
        if plane_z is None or (last is not None and belief.time_ns - last.time_ns < _PERIOD_NS):
            return None
        self._last, variances = belief, belief.covariance.diagonal()
        height = float(belief.row[_Z]) - plane_z
        is_seen = variances[_Z] < _UNSEEN * min(variances[:_Z].max(), _NARROW**2)
        is_known = resting or is_seen or height**2 > _NEAR**2 * variances[_Z]
        if last is None:
            return None
        if is_known and not (self.in_doubt or either_side):
            self._bank, self.home = None, 1 if height > 0.0 else -1
            return None
        if (bank := self._bank) is None:
            signs = [[1, 1, 1], [-1, -1, 1]][: 1 + either_side]
            bank = self._bank = HeightBank(self._vertical(last) * signs, self._block(last))
        seconds, sensed, noise = self._motion(last, belief.time_ns)
        bank.predict(seconds, sensed, noise * (_UNLEVELLED if lacks_heading else 1.0))
        bank.slow_down(max(speed, 2.0 * abs(belief.row[_CLIMB])) ** 2 / seconds)
        own = 2.0 * height * math.sqrt(variances[_Z])
        # With too few ranges to anchors, the belief is all that tells of the distance to the plane.
        believed = height**2, 2.0 * variances[_Z], own, 0.0
        square, white, slow, lasting = squared_height(height) or believed
        bank.update(square, white, math.hypot(slow, _OWN_SHARE * own, _LASTING_SHARE * lasting))
        sign = 1 if height > 0.0 else -1
        chosen = self._choose(sign, bank.side(-sign)[0], belief)
        height = chosen * abs(height)
        self.chance, mean, variance = bank.side(-chosen)
        self._was_lost |= not self.home
        self._unseen = (_UNSEEN_LOST if self._was_lost else _UNSEEN_HOME) * lasting
        self._reach = bank.reach(height, RISK, self._unseen)
        odds = _STAYING_ODDS if self._has_imu else _HOME_ODDS
        staying = (1.0 - self.chance) * odds ** (chosen * self.home)
        beyond = max((mean - height) ** 2 + variance - variances[_Z], 0.0)
        self._added = self.chance / (self.chance + staying) * beyond
        return None if chosen == sign else Side(belief.time_ns, plane_z, chosen)

    def widen(self, estimate: Estimate) -> Estimate:
        """The covariance weighs the other side by its chance, and the bound reaches round it."""
        if self._bank is None and not self._unseen:
            return estimate
        # What the plane has made of the ranges' offset stays, also once the bank has ended.
        height = abs(float(estimate.position[2]) - (self._plane_z or 0.0))
        beyond, covariance = math.sqrt(height**2 + self._unseen) - height, estimate.covariance
        if self._bank is not None:
            whole, level = protection_level(covariance[:3, :3] * _WHOLE_AND_LEVEL).tolist()
            beyond = max(math.hypot(level, self._reach) - whole, beyond * (not self.in_doubt))
            covariance = covariance.copy()
            covariance[_Z, _Z] += self._added
        return replace(estimate, covariance=covariance, bound=estimate.bound + beyond)

    def _choose(self, sign: int, chance: float, belief: Body) -> int:
        """The side to be on, for a belief on the side `sign`, whose opposite has a `chance`."""
        if chance < 1.0 - _SURE:
            self.home = sign
        if sign == self.home or not self.home:
            return -sign if chance > _SURE else sign
        _, climb, _ = self._vertical(belief)
        is_passing = sign * climb > _STEADY * math.sqrt(belief.covariance[_CLIMB, _CLIMB])
        return -sign if chance > (_SURE if is_passing else 1.0 / (1.0 + _HOME_ODDS)) else sign

    def _vertical(self, belief: Body) -> Floats:
        return np.asarray((belief.row[_STATES] - [self._plane_z, 0.0, 0.0]) * self._used)

    def _block(self, belief: Body) -> Floats:
        return np.asarray(belief.covariance[_STATES][:, _STATES] * np.outer(self._used, self._used))

    def _motion(self, last: Body, time_ns: int) -> tuple[float, Floats, Floats]:
        """The arguments of the bank's `predict`, by dead reckoning from a belief."""
        model, stack, seconds = self._model, Stack.empty(), (time_ns - last.time_ns) / SECOND
        stack.add("", last._replace(covariance=0.0 * last.covariance), model.navigation_states)
        model.predict(stack, 0, self._inputs, time_ns)
        before, after = self._vertical(last), stack.body("")
        _, climb, bias = before
        unsensed = [seconds * (climb - 0.5 * seconds * bias), -seconds * bias, 0.0]
        noise = self._block(after)
        noise[BIAS, BIAS] += self._has_imu * _BIAS_WALK**2 * seconds
        return seconds, self._vertical(after) - before - unsensed, noise
