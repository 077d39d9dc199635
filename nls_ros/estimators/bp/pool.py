"""The ranges that a robot's filter has not yet taken in, averaged into links."""

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nls_ros.estimators.bp.codec import Bearer, LinkId, OneWay, Word
from nls_ros.estimators.bp.links import LENGTH, LINK, SIGN, VARIANCE, softened
from nls_ros.maths.arrays import Floats
from nls_ros.maths.peaks import MEAN, PEAK, make_peak
from nls_ros.maths.rotations import rotate
from nls_ros.motion.base import MotionModel
from nls_ros.motion.models import peer_model
from nls_ros.state.anchors import ANCHOR_PREFIX, anchor_prior, body_of
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

_KEPT = 64  # Ranges to one neighbour
_LATEST = 5  # Of them, whose median tells an outlier
_MEMORY_NS = 2 * SECOND  # Of a range of which either end moves, or that no belief places


class Links(NamedTuple):
    """A node's view of its neighbours at one time, as links.py has it."""

    ids: list[LinkId]
    rows: Floats
    heard: Floats
    distances: list[float]  # The mean of each one's ranges, as they were measured


@dataclass(slots=True)
class _Speaker:
    model: MotionModel | None  # None for an anchor
    word: Word | None = None
    ranges: dict[int, deque[Range]] = field(default_factory=dict)  # By sign; none is empty.
    # Both robots may have been given a range, and then each hears it again from the other.
    seen: deque[tuple[int, str, str, int]] = field(default_factory=lambda: deque(maxlen=_KEPT))


class Pool:
    def __init__(self, roster: Roster, model: MotionModel) -> None:
        self._roster = roster
        self._model = model
        self._neighbours: dict[str, _Speaker] = {}

    def __bool__(self) -> bool:
        return any(neighbour.ranges for neighbour in self._neighbours.values())

    def link_of(self, sample: Range) -> LinkId:
        sign = sample.sign if isinstance(sample, OneWay) else 0
        return LinkId(body_of(self._roster, sample.to_id), sign)

    def add(self, sample: Range) -> None:
        name, sign = self.link_of(sample)
        neighbour, identity = self._neighbour(name), (sample.time_ns, sample.from_id, sample.to_id)
        if (*identity, sign) not in neighbour.seen:
            neighbour.seen.append((*identity, sign))
            neighbour.ranges.setdefault(sign, deque(maxlen=_KEPT)).append(sample)

    def hear(self, name: str, word: Word) -> bool:
        """Keep a robot's word, unless a later one has overtaken it."""
        neighbour = self._neighbour(name)
        if latest := neighbour.word is None or _order(word) >= _order(neighbour.word):
            neighbour.word = word
        return latest

    def last_word(self, name: str) -> tuple[MotionModel, Word] | None:
        neighbour = self._neighbours.get(name)
        if neighbour is None or neighbour.model is None or neighbour.word is None:
            return None
        return neighbour.model, neighbour.word

    def all_said(self, time_ns: int, pass_index: int) -> bool:
        """Whether every robot that it has a range to has got as far as this pass."""
        return all(
            neighbour.word is not None and _order(neighbour.word) >= (time_ns, pass_index)
            for neighbour in self._neighbours.values()
            if neighbour.ranges and neighbour.model is not None
        )

    def forget(self, name: str) -> None:
        """Forget a robot that has spoken. Ranges from before its first word are still of use."""
        if self.last_word(name):
            del self._neighbours[name]

    def clear(self, links: Iterable[LinkId] | None = None) -> None:
        for name, sign in list(self._ids()) if links is None else links:
            if name in self._neighbours:
                self._neighbours[name].ranges.pop(sign, None)

    def void_one_way(self, name: str | None = None) -> None:
        """That robot's clock offset has changed, or else this one's."""
        self.clear([link for link in self._ids() if link.sign and name in (None, link.name)])

    def expire(self, now_ns: int) -> int:
        """Let go of what motion has made useless. Returns how many ranges no belief had placed."""
        unplaced = 0
        for neighbour in self._neighbours.values():
            word = neighbour.word
            if word and _speed(neighbour.model) and now_ns - word.bearer.time_ns > _MEMORY_NS:
                neighbour.word = None
            if neighbour.word is None or self._model.speed or _speed(neighbour.model):
                for ranges in neighbour.ranges.values():
                    while ranges and now_ns - ranges[0].time_ns > _MEMORY_NS:
                        ranges.popleft()
                        unplaced += neighbour.word is None
                neighbour.ranges = {sign: own for sign, own in neighbour.ranges.items() if own}
        return unplaced

    def links(self, own: Bearer, reuses: float) -> Links:
        """The links from the robot's origin at its own time, with the peaks moved to suit.

        `reuses` multiplies the variance that a link's ranges share, as of the radios' biases. So
        does the number of links to one neighbour, which all have that error.
        """
        neighbours = self._neighbours
        placed = {link: word for link in self._ids() if (word := neighbours[link.name].word)}
        anchors = [link for link in placed if link.name.startswith(ANCHOR_PREFIX)]
        anchors.sort(key=lambda link: neighbours[link.name].ranges[link.sign][-1].distance)
        nearest = list(dict.fromkeys(link.name for link in anchors))
        for link in anchors:
            if link.name in nearest[self._roster.swarm.agent.max_anchors :]:
                del placed[link]
        most = max((len(word.peaks) for word in placed.values()), default=1)
        rows, heard = np.zeros((len(placed), LINK)), np.zeros((len(placed), most, PEAK))
        distances = [
            self._fill(rows[k], heard[k], own, link, word, reuses)
            for k, (link, word) in enumerate(placed.items())
        ]
        return Links(list(placed), rows, heard, distances)

    def _ids(self) -> Iterator[LinkId]:
        return (LinkId(name, sign) for name, own in self._neighbours.items() for sign in own.ranges)

    def _neighbour(self, name: str) -> _Speaker:
        if name not in self._neighbours:
            if name in self._roster.robots:
                self._neighbours[name] = _Speaker(peer_model(self._roster, name))
            else:
                anchor = self._roster.anchors[name.removeprefix(ANCHOR_PREFIX)]
                body = anchor_prior(self._roster.swarm, anchor)
                peak = make_peak(body.row[:3], body.covariance[:3, :3])
                self._neighbours[name] = _Speaker(None, Word(peak[None], Bearer.of(body, 1, 0.0)))
        return self._neighbours[name]

    def _fill(
        self, row: Floats, peaks: Floats, own: Bearer, link: LinkId, word: Word, reuses: float
    ) -> float:
        """A mean of ranges is, to first order, the range between the radios' mean places."""
        neighbour, sign = self._neighbours[link.name], link.sign
        ranges, model = neighbour.ranges[sign], neighbour.model
        weights = _weights(ranges, math.hypot(self._model.speed, _speed(model)))
        total = sum(weights)
        distance, age, near, far = 0.0, 0.0, dict[str, float](), dict[str, float]()
        for sample, weight in zip(ranges, weights, strict=True):
            share = weight / total
            distance += share * sample.distance
            age += share * (own.time_ns - sample.time_ns) / SECOND
            near[sample.from_id] = near.get(sample.from_id, 0.0) + share
            far[sample.to_id] = far.get(sample.to_id, 0.0) + share
        lead = (own.time_ns - word.bearer.time_ns) / SECOND - age if model else 0.0
        near_shift, near_bias, near_variance = self._end(own, self._model, near, -age)
        far_shift, far_bias, far_variance = self._end(word.bearer, model, far, lead)
        shared = near_variance + far_variance + self._roster.swarm.ranging.pair_variance
        noise = 1.0 / total
        if self._roster.swarm.bp.clocks == "joint":
            row[SIGN] = sign
        elif sign:  # Two synchronized clocks' errors last, so averaging may not cut them.
            noise *= len(ranges)
        echo = word.echoes.get(link, (0.0, 0.0))
        row[LENGTH] = distance - near_bias - far_bias + echo[0]
        row[VARIANCE] = noise + reuses * len(neighbour.ranges) * shared + echo[1]
        peaks[: len(word.peaks)] = word.peaks
        peaks[: len(word.peaks), MEAN : MEAN + 3] += far_shift - near_shift
        return distance

    def _end(
        self, bearer: Bearer, model: MotionModel | None, shares: dict[str, float], lead: float
    ) -> tuple[Floats, float, float]:
        """The shift from a body to its radios `lead` seconds later, their bias, and a variance."""
        x = y = z = bias = 0.0
        for radio, share in shares.items():
            _, place, arm = self._roster.mounts[radio]
            x, y, z = x + share * arm[0], y + share * arm[1], z + share * arm[2]
            bias += share * bearer.biases[place]
        of_velocity, of_turn, of_bias = bearer.variances
        variance = of_bias + min(of_turn, 1.0) * (x * x + y * y + z * z) + of_velocity * lead**2
        variance += model.wander(abs(lead)) if model else 0.0
        shift = np.multiply(lead, bearer.velocity) + rotate(bearer.orientation, (x, y, z))
        return shift, bias, variance


def _order(word: Word) -> tuple[int, int]:
    return word.bearer.time_ns, word.pass_index


def _speed(model: MotionModel | None) -> float:
    return model.speed if model else 0.0


def _weights(ranges: deque[Range], speed: float) -> list[float]:
    """Weigh each range less the farther its ends may have moved since, and if it is an outlier."""
    latest_ns = max(sample.time_ns for sample in ranges)
    usual = statistics.median(sample.distance for sample in list(ranges)[-_LATEST:])
    weights = []
    for sample in ranges:
        moved = speed * (latest_ns - sample.time_ns) / SECOND
        weights.append(1.0 / softened(sample.distance - usual, sample.sigma**2 + moved**2))
    return weights
