"""An example of flying on the estimates: each robot keeps its place in a turning ring."""

import math

from nls_ros.maths.arrays import Vector
from nls_ros.swarm.schema import Section, number

TOUR = 0.5  # How far the ring's centre strays along x, in radii. Along y it is half of that.
WAVE = 0.15  # How far robots rise and sink around the ring, as a share of their height
_CLIMB_S = 3.0  # To the ring's height, before it begins to turn
_SPEED_UP_S = 2.0
_GAIN = 1.0  # m/s for each metre of error, and rad/s for each radian
_MOST_CORRECTION = 1.0  # m/s
_CLEAR_S = 1.0  # After take-off, until the legs are off the floor


class Slot(Section, frozen=True):
    """One robot's place in a ring that turns while its centre flies a figure of eight."""

    centre: Vector  # m, on the floor
    radius: float = number(2.0, 0.1, 1e4)  # m
    height: float = number(2.0, 0.1, 1e4)  # m
    phase: float = number(0.0, -10, 10)  # rad, around the ring
    speed: float = number(1.0, 0.01, 100)  # m/s, around the ring
    take_off: float = number(0.0, 0, 4e9)  # s, on the estimates' clock

    def pose(self, seconds: float) -> tuple[float, float, float, float]:
        """Where the robot should be, and its yaw, which is along the ring."""
        flown = max(seconds - self.take_off, 0.0)
        turning = max(flown - _CLIMB_S, 0.0)
        lag = _SPEED_UP_S * math.tanh(turning / _SPEED_UP_S)
        turn = self.speed / self.radius * (turning - lag)
        angle, climbed = self.phase + turn, min(flown / _CLIMB_S, 1.0)
        return (
            self.centre[0] + self.radius * (math.cos(angle) + TOUR * math.sin(0.4 * turn)),
            self.centre[1] + self.radius * (math.sin(angle) + TOUR / 2 * math.sin(0.8 * turn)),
            self.centre[2]
            + self.height * math.sin(math.pi / 2 * climbed) * (1 + WAVE * math.sin(2 * angle)),
            angle + math.pi / 2,
        )


class Pilot:
    """Follows a slot's own motion, and closes the gap to it in proportion."""

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._took_off_s: float | None = None

    @property
    def airborne(self) -> bool:
        return self._took_off_s is not None

    def steer(self, seconds: float, position: Vector, yaw: float) -> tuple[Vector, float] | None:
        """A velocity in the world frame and a yaw rate; or None, before it is time to take off."""
        if seconds < self._slot.take_off:
            return None
        if self._took_off_s is None:
            self._took_off_s = seconds
        now, soon = self._slot.pose(seconds), self._slot.pose(seconds + 0.1)
        vx, vy, vz, turn = ((b - a) / 0.1 for a, b in zip(now, soon, strict=True))
        gain = min(_GAIN, _MOST_CORRECTION / max(math.dist(now[:3], position), 1e-9))
        clear = min((seconds - self._took_off_s) / _CLEAR_S, 1.0)  # Tilting sooner would trip it.
        velocity = (
            clear * (vx + gain * (now[0] - position[0])),
            clear * (vy + gain * (now[1] - position[1])),
            vz + gain * (now[2] - position[2]),
        )
        return velocity, clear * (turn + _GAIN * math.remainder(now[3] - yaw, math.tau))
