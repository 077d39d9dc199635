"""Whether a robot is under way. Errors that follow the geometry change only then."""

import math

from nls_ros.maths.rotations import yaw_of
from nls_ros.motion.inputs import NEVER
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY, axes
from nls_ros.swarm.samples import SECOND

_STEP, _STEP_TURN = 0.2, 0.25  # What counts as motion, in m and rad
# The same in deviations. The poorer the motion sensor, the more an estimate at rest jitters.
_STEP_SIGMAS, _UNSENSED_SIGMAS = {"odometry": 1.0, "pose": 1.0, "imu": 2.0}, 3.5
_SPOT = 0.5, 5.0, 1.0  # m, deviations and rad that count as leaving, as jitter never may
_COASTING_NS, _SETTLING_NS = 10 * SECOND, 40 * SECOND
_HOVER_NS, _FLYING = 5 * SECOND, 0.45  # And the level speed that ends a hover, in m/s
_NARROWER = 4.0  # A belief whose variance is so many times less makes a better mark.
_YAW_DRIFT = 0.003  # rad from one belief to the next, which a gyroscope's bias may cause
_SPEED_MEMORY = 60  # Beliefs


class _Mark:
    """A pose to measure from, which moves up to the robot whenever that has got far from it."""

    def __init__(self, metres: float, sigmas: float, radians: float) -> None:
        self._metres, self._sigmas, self._radians = metres, sigmas, radians
        self._place: list[float] = []
        self._yaw, self._variance = 0.0, math.inf

    def is_left(self, place: list[float], yaw: float, variance: float) -> bool:
        left = False
        if self._place:  # A change within either belief's doubt may be a mere correction.
            far = max(self._metres, self._sigmas * math.sqrt(max(variance, self._variance)))
            turn = math.remainder(yaw - self._yaw, math.tau)
            self._yaw += min(max(turn, -_YAW_DRIFT), _YAW_DRIFT)
            left = abs(turn) > self._radians or math.dist(place, self._place) > far
        if left or _NARROWER * variance < self._variance:
            self._place, self._yaw, self._variance = place, yaw, variance
        return left


class Travel:
    """Follows a robot's beliefs.

    Attributes:
        moving: It has lately moved or turned by more than an estimate at rest wanders.
        settled: It has long stayed on one spot, parked or hovering. It is then not `moving`.
        speed: m/s, its mean while moving. Infinite until it has moved.
    """

    def __init__(self, motion: str) -> None:
        self._senses_turns = motion in _STEP_SIGMAS
        self._step = _Mark(_STEP, _STEP_SIGMAS.get(motion, _UNSENSED_SIGMAS), _STEP_TURN)
        self._spot = _Mark(*_SPOT)
        self._moved_ns, self._arrived_ns, self._count = NEVER, NEVER, 0
        self._flew_ns = NEVER
        self.moving, self.settled, self.speed = False, False, math.inf

    def note(self, belief: Body, *, is_frail: bool) -> None:
        """One that has flown settles sooner if its height `is_frail`, as near level anchors.

        There only level flight tells the ranges' offset from the height. Without it a filter finds
        an offset in its own jitter, and z drifts with that.
        """
        now_ns, yaw = belief.time_ns, yaw_of(orientation(belief.row)) * self._senses_turns
        pose = belief.row[:3].tolist(), yaw, belief.widest_variance
        if self._step.is_left(*pose):
            self._moved_ns = now_ns
        if self._spot.is_left(*pose) or self._arrived_ns == NEVER:
            self._arrived_ns = now_ns
        if math.hypot(*belief.row[axes(VELOCITY, 2)]) > _FLYING:
            self._flew_ns = now_ns
        hovers = is_frail and self._moved_ns != NEVER and now_ns - self._flew_ns > _HOVER_NS
        self.settled = now_ns - self._arrived_ns > (_HOVER_NS if hovers else _SETTLING_NS)
        self.moving = now_ns - self._moved_ns < _COASTING_NS and not self.settled
        if self.moving:
            speed, mean = math.hypot(*belief.row[axes(VELOCITY)]), self.speed if self._count else 0
            self._count = min(self._count + 1, _SPEED_MEMORY)
            self.speed = mean + (speed - mean) / self._count

    def restart(self) -> None:
        """The estimate has jumped, so its errors are to be measured afresh."""
        self._arrived_ns, self.settled = NEVER, False
