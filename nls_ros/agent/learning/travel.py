"""Whether a robot is under way. Errors that follow the geometry change only then."""

import math

from nls_ros.maths.rotations import yaw_of
from nls_ros.motion.inputs import NEVER
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY, axes
from nls_ros.swarm.samples import SECOND

_FAR, _FAR_TURN = 0.25, 0.3  # m, rad
_COASTING_NS = 10 * SECOND
_SPEED_MEMORY = 60  # Beliefs


class Travel:
    """Follows a robot's beliefs.

    Attributes:
        moving: It has lately moved or turned by more than an estimate at rest wanders.
        speed: m/s, its mean while moving. Infinite until it has moved.
    """

    def __init__(self) -> None:
        self._place: list[float] | None = None
        self._yaw, self._moved_ns, self._count = 0.0, NEVER, 0
        self.moving, self.speed = False, math.inf

    def note(self, belief: Body, *, senses_turns: bool) -> None:
        place, yaw = belief.row[:3].tolist(), yaw_of(orientation(belief.row))
        turned = abs(math.remainder(yaw - self._yaw, math.tau)) > _FAR_TURN and senses_turns
        far = max(_FAR, 2.0 * math.sqrt(belief.widest_variance))
        if self._place is None or turned or math.dist(place, self._place) > far:
            self._moved_ns = self._moved_ns if self._place is None else belief.time_ns
            self._place, self._yaw = place, yaw
        self.moving = belief.time_ns - self._moved_ns < _COASTING_NS
        if self.moving:
            speed, mean = math.hypot(*belief.row[axes(VELOCITY)]), self.speed if self._count else 0
            self._count = min(self._count + 1, _SPEED_MEMORY)
            self.speed = mean + (speed - mean) / self._count
