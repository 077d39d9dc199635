"""Find the parts of a network that hang on few of its bodies."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

Graph = Mapping[str, Collection[str]]  # The bodies that each has links to
_Port = tuple[str, bool]  # A body, and whether this is its way out or its way in


class Hinge(NamedTuple):
    part: frozenset[str]  # Robots, whose links out of the part all end at the pivots
    pivots: frozenset[str]


def hinges(graph: Graph, robot: str, ground: Collection[str], most: int) -> set[Hinge]:
    """The parts with this robot in them that may fold, if their pivots lie in one plane.

    These are the robot alone; all that it joins of the robots that `ground` does not hold; and
    every part that `most` pivots or fewer cut off from the ground. A group with no link to the
    ground has none, since nothing could tell it from its image.
    """
    loose = [robot]
    for body in loose:  # It grows meanwhile.
        others = (own for own in graph[body] if own not in ground and own not in loose)
        loose += [own for own in others if sum(far in ground for far in graph[own]) <= most]
    found = {_hinge(graph, [robot]), _hinge(graph, loose)}
    seeds, cuts = [frozenset([robot])], set()
    for seed in seeds:
        if (cut := _nearest_cut(graph, seed, ground, most)) and cut not in cuts:
            if not cut.pivots:
                return set()
            cuts.add(cut)
            seeds += [cut.part | {pivot} for pivot in sorted(cut.pivots) if pivot not in ground]
    return found | cuts


def _hinge(graph: Graph, part: Collection[str]) -> Hinge:
    return Hinge(frozenset(part), frozenset(far for own in part for far in graph[own]) - {*part})


def _nearest_cut(
    graph: Graph, seed: Collection[str], ground: Collection[str], most: int
) -> Hinge | None:
    """The smallest part about `seed` with the fewest pivots, or None if those are over `most`.

    There are as many pivots as paths to the ground that share no body (Menger). The paths are found
    one by one, each of which may reroute the earlier ones (Ford and Fulkerson).
    """
    fed_by: dict[str, str] = {}  # For each body on a path, the one before it

    def onward(port: _Port) -> Iterator[_Port]:
        body, is_out = port
        if not is_out:
            yield fed_by.get(body, body), True
            return
        yield from ((far, False) for far in graph[body] if far not in seed)
        if body in fed_by:
            yield body, False

    for _ in range(most + 1):
        ports = [(body, True) for body in seed]
        before: dict[_Port, _Port | None] = dict.fromkeys(ports)
        for port in ports:
            if port[1] and port[0] in ground:
                break
            fresh = [own for own in onward(port) if own not in before]
            before |= dict.fromkeys(fresh, port)
            ports += fresh
        else:
            return _hinge(graph, [body for body, is_out in ports if is_out])
        while (last := before[port]) is not None:
            if not port[1] and last[0] == port[0]:
                del fed_by[port[0]]
            elif not port[1]:
                fed_by[port[0]] = last[0]
            port = last
    return None
