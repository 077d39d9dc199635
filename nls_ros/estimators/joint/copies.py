"""Keep this filter's last estimate of a robot that has left it, in case that robot restarts."""

import math
from typing import NamedTuple

from nls_ros.estimators.base import Copy
from nls_ros.estimators.joint.codec import Knot
from nls_ros.estimators.stepped.state import Member
from nls_ros.estimators.stepped.window import Window
from nls_ros.maths.rotations import compose, inverse, with_yaw, yaw_of
from nls_ros.motion.base import MotionModel
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ANGULAR_VELOCITY, GYRO_BIAS, YAW, YAW_RATE_GAIN
from nls_ros.swarm.messages import JointBelief
from nls_ros.swarm.samples import SECOND, OdometryBatch

# A robot that has restarted passes through short lives, at its `initial` and with no heading.
_SHORTEST_STAY_NS = 2 * SECOND
_KEPT_NS = 10 * SECOND
_TURN_RATE_SIGMA = 0.005  # rad/s, for what a sum of turns gets wrong beside the bias


class _Said(NamedTuple):
    """A member's own belief, as it came and decoded."""

    sent: JointBelief
    body: Body


class Copies:
    def __init__(self, window: Window) -> None:
        self._window = window
        self._kept: dict[str, Copy] = {}
        self._said: dict[str, _Said] = {}  # The latest of each member
        self._doubted_ns: dict[str, int] = {}  # When each robot last doubted its heading

    def note_belief(self, name: str, sent: JointBelief, body: Body) -> None:
        self._said[name] = _Said(sent, body)

    def note_heading_doubt(self, name: str, time_ns: int) -> None:
        self._doubted_ns[name] = max(time_ns, self._doubted_ns.get(name, time_ns))

    def keep(self, member: Member, life_ns: int, knot: Knot) -> None:
        """Note a member that is about to leave. `knot` is its latest."""
        if copy := self.of_member(member, life_ns, knot):
            oldest_ns = copy.belief.time_ns - _KEPT_NS
            kept = {name: own for name, own in self._kept.items() if own.belief.time_ns > oldest_ns}
            self._kept = kept | {member.name: copy}
        self._said.pop(member.name, None)

    def of_former(self, name: str) -> Copy | None:
        return self._kept.get(name)

    def of_member(self, member: Member, life_ns: int, knot: Knot) -> Copy | None:
        """A member as of its last report, if it has stayed long enough. This runs no step."""
        window, name = self._window, member.name
        if member.known_ns - member.since_ns < _SHORTEST_STAY_NS:
            return None
        state = window.state_at(min(max(knot.step, window.closed), window.current))
        if state.members.get(name) is not member:
            return None
        body, said = state.stack.body(name), self._said.get(name)
        if (
            said
            and knot.motion
            and (said.sent.life_ns, said.sent.silences) == (life_ns, knot.silences)
        ):
            doubted_ns = self._doubted_ns.get(name)
            if doubted_ns is None or doubted_ns < said.body.time_ns:
                _prefer_own_heading(body, member.model, said, knot, knot.step * window.step_ns)
        return Copy(life_ns, body)


def _prefer_own_heading(
    copy: Body, model: MotionModel, said: _Said, knot: Knot, knot_ns: int
) -> None:
    """Give a copy the heading of its robot's own belief, turned on since, if that is the narrower.

    Covariance intersection widens a newcomer's heading, and in a hover nothing narrows it again.
    """
    own, seconds = said.body, (copy.time_ns - said.body.time_ns) / SECOND
    sigmas = own.covariance.diagonal() ** 0.5
    sigma = sigmas[YAW] + abs(seconds) * math.hypot(sigmas[GYRO_BIAS + 2], _TURN_RATE_SIGMA)
    (a, b, c, d), (x, y, z, w) = said.sent.motion[:4], knot.motion[:4]
    yaw = yaw_of(compose(orientation(own.row), compose(inverse((a, b, c, d)), (x, y, z, w))))
    if model.batch is OdometryBatch:  # Its totals are of readings whose gain is not applied.
        turned = abs(math.remainder(yaw - yaw_of(orientation(own.row)), math.tau))
        sigma += turned * math.hypot(own.row[YAW_RATE_GAIN], sigmas[YAW_RATE_GAIN])
    if sigma**2 >= copy.covariance[YAW, YAW]:
        return
    yaw -= own.row[GYRO_BIAS + 2] * seconds
    yaw -= copy.row[ANGULAR_VELOCITY + 2] * (knot_ns - copy.time_ns) / SECOND
    set_orientation(copy.row, with_yaw(orientation(copy.row), yaw))
    copy.covariance[YAW] = copy.covariance[:, YAW] = 0.0
    copy.covariance[YAW, YAW] = sigma**2
