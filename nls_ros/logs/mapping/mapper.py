"""Apply a source to the messages of one topic. Any object with the right attributes will do."""

import math
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from nls_ros.logs.mapping.dwm1001 import parse_line
from nls_ros.logs.mapping.file import Source
from nls_ros.logs.mapping.geodesy import MapOnEarth
from nls_ros.logs.mapping.syntax import FieldPath, Misfit, Scope, is_list
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.hardware import Datum
from nls_ros.swarm.limits import MAX_ID_LENGTH, MAX_READINGS
from nls_ros.swarm.mountings import MOUNTED, frame_of
from nls_ros.swarm.samples import SECOND

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_ACCELERATIONS = {"m/s2": 1.0, "g": GRAVITY}
_RATES = {"rad/s": 1.0, "deg/s": math.pi / 180}
_ANGLES = {"rad": 1.0, "deg": math.pi / 180}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_HEADER_STAMP = FieldPath.parse("header.stamp")
_LATEST_NS = 4 * 10**9 * SECOND  # A log holds no later time.


class Reading(NamedTuple):
    """In SI units and the package's axes. A name that the mapping does not give is empty."""

    kind: str
    stamp_ns: int | None  # None if the message has none, or one of zero
    robot: str
    from_id: str
    to_id: str
    # An exchange's ticks, or the numbers in a row of the log's file of this kind
    values: tuple[Any, ...]
    covariance: Floats | None = None  # Of a fix, if its message has a whole one
    second_id: str = ""  # Of a difference, whose listener is `from_id` and whose first is `to_id`
    frame: str = ""  # The sensor's own in TF, unless the mapping has turned its axes

    @property
    def radios(self) -> tuple[str, ...]:
        """The ids with which its row begins, if it is of radios."""
        return tuple(filter(None, (self.from_id, self.to_id, self.second_id)))


class Mapper:
    def __init__(
        self, source: Source, captures: dict[str, str], datum: Datum | None = None
    ) -> None:
        """`captures` is what `source.match` found in the topic's name."""
        self.source = source
        self._keys, self._paths = source.keys, source.paths
        self._topic = SimpleNamespace(**captures)
        self._earth = MapOnEarth(datum) if datum and source.needs_datum else None
        mounted = MOUNTED.get(source.keys.kind)
        is_unturned = source.body_rotation.trace() == 3.0
        self._keeps_frame = mounted is not None and mounted.names_its_frame and is_unturned
        self._metres = _METRES[source.keys.length_unit]

    def read(self, message: object) -> list[Reading]:
        """Raises Misfit if the message lacks a field. Values are for the agent to judge."""
        with np.errstate(all="ignore"):
            return [
                Reading(
                    self._keys.kind,
                    self._stamp(scope),
                    self._name("robot", scope),
                    self._name("from_id", scope) or self._name("listener_id", scope),
                    self._name("to_id", scope) or self._name("first_id", scope),
                    tuple(self._values(scope)),
                    self._covariance(scope),
                    self._name("second_id", scope),
                    frame_of(message) if self._keeps_frame else "",
                )
                for scope in self._scopes(Scope(message, {"topic": self._topic}))
                if self._is_wanted(scope)
            ]

    def _is_wanted(self, scope: Scope) -> bool:
        if any(path.number(scope) != wanted for path, wanted in self.source.where):
            return False
        if any(path.number(scope) == unwanted for path, unwanted in self.source.unless):
            return False
        if self._keys.kind != "height":
            return True
        least, most = (self._number(key, scope) for key in ("least", "most"))
        height = self._height(scope)
        return not (least > 0.0 and height < least) and not 0.0 < most < height

    def _number(self, key: str, scope: Scope) -> float:
        return self._paths[key].number(scope) if key in self._paths else 0.0

    def _scopes(self, whole: Scope) -> list[Scope]:
        if path := self._paths.get("dwm1001_line"):
            if not isinstance(line := path.read(whole), str):
                raise Misfit(f"has no text in '{path.text}'")
            items: Any = parse_line(line)
        elif path := self._paths.get("each"):
            if not is_list(items := path.read(whole)):
                raise Misfit(f"has no list in '{path.text}'")
        else:
            return [whole]
        if len(items) > MAX_READINGS:
            raise Misfit(f"has over {MAX_READINGS} entries in '{path.text}'")
        return [
            Scope(whole.message, whole.extras | {"item": item, "index": index})
            for index, item in enumerate(items)
        ]

    def _stamp(self, scope: Scope) -> int | None:
        if "time" not in self._paths and not hasattr(scope.message, "header"):
            return None
        path = self._paths.get("time", _HEADER_STAMP)
        stamp = path.read(scope)
        if all(isinstance(getattr(stamp, part, None), int) for part in ("sec", "nanosec")):
            stamp_ns = stamp.sec * SECOND + stamp.nanosec
        else:
            unit, count = _NANOSECONDS[self._keys.time_unit], path.number(scope)
            if not 0 < count < _LATEST_NS:
                return None
            stamp_ns = int(stamp) * unit + round(count % 1 * unit)  # A float would lose digits.
        return stamp_ns if 0 < stamp_ns < _LATEST_NS else None

    def _name(self, key: str, scope: Scope) -> str:
        if key not in self.source.templates:
            return ""
        if not (name := self.source.templates[key].fill(scope)):
            raise Misfit(f"gives an empty {key}")
        if len(name) > MAX_ID_LENGTH or not name.isprintable():
            raise Misfit(f"gives a {key} that is no name")
        return self.source.rename.get(name, name)

    def _sigma(self, scope: Scope) -> float:
        """0 takes the swarm's default. NaN stands for a negative variance."""
        sigma = self._number("sigma", scope)
        if "variance" in self._paths:
            sigma = float(np.sqrt(self._number("variance", scope)))
        elif "covariance" in self._paths:  # A log holds one sigma, so it takes the worst axis'.
            sigma = float(np.sqrt(self._stated_covariance(scope).diagonal()).max())
        return sigma * self._metres or self._keys.default_sigma

    def _stated_covariance(self, scope: Scope) -> Floats:
        """A position's nine numbers, or the corner of a pose's 36."""
        path = self._paths["covariance"]
        side = 6 if is_list(stated := path.read(scope)) and len(stated) == 36 else 3
        return path.vector(scope, side**2).reshape(side, side)[:3, :3]

    def _covariance(self, scope: Scope) -> Floats | None:
        if "covariance" not in self._paths or not (stated := self._stated_covariance(scope)).any():
            return None
        turn = self._earth.map_from_enu if self._earth else self.source.world_rotation
        return np.asarray(turn @ stated @ turn.T * self._metres**2)

    def _in_body(self, key: str, scope: Scope, unit: float) -> Any:
        return (self.source.body_rotation @ self._paths[key].vector(scope) * unit).tolist()

    def _position(self, scope: Scope) -> Any:
        if self.source.needs_datum:
            if self._earth is None:
                raise Misfit("has a latitude and a longitude, but the swarm file has no 'datum'")
            place = (self._number(key, scope) for key in ("latitude", "longitude", "altitude"))
            return self._earth.position(*place).tolist()
        position = self._paths["position"].vector(scope)
        return (self.source.world_rotation @ position * self._metres).tolist()

    def _values(self, scope: Scope) -> Iterable[Any]:
        keys = self._keys
        match keys.kind:
            case "range" | "tdoa":
                length = self._number("range" if keys.kind == "range" else "difference", scope)
                return length * self._metres, self._sigma(scope)
            case "exchange":
                return [path.integer(scope) for path in self.source.ticks]
            case "bearing":
                return self._bearing(scope)
            case "imu":
                force = self._in_body("acceleration", scope, _ACCELERATIONS[keys.acceleration_unit])
                return *force, *self._in_body("angular_velocity", scope, _RATES[keys.rate_unit])
            case "odometry":
                turn = self._in_body("angular_velocity", scope, _RATES[keys.rate_unit])
                return *self._in_body("velocity", scope, self._metres), turn[2]
            case "height":
                return (self._height(scope) * self._metres,)
            case "fix":
                return *self._position(scope), self._sigma(scope)
            case "heading":
                return (self._heading(scope),)
            case "truth" | "pose":
                orientation = self._orientation(scope)
                return *self._position(scope), *orientation
            case _:
                return [path.number(scope) * keys.factor for path in self.source.values]

    def _bearing(self, scope: Scope) -> tuple[float, float, float]:
        """An elevation that was not measured stays 0."""
        unit, turn = _ANGLES[self._keys.angle_unit], self.source.body_rotation
        azimuth, elevation, sigma = (
            unit * self._number(key, scope) for key in ("azimuth", "elevation", "sigma")
        )
        elevation = 0.0 if math.isnan(elevation) else elevation
        if turn.trace() == 3.0:
            return azimuth, elevation, sigma
        level = np.cos(elevation)
        x, y, z = turn @ (level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))
        return math.atan2(y, x), math.atan2(z, math.hypot(x, y)) if elevation else 0.0, sigma

    def _heading(self, scope: Scope) -> float:
        """A yaw is about the driver's z, and from its x. So `world_axes` turn it too."""
        world, body = self.source.world_rotation, self.source.body_rotation
        if "yaw" in self._paths:
            yaw = self._number("yaw", scope) * _ANGLES[self._keys.angle_unit]
            ahead = np.array([np.cos(yaw), np.sin(yaw), 0.0])
        else:
            turn = np.roll(self._paths["orientation"].vector(scope, 4), -self._keys.w_first)
            turn /= size if 0.1 < (size := np.linalg.norm(turn)) < 10.0 else math.nan
            twice = 2.0 * np.cross(turn[:3], body[0])
            ahead = body[0] + turn[3] * twice + np.cross(turn[:3], twice)
        east, north, _ = world @ ahead
        return math.atan2(north, east)

    def _height(self, scope: Scope) -> float:
        return self._number("z" if "z" in self._paths else "distance", scope)

    def _orientation(self, scope: Scope) -> Any:
        """The attitude between our axes. A tracker's zeros for a lost body are kept."""
        if "orientation" not in self._paths:
            return 0.0, 0.0, 0.0, 1.0
        quaternion = np.roll(self._paths["orientation"].vector(scope, 4), -self._keys.w_first)
        world, body = self.source.world_rotation, self.source.body_rotation
        if world.trace() == body.trace() == 3.0 or not 0.1 < np.linalg.norm(quaternion) < 10.0:
            return quaternion.tolist()
        from scipy.spatial.transform import Rotation  # A node would wait half a second for it.

        turned = world @ Rotation.from_quat(quaternion).as_matrix() @ body.T
        return Rotation.from_matrix(turned).as_quat().tolist()
