"""The figures of the ranges, on which the robots of a swarm have to agree."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from nls_ros.analysis.adjustment.ranges import usable_ranges
from nls_ros.analysis.lessons.caution import MARGIN, Settled, cautious, rounded
from nls_ros.analysis.lessons.history import History
from nls_ros.logs.log import Log
from nls_ros.swarm.config import Ranging, Swarm
from nls_ros.swarm.figures import Figure
from nls_ros.swarm.roster import Roster

# The least deviations that are written, since radios change with warmth, and hosts with load
_LEAST_SIGMAS = {"offset_sigma": 0.05, "scale_sigma": 0.005, "delay_sigma": 0.03}
_OFFSET, _SCALE = "ranging.offset", "ranging.scale"
_LEAST_WHITE = 0.02  # m
_MANY_RANGES = 1000


def reopened(swarm: Swarm) -> Iterator[Figure]:
    """The priors to learn from: a narrow one may have come from the very same log. 0 stays 0."""
    for key in _LEAST_SIGMAS:
        if 0.0 < getattr(swarm.ranging, key) < (usual := getattr(Ranging(), key)):
            yield Figure(f"ranging.{key}", usual)


def ranging_figures(log: Log, histories: Mapping[str, History]) -> Iterator[Figure]:
    """`log` is the one that was replayed."""
    swarm, everyone = log.swarm, list(histories.values())
    yield from _line(log, everyone)
    yield from _radio_biases(swarm, histories)
    yield from _delays(swarm, histories)
    yield from _sizes(swarm.ranging, everyone, len(log.ranges) + len(log.stamps) < _MANY_RANGES)


def _line(log: Log, histories: list[History]) -> Iterator[Figure]:
    """The offset and the scale. Each makes up for the other's error, so they go together."""
    stated, distances = log.swarm.ranging, usable_ranges(log, Roster(log.swarm), []).distances
    if not len(distances):
        return
    sure = [own for own in histories if own.observed(_OFFSET) or own.observed(_SCALE)]
    offsets, scales = ([*filter(None, (own.error(n) for own in sure))] for n in (_OFFSET, _SCALE))
    held = 0.0  # m; what a usual range is long by, that the written scale does not tell
    if scales:
        found = _pooled(scales)
        # With a known offset, nothing could make up for what is held back.
        written, sigma = cautious(found, stated.scale) if offsets else found
        yield Figure(_SCALE, rounded(min(max(written, 0.5), 2.0)))
        yield width("scale_sigma", sigma, stated.scale_sigma)
        held = (found.value - written) * float(np.median(distances))
    if offsets:
        offset = _pooled(offsets)
        yield Figure(_OFFSET, rounded(offset.value + held))
        yield width("offset_sigma", math.hypot(offset.sigma, held / MARGIN), stated.offset_sigma)


def _pooled(found: list[Settled]) -> Settled:
    """Robots share their ranges, so many of them are no surer than a typical one."""
    values, sigmas = np.array(found).T
    value = float(np.median(values))
    return Settled(value, max(float(np.median(sigmas)), math.sqrt(np.mean((values - value) ** 2))))


def width(key: str, sigma: float, prior: float) -> Figure:
    """The prior deviation for the next run, from what is left of this one's."""
    return Figure(f"ranging.{key}", rounded(min(max(MARGIN * sigma, _LEAST_SIGMAS[key]), prior)))


def _radio_biases(swarm: Swarm, histories: Mapping[str, History]) -> Iterator[Figure]:
    """Those of the robots' radios. The learnt figure includes half of the offset."""
    for robot in swarm.robots:
        history = histories[robot.name]
        offset = history.error(_OFFSET) or Settled(swarm.ranging.offset, 0.0)
        for radio in robot.radios:
            if found := history.observed(f"bias.{radio.id}"):
                yield Figure("bias", rounded(found.value - offset.value / 2.0), radio=radio.id)


def _delays(swarm: Swarm, histories: Mapping[str, History]) -> Iterator[Figure]:
    """The prior is the swarm's, so it narrows only if every robot has observed its delay.

    One with odometry does not count: the noise of its readings passes for changes of speed.
    """
    found = {
        robot.name: cautious(delay, robot.range_delay)
        for robot in swarm.robots
        if (delay := histories[robot.name].observed("range_delay"))
    }
    for name, delay in found.items():
        yield Figure("range_delay", round(min(max(delay.value, -1.0), 60.0), 3), name)
    timed = [own for own in swarm.robots if own.senses_motion]
    if found and all(own.name in found and own.motion == "imu" for own in timed):
        prior = swarm.ranging.delay_sigma
        yield width("delay_sigma", max(own.sigma for own in found.values()), prior)


def _sizes(stated: Ranging, histories: list[History], are_few: bool) -> Iterator[Figure]:
    """Slow errors show only in motion, and in many ranges. Without them, no size is lowered."""
    whites: list[float] = []
    slows: list[float] = []
    for own in histories:
        white = own.size("ranging.sigma", at_rest_too=True)
        if white and own.names("link."):
            whites.append(white)
            slows += filter(None, [own.size("ranging.drift_sigma")])
    slow = float(np.median(slows)) if slows else 0.0
    if are_few and slow < max(stated.drift_sigma, stated.sigma):
        slow = 0.0
    if whites:
        # Start-up and recovery take `sigma` for all of a range's error.
        least = min(max(slow, _LEAST_WHITE), stated.sigma)
        white = max(float(np.median(whites)), least)
        if slow or white > stated.sigma:
            yield Figure("ranging.sigma", rounded(white))
    if slow:
        yield Figure("ranging.drift_sigma", rounded(slow))
