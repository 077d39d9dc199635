"""Read a bag through mappings, and gather the readings into a log."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nls_ros.logs.bags.file import Bag
from nls_ros.logs.bags.mountings import mounted, read_frames
from nls_ros.logs.bags.routes import Route, find_routes
from nls_ros.logs.bags.times import TopicTimes, on_one_clock
from nls_ros.logs.log import Log, Series
from nls_ros.logs.mapping.drivers import Hookup, echoes_yaw
from nls_ros.logs.mapping.echoes import Echoes
from nls_ros.logs.mapping.file import Mapping, all_presets
from nls_ros.logs.mapping.mapper import Reading
from nls_ros.logs.mapping.syntax import Misfit
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.radio_samples import RADIO_KINDS, RadioSample
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range
from nls_ros.swarm.stamps import Exchange, Stamped

_OF_RADIOS = ("range", "exchange", *RADIO_KINDS)
_MOST_NAMED = 8


class Imported(NamedTuple):
    log: Log
    topics: dict[str, list[str]]  # By what they became, as "ranges" or "uav0/imu"
    rows: Counter[str]  # Likewise


class _Row(NamedTuple):
    time_ns: int
    reading: Reading
    route: Route


def import_bag(
    path: Path,
    swarm: Swarm,
    mappings: Sequence[Mapping] = (),
    rename: dict[str, str] | None = None,
    definitions: Sequence[Path] = (),
    progress: Callable[[float], None] = lambda share: None,
    hookups: Sequence[Hookup] = (),
) -> Imported:
    """The swarm's drivers, `hookups`, come first. Without mappings, every preset follows them.

    `rename` maps the bag's names to the swarm's.
    """
    roster, warnings = Roster(swarm), list[str]()
    with closing(Bag(path, definitions)) as bag:
        routes = find_routes(bag.types, hookups, mappings or all_presets(), roster)
        if not routes:
            kinds = _few(sorted(set(bag.types.values()))) or "no messages"
            raise InputError(f"{path}: no mapping fits its topics, which have {kinds}")
        if not mappings and swarm.datum is None:
            routes = _without_satellites(routes, warnings)
        routes, frames = _without_echoes(routes, roster, warnings), read_frames(bag, warnings)
        _read(bag, _defined(bag, routes, warnings, strict=bool(mappings)), warnings, progress)
    _keep_known(routes, roster, rename or {}, warnings)
    routes = _one_topic_a_sensor([route for route in routes if route.readings], warnings)
    if all(route.kind == "truth" for route in routes):
        cause = "; ".join(warnings[:3]) or "no mapping fits a topic of ranges or of a sensor"
        raise InputError(f"{path}: nothing to import: {cause}")
    if not any(route.kind in _OF_RADIOS for route in routes):
        warnings.append(f"{path}: no ranges were found; name the driver's mapping with --mapping")
    swarm = mounted(swarm, routes, frames, warnings)
    return _gather(_timed(routes, warnings), swarm, warnings)


def _without_satellites(routes: list[Route], warnings: list[str]) -> list[Route]:
    for route in routes:
        if route.mapper.source.needs_datum:
            warnings.append(f"{route.topic}: not imported, as the swarm file has no 'datum'")
    return [route for route in routes if not route.mapper.source.needs_datum]


def _without_echoes(routes: list[Route], roster: Roster, warnings: list[str]) -> list[Route]:
    kept = []
    for route in routes:
        if route.robot and echoes_yaw(route.mapper.source, roster.robots[route.robot]):
            warnings.append(f"{route.topic}: not imported, as that autopilot is given its yaw")
        else:
            kept.append(route)
    return kept


def _defined(bag: Bag, routes: list[Route], warnings: list[str], strict: bool) -> list[Route]:
    """A type without a definition is an error only in a mapping that was asked for."""
    unknown = set()
    for type_name in sorted({bag.types[route.topic] for route in routes}):
        try:
            bag.define(type_name)
        except InputError as error:
            if strict:
                raise
            unknown.add(type_name)
            warnings.append(str(error).removeprefix(f"{bag.path}: "))
    return [route for route in routes if bag.types[route.topic] not in unknown]


def _read(
    bag: Bag, routes: list[Route], warnings: list[str], progress: Callable[[float], None]
) -> None:
    by_topic: dict[str, list[Route]] = defaultdict(list)
    for route in routes:
        by_topic[route.topic].append(route)
    total, misfits = bag.count(list(by_topic)), Counter[tuple[Route, str]]()
    for done, (topic, received_ns, message) in enumerate(bag.messages(list(by_topic))):
        for route in by_topic[topic]:
            try:
                route.readings += [(received_ns, own) for own in route.mapper.read(message)]
            except Misfit as cause:
                misfits[route, str(cause)] += 1
        if done % 1000 == 0:
            progress(done / total)
    for (route, why), count in misfits.items():
        fault = f"{route.mapper.source.place}: a message on {route.topic} {why}"
        if count == bag.count([route.topic]):
            raise InputError(fault)
        warnings.append(f"{fault}; {count} such were dropped")


def _keep_known(
    routes: list[Route], roster: Roster, rename: dict[str, str], warnings: list[str]
) -> None:
    """Give each reading the swarm file's names, and drop those that it has no place for."""
    radios, robots, ownerless = set[str](), set[str](), set[str]()
    for route in routes:
        kept = []
        for received_ns, reading in route.readings:
            robot, from_id, to_id = (rename.get(name, name) for name in reading[2:5])
            second_id = rename.get(reading.second_id, reading.second_id)
            robot = "" if from_id else robot or route.robot or ""
            if not from_id and robot not in roster.robots:
                (robots if robot else ownerless).add(robot or route.topic)
                continue
            if route.kind in _OF_RADIOS:
                own_radio = route.radio if robot == route.robot else ""
                from_id = from_id or own_radio or roster.robots[robot].radios[0].id
                if strangers := {from_id, to_id, second_id or to_id} - roster.mounts.keys():
                    radios |= strangers
                    continue
            named = reading._replace(robot=robot, from_id=from_id, to_id=to_id, second_id=second_id)
            kept.append((received_ns, named))
        route.readings = kept
    for names, cause in (
        (radios, "the swarm file has no radio {} (add it, or use --rename)"),
        (robots, "the swarm file has no robot {} (add it, or use --rename)"),
        (ownerless, "no robot of the swarm file is named in {} (set 'robot' in a mapping)"),
    ):
        if names:
            warnings.append("not imported, as " + cause.format(_few(sorted(names))))


def _one_topic_a_sensor(routes: list[Route], warnings: list[str]) -> list[Route]:
    """Two IMUs must not be shuffled into one file. The first topic serves."""
    kept, served = [], dict[tuple[str, str], str]()
    for route in routes:
        robots = set() if route.kind in _OF_RADIOS else {own.robot for _, own in route.readings}
        if rivals := sorted(robot for robot in robots if (robot, route.kind) in served):
            first = served[rivals[0], route.kind]
            cause = f"{rivals[0]}'s {route.kind} is {first}"
            warnings.append(f"{route.topic}: not imported, as {cause}")
        else:
            served |= {(robot, route.kind): route.topic for robot in robots}
            kept.append(route)
    return kept


def _timed(routes: list[Route], warnings: list[str]) -> list[_Row]:
    """In an order that does not depend on the bag's."""
    topics = [
        TopicTimes(
            route.topic,
            np.array([received_ns for received_ns, _ in route.readings], np.int64),
            np.array([reading.stamp_ns or 0 for _, reading in route.readings], np.int64),
            route.mapper.source.keys.clock == "device",
        )
        for route in routes
    ]
    rows = [
        _Row(time_ns, reading, route)
        for route, times_ns in zip(routes, on_one_clock(topics, warnings), strict=True)
        for time_ns, (_, reading) in zip(times_ns.tolist(), route.readings, strict=True)
    ]
    return sorted(rows, key=lambda row: (row.time_ns, row.reading[2:5], row.reading.kind))


def _gather(rows: list[_Row], swarm: Swarm, warnings: list[str]) -> Imported:
    ranges, stamps, others = list[Range](), list[Stamped](), list[RadioSample]()
    files: dict[tuple[str, str], list[_Row]] = defaultdict(list)
    topics, counts = defaultdict[str, set[str]](set), Counter[str]()
    echoes = Echoes()
    for row in rows:
        kind, _, robot, from_id, to_id, values, *_ = row.reading
        if kind == "range":
            sample = Range(row.time_ns, from_id, to_id, *values)
            if echoes.is_echo(sample, row.route.mapper.source.keys):
                continue
            ranges.append(sample)
        elif kind == "exchange":
            stamps.append(Exchange(row.time_ns, from_id, to_id, *values))
        elif kind in RADIO_KINDS:
            if echoes.is_repeat(row.reading, row.route.mapper.source.keys):
                continue
            others.append(RADIO_KINDS[kind].sample_type(row.time_ns, *row.reading.radios, *values))
        else:
            files[robot, kind].append(row)
        name = f"{kind}s" if kind in _OF_RADIOS else f"{robot}/{kind}"
        name = RADIO_KINDS[kind].file.removesuffix(".csv") if kind in RADIO_KINDS else name
        topics[name].add(row.route.topic)
        counts[name] += 1
    sensors: dict[str, dict[str, Series]] = {robot.name: {} for robot in swarm.robots}
    for (robot, kind), own in files.items():
        times_ns = np.array([row.time_ns for row in own], np.int64)
        sensors[robot][kind] = Series(times_ns, np.array([row.reading.values for row in own]))
    truth = {name: own.pop("truth") for name, own in sensors.items() if "truth" in own}
    told = tuple(dict.fromkeys(warnings))
    log = Log(swarm, ranges, sensors, truth, warnings=told, stamps=stamps, radio_samples=others)
    return Imported(log.from_first_sample(), {k: sorted(topics[k]) for k in sorted(topics)}, counts)


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_NAMED]) + more
