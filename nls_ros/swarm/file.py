"""Read, check, override and write swarm files."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from nls_ros.swarm.config import FORMAT, Robot, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.limits import MAX_ALL_RADIOS, MAX_ID_LENGTH, MAX_RADIOS, MAX_ROBOTS
from nls_ros.swarm.methods import check_methods
from nls_ros.swarm.schema import keys_of, to_data, validate
from nls_ros.swarm.stamps import GLOBAL_CLOCK
from nls_ros.swarm.wiring import check_wiring

# A robot's name is its ROS namespace and a file's name, so it must be safe as both.
_ROBOT_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,63}")
_CURLY_QUOTES = "\u2018\u201a\u201c\u201e"
_RESERVED_NAMES = ("clocks",)  # An output folder has a clocks.csv beside each ROBOT.csv.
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
    _check_counts(document)
    _infer_motion(document.data.get("robots"))
    swarm = validate(Swarm, document)
    if not swarm.robots and (needs_robots or not swarm.anchors):
        raise document.error(("robots",), "a swarm needs at least one robot")
    _check_robots(swarm, document)
    _check_ids(swarm, document)
    _check_pairs(swarm, document)
    check_methods(swarm, document)
    if swarm.estimator == "spawn" and swarm.bp.clocks == "joint":
        raise document.error(("bp", "clocks"), "spawn's particles have no clock offset; use gbp")
    check_wiring(swarm, document)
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


def _infer_motion(robots: Any) -> None:
    for robot in robots if isinstance(robots, list) else ():
        if isinstance(robot, dict) and robot.get("motion") is None:
            robot["motion"] = next(
                (section for section in ("imu", "odometry", "drift") if section in robot), None
            )


def _check_counts(document: Document) -> None:
    """Refuse too many robots or radios before the keys are checked, which takes far longer."""

    def listed(section: Any, key: str) -> list[Any]:
        items = section.get(key) if isinstance(section, dict) else None
        return items if isinstance(items, list) else []

    robots = listed(document.data, "robots")
    if len(robots) > MAX_ROBOTS:
        raise document.error(("robots",), f"{len(robots):,} are over the limit of {MAX_ROBOTS:,}")
    radios = len(listed(document.data, "anchors")) + sum(len(listed(r, "radios")) for r in robots)
    if radios > MAX_ALL_RADIOS:
        cause = f"{radios:,} anchors and radios are over the limit of {MAX_ALL_RADIOS:,}"
        raise document.error((), cause)


def _check_robots(swarm: Swarm, document: Document) -> None:
    names: dict[str, str] = {}  # By their lower case, as some file systems know them
    for index, robot in enumerate(swarm.robots):
        key = ("robots", index, "name")
        if not _ROBOT_NAME.fullmatch(robot.name):
            rule = "a letter, then up to 63 letters, digits and single underscores"
            raise document.error(key, f"'{robot.name}' is not a ROS name: use {rule}")
        if robot.name.lower() in _RESERVED_NAMES:
            raise document.error(key, f"'{robot.name}' is reserved for an output file")
        if (twin := names.get(robot.name.lower())) is not None:
            but = "" if twin == robot.name else ", but for the letters' case"
            raise document.error(key, f"two robots are named '{twin}'{but}")
        names[robot.name.lower()] = robot.name
        if not 1 <= len(robot.radios) <= MAX_RADIOS:
            raise document.error(("robots", index, "radios"), f"expected 1 to {MAX_RADIOS} radios")


def _check_ids(swarm: Swarm, document: Document) -> None:
    radios: list[tuple[Key, str]] = [
        (("anchors", i, "id"), anchor.id) for i, anchor in enumerate(swarm.anchors)
    ]
    for i, robot in enumerate(swarm.robots):
        radios += [(("robots", i, "radios", j, "id"), r.id) for j, r in enumerate(robot.radios)]
    ids: dict[str, None] = {}
    for key, name in radios:
        if not name or name != name.strip():
            raise document.error(key, "an id cannot be empty, or begin or end with a space")
        if len(name) > MAX_ID_LENGTH or not name.isprintable():
            raise document.error(key, f"an id is at most {MAX_ID_LENGTH} printable characters")
        if name[0] in _CURLY_QUOTES:
            raise document.error(key, f"{name} has curly quotes; type straight ones, or none")
        if name == GLOBAL_CLOCK:
            raise document.error(key, f"'{name}' is reserved for global time")
        if name in ids:
            raise document.error(key, f"two radios have the id '{name}'")
        ids[name] = None
    for index, master in enumerate(swarm.time_masters):
        if master not in ids and master != GLOBAL_CLOCK:
            cause = f"no radio has the id '{master}'; {suggest(master, ids)}"
            raise document.error(("time_masters", index), cause)
        if master in swarm.time_masters[:index]:
            raise document.error(("time_masters", index), f"'{master}' is listed twice")


def _check_pairs(swarm: Swarm, document: Document) -> None:
    ids = [anchor.id for anchor in swarm.anchors]
    ids += (radio.id for robot in swarm.robots for radio in robot.radios)
    known, seen = set(ids), set[frozenset[str]]()
    for index, pair in enumerate(swarm.pair_biases):
        key, radios = ("pair_biases", index, "radios"), frozenset(pair.radios)
        if len(pair.radios) != 2 or len(radios) != 2:
            raise document.error(key, "expected the ids of two radios, as in [a0, r1]")
        for name in pair.radios:
            if name not in known:
                raise document.error(key, f"no radio has the id '{name}'; {suggest(name, ids)}")
        if radios in seen:
            raise document.error(key, "this pair is listed twice")
        seen.add(radios)
