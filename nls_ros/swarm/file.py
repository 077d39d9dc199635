"""Read, check, override and write swarm files."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from nls_ros.swarm.checks import check_counts, check_swarm
from nls_ros.swarm.config import FORMAT, MOTION_SENSORS, Robot, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.schema import keys_of, to_data, validate

# Of two sections with the same key, the later has it.
_SETTINGS_SECTIONS = ("bp", "prior_cut", "hbp", "joint", "spbp", "agent")


def load_swarm(path: str | Path, overrides: Sequence[str] = (), *, _robots: bool = True) -> Swarm:
    """Read and check a swarm file. Each override is KEY=VALUE, as for `--set`."""
    return build_swarm(Document.read(Path(path)), overrides, needs_robots=_robots)


def build_swarm(
    document: Document, overrides: Sequence[str] = (), *, needs_robots: bool = True
) -> Swarm:
    check_format(document)
    for override in overrides:
        words, value, place = parse_override(override)
        for key in _expand(_qualify(words, place), document.data, (), place):
            document.put(key, value, place)
    _migrate(document.data)
    check_counts(document)
    _infer_motion(document.data.get("robots"))
    swarm = validate(Swarm, document)
    if not swarm.robots and (needs_robots or not swarm.anchors):
        raise document.error(("robots",), "a swarm needs at least one robot")
    check_swarm(swarm, document)
    return swarm


def with_overrides(swarm: Swarm, overrides: Sequence[str]) -> Swarm:
    return build_swarm(Document("the swarm", to_data(swarm)), overrides) if overrides else swarm


def on_another_clock(swarm: Swarm, ahead_s: float) -> Swarm:
    """The swarm for samples whose times have had `ahead_s` added: a drift's t stays the same."""
    if not ahead_s or all(robot.motion != "drift" for robot in swarm.robots):
        return swarm
    data = to_data(swarm)
    for robot, entry in zip(swarm.robots, data["robots"], strict=True):
        if robot.motion == "drift":
            entry.setdefault("drift", {})["epoch"] = robot.drift.epoch + ahead_s
    return build_swarm(Document("the swarm", data))


def dump_swarm(swarm: Swarm, remarks: Sequence[str] = ()) -> str:
    """A swarm as YAML, with the remarks as comments at the top."""
    lines = (f"# {line}\n" for remark in remarks for line in textwrap.wrap(f"{remark}.", 98))
    keys = yaml.safe_dump(to_data(swarm), sort_keys=False, default_flow_style=None, width=100)
    return "".join(lines) + keys


def check_format(document: Document) -> None:
    """Check the format first, because a later format's keys would be reported as misspelt."""
    if not isinstance(document.data, dict):
        raise document.error((), f"expected keys, beginning with 'format: {FORMAT}'")
    found = document.data.get("format")
    if found is None:
        raise document.error(("format",), f"this key is required; add 'format: {FORMAT}'")
    if str(found).removesuffix(".0") != str(FORMAT):
        raise document.error(("format",), f"this version reads format {FORMAT}, not '{found}'")
    document.data["format"] = FORMAT


def parse_override(override: str) -> tuple[list[str], Any, str]:
    """Split KEY=VALUE into the key's words, the value, and the place that errors name."""
    place = f"--set {override}"
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{place}: expected KEY=VALUE, as in ranging.sigma=0.2")
    return key.strip().split("."), Document.parse(text, place).data, place


def _qualify(words: list[str], place: str) -> list[str]:
    """Spell out a short key: `passes` is spbp.passes, and `motion` is every robot's."""
    homes: dict[str, list[str]] = {key: [] for key in keys_of(Swarm)}
    for section in _SETTINGS_SECTIONS:
        homes |= {key: [section] for key in keys_of(keys_of(Swarm)[section])}
    homes |= {key: ["robots", "*"] for key in keys_of(Robot)}
    if words[0] not in homes:
        raise InputError(f"{place}: unknown key '{words[0]}'; {suggest(words[0], homes)}")
    return homes[words[0]] + words


def _expand(words: list[str], data: Any, key: Key, place: str) -> Iterator[Key]:
    """The keys that a dotted path stands for. In a list, a word is a name, an id or `*`."""
    if not words:
        yield key
    elif isinstance(data, list) and all(isinstance(item, dict) for item in data):
        names = [str(item.get("name", item.get("id"))) for item in data]
        if words[0] not in (*names, "*"):
            raise InputError(f"{place}: no '{words[0]}' in {key[-1]}; {suggest(words[0], names)}")
        for index, name in enumerate(names):
            if words[0] in (name, "*"):
                yield from _expand(words[1:], data[index], (*key, index), place)
    else:
        inner = data.get(words[0]) if isinstance(data, dict) else None
        yield from _expand(words[1:], inner, (*key, words[0]), place)


def _migrate(data: dict[str, Any]) -> None:
    """Take out the keys that files of this format may have, and that no longer say anything."""
    if isinstance(data.get("agent"), dict):
        data["agent"].pop("expect_walls", None)


def _infer_motion(robots: Any) -> None:
    for robot in robots if isinstance(robots, list) else ():
        if isinstance(robot, dict) and robot.get("motion") is None:
            robot["motion"] = next(
                (section for section in (*MOTION_SENSORS, "drift") if section in robot), None
            )
