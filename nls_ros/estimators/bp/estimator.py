"""Samonaki's belief propagation on a robot: `gbp` and `spawn` differ only in their node.

Time is cut into steps. At the end of each, the filter's position is the prior of a node, whose
links are the ranges in the pool. Each pass updates the node and broadcasts its belief. The result
stands on the filter's timeline, and the next pass replaces it.

A robot that *holds* takes the result back after the step, and keeps the ranges. So the iterations
go on from step to step, rings and rival peaks live on, and no range counts twice. A static robot
always holds. One that moves holds until it has found its place. Then its filter keeps each step's
result, and fuses ranges to anchors itself, which also finds their biases.

With `bp.clocks`, a static robot's one-way packets become links too, by way of its timebase.
"""

import math
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from nls_ros.estimators.base import Context, Cooperative
from nls_ros.estimators.bp.codec import MOST_RANGES, Bearer, LinkId, OneWay, Word, decode, encode
from nls_ros.estimators.bp.links import SIGN, surprises
from nls_ros.estimators.bp.nodes import GaussianNode, Node, ParticleNode
from nls_ros.estimators.bp.pool import Links, Pool
from nls_ros.estimators.bp.timebase import Offset, Timebase
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.estimators.resets import Reset
from nls_ros.estimators.timeline.estimator import FilterEstimator
from nls_ros.estimators.timeline.events import anchor_event, evidence_event, timing_event
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.estimators.witness.witness import Witness
from nls_ros.maths.arrays import Floats
from nls_ros.maths.peaks import COVARIANCE, MEAN, OFFSET, SIZE, make_peak, moments
from nls_ros.radio.timings import Arrival, Comparison, Timing
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.body import Body
from nls_ros.state.layout import ORIENTATION, RADIO_BIAS, STATES, VELOCITY, axes, blank_row
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.config import MAX_PEAKS, Swarm
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import BpBelief, ClockTie, PeerMessage
from nls_ros.swarm.samples import Measurement, Range, nanoseconds

# A robot that moves begins to hold when its deviation is over the first, and stops when it has
# been under the second for some steps. With noisy ranges both grow in proportion.
_ASTRAY, _FOUND, _NOISY = 2.0, 1.0, 0.5  # m
_STEPS_TO_TRUST = 10
# A filter that keeps each step's result meets the same biases again, so each step uses a share.
_REUSES = 10.0
_MOST_WAITING = 4096  # Ranges, and as many arrivals
_OFFSET_SIGMA = 1e3  # m; a provisional time lags by the length of a chain of links.
_OFFSET_VARIANCE = COVARIANCE + SIZE * OFFSET + OFFSET  # Its place in a peak
_TOO_WIDE = drops.expected("overheard stamps need a narrower prior of the place")
_UNTIMED = drops.unusable("one-way stamps are of a radio with no time yet")


@dataclass(slots=True)
class _Step:
    time_ns: int
    passes_done: int = 0
    deadline_ns: int = 0  # Of the next pass
    news: bool = False  # Something has come since the last update
    result: Event | None = None
    used: list[LinkId] = field(default_factory=list)  # The links that are in the result
    variance: float = math.inf  # The belief's widest


class Gbp(FilterEstimator, Cooperative):
    message_type = BpBelief
    _most_heard = 1  # Peaks in a neighbour's belief

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        super().__init__(context, prior)
        swarm, self._model = context.roster.swarm, context.model
        self._settings = swarm.bp
        self._step_ns = nanoseconds(swarm.bp.step)
        self._window_ns = max(self._window_ns, 2 * self._step_ns)
        self._clocks = Clocks(context.roster)
        self._scale = max(swarm.ranging.sigma / _NOISY, 1.0)
        self._node = self._make_node()
        self._pool = Pool(context.roster, context.model)
        self._waiting: list[Range] = []  # For their step
        self._untold: list[Range] = []  # To the robots at their other ends
        self._arrivals: list[Arrival] = []  # For their step
        self._timebase: Timebase | None = None
        radio, *others = context.model.robot.radios
        if swarm.bp.clocks != "filter" and not context.model.speed and not others:
            self._timebase = Timebase(context.roster, radio.id)
        self._step: _Step | None = None
        if context.model.learns:
            self._witness = Witness(context, prior)
        self._begin(prior.time_ns, prior.widest_variance)

    def _make_node(self) -> Node:
        return GaussianNode()

    @staticmethod
    def broadcast_period(swarm: Swarm) -> float:
        return swarm.bp.step

    @property
    def counts_twice(self) -> bool:
        return not self._holds

    def _add_range(self, sample: Range) -> None:
        if not self._holds and sample.to_id in self._roster.anchors:
            self._timeline.insert(anchor_event(self._roster, sample, self._local))
        elif len(self._waiting) < _MOST_WAITING:
            self._waiting.append(sample)
        else:
            self._context.dropped[drops.TOO_MANY_RANGES] += 1

    def _add_timing(self, timing: Timing) -> None:
        """What the timebase does not take updates the clocks that are states of the filter."""
        if self._timebase is not None and isinstance(timing, Comparison | Arrival):
            self._timebase.note(timing)
            if isinstance(timing, Arrival):
                if len(self._arrivals) < _MOST_WAITING:
                    self._arrivals.append(timing)
                else:
                    self._context.dropped[drops.TOO_MANY_RANGES] += 1
                return
        peers = {}
        if not isinstance(timing, Comparison):
            if self._wide and self._pool:
                self._context.dropped[_TOO_WIDE] += 1
                return
            for name in sorted(set(filter(None, map(self._roster.robot_of, timing.radios)))):
                if said := self._pool.last_word(name):
                    peers[name] = said[0], _as_body(said[1])
                elif name != self._name:
                    self._context.dropped[drops.STAMPS_WITHOUT_BELIEF] += 1
                    return
        self._timeline.insert(timing_event(self._context.model.sensors, timing, peers))

    def _add_own(self, item: Measurement | Reset) -> None:
        super()._add_own(item)
        if isinstance(item, Reset):
            # The robot may have been carried, so the pool's ranges are of another place.
            self._pool.clear()
            time_ns = item.time_ns
            self._waiting = [sample for sample in self._waiting if sample.time_ns >= time_ns]
            self._arrivals = [own for own in self._arrivals if own.time_ns >= time_ns]
            if self._step is not None:
                self._take_back(self._step)
                time_ns = max(time_ns, self._step.time_ns + 1)
            self._begin(time_ns, self.belief(time_ns).widest_variance)

    def receive(self, message: BpBelief) -> None:
        origin, timebase = message.envelope.origin, self._timebase
        try:
            word = decode(message, self._roster, self._name, self._most_heard)
            sent_ns = message.envelope.time_ns + self._step_ns
            ties = self._clocks.from_messages(word.ties, origin, sent_ns)
        except Dropped as cause:
            self._context.dropped[cause.drop] += 1
            return
        latest = self._pool.hear(origin, word)
        if latest and ties and timebase and timebase.hear(ties[0], _offset_of(word.peaks)):
            self._pool.void_one_way(origin)
        for sample in word.ranges:
            timed = latest and timebase and sample.time_ns >= timebase.since_ns
            if sample.time_ns >= self._began_ns and (timed or not isinstance(sample, OneWay)):
                self._pool.add(sample)
                if self._witness and not isinstance(sample, OneWay):
                    self._witness.add(sample)
        if self._witness:
            self._witness.hear(origin, message.vouchers)
        if self._step is not None:
            self._step.news = True

    def forget_peer(self, name: str) -> None:
        self._pool.forget(name)
        if self._witness:
            self._witness.forget(name)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        time_ns = now_ns - now_ns % self._step_ns
        if self._step is not None and self._step.time_ns < time_ns:
            self._close(self._step)
        if self._step is None and time_ns >= self._began_ns:
            self._step = _Step(time_ns)
            if self._timebase is not None and self._timebase.update(now_ns):
                self._pool.void_one_way()
                self._untold = [own for own in self._untold if not isinstance(own, OneWay)]
                self._node.restart()
            if unplaced := self._pool.expire(time_ns):
                self._context.dropped[drops.RANGE_WITHOUT_BELIEF] += unplaced
        messages: list[PeerMessage] = []
        while self._step is not None and self._is_due(self._step, now_ns):
            messages.append(self._pass(self._step, now_ns))
        return messages + super().advance(now_ns)

    def clock_stack(self, now_ns: int) -> Stack:
        stack = None
        if self._timebase is not None:
            # The variance of `bp` is too small, so that of the way through the parent stands.
            offset = Offset(self._timebase.offset.mean)
            if self._settings.clocks == "joint":
                peaks = self._node.peaks
                offset = Offset(0.0, math.inf) if peaks is None else _offset_of(peaks)
            stack = self._timebase.as_stack(offset)
        return super().clock_stack(now_ns) if stack is None else stack

    def _begin(self, time_ns: int, variance: float) -> None:
        self._node.restart()
        self._step, self._began_ns, self._steps_found = None, time_ns, 0
        self._wide = variance > (_ASTRAY * self._scale) ** 2  # Of the filter, without the pool

    @property
    def _holds(self) -> bool:
        return self._wide or not self._model.speed

    def _is_due(self, step: _Step, now_ns: int) -> bool:
        if step.passes_done == 0:
            return True
        if step.passes_done == self._settings.passes or not step.news:
            return False
        if self._settings.schedule == "asynchronous" or now_ns >= step.deadline_ns:
            return True
        return self._pool.all_said(step.time_ns, step.passes_done - 1)

    def _pass(self, step: _Step, now_ns: int) -> BpBelief:
        bearer, peaks = self._update(step)
        echoes = {}
        if self._node.echoes is not None:
            pairs = zip(step.used, self._node.echoes.tolist(), strict=True)
            echoes = {link: echo for link, echo in pairs if link.name in self._roster.robots}
        ties: tuple[ClockTie, ...] = ()
        if self._timebase is not None and self._timebase.tie is not None:
            ties = (self._clocks.to_message(self._timebase.tie),)
            if self._settings.clocks == "bp":
                peaks = peaks.copy()
                peaks[:, [MEAN + OFFSET, _OFFSET_VARIANCE]] = self._timebase.offset
        told, self._untold = self._untold[-MOST_RANGES:], []
        word = Word(peaks, bearer, step.passes_done, echoes, told, ties)
        step.passes_done += 1
        step.deadline_ns = now_ns + nanoseconds(self._settings.timeout)
        message = encode(word, self._roster, self._context.sender.envelope(step.time_ns))
        if self._witness and (vouchers := self._witness.voucher()):
            return replace(message, vouchers=vouchers)
        return message

    def _update(self, step: _Step) -> tuple[Bearer, Floats]:
        self._take_back(step)
        body, model = self.belief(step.time_ns), self._model
        unestimated = model.unestimated_velocity_variance if model.speed else 0.0
        bearer = Bearer.of(body, len(model.robot.radios), unestimated)
        prior = make_peak(body.row[:3], body.covariance[:3, :3])
        if self._settings.clocks == "joint" and self._timebase and not self._timebase.is_master:
            prior[_OFFSET_VARIANCE] = _OFFSET_SIGMA**2
        fresh = self._admit(step.time_ns)
        links = self._pool.links(bearer, 1.0 if self._holds else _REUSES)
        if fresh:
            known = self._node.peaks if self._holds else None
            self._judge(fresh, links, prior if known is None else make_peak(*moments(known)))
        peaks = self._node.update(prior, links.rows, links.heard)
        whole = self._node.with_rivals(prior, links.rows, links.heard) if self._holds else peaks
        (mean, covariance), free = moments(whole), model.dimensions
        step.news, step.used, step.variance = False, links.ids, covariance.diagonal()[:3].max()
        if links.ids:
            step.result = evidence_event(body, mean[:free], covariance[:free, :free])
            self._timeline.insert(step.result)
        return bearer, peaks

    def _admit(self, until_ns: int) -> list[Range]:
        """Move the robot's own ranges up to a time into the pool."""
        fresh = [sample for sample in self._waiting if sample.time_ns <= until_ns]
        self._waiting = [sample for sample in self._waiting if sample.time_ns > until_ns]
        if self._timebase is not None:
            lengths = [self._timebase.length(a) for a in self._arrivals if a.time_ns <= until_ns]
            self._arrivals = [own for own in self._arrivals if own.time_ns > until_ns]
            fresh += filter(None, lengths)
            if untimed := lengths.count(None):
                self._context.dropped[_UNTIMED] += untimed
        for sample in fresh:
            self._pool.add(sample)
            if sample.to_id not in self._roster.anchors:
                self._untold.append(sample)
        return fresh

    def _judge(self, fresh: list[Range], links: Links, belief: Floats) -> None:
        """Report how new ranges fit the belief that has not had them."""
        found = surprises(belief, links.rows, links.heard)
        found[:, 1] += links.rows[:, SIGN] ** 2 * belief[_OFFSET_VARIANCE]
        residuals, variances = found.T.tolist()
        places = {link: k for k, link in enumerate(links.ids)}
        for sample in fresh:
            if (k := places.get(self._pool.link_of(sample))) is not None:
                residual = float(residuals[k] + sample.distance - links.distances[k])
                deviation = math.sqrt(variances[k] + self._holds * sample.sigma**2)
                fit = residual / deviation, deviation
                self._context.innovations.append(range_innovation(sample, fit))

    def _close(self, step: _Step) -> None:
        self._step = None
        found = step.variance <= (_FOUND * self._scale) ** 2
        self._steps_found = self._steps_found + 1 if found else 0
        if not self._model.speed or (self._wide and self._steps_found < _STEPS_TO_TRUST):
            self._take_back(step)
            return
        if step.news:
            self._update(step)
        self._pool.clear(step.used)
        self._node.restart()
        self._wide = step.variance > (_ASTRAY * self._scale) ** 2

    def _take_back(self, step: _Step) -> None:
        if step.result is not None:
            self._timeline.remove(step.result)
            step.result = None


class Spawn(Gbp):
    _most_heard = MAX_PEAKS

    def _make_node(self) -> Node:
        random = np.random.default_rng(zlib.crc32(self._name.encode()))
        return ParticleNode(self._settings.particles, self._settings.peaks, random)


def _offset_of(peaks: Floats) -> Offset:
    return Offset(*peaks[0, [MEAN + OFFSET, _OFFSET_VARIANCE]].tolist())


def _as_body(word: Word) -> Body:
    """A neighbour's belief as the one Gaussian that a filter can use."""
    bearer, (mean, moment) = word.bearer, moments(word.peaks)
    row, variances = blank_row(), np.zeros(STATES)
    row[:3], row[axes(VELOCITY)] = mean[:3], bearer.velocity
    row[axes(ORIENTATION, 4)] = bearer.orientation
    row[axes(RADIO_BIAS, len(bearer.biases))] = bearer.biases
    variances[axes(VELOCITY, 6)] = np.repeat(bearer.variances[:2], 3)
    variances[RADIO_BIAS:] = bearer.variances[2]
    covariance = np.diag(variances)
    covariance[:3, :3] = moment[:3, :3]
    return Body(bearer.time_ns, row, covariance)
