"""Decide which of a bag's topics are read, by which source, and for which robot."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from nls_ros.logs.mapping.drivers import Hookup, outputs
from nls_ros.logs.mapping.file import Mapping
from nls_ros.logs.mapping.mapper import Mapper, Reading
from nls_ros.swarm.roster import Roster


@dataclass(eq=False)
class Route:
    """One topic through one source, with what has come of it."""

    topic: str
    mapper: Mapper
    robot: str | None  # For readings that name none
    radio: str = ""  # Likewise; by default the robot's first
    readings: list[tuple[int, Reading]] = field(default_factory=list)  # With their arrival, in ns

    @property
    def kind(self) -> str:
        return self.mapper.source.keys.kind


def find_routes(
    types: dict[str, str], hookups: Sequence[Hookup], mappings: Sequence[Mapping], roster: Roster
) -> list[Route]:
    """A topic is read by the first driver or mapping that serves it, and may give a heading too."""
    routes, adapted = _of_drivers(types, hookups)
    for mapping in mappings:
        taken = {route.topic for route in routes if route.kind != "heading"} | adapted
        turned = {route.topic for route in routes if route.kind == "heading"}
        for source in mapping:
            found = {topic: source.match(topic, types[topic]) for topic in sorted(types)}
            barred = taken | turned if source.keys.kind == "heading" else taken
            served = {k: own for k, own in found.items() if own is not None and k not in barred}
            for topic, captures in served.items():
                robot = _robot_of(topic, roster, only_topic=len(served) == 1)
                mapper = Mapper(source, captures, roster.swarm.turned_datum)
                routes.append(Route(topic, mapper, robot))
    return routes


def _of_drivers(types: dict[str, str], hookups: Sequence[Hookup]) -> tuple[list[Route], set[str]]:
    """Also the topics on which an adapter has given the same readings again."""
    given = {
        robot: {kind: f"/{robot}/{name}" for kind, name in outputs(own).items()}
        for robot, own in groupby(hookups, lambda hookup: hookup.robot)
    }
    routes, adapted, first = list[Route](), set[str](), dict[str, Hookup]()
    for hookup in hookups:
        own_topics = given[hookup.robot]
        for topic in sorted(types.keys() - own_topics.values()):
            for mapper in hookup.mappers(topic, types[topic]):
                adapted.add(own_topics.get(mapper.source.keys.kind, ""))
                if first.setdefault(topic, hookup) is hookup:
                    routes.append(Route(topic, mapper, hookup.robot, hookup.radio))
                elif first[topic].robot != hookup.robot:
                    _disown(routes, topic)
    return routes, adapted


def _disown(routes: list[Route], topic: str) -> None:
    """Robots that each have a topic of one name on their own computers all claim it."""
    for route in routes:
        if route.topic == topic:
            route.robot, route.radio = None, ""


def _robot_of(topic: str, roster: Roster, only_topic: bool) -> str | None:
    named = [word for word in topic.split("/") if word in roster.robots]
    if not named and only_topic and len(roster.robots) == 1:
        return next(iter(roster.robots))
    return named[0] if named else None
