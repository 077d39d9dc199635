"""The distributed prior-cut algorithm (Cong et al., Algorithm 1).

Each robot keeps a short timeline of Gaussians over itself and the robots that it depends on most.
It broadcasts what has changed there: its priors, and the ranges and fixes that it has learnt of.
docs/methods/prior-cut.md lists where this departs from the paper, and why.
"""

import math
from dataclasses import replace

import numpy as np

from nls_ros.estimators.base import WITHOUT_TIMINGS, Context, Cooperative, Estimator, Horizon
from nls_ros.estimators.prior_cut import codec
from nls_ros.estimators.prior_cut.broadcast import Broadcast
from nls_ros.estimators.prior_cut.database import NO_ROOM, Belief, Database, Instant, Measurements
from nls_ros.estimators.prior_cut.in_order import NEAR_RADIO, NODE, TIME
from nls_ros.estimators.prior_cut.nodes import nodes_of
from nls_ros.estimators.prior_cut.reception import Reception
from nls_ros.estimators.prior_cut.update import KEPT_PER_GENERATING, Updater
from nls_ros.estimators.resets import Reset
from nls_ros.estimators.witness.witness import Witness
from nls_ros.motion.inputs import FOREVER, NEVER
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.range.sensor import RangeSensor, range_innovation
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.messages import PeerMessage, PriorCutMessage
from nls_ros.swarm.samples import SECOND, Fix, Measurement, Range, nanoseconds

_WANTED_NS = SECOND  # For how long a robot is followed after it has left the clusters
_OUTSIDE = drops.expected("range to a robot or anchor that is not in the local prior")


class PriorCut(Estimator, Cooperative):
    message_type = PriorCutMessage
    supports = WITHOUT_TIMINGS

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        self._context = context
        self._roster = roster = context.roster
        self._name = name = context.model.robot.name
        self._settings = roster.swarm.prior_cut
        self._step_ns = nanoseconds(self._settings.step)
        self._late_ns = roster.late_ns
        self._nodes = nodes = nodes_of(roster)
        self._updater = Updater(context, nodes)
        self._mobile_anchors = self._updater.mobile_anchors
        start = Stack.empty()
        start.add(name, prior, context.model.states)
        # The most recent local prior
        self._latest = Belief(start, {name: prior.time_ns}, np.zeros(len(nodes.names), np.int64))
        self._database = database = Database(self._latest, self._step_ns)
        self._reception = Reception(context, database, self._updater)
        self._broadcast = Broadcast(context, nodes, database)
        self._clustered_ns: dict[str, int] = {}  # When each other robot last was
        self._reached_ns = NEVER
        self._ended = database.first - 1  # The last instant whose end has been dealt with
        cooperates = len(roster.robots) > 1
        self._witness = Witness(context, prior) if context.model.learns and cooperates else None
        self._reception.on_range = self._witness.add if self._witness else None

    @staticmethod
    def broadcast_period(swarm: Swarm) -> float:
        return swarm.prior_cut.period

    @property
    def horizon(self) -> Horizon:
        lag_ns = max(self._late_ns + 2 * self._step_ns, self._settings.instants * self._step_ns)
        witnessed_ns = self._witness.oldest_input_ns if self._witness else FOREVER
        return Horizon(lag_ns, min(self._database.first * self._step_ns, witnessed_ns))

    @property
    def counts_twice(self) -> bool:
        return len(self._latest.lives_ns) > 1

    def inputs_changed(self, after_ns: int) -> None:
        self._database.outdate(self._database.number_of(after_ns + 1))
        if self._witness:
            self._witness.inputs_changed(after_ns)

    def add(self, item: Measurement | Reset) -> None:
        """Ranges and fixes are shared, as in the paper. All else stays with this robot."""
        if self._witness:
            self._witness.add(item)
        instant = self._instant_at(item.time_ns)
        if isinstance(item, Range):
            ranges = {codec.range_row(item, self._roster, instant.time_ns)}
            self._merge(instant, Measurements(ranges, set()))
        elif isinstance(item, Fix) and (fix := self._to_share(item)):
            row = codec.fix_row(fix, self._nodes.numbers[self._name], instant.time_ns)
            self._merge(instant, Measurements(set(), {row}))
            self._mobile_anchors.note(row, instant.time_ns)
        else:
            instant.readings.append(item)

    def withdraw(self, item: Measurement) -> None:
        instant = self._instant_at(item.time_ns)
        instant.readings = [kept for kept in instant.readings if kept is not item]
        if self._witness:
            self._witness.withdraw(item)

    def receive(self, message: PriorCutMessage) -> None:
        if not self._is_anchor:
            self._reception.inbox.append(message)
            if self._witness:
                self._witness.hear(message.envelope.origin, message.vouchers)

    def forget_peer(self, name: str) -> None:
        if self._witness:
            self._witness.forget(name)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        timeline = self._database.timeline(now_ns, self._settings.instants)
        if (ended := now_ns // self._step_ns - 1) > self._ended:
            self._ended = ended
            self._update(now_ns)
            self._choose_wanted(now_ns)
            self._broadcast.prepare(timeline, ended)
            self._close(timeline, now_ns)
        messages = self._broadcast.due(timeline, now_ns)
        if self._witness:
            self._witness.advance(now_ns, self.belief)
            return [replace(own, vouchers=self._witness.voucher()) for own in messages]
        return [*messages]

    def belief(self, now_ns: int) -> Body:
        return self._update(now_ns).stack.body(self._name)

    def vouched(self, belief: Body) -> Body:
        return self._witness.vouched(belief) if self._witness else belief

    def with_anchors(self, time_ns: int) -> Stack:
        witness = self._witness
        return witness.with_anchors(time_ns) if witness else self._update(time_ns).stack

    @property
    def _is_anchor(self) -> bool:
        """Whether this robot is now a mobile anchor, which only sends (section III-A1)."""
        has_fix = self._name in self._mobile_anchors.fixed_ns
        return has_fix and self._name in self._roster.mobile_anchors

    def _to_share(self, fix: Fix) -> Fix | None:
        """The paper's fixes have no lever arm and no lasting error. Others stay with this robot.

        A mobile anchor must share them, and so counts both as noise.
        """
        if not fix.slow_sigma and not any(fix.arm):
            return fix
        told = self._context.model.sensors.evidence(fix)
        if told is None or self._name not in self._roster.mobile_anchors:
            return None
        x, y, z = told.values
        return Fix(fix.time_ns, (x, y, z), told.covariance)

    def _instant_at(self, time_ns: int) -> Instant:
        return self._database.edit(self._database.number_of(time_ns))

    def _merge(self, instant: Instant, new: Measurements) -> None:
        if instant.merge(new, own=True):
            self._broadcast.unsent.add(instant.time_ns // self._step_ns)
        else:
            self._context.dropped[NO_ROOM] += 1

    def _update(self, now_ns: int) -> Belief:
        """Go through the instants from the first that has changed (Algorithm 2)."""
        database, head = self._database, self._database.number_of(now_ns)
        if self._reception.inbox:
            self._reception.read(database.timeline(now_ns, self._settings.instants), self._latest)
        if now_ns != self._reached_ns:
            database.outdate(database.number_of(self._reached_ns + 1))
        for number in range(database.stale, head + 1):
            instant, until_ns = database[number], min((number + 1) * self._step_ns, now_ns)
            ranges = instant.unrepeated(database.ranges_before(number))
            self._updater.update(instant, ranges, database.predicted(number), until_ns)
            self._latest = instant.prior or self._latest
        database.stale, self._reached_ns = head + 1, now_ns
        return database.predicted(head + 1)

    def _choose_wanted(self, now_ns: int) -> None:
        """Follow the robots of the clusters: their own word comes sooner than any relay of it."""
        names, clustered = self._nodes.names, self._latest.clustered[: len(self._nodes.models)]
        latest_ns = {names[robot]: now_ns for robot in np.flatnonzero(clustered).tolist()}
        latest_ns |= {
            name: time_ns
            for name, time_ns in self._clustered_ns.items()
            if name not in latest_ns and time_ns > now_ns - _WANTED_NS
        }
        latest_ns.pop(self._name, None)
        most = KEPT_PER_GENERATING * self._settings.nodes
        self._clustered_ns = dict(list(latest_ns.items())[:most])
        if self.wanted != self._clustered_ns.keys():
            self.wanted = frozenset(self._clustered_ns)

    def _close(self, timeline: range, now_ns: int) -> None:
        """Let go of instants that have left the timeline, once no late sample can change them."""
        database = self._database
        late = database.number_of(now_ns - self._late_ns) - 1
        while database.first < min(timeline.start, late):
            self._report(database.close_first())
        self._mobile_anchors.forget(now_ns)

    def _report(self, instant: Instant) -> None:
        """Say how this robot's own measurements have fitted."""
        fits, nodes, innovations = instant.fits, self._nodes, self._context.innovations
        assert fits is not None
        innovations += fits.readings
        for row, sigmas in zip(fits.fixes.tolist(), fits.fix_sigmas.tolist(), strict=True):
            if nodes.names[int(row[NODE])] == self._name and not math.isnan(sigmas):
                time_ns = instant.time_ns + int(row[TIME])
                innovations.append(Innovation.scalar(time_ns, FixSensor.name, "", sigmas))
        for row, fit in zip(fits.ranges.tolist(), fits.range_sigmas.tolist(), strict=True):
            if nodes.owners[int(row[NEAR_RADIO])] == self._name and not self._is_anchor:
                sample = codec.as_range(row, self._roster, instant.time_ns)
                innovations.append(
                    Innovation.dropped(sample.time_ns, RangeSensor.name, _OUTSIDE)
                    if math.isnan(fit[0])
                    else range_innovation(sample, fit)
                )
