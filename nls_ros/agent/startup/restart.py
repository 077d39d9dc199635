"""Hand a robot that has restarted its own state back, from a neighbour's copy of it.

The copy travels as a placement of the search. It is marked as not `independent`, and names the life
that it is of, which is over. Neither end knows what the robot did while it was silent.
"""

import math

import numpy as np

from nls_ros.agent.startup.search.archive import SLOT_NS
from nls_ros.agent.startup.search.exchange import OLDEST_PLACEMENT_NS
from nls_ros.agent.startup.search.search import Search
from nls_ros.agent.startup.startup import LEVELLING_NS
from nls_ros.estimators.base import Context, Copy, SeesNeighbours
from nls_ros.estimators.joint import codec
from nls_ros.estimators.joint.codec import Knot
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import compose, from_yaw
from nls_ros.motion.base import MotionModel
from nls_ros.motion.imu import TILT_SIGMA
from nls_ros.motion.models import peer_model
from nls_ros.motion.preintegration import first_total
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    NAVIGATION,
    POSITION,
    STATES,
    VELOCITY,
    YAW,
    axes,
)
from nls_ros.state.stack import Stack
from nls_ros.swarm.messages import JointBelief
from nls_ros.swarm.samples import SECOND

_LONGEST_GAP_NS = 5 * SECOND
# The deviations of what a robot may have done unseen, beside any turning at the gap's two ends
_TURN_RATE, _TILT_RATE, _ACCELERATION = 0.07, 0.2, 1.0  # rad/s, rad/s and m/s²
# The share of the copy's information that is taken. The rest is left for the neighbours' beliefs,
# which hold the same, and enter the new filter by covariance intersection.
_WEIGHT = 0.5
_WIDEST_HEADING = 0.5  # rad; a filter that is given a wider one does no better than the search
_WIDEST_POSITION = 2.0  # m, likewise
_REFUTED = 16.3  # Squared sigmas. A true copy is beyond this once in a thousand.


def offer_copies(search: Search, holder: SeesNeighbours, context: Context, now_ns: int) -> None:
    """Answer the robots that have begun to search since this robot's filter last knew them."""
    for name, asked_ns in search.askers.items():
        if now_ns - asked_ns > OLDEST_PLACEMENT_NS or (copy := holder.copy_of(name)) is None:
            continue
        model = peer_model(context.roster, name)
        if model.batch is not None and 0 <= asked_ns - copy.belief.time_ns < OLDEST_PLACEMENT_NS:
            number = context.roster.robot_numbers[name]
            search.offer(_as_placement(copy, model, number, asked_ns), now_ns)


def _as_placement(copy: Copy, model: MotionModel, number: int, asked_ns: int) -> JointBelief:
    """The copy, dated back to a slot's end. A placement has no rate of turn, so it counts here."""
    belief, step = copy.belief, copy.belief.time_ns // SLOT_NS
    row, covariance = belief.row.copy(), belief.covariance.copy()
    body, rate = Body(step * SLOT_NS, row, covariance), float(row[ANGULAR_VELOCITY + 2])
    back_s = (belief.time_ns - body.time_ns) / SECOND
    row[axes(POSITION)] -= back_s * row[axes(VELOCITY)]
    _turn(row, -back_s * rate)
    _turn_unseen(body, rate, (asked_ns - body.time_ns) / SECOND)
    knot = Knot(step, 0, tuple(first_total().tolist()))
    return codec.to_belief(body, model, number, copy.life_ns, knot, independent=False)


class Restart:
    """What a robot makes of the copies of itself from before it began. It takes one at most."""

    def __init__(self, context: Context, began_ns: int) -> None:
        self._model, self._inputs, self._began_ns = context.model, context.inputs, began_ns
        self._copy: Body | None = None  # The one with the narrowest heading
        self._is_over = context.model.batch is None

    def is_open(self, now_ns: int) -> bool:
        """Whether a copy may yet be of use."""
        return not self._is_over and now_ns - self._began_ns < OLDEST_PLACEMENT_NS

    def close(self) -> None:
        """The robot has been told, or has found, what is newer than any copy."""
        self._is_over, self._copy = True, None

    def hear(self, copies: list[JointBelief], now_ns: int) -> bool:
        """Take checked copies, and return whether it now has one to try."""
        if not self.is_open(now_ns):
            return False
        for copy in copies:
            body = codec.from_belief(copy, self._model, copy.step * SLOT_NS)
            best = math.inf if self._copy is None else self._copy.covariance[YAW, YAW]
            if copy.life_ns < self._began_ns and body.covariance[YAW, YAW] < best:
                self._copy = body
        return self._copy is not None

    def belief(self, now_ns: int, located: tuple[Floats, Floats] | None) -> Body | None:
        """The belief to start again from, if the copy gives one.

        `located` is the position, with its covariance, that measurements have given since the
        restart. The copy must agree with it, and the narrower of the two positions is taken.
        """
        if (body := self._carried(now_ns)) is None:
            return None
        if located is None and body.widest_variance > _WIDEST_POSITION**2:
            return None  # It may yet give the heading, once the search has found the position.
        self.close()
        if located is not None:
            free = self._model.dimensions
            position, covariance = located[0][:free], located[1][:free, :free]
            apart = position - body.row[:free]
            if (
                apart @ np.linalg.solve(covariance + body.covariance[:free, :free], apart)
                > _REFUTED
            ):
                return None
            if np.trace(covariance) < np.trace(body.covariance[:free, :free]):
                body.covariance[:free] = body.covariance[:, :free] = 0.0
                body.row[:free], body.covariance[:free, :free] = position, covariance
        return body

    def _carried(self, now_ns: int) -> Body | None:
        """The copy, taken over the gap, and on to the present by the robot's own readings."""
        model, inputs, copy = self._model, self._inputs, self._copy
        if copy is None or len(inputs.times_ns) == 0:
            return None
        first_ns = max(int(inputs.times_ns[0]), copy.time_ns)
        count, mean, _ = inputs.moments(first_ns - 1, first_ns + LEVELLING_NS)
        if not count or first_ns > now_ns:
            return None
        body = _bridged(copy, model, first_ns, turn_rate=float(mean[-1]))
        too_old = first_ns - copy.time_ns > _LONGEST_GAP_NS
        if too_old or body.covariance[YAW, YAW] > _WIDEST_HEADING**2:
            self._copy = None
            return None
        stack = Stack.empty()
        stack.add(model.robot.name, body, model.states)
        model.predict(stack, 0, inputs, now_ns)
        return stack.body(model.robot.name)


def _bridged(copy: Body, model: MotionModel, end_ns: int, turn_rate: float) -> Body:
    """A copy after a time with no readings, at whose end the robot turns at this rate."""
    seconds = (end_ns - copy.time_ns) / SECOND
    coast = np.eye(STATES)
    coast[axes(POSITION), axes(VELOCITY)] = seconds
    row, covariance = copy.row.copy(), coast @ copy.covariance @ coast.T / _WEIGHT
    row[axes(POSITION, model.dimensions)] += seconds * row[axes(VELOCITY, model.dimensions)]
    # At most it has stopped, and set off some other way.
    change = min(_ACCELERATION * seconds, math.hypot(model.speed, *row[axes(VELOCITY)]))
    sigmas = np.zeros(STATES)
    sigmas[axes(POSITION)], sigmas[axes(VELOCITY)] = 0.5 * change * seconds, change
    sigmas[axes(ATTITUDE, 2)] = min(_TILT_RATE * seconds, TILT_SIGMA)
    sigmas[YAW] = _TURN_RATE * seconds
    states = model.navigation_states
    covariance[states, states] += sigmas[states] ** 2
    # The radios' errors are tied to the anchors', which do not come with it, so they start anew.
    constants = model.constants
    row[NAVIGATION:STATES] = constants.row[NAVIGATION:STATES]
    covariance[NAVIGATION:] = covariance[:, NAVIGATION:] = 0.0
    covariance[NAVIGATION:, NAVIGATION:] = constants.covariance[NAVIGATION:, NAVIGATION:]
    body = Body(end_ns, row, covariance)
    _turn_unseen(body, turn_rate, seconds)
    return body


def _turn_unseen(body: Body, rate: float, seconds: float) -> None:
    """Let the rate of turn at one end of a gap stand for half of it, give or take half of that."""
    angle = 0.5 * rate * seconds
    _turn(body.row, angle)
    body.covariance[YAW, YAW] += (0.5 * angle) ** 2


def _turn(row: Floats, angle: float) -> None:
    set_orientation(row, compose(from_yaw(angle), orientation(row)))
