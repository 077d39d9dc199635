"""Read and check mapping files, and find the presets. docs/reference/mappings.md has the keys."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from nls_ros.logs.mapping.syntax import FieldPath, Template, TopicPattern, parse_axes
from nls_ros.maths.arrays import Floats
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.file import check_format
from nls_ros.swarm.schema import Section, to_data, validate
from nls_ros.swarm.sources import SourceKeys


class MappingKeys(Section, frozen=True):
    format: int
    sources: tuple[SourceKeys, ...]
    rename: dict[str, str] = {}  # noqa: RUF012
    usual_topic: str = ""


class Kind(NamedTuple):
    """The keys of one kind of source, beside `_COMMON`."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    either: tuple[tuple[str, ...], ...] = ()  # Just one of these groups is required too.


_TIMING = ("time", "time_unit", "clock")
_COMMON = ("kind", "types", "topic", "not_topic", *_TIMING, "each", "where", "unless", "robot")
_NOISE = ("sigma", "variance", "default_sigma", "length_unit")
_KINDS = {
    # Plain numbers serve for any sensor that has no entry of its own below.
    **dict.fromkeys(DEVICES, Kind(("values",), ("factor",))),
    "range": Kind(
        ("to_id", "range"),
        ("from_id", "dwm1001_line", "drop_repeats", "copies_within", "shared", *_NOISE),
    ),
    "exchange": Kind(("to_id", "ticks"), ("from_id", "shared")),
    "bearing": Kind(
        ("to_id", "azimuth"),
        ("from_id", "elevation", "sigma", "angle_unit", "body_axes", "drop_repeats"),
    ),
    "tdoa": Kind(("first_id", "second_id", "difference"), ("listener_id", "drop_repeats", *_NOISE)),
    "imu": Kind(
        ("acceleration", "angular_velocity"), ("acceleration_unit", "rate_unit", "body_axes")
    ),
    "odometry": Kind(("velocity", "angular_velocity"), ("length_unit", "rate_unit", "body_axes")),
    "pose": Kind(
        ("position", "orientation"), ("w_first", "length_unit", "body_axes", "world_axes")
    ),
    "height": Kind((), ("length_unit", "least", "most"), (("z",), ("distance",))),
    "heading": Kind(
        (),
        ("w_first", "angle_unit", "body_axes", "world_axes", "of_autopilot"),
        (("orientation",), ("yaw",)),
    ),
    "fix": Kind(
        (),
        ("world_axes", "covariance", *_NOISE),
        (("position",), ("latitude", "longitude", "altitude")),
    ),
    "truth": Kind(
        ("position",), ("orientation", "w_first", "length_unit", "body_axes", "world_axes")
    ),
}
_TYPE = re.compile(r"(\w+|\*)/(?:msg/)?(\w+)")
_TEMPLATES = ("robot", "from_id", "to_id", "listener_id", "first_id", "second_id")
_PATHS = (
    *("time", "each", "dwm1001_line", "range", "sigma", "variance"),
    *("azimuth", "elevation", "difference", "yaw"),
    *("acceleration", "angular_velocity", "velocity", "z", "position", "orientation"),
    *("distance", "least", "most", "latitude", "longitude", "altitude", "covariance"),
)
_RIVALS = (
    *(("sigma", "variance"), ("sigma", "covariance"), ("variance", "covariance")),
    *(("each", "dwm1001_line"), ("latitude", "world_axes"), ("latitude", "length_unit")),
)

_ONLY_BY_NAME = ("px4_odometry",)  # It may rest on this package's own estimate.

Parsed = TypeVar("Parsed")


@dataclass(frozen=True, eq=False)
class Source:
    """One entry of a mapping, with its notations parsed."""

    place: str  # Its file and line
    keys: SourceKeys
    types: tuple[tuple[str, str], ...]  # Package and name
    topic: TopicPattern
    paths: dict[str, FieldPath]  # By key
    templates: dict[str, Template]  # By key
    ticks: tuple[FieldPath, ...]
    values: tuple[FieldPath, ...]
    where: tuple[tuple[FieldPath, float], ...]
    unless: tuple[tuple[FieldPath, float], ...]
    body_rotation: Floats
    world_rotation: Floats
    not_topic: TopicPattern | None
    rename: dict[str, str] = field(default_factory=dict)
    usual_topic: str = ""

    @property
    def needs_datum(self) -> bool:
        return "latitude" in self.paths

    def reads(self, type_name: str) -> bool:
        package, name = type_name.split("/")[0], type_name.split("/")[-1]
        return (package, name) in self.types or ("*", name) in self.types

    def match(self, topic: str, type_name: str) -> dict[str, str] | None:
        """What the topic's name holds, if this source serves it."""
        if self.not_topic and self.not_topic.match(topic) is not None:
            return None
        return self.topic.match(topic) if self.reads(type_name) else None


Mapping = tuple[Source, ...]


def presets() -> dict[str, Path]:
    """An install has them inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[2]
    folders = (home / "config" / "mappings" for home in (package, package.parent))
    paths = next((sorted(folder.glob("*.yaml")) for folder in folders if folder.is_dir()), [])
    return {path.stem: path for path in paths}


def all_presets() -> list[Mapping]:
    """`standard` is last, since it fits topics that the others know more of."""
    names = (name for name in presets() if name not in _ONLY_BY_NAME)
    return [load_mapping(name) for name in sorted(names, key=lambda name: name == "standard")]


def load_mapping(name: str | Path) -> Mapping:
    """Read a preset or a mapping file."""
    named = presets()
    path = named.get(str(name), Path(name))
    if not path.is_file():
        raise InputError(f"{name}: no such preset or file; {suggest(str(name), named)}")
    return build_mapping(Document.read(path))


def build_mapping(document: Document) -> Mapping:
    check_format(document)
    keys = validate(MappingKeys, document)
    if not keys.sources:
        raise document.error(("sources",), "expected at least one")
    return tuple(
        replace(source, rename=keys.rename, usual_topic=keys.usual_topic)
        for source in build_sources(keys.sources, (), document)
    )


def build_sources(sources: Sequence[SourceKeys], at: Key, document: Document) -> Mapping:
    """`at` is the section of the document that lists them."""
    return tuple(_source(keys, (*at, "sources", i), document) for i, keys in enumerate(sources))


def _source(keys: SourceKeys, at: Key, document: Document) -> Source:
    given = to_data(keys) | {"kind": keys.kind.lower()}
    _check_keys(given, at, document)
    keys = SourceKeys(**given)

    def parsed(parse: Callable[[Any], Parsed], value: object, *key: str | int) -> Parsed:
        try:
            return parse(value)
        except ValueError as error:
            raise document.error((*at, *key), str(error)) from None

    source = Source(
        document.places.get(at, document.source),
        keys,
        tuple(parsed(_type, text, "types", i) for i, text in enumerate(keys.types)),
        parsed(TopicPattern.parse, keys.topic, "topic"),
        {key: parsed(FieldPath.parse, given[key], key) for key in _PATHS if key in given},
        {key: parsed(Template.parse, given[key], key) for key in _TEMPLATES if key in given},
        tuple(parsed(FieldPath.parse, text, "ticks", i) for i, text in enumerate(keys.ticks)),
        tuple(parsed(FieldPath.parse, text, "values", i) for i, text in enumerate(keys.values)),
        tuple((parsed(FieldPath.parse, k, "where", k), v) for k, v in keys.where.items()),
        tuple((parsed(FieldPath.parse, k, "unless", k), v) for k, v in keys.unless.items()),
        parsed(parse_axes, keys.body_axes, "body_axes"),
        parsed(parse_axes, keys.world_axes, "world_axes"),
        parsed(TopicPattern.parse, keys.not_topic, "not_topic") if keys.not_topic else None,
    )
    for key, template in source.templates.items():
        for steps in (steps for path in template.paths for steps in path.choices):
            if steps[0] == "topic" and len(steps) > 1 and steps[1] not in source.topic.captures:
                raise document.error((*at, key), f"the source's topic has no {{{steps[1]}}}")
    return source


def _check_keys(given: dict[str, Any], at: Key, document: Document) -> None:
    if (kind := _KINDS.get(given["kind"])) is None:
        cause = f"'{given['kind']}' is not allowed; {suggest(given['kind'], _KINDS)}"
        raise document.error((*at, "kind"), cause)
    for key in given:
        if key not in (*_COMMON, *kind.required, *kind.optional, *chain(*kind.either)):
            raise document.error((*at, key), f"a source of kind {given['kind']} has no such key")
    groups = [group for group in kind.either if not given.keys().isdisjoint(group)]
    if len(groups) > 1:
        raise document.error((*at, groups[1][0]), f"give this or '{groups[0][0]}', not both")
    for key in ("types", *kind.required, *chain(*(groups or kind.either[:1]))):
        if not given.get(key):
            raise document.error((*at, key), f"this key is required for kind {given['kind']}")
    for one, other in _RIVALS:
        if one in given and other in given:
            raise document.error((*at, other), f"give this or '{one}', not both")
    if "values" in given and len(given["values"]) != len(fields := DEVICES[given["kind"]].fields):
        raise document.error((*at, "values"), f"expected the fields of {', '.join(fields)}")
    if "ticks" in given and len(given["ticks"]) not in (4, 6):
        cause = "expected the fields of tx1, rx1, tx2, rx2[, tx3, rx3]"
        raise document.error((*at, "ticks"), cause)


def _type(text: str) -> tuple[str, str]:
    if not (match := _TYPE.fullmatch(text)):
        raise ValueError(f"'{text}' is not a message type, such as sensor_msgs/Range")
    return match[1], match[2]
