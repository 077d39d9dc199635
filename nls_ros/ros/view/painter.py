"""Draw a scene as markers. Each kind has a namespace, which RViz can switch off."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import from_yaw
from nls_ros.ros.conversions import set_pose, set_xyz
from nls_ros.ros.view.scene import SILENT, Figure, Fixed, Scene
from nls_ros.ros.view.viewer import Stage
from nls_ros.swarm.samples import nanoseconds

STATE_COLOURS = {
    "starting": (0.35, 0.65, 1.0),
    "ready": (0.2, 0.9, 0.55),
    "degraded": (1.0, 0.75, 0.15),
    "lost": (1.0, 0.25, 0.2),
    SILENT: (0.55, 0.55, 0.55),
}
_WHITE, _ANCHOR = (1.0, 1.0, 1.0), (0.7, 0.8, 1.0)
_LINK, _REJECTED = (0.45, 0.6, 0.9), (1, 0.2, 0.9)
# Cool colours, which tell neighbouring trails apart and are not taken for a state
_TRAILS = ((0.3, 0.85, 1.0), (0.7, 0.55, 1.0), (0.35, 0.55, 1.0))
_ELLIPSOID_SIGMAS = 3.0
_LIFETIME_S = 3  # So that a picture which is no longer kept up does not pass for a live one
_TRAIL_POINTS = 100
_MOST_LISTED = 8
# A dart along the body's x axis, as triangles, in units of the text's height
_NOSE, _TAIL, _FIN = (1.1, 0.0, 0.0), (-0.35, 0.0, 0.0), (-0.45, 0.0, 0.3)
_LEFT, _RIGHT = (-0.7, 0.65, 0.0), (-0.7, -0.65, 0.0)
_DART = (_NOSE, _LEFT, _FIN, _NOSE, _FIN, _RIGHT, _LEFT, _TAIL, _FIN, _FIN, _TAIL, _RIGHT)


def _points(places: Iterable[Sequence[float]]) -> list[Any]:
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in places]


def _colour(colour: Sequence[float], alpha: float = 1.0) -> Any:
    return ColorRGBA(r=float(colour[0]), g=float(colour[1]), b=float(colour[2]), a=alpha)


@cache
def _fading(colour: tuple[float, ...]) -> list[Any]:
    """From the longest trail's end to its head. RViz blends only a marker that is not opaque."""
    return [_colour(colour, alpha) for alpha in np.linspace(0.1, 1, _TRAIL_POINTS + 1).tolist()]


class _Trail:
    """The places of the last so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._length_ns = nanoseconds(seconds)
        self._kept: deque[tuple[int, Any]] = deque(maxlen=_TRAIL_POINTS)

    def follow(self, fixed: Fixed) -> list[Any]:
        kept, (head,) = self._kept, _points([fixed.pose[:3]])
        if kept and fixed.time_ns < kept[-1][0]:
            kept.clear()
        while kept and fixed.time_ns - kept[0][0] > self._length_ns:
            kept.popleft()
        tail = [point for _, point in kept]
        if not kept or fixed.time_ns - kept[-1][0] >= max(self._length_ns // _TRAIL_POINTS, 1):
            kept.append((fixed.time_ns, head))
        return [*tail, head]


class Painter:
    """Keeps each marker and refills it, since making one costs more than sending it."""

    def __init__(
        self, scene: Scene, frame: str, size: float, trail_s: float, walls: Floats
    ) -> None:
        self._scene, self._frame = scene, frame
        self._stage = Stage.of(scene.roster.swarm)
        self._size = size or self._stage.span / 45
        self._trails: dict[tuple[str, int], _Trail] = defaultdict(lambda: _Trail(trail_s))
        self._markers: dict[tuple[str, int], Any] = {}
        self._dart = _points(_DART)
        self._fixed = [*self._draw_anchors(), *self._draw_walls(walls)]

    def draw(self, now_s: float) -> list[Any]:
        """All that is to be seen, and the deletion of what no longer is."""
        drawn = [*self._fixed, *self._draw_links(now_s), *self._draw_absent(now_s)]
        for number, (name, figure) in enumerate(self._scene.figures.items()):
            if figure.poses:
                drawn += self._draw_robot(number, name, figure, figure.state(now_s))
            if figure.truth is not None:
                drawn += self._draw_truth(number, figure.truth)
        for key in self._markers.keys() - {(marker.ns, marker.id) for marker in drawn}:
            drawn.append(self._markers.pop(key))
            drawn[-1].action = Marker.DELETE
        return drawn

    def _draw_anchors(self) -> Iterator[Any]:
        size, floor = self._size, min(float(self._stage.low[2]), 0.0)
        placed = {a.id: a.position for a in self._scene.roster.swarm.anchors if a.position}
        if not placed:
            return
        cubes = self._marker("anchors", 0, Marker.CUBE_LIST, 0.6 * size, _colour(_ANCHOR))
        cubes.points = _points(placed.values())
        masts = self._marker("anchors", 1, Marker.LINE_LIST, 0.05 * size, _colour(_ANCHOR, 0.4))
        masts.points = _points(p for x, y, z in placed.values() for p in ((x, y, floor), (x, y, z)))
        yield from (cubes, masts)
        for number, (name, place) in enumerate(placed.items()):
            yield self._text("anchor_names", number, name, place, _ANCHOR)

    def _draw_walls(self, walls: Floats) -> Iterator[Any]:
        for number, (x, y, z, yaw, *sides) in enumerate(walls.tolist()):
            wall = self._marker("walls", number, Marker.CUBE, 1.0, _colour(_ANCHOR, 0.3))
            set_pose(wall.pose, (x, y, z), from_yaw(yaw))
            set_xyz(wall.scale, sides)
            yield wall

    def _draw_robot(self, number: int, name: str, figure: Figure, state: str) -> Iterator[Any]:
        fixed, colour = figure.poses[-1], STATE_COLOURS.get(state, STATE_COLOURS[SILENT])
        size = 0.8 * self._size
        body = self._marker("robots", number, Marker.TRIANGLE_LIST, size, _colour(colour))
        body.points = self._dart
        set_pose(body.pose, fixed.pose[:3], fixed.pose[3:])
        yield body
        # A line break, since rviz2 draws a space a metre wide whatever the text's height.
        label = name if state == "ready" else f"{name}\n{state}"
        yield self._text("robot_names", number, label, fixed.pose[:3], colour)
        ellipsoid = self._marker("covariances", number, Marker.SPHERE, 1.0, _colour(colour, 0.35))
        variances, axes = np.linalg.eigh(fixed.covariance)
        axes[:, 0] *= np.linalg.det(axes)  # Right-handed
        set_xyz(ellipsoid.scale, (2 * _ELLIPSOID_SIGMAS * variances.clip(1e-6) ** 0.5).tolist())
        set_pose(ellipsoid.pose, fixed.pose[:3], Rotation.from_matrix(axes).as_quat().tolist())
        yield ellipsoid
        if figure.bound is not None:
            sphere = self._marker("bounds", number, Marker.SPHERE, 1.0, _colour(colour, 0.12))
            set_xyz(sphere.scale, (2.0 * figure.bound,) * 3)
            set_xyz(sphere.pose.position, fixed.pose[:3])
            yield sphere
        yield from self._draw_trail("trails", number, fixed, 0.11, _TRAILS[number % len(_TRAILS)])

    def _draw_truth(self, number: int, truth: Fixed) -> Iterator[Any]:
        dot = self._marker("truth", number, Marker.SPHERE, 0.25 * self._size, _colour(_WHITE))
        set_xyz(dot.pose.position, truth.pose[:3])
        yield dot
        yield from self._draw_trail("truth_trails", number, truth, 0.04, _WHITE)

    def _draw_trail(
        self, kind: str, number: int, fixed: Fixed, width: float, colour: tuple[float, ...]
    ) -> Iterator[Any]:
        if len(points := self._trails[kind, number].follow(fixed)) > 1:
            width *= self._size
            trail = self._marker(kind, number, Marker.LINE_STRIP, width, _colour(colour, 0.99))
            trail.points, trail.colors = points, _fading(colour)[-len(points) :]
            yield trail

    def _draw_links(self, now_s: float) -> Iterator[Any]:
        links = self._scene.links(now_s)
        for kind, rejected, width, colour in (
            ("links", False, 0.045, _colour(_LINK, 0.45)),
            ("rejected_links", True, 0.1, _colour(_REJECTED)),
        ):
            if ends := [end for link in links if link.rejected == rejected for end in link[:2]]:
                lines = self._marker(kind, 0, Marker.LINE_LIST, width * self._size, colour)
                lines.points = _points(ends)  # type: ignore[arg-type]
                yield lines

    def _draw_absent(self, now_s: float) -> Iterator[Any]:
        """Robots with no position are listed above the middle of the stage."""
        figures = self._scene.figures.items()
        lines = [f"{name}:{own.state(now_s)}" for name, own in figures if not own.poses]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"+{len(lines) - _MOST_LISTED}"]
        if lines:
            stage = self._stage
            place = (*stage.centre[:2].tolist(), float(stage.high[2]) + stage.span / 6)
            yield self._text("unplaced", 0, "\n".join(lines), place, STATE_COLOURS["starting"])

    def _text(
        self, kind: str, number: int, text: str, place: Sequence[float], colour: Sequence[float]
    ) -> Any:
        marker = self._marker(kind, number, Marker.TEXT_VIEW_FACING, self._size, _colour(colour))
        marker.text, marker.scale.x, marker.scale.y = text, 0.0, 0.0
        lift = self._size * (1.7 + text.count("\n") / 2)
        set_xyz(marker.pose.position, (place[0], place[1], place[2] + lift))
        return marker

    def _marker(self, kind: str, number: int, shape: int, scale: float, colour: Any) -> Any:
        """Its stamp is zero, so that RViz shows it whatever clock the swarm is on."""
        if (kind, number) not in self._markers:
            marker = self._markers[kind, number] = Marker(ns=kind, id=number, type=shape)
            marker.header.frame_id, marker.lifetime.sec = self._frame, _LIFETIME_S
            is_line = shape in (Marker.LINE_LIST, Marker.LINE_STRIP)
            set_xyz(marker.scale, (scale, 0.0, 0.0) if is_line else (scale,) * 3)
        self._markers[kind, number].color = colour
        return self._markers[kind, number]
