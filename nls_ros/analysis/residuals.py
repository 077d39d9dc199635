"""How far ranges are from what the published poses predict."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import numpy as np

from nls_ros.logs.log import Log, Series
from nls_ros.logs.run import Run
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import rotate
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, Range
from nls_ros.swarm.stamps import Burst, Exchange

_MOST_RANGES, _MOST_EXCHANGES = 100_000, 10_000

Pairwise = TypeVar("Pairwise", bound=Range | Exchange | Burst)


def radio_position(roster: Roster, radio: str, poses: Any) -> Floats:
    """The world position of a robot's radio. `poses` has shape [7] or [7, n]."""
    return np.asarray(np.add(poses[:3], rotate(poses[3:], roster.mounts[radio].offset_body)))


def known_bias(roster: Roster, one: str, other: str) -> float:
    """The total bias that the swarm file states for ranges between two radios."""
    return roster.radios[one].bias + roster.radios[other].bias + roster.pair_bias(one, other)


def is_link(roster: Roster, sample: Range) -> bool:
    """Whether a range is a distance between a robot and another radio that has a place."""
    ends = (sample.from_id, sample.to_id)
    return (
        all(map(roster.has_place, ends))
        and roster.robot_of(ends[0]) != roster.robot_of(ends[1])
        and 0.0 < sample.distance <= MAX_RANGE
    )


def link_residuals(run: Run, log: Log, robots: Collection[str]) -> dict[tuple[str, str], Series]:
    """Measured less predicted ranges, for each link that has a radio on these robots.

    They begin after the settling time. Of very many ranges, an even sample is taken.
    """
    roster = Roster(log.swarm)
    order = {radio: (own.robot is None, n) for n, (radio, own) in enumerate(roster.mounts.items())}
    links: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for sample in _ranges(log, roster, robots):
        if is_link(roster, sample):
            one, other = sorted((sample.from_id, sample.to_id), key=order.__getitem__)
            links[one, other].setdefault(sample.time_ns, sample.distance)
    residuals = {}
    for pair in sorted(links, key=lambda pair: (order[pair[0]], order[pair[1]])):
        times_ns, measured = np.array(list(links[pair])), np.array(list(links[pair].values()))
        near, far = (_positions(roster, run, radio, times_ns) for radio in pair)
        measured = (measured - log.swarm.ranging.offset) / log.swarm.ranging.scale
        errors = measured - np.linalg.norm(near - far, axis=0) - known_bias(roster, *pair)
        if (kept := np.isfinite(errors) & (times_ns >= log.settling_s * 1e9)).any():
            rows = np.flatnonzero(kept)[times_ns[kept].argsort()]
            residuals[pair] = Series(times_ns[rows], errors[rows])
    return residuals


def _ranges(log: Log, roster: Roster, robots: Collection[str]) -> list[Range]:
    """The ranges of these robots. Logged ones come first, to win over their own raw stamps."""
    radios = {radio.id for name in robots for radio in roster.robots[name].radios}
    two_way = [sample for sample in log.stamps if isinstance(sample, Exchange | Burst)]
    reader = StampReader(roster, Counter())
    read = (part for s in _sample(two_way, radios, _MOST_EXCHANGES) for part in reader.read(s))
    return _sample(log.ranges, radios, _MOST_RANGES) + [r for r in read if isinstance(r, Range)]


def _sample(samples: Sequence[Pairwise], radios: set[str], most: int) -> list[Pairwise]:
    """A random subset of these radios' samples. A fixed stride could alias with their turns."""
    own = [sample for sample in samples if sample.from_id in radios or sample.to_id in radios]
    if len(own) <= most:
        return own
    return [own[i] for i in np.sort(np.random.default_rng(0).choice(len(own), most, False))]


def _positions(roster: Roster, run: Run, radio: str, times_ns: Integers) -> Floats:
    """A radio's estimated position, with a column per time; NaN where there was none."""
    robot = roster.robot_of(radio)
    if robot is None:
        return np.array(roster.anchors[radio].position, float)[:, None]
    track = run.tracks[robot]
    after = track.times_ns.searchsorted(times_ns).clip(max=len(track.times_ns) - 1)
    poses = track.poses[after].T
    for axis in range(3):
        poses[axis] = np.interp(times_ns, track.times_ns, track.poses[:, axis], np.nan, np.nan)
    return radio_position(roster, radio, poses)
