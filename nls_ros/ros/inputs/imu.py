"""Move an IMU's readings from where it is mounted to the body's origin and axes."""

import numpy as np

from nls_ros.maths.arrays import Floats, Integers, Quaternion, Vector
from nls_ros.maths.rotations import to_matrix
from nls_ros.swarm.samples import SECOND


class ImuMounting:
    """Moves an IMU's readings to the body's origin and axes.

    The agent will multiply them by `correction`, so they are given back in their own convention.
    """

    def __init__(
        self, position_body: Vector, rpy: Vector, correction: tuple[float, ...] | None = None
    ) -> None:
        self._correction = np.array(correction or 1.0)
        self._position = np.array(position_body) if any(position_body) else None
        self._rotation = np.array(to_matrix(_from_rpy(rpy))) if any(rpy) else None
        self._last: tuple[Integers, Floats] | None = None

    def to_body(self, times_ns: Integers, readings: Floats) -> Floats:
        if self._rotation is None and self._position is None:
            return readings
        with np.errstate(all="ignore"):  # The agent counts what is not finite.
            readings = readings * self._correction
            if self._rotation is not None:
                readings = (readings.reshape(-1, 3) @ self._rotation.T).reshape(-1, 6)
            if self._position is not None:
                rates = readings[:, 3:]
                readings[:, :3] -= np.cross(rates, np.cross(rates, self._position))
                angular_acceleration = self._angular_acceleration(times_ns, rates)
                readings[:, :3] -= np.cross(angular_acceleration, self._position)
            return readings / self._correction

    def _angular_acceleration(self, times_ns: Integers, rates: Floats) -> Floats:
        """Differentiate the rates. The noise of differences cancels when the filter integrates."""
        last_ns, last_rate = self._last or (times_ns[:1], rates[:1])
        self._last = (times_ns[-1:], rates[-1:])
        seconds = np.diff(times_ns, prepend=last_ns)[:, None] / SECOND
        change = np.diff(rates, axis=0, prepend=last_rate) / seconds
        return np.where((seconds > 0) & np.isfinite(change), change, 0.0)


def _from_rpy(rpy: Vector) -> Quaternion:
    try:
        from tf_transformations import quaternion_from_euler

        x, y, z, w = quaternion_from_euler(*rpy)
    except ImportError:  # It has no wheel, but the library that it wraps has.
        from transforms3d.euler import euler2quat

        w, x, y, z = euler2quat(*rpy)
    return x, y, z, w
