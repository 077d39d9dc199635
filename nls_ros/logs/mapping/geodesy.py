"""From latitude, longitude and altitude to the map frame, which touches WGS 84's ellipsoid."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.swarm.hardware import Datum

_RADIUS = 6_378_137.0  # m, at the equator
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


class MapOnEarth:
    def __init__(self, datum: Datum) -> None:
        self._origin = _from_centre(datum.latitude, datum.longitude, datum.altitude)
        cos, sin = np.cos(datum.yaw or 0.0), np.sin(datum.yaw or 0.0)
        self.map_from_enu = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        up = _normal(datum.latitude, datum.longitude)
        east = _normal(0.0, datum.longitude + 90.0)
        self._map_from_earth = self.map_from_enu @ np.array([east, np.cross(up, east), up])

    def position(self, latitude: float, longitude: float, altitude: float) -> Floats:
        """NaN for a place that is not on the Earth."""
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0):
            return np.full(3, np.nan)
        return self._map_from_earth @ (_from_centre(latitude, longitude, altitude) - self._origin)


def _normal(latitude: float, longitude: float) -> Floats:
    north, east = np.radians([latitude, longitude])
    return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _from_centre(latitude: float, longitude: float, altitude: float) -> Floats:
    up = _normal(latitude, longitude)
    to_axis = _RADIUS / np.sqrt(1.0 - _ECCENTRICITY_SQUARED * up[2] ** 2)  # Along the normal
    return np.asarray(up * (to_axis * np.array([1.0, 1.0, 1.0 - _ECCENTRICITY_SQUARED]) + altitude))
