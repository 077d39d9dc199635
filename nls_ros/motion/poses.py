"""Turn the poses of visual or lidar odometry into readings like those of wheels.

Only the change from one pose to the next is used, as the body sees it. So the origin and the
heading of the odometry's own frame do not matter, and a jump or a restart spoils just one reading.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Quaternion, Vector
from nls_ros.maths.rotations import (
    IDENTITY,
    compose,
    from_rotation_vector,
    from_yaw,
    inverse,
    rotate,
    scaled,
    to_rotation_vector,
)
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.stride.tilt import Tilt
from nls_ros.swarm import drops
from nls_ros.swarm.config import Mounting
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.samples import SECOND

MAX_GAP_NS = 11 * SECOND // 20  # Across a longer one, a restart cannot be told from motion.
_SHORTEST_NS = 9 * SECOND // 200  # Over less, the poses' noise would swamp the velocity.
_HELD_NS = SECOND // 4  # For which a driver may publish one pose again
_STOPPED = 0.15  # m/s. A pose that stands quite still right after more than this is frozen.
_ACCELERATIONS = np.array([3.0, 3.0])  # m/s² and rad/s² that are no jump, whatever is usual
_JUMP_SIGMAS, _MEMORY, _MOST_BRIDGED = 5.0, 50, 3
_FASTEST = np.array([100.0, 100.0, 100.0, 30.0])  # m/s and rad/s
_NO_ROTATION = drops.invalid("has no unit quaternion", "Give the orientation as x, y, z, w.")
_JUMP, _FROZEN = drops.expected("has jumped"), drops.expected("is frozen")


def _from_rpy(rpy: Vector) -> Quaternion:
    """A roll, then a pitch, then a yaw, about fixed axes."""
    roll, pitch = (from_rotation_vector(own) for own in ((rpy[0], 0.0, 0.0), (0.0, rpy[1], 0.0)))
    return compose(from_yaw(rpy[2]), compose(pitch, roll))


class _Pose(NamedTuple):
    time_ns: int
    position: Floats
    orientation: Quaternion


class PoseSteps:
    """Gives rows of vx, vy, vz and the rate of turn, each the mean since the row before.

    Args:
        level: Whether the axes are those of a body that only turns about the vertical.

    Attributes:
        frozen_ns: From when to when the poses were last frozen.
    """

    def __init__(self, mounting: Mounting, dropped: Counter[Drop], *, level: bool) -> None:
        self._to_sensor = inverse(_from_rpy(mounting.rpy))
        self._arm, self._level, self._dropped = mounting.position, level, dropped
        self._seen_ns, self._seen = NEVER, list[float]()
        self._last: _Pose | None = None
        self._reading, self._seconds = np.zeros(4), 0.0  # The last that was believed
        self._bridged: list[tuple[Floats, float]] = []  # Those since, with their seconds
        self._usual, self._count = np.array([0.01, 0.01]) ** 2, 1  # Squared misses, in m and rad
        self.frozen_ns = NEVER, NEVER

    def readings(self, times_ns: Integers, poses: Floats) -> tuple[Integers, Floats]:
        ends_ns, rows = [], []
        for time_ns, row in sorted(zip(times_ns.tolist(), poses.tolist(), strict=True)):
            if (pose := self._next(time_ns, row)) is None:
                continue
            last, self._last = self._last, pose
            if last is not None and time_ns - last.time_ns <= MAX_GAP_NS:
                seconds = (time_ns - last.time_ns) / SECOND
                ends_ns.append(time_ns)
                rows.append(self._without_jump(self._change(last, pose) / seconds, seconds))
        return np.array(ends_ns, np.int64), np.array(rows).reshape(-1, 4)

    def tilt(self) -> Tilt:
        """That of the last pose."""
        time_ns, _, orientation = self._last or (NEVER, None, IDENTITY)
        x, y, _ = to_rotation_vector(compose(from_yaw(-_twist(orientation)), orientation))
        return Tilt(time_ns, x, y)

    def _next(self, time_ns: int, row: list[float]) -> _Pose | None:
        """The body's pose, unless the row is unfit or tells too little that is new."""
        if time_ns <= self._seen_ns or not 0.9 < math.hypot(*row[3:]) < 1.1:
            cause = drops.REPEAT if time_ns <= self._seen_ns else _NO_ROTATION
            self._dropped[cause.of("pose")] += 1
            return None
        is_held, self._seen_ns, self._seen = row == self._seen, time_ns, row
        last_ns = NEVER if self._last is None else self._last.time_ns
        if time_ns - last_ns < (_HELD_NS if is_held else _SHORTEST_NS):
            return None
        if is_held and math.hypot(*self._reading[:3]) > _STOPPED:
            self._dropped[_FROZEN.of("pose")] += 1
            self.frozen_ns = last_ns, time_ns
            return None
        orientation = compose((row[3], row[4], row[5], row[6]), self._to_sensor)
        return _Pose(time_ns, np.subtract(row[:3], rotate(orientation, self._arm)), orientation)

    def _change(self, before: _Pose, after: _Pose) -> Floats:
        """The move, in the body's frame halfway, and the turn."""
        if self._level:
            yaw = _twist(before.orientation)
            angle = math.remainder(_twist(after.orientation) - yaw, math.tau)
            midway = from_yaw(yaw + 0.5 * angle)
        else:
            turn = to_rotation_vector(compose(inverse(before.orientation), after.orientation))
            angle = turn[2]
            midway = compose(before.orientation, from_rotation_vector(scaled(turn, 0.5)))
        x, y, z = (after.position - before.position).tolist()
        return np.array([*rotate(inverse(midway), (x, y, z)), angle])

    def _without_jump(self, reading: Floats, seconds: float) -> Floats:
        """The reading, or the one before it if the change is too sudden.

        A sudden change that the next reading bears out was real, and is made up for then.
        """
        limits = _ACCELERATIONS * seconds * 0.5 * (seconds + self._seconds)
        limits += _JUMP_SIGMAS * np.sqrt(self._usual)
        misses = _sizes(reading - self._reading) * seconds
        surprise, owed = (misses / limits).max(), np.zeros(4)
        self._count = min(self._count + 1, _MEMORY)
        self._usual += (np.minimum(misses, limits) ** 2 - self._usual) / self._count
        is_real = surprise < 1.0 or len(self._bridged) >= _MOST_BRIDGED
        if self._bridged:
            doubted, span = self._bridged[-1]
            again = (_sizes(reading - doubted) * seconds / limits).max()
            if again < min(surprise, max(1.0, 0.5 * surprise)):
                is_real, owed = True, (doubted - self._reading) * span / seconds
        if not (is_real and (abs(reading + owed) < _FASTEST).all()):
            self._bridged = [*self._bridged[-_MOST_BRIDGED:], (reading, seconds)]
            return self._reading
        if self._bridged and not owed.any():
            self._dropped[_JUMP.of("pose")] += 1
        self._reading, self._seconds, self._bridged = reading, seconds, []
        return reading + owed


def _twist(orientation: Quaternion) -> float:
    """The turn about the vertical that leaves a tilt about a level axis."""
    return 2.0 * math.atan2(orientation[2], orientation[3])


def _sizes(reading: Floats) -> Floats:
    x, y, z, turn = reading.tolist()
    return np.array([math.hypot(x, y, z), abs(turn)])
