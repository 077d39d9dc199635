"""Write SDFormat's XML from nested calls."""

from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

from nls_ros.maths.arrays import Vector


def tag(kind: str, attributes: dict[str, str] | None = None, /, *inner: Any, **plain: Any) -> Any:
    """An element. Each keyword is a child: a value, a row of values, or a dict of children."""
    element = Element(kind, attributes or {})
    for name, value in plain.items():
        element.append(tag(name, **value) if isinstance(value, dict) else leaf(name, value))
    element.extend(inner)
    return element


def leaf(kind: str, value: Any, **attributes: str) -> Element:
    element = Element(kind, attributes)
    row = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    element.text = " ".join(str(v).lower() if isinstance(v, bool) else str(v) for v in row)
    return element


def named(kind: str, name: str, /, *inner: Any, **plain: Any) -> Any:
    return tag(kind, {"name": name}, *inner, **plain)


def system(file: str, name: str, /, *inner: Any, **plain: Any) -> Any:
    """One of the plug-ins that come with Gazebo."""
    attributes = {"filename": f"gz-sim-{file}-system", "name": f"gz::sim::systems::{name}"}
    return tag("plugin", attributes, *inner, **plain)


def box(*sides: float) -> dict[str, Any]:
    return {"box": {"size": sides}}


def cylinder(radius: float, length: float) -> dict[str, Any]:
    return {"cylinder": {"radius": radius, "length": length}}


def visual(
    name: str, geometry: dict[str, Any], colour: Vector, at: Iterable[float], yaw: float = 0.0
) -> Any:
    material = {"ambient": (*colour, 1), "diffuse": (*colour, 1)}
    return named("visual", name, pose=(*at, 0, 0, yaw), geometry=geometry, material=material)


def collision(name: str, geometry: dict[str, Any], at: Iterable[float], yaw: float = 0.0) -> Any:
    return named("collision", name, pose=(*at, 0, 0, yaw), geometry=geometry)
