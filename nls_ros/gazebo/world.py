"""A flight's world, as SDFormat. All of it is boxes and cylinders, so nothing is downloaded."""

import colorsys
import math
from typing import Any
from xml.etree import ElementTree

from nls_ros.gazebo import routes
from nls_ros.gazebo.flight import TICK_NS, Flight
from nls_ros.gazebo.quadrotor import quadrotor
from nls_ros.gazebo.sdf import box, collision, cylinder, leaf, named, system, tag, visual
from nls_ros.gazebo.walls import placement
from nls_ros.swarm.samples import SECOND

_APRON = 1.0  # m of floor around the hall
_MOST_LINES = 20  # On the floor, each way
_AMBIENT, _SKY = (0.6, 0.6, 0.6, 1), (0.6, 0.72, 0.88, 1)
_SUN = {"cast_shadows": True, "diffuse": (0.8, 0.8, 0.78, 1), "direction": (0.2, 0.3, -1)}


def world_sdf(flight: Flight, speed: float = 1.0) -> str:
    robots = flight.scenario.swarm.robots
    colours = [colorsys.hsv_to_rgb(i / len(robots), 0.9, 0.9) for i in range(len(robots))]
    # The physics runs faster than the flight, since the nodes need the rest of each tick.
    steps = {"max_step_size": TICK_NS / flight.substeps / SECOND, "real_time_factor": 4 * speed}
    world = named(
        "world",
        routes.WORLD,
        tag("physics", {"name": "steps", "type": "ignored"}, **steps),
        system("physics", "Physics"),
        system("imu", "Imu"),
        system("scene-broadcaster", "SceneBroadcaster"),
        system("user-commands", "UserCommands"),
        _stepper(flight.substeps),
        _window(flight),
        tag("light", {"name": "the-sun", "type": "directional"}, **_SUN),
        _hall(flight),
        *(quadrotor(flight, *own) for own in zip(robots, colours, strict=True)),
        gravity=(0, 0, -flight.scenario.swarm.gravity),
        scene={"ambient": _AMBIENT, "background": _SKY, "grid": False, "origin_visual": False},
    )
    root = tag("sdf", {"version": "1.9"}, world)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode")


def _stepper(substeps: int) -> Any:
    """For ros_gz_bridge: each message on a topic moves the paused world on by a tick."""
    service = {
        "name": routes.CONTROL,
        "reqType": "gz.msgs.WorldControl",
        "repType": "gz.msgs.Boolean",
        "reqMsg": f"pause: true, multi_step: {substeps}",
        "timeout": "1000",
    }
    trigger = tag("input", {"type": "gz.msgs.Empty", "topic": routes.STEP})
    return system("triggered-publisher", "TriggeredPublisher", trigger, tag("service", service))


def _hall(flight: Flight) -> Any:
    """All that stands still. The hyphen in its name keeps it apart from any robot's."""
    world, anchors = flight.scenario.world, flight.scenario.swarm.anchors
    (x0, y0, floor_z), (length, width, _) = world.gazebo.origin, world.hall
    middle = (x0 + length / 2, y0 + width / 2)
    slab = box(length + 2 * _APRON, width + 2 * _APRON, 0.2)
    ground = {"plane": {"normal": (0, 0, 1), "size": (length + 200, width + 200)}}
    parts = [
        collision("ground", ground, (*middle, floor_z)),
        visual("floor", slab, (0.62, 0.63, 0.65), (*middle, floor_z - 0.1)),
    ]
    spacing, ink = math.ceil(max(length, width) / _MOST_LINES), (0.52, 0.53, 0.56)
    for n in range(0, int(length) + 1, spacing):
        parts.append(visual(f"x{n}", box(0.04, width, 0.002), ink, (x0 + n, middle[1], floor_z)))
    for n in range(0, int(width) + 1, spacing):
        parts.append(visual(f"y{n}", box(length, 0.04, 0.002), ink, (middle[0], y0 + n, floor_z)))
    for index, wall in enumerate(world.gazebo.walls):
        centre, yaw, sides = placement(wall, floor_z)
        parts.append(visual(f"wall{index}", box(*sides), (0.75, 0.6, 0.48), centre, yaw))
        parts.append(collision(f"wall{index}_solid", box(*sides), centre, yaw))
    for index, anchor in enumerate(anchors):
        assert anchor.position is not None
        x, y, z = anchor.position
        parts.append(visual(f"anchor{index}", box(0.25, 0.25, 0.25), (1, 0.55, 0), (x, y, z)))
        if z > floor_z:
            mast = cylinder(0.03, z - floor_z)
            parts.append(visual(f"mast{index}", mast, (0.3, 0.3, 0.32), (x, y, (z + floor_z) / 2)))
    return named("model", "the-hall", named("link", "all", *parts), static=True)


def _window(flight: Flight) -> Any:
    """The view alone. Gazebo's buttons to play and pause would fight the lockstep."""
    world = flight.scenario.world
    (x0, y0, floor_z), (length, width, height) = world.gazebo.origin, world.hall
    size = max(length, width, 2 * height)
    back, up, yaw = 1.15 * size, 0.5 * size, 1.45
    x, y = x0 + length / 2 - back * math.cos(yaw), y0 + width / 2 - back * math.sin(yaw)
    camera = (x, y, floor_z + up, 0, math.atan2(up - 0.15 * height, back), yaw)

    def panel(file: str, state: str, **keys: Any) -> Any:
        properties = [
            leaf("property", state, key="state", type="string"),
            leaf("property", False, key="showTitleBar", type="bool"),
        ]
        if state == "floating":  # These have nothing to show.
            properties += (leaf("property", 5, key=k, type="double") for k in ("width", "height"))
        layout = tag("gz-gui", None, *properties)
        return tag("plugin", {"filename": file, "name": file}, layout, **keys)

    look = {"ambient_light": _AMBIENT, "background_color": _SKY, "camera_pose": camera}
    view = panel("MinimalScene", "docked", engine="ogre2", scene="scene", **look, horizontal_fov=60)
    hidden = (panel(file, "floating") for file in ("GzSceneManager", "InteractiveViewControl"))
    return tag("gui", None, view, *hidden)
