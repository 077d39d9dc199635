"""An instant as a part of a `prior_cut` message, and back, with every check."""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from nls_ros.estimators.joint.codec import to_root
from nls_ros.estimators.prior_cut import database
from nls_ros.estimators.prior_cut.database import FixRow, Instant, Measurements, RangeRow
from nls_ros.estimators.prior_cut.in_order import NODE, PLACE, ROOT, TIME
from nls_ros.estimators.prior_cut.local_priors import packed_variances, unpack
from nls_ros.estimators.prior_cut.nodes import Nodes
from nls_ros.maths.arrays import Floats
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, Remedy
from nls_ros.swarm.messages import PriorCutInstant, singles
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA, Fix, Range

_LARGEST = 1e9  # Of any number
_WRONG_SIZE = drops.malformed("instant of the wrong size")

# The robots, their lives, the mean and the root
PackedPrior = tuple[tuple[int, ...], tuple[int, ...], tuple[float, ...], tuple[float, ...]]
_UNKNOWN_ROBOT = drops.invalid("instant names an unknown robot", Remedy.OWN_DOMAIN)


def range_row(sample: Range, roster: Roster, instant_ns: int) -> RangeRow:
    """A range as a row, rounded as on the wire so that it is known again when passed on."""
    distance, sigma = singles((sample.distance, sample.sigma))
    near, far = roster.radio_numbers[sample.from_id], roster.radio_numbers[sample.to_id]
    return sample.time_ns - instant_ns, near, far, distance, sigma


def as_range(row: Sequence[float], roster: Roster, instant_ns: int) -> Range:
    offset_ns, near, far, distance, sigma = row
    ids = roster.radio_ids
    return Range(instant_ns + int(offset_ns), ids[int(near)], ids[int(far)], distance, sigma)


def fix_row(fix: Fix, robot: int, instant_ns: int) -> FixRow:
    return fix.time_ns - instant_ns, robot, *map(float, fix.position), *to_root(fix.covariance)


def to_part(
    number: int, news: Measurements, prior: PackedPrior = ((), (), (), ())
) -> PriorCutInstant:
    ranges, fixes = sorted(news.ranges), sorted(news.fixes)
    offsets_ns, near, far, distances, sigmas = zip(*ranges, strict=True) if ranges else [()] * 5
    return PriorCutInstant(
        number,
        *prior,
        offsets_ns,
        near,
        far,
        distances,
        sigmas,
        tuple(int(row[TIME]) for row in fixes),
        tuple(int(row[NODE]) for row in fixes),
        tuple(chain.from_iterable(row[PLACE:ROOT] for row in fixes)),
        tuple(chain.from_iterable(row[ROOT:] for row in fixes)),
    )


def pack_prior(prior: database.Belief, nodes: Nodes) -> PackedPrior:
    """A prior's robots as numbers, over the states that others can predict."""
    stack, names = prior.stack, prior.lives_ns
    robots = np.array([nodes.numbers[name] for name in names])
    bodies = np.array([stack.bodies[name] for name in names])
    places = stack.index[bodies][nodes.offsets[robots] >= 0]
    return (
        tuple(robots.tolist()),
        tuple(prior.lives_ns.values()),
        tuple(stack.rows[bodies][nodes.sent[robots] > 0].tolist()),
        to_root(stack.covariance.take(places, axis=0).take(places, axis=1)),
    )


def read_prior(
    part: PriorCutInstant, sender: int, nodes: Nodes, instant_ns: int, most_robots: int
) -> database.Received:
    """The part's prior, or else `Dropped`."""
    robots = part.robots
    if not len(part.lives_ns) == len(robots) == len(set(robots)) <= most_robots:
        raise Dropped(_WRONG_SIZE)
    if max(robots) >= len(nodes.models):
        raise Dropped(_UNKNOWN_ROBOT)
    size, width = (sum(map(table.__getitem__, robots)) for table in (nodes.sizes, nodes.widths))
    if len(part.mean) != width or len(part.root) != size * (size + 1) // 2:
        raise Dropped(_WRONG_SIZE)
    if not math.hypot(*part.mean) < _LARGEST or max(part.lives_ns) > instant_ns:
        raise Dropped(drops.malformed("prior has a number that is not finite, or absurd"))
    numbers, root = np.array(robots, np.int64), _vector(part.root)
    variances = packed_variances(numbers, nodes.offsets, root).tolist()
    if not variances:
        raise Dropped(drops.malformed("prior's covariance is not finite and positive definite"))
    _check_orientations(robots, part.mean, nodes)
    names, mean = [nodes.names[robot] for robot in robots], part.mean

    def stack() -> Stack:
        rows, index, covariance = unpack(
            numbers, nodes.offsets, root, nodes.sent, nodes.blank, _vector(mean)
        )
        bodies = {name: body for body, name in enumerate(names)}
        return Stack(bodies, index, [instant_ns] * len(names), rows, covariance)

    return database.Received(sender, names, part.lives_ns, variances, stack)


def read_ranges(part: PriorCutInstant, known: Instant, nodes: Nodes, step_ns: int) -> set[RangeRow]:
    """The ranges of a part that the instant lacks. Raises `Dropped` if one is not valid."""
    columns = part.range_offsets_ns, part.near_radios, part.far_radios, part.distances, part.sigmas
    ranges: set[RangeRow] = _new_rows(columns, known.ranges, database.MOST_RANGES)
    owners = nodes.owners
    for offset_ns, near, far, distance, sigma in ranges:
        if near >= len(owners) or far >= len(owners):
            raise Dropped(drops.malformed("instant names an unknown radio"))
        if not (
            0 < offset_ns <= step_ns
            and 0.0 <= distance <= MAX_RANGE
            and MIN_SIGMA / 2 < sigma <= MAX_SIGMA
            and owners[near] in nodes.models
            and owners[near] != owners[far]
            and nodes.placed[far]
        ):
            raise Dropped(drops.malformed("instant has an invalid range"))
    return ranges


def read_fixes(part: PriorCutInstant, known: Instant, nodes: Nodes, step_ns: int) -> set[FixRow]:
    """The fixes of a part that the instant lacks. Raises `Dropped` if one is not valid."""
    positions, roots = part.fix_positions, part.fix_roots
    if not (part.fix_robots or part.fix_offsets_ns or positions or roots):
        return set()
    columns = part.fix_offsets_ns, part.fix_robots, *[iter(positions)] * 3, *[iter(roots)] * 6
    fixes: set[FixRow] = _new_rows(columns, known.fixes, database.MOST_FIXES)
    for offset_ns, robot, x, y, z, xx, yx, yy, zx, zy, zz in fixes:
        if robot >= len(nodes.models):
            raise Dropped(_UNKNOWN_ROBOT)
        sane = math.hypot(x, y, z, xx, yx, yy, zx, zy, zz) < _LARGEST
        if not (0 < offset_ns <= step_ns and sane and min(xx, yy, zz) > 0.0):
            raise Dropped(drops.malformed("instant has an invalid fix"))
    return fixes


def _new_rows(columns: Sequence[Iterable[Any]], known: set[Any], most: int) -> set[Any]:
    try:
        rows = set(zip(*columns, strict=True))
    except ValueError:
        raise Dropped(_WRONG_SIZE) from None
    if len(rows) > most:
        raise Dropped(_WRONG_SIZE)
    return rows - known


def _check_orientations(robots: tuple[int, ...], mean: tuple[float, ...], nodes: Nodes) -> None:
    """A robot's orientation, if it travels, is the last of its numbers."""
    end = 0
    for robot in robots if nodes.oriented else ():
        end += nodes.widths[robot]
        if robot in nodes.oriented and abs(math.hypot(*mean[end - 4 : end]) - 1.0) > 1e-6:
            raise Dropped(drops.malformed("prior has an orientation that is not a unit quaternion"))


def _vector(values: tuple[float, ...]) -> Floats:
    """Floats as an array, three times as fast as by `np.array`."""
    vector = np.empty(len(values))
    struct.pack_into(f"{len(values)}d", vector.data, 0, *values)
    return vector
