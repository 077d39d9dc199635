"""The drivers that a swarm file gives its robots, with their mappings loaded."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from nls_ros.logs.mapping.file import Mapping, Source, build_sources, load_mapping, presets
from nls_ros.logs.mapping.mapper import Mapper
from nls_ros.sensors.onboard import DEVICES
from nls_ros.swarm.config import Robot, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.hardware import Datum, Driver
from nls_ros.swarm.radio_samples import RADIO_KINDS

# The localizer's topic for each kind of reading that it takes
INPUTS = {
    "range": "uwb/range",
    "exchange": "uwb/exchange",
    "imu": "imu",
    "odometry": "odom",
    "pose": "visual_odom",
    **{name: name for name in DEVICES},
    **{name: kind.topic for name, kind in RADIO_KINDS.items()},
}
ASIDE = "adapter"  # The namespace of an input whose own name a driver has taken


@dataclass(frozen=True, eq=False)
class Hookup:
    """One driver of one robot."""

    robot: str
    keys: Driver
    sources: Mapping
    topic: str  # In full. It may be a namespace.
    radio: str  # For readings that name none
    datum: Datum | None

    @property
    def label(self) -> str:
        return self.keys.port or f"{self.keys.mapping or 'sources'} at {self.topic or '/'}"

    def mappers(self, topic: str, type_name: str) -> list[Mapper]:
        """For each source that serves this topic. One that is named in full need fit no pattern."""
        if self.keys.port or not f"{topic}/".startswith(f"{self.topic}/"):
            return []
        found, matches = [], [source.match(topic, type_name) for source in self.sources]
        # Sources of one kind and type that differ in their topics are for different readings.
        pairs = list(zip(self.sources, matches, strict=True))
        served = {source.keys.kind for source, captures in pairs if captures is not None}
        for source, captures in pairs:
            named = topic == self.topic and source.keys.kind not in ("truth", "heading", *served)
            if captures is None and named and source.reads(type_name) and not source.not_topic:
                captures = None if source.topic.captures else {}
            if captures is not None:
                found.append(Mapper(source, captures, self.datum))
        return found


def load_drivers(path: Path, swarm: Swarm, robots: Collection[str] | None = None) -> list[Hookup]:
    """Those of the named robots, or of all. `path` is the swarm's file."""
    chosen = [
        (robot, keys, ("robots", place, "drivers", index))
        for place, robot in enumerate(swarm.robots)
        if robots is None or robot.name in robots
        for index, keys in enumerate(robot.drivers)
    ]
    if not chosen:
        return []
    document, loaded = Document.read(path), dict[str, Mapping]()
    return [
        _hookup(swarm, robot, keys, _mapping(keys, at, document, loaded), at, document)
        for robot, keys, at in chosen
    ]


def echoes_yaw(source: Source, robot: Robot) -> bool:
    """Whether a source is the attitude of an autopilot that takes its yaw from this package."""
    is_attitude = source.keys.kind == "heading" and source.keys.of_autopilot
    return is_attitude and robot.autopilot is not None and not robot.autopilot.north_aligned


def outputs(hookups: Iterable[Hookup]) -> dict[str, str]:
    """One robot's topic for each kind of reading that its drivers give, within its namespace."""
    hookups = list(hookups)
    taken = {own.topic.removeprefix(f"/{own.robot}/") for own in hookups if not own.keys.port}
    kinds = {source.keys.kind for own in hookups for source in own.sources}
    return {
        kind: f"{ASIDE}/{name}" if name in taken else name
        for kind, name in INPUTS.items()
        if kind in kinds
    }


def _mapping(keys: Driver, at: Key, document: Document, loaded: dict[str, Mapping]) -> Mapping:
    if keys.sources:
        return build_sources(keys.sources, at, document)
    name = keys.mapping or "dwm1001"
    if name not in loaded:
        beside = Path(document.source).parent / name
        if name not in presets() and not beside.is_file():
            known = ", ".join(presets())
            cause = f"'{name}' is no preset ({known}), nor a file beside the swarm file"
            raise document.error((*at, "mapping"), cause)
        try:
            loaded[name] = load_mapping(name if name in presets() else beside)
        except InputError as error:
            raise document.error((*at, "mapping"), str(error)) from None
    return loaded[name]


def _hookup(
    swarm: Swarm, robot: Robot, keys: Driver, mapping: Mapping, at: Key, document: Document
) -> Hookup:
    if keys.port and any(source.keys.dwm1001_line != "data" for source in mapping):
        raise document.error((*at, "port"), "only a DWM1001 is read from a port; give a topic")
    if swarm.datum is None and all(source.needs_datum for source in mapping):
        raise document.error(at, "a latitude and a longitude need the swarm file's 'datum'")
    topic = keys.topic or mapping[0].usual_topic
    topic = topic if topic.startswith("/") else f"/{robot.name}/{topic}"
    usable = [own for own in mapping if swarm.datum or not own.needs_datum]
    sources = tuple(_adjusted(own, keys) for own in usable if not echoes_yaw(own, robot))
    radio = keys.radio or robot.radios[0].id
    return Hookup(robot.name, keys, sources, topic.rstrip("/"), radio, swarm.turned_datum)


def _adjusted(source: Source, keys: Driver) -> Source:
    """The driver's own names come after the mapping's."""
    rename = keys.rename | {old: keys.rename.get(new, new) for old, new in source.rename.items()}
    types = tuple((keys.package or package, name) for package, name in source.types)
    return replace(source, rename=rename, types=types)
