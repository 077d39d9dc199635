"""Put what the neighbours broadcast into the database (Cong et al., sections V-E and V-F)."""

from collections.abc import Callable

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.prior_cut import codec
from nls_ros.estimators.prior_cut.database import NO_ROOM, Belief, Database, Instant, Measurements
from nls_ros.estimators.prior_cut.in_order import NODE
from nls_ros.estimators.prior_cut.nodes import nodes_of
from nls_ros.estimators.prior_cut.update import KEPT_PER_GENERATING, Updater
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, Remedy
from nls_ros.swarm.messages import PriorCutInstant, PriorCutMessage
from nls_ros.swarm.samples import Range

_TOO_OLD = drops.unusable("message is older than prior_cut.instants", Remedy.FASTER_LINK)


class Reception:
    """Messages wait here until an estimate is needed."""

    def __init__(self, context: Context, database: Database, updater: Updater) -> None:
        self._dropped = context.dropped
        self._settings = context.roster.swarm.prior_cut
        self._agreement = context.roster.digest, database.step_ns
        self._nodes = nodes_of(context.roster)
        self._database = database
        self._updater = updater
        self._robots: set[int] = set()  # Of the most recent local prior, and their radios
        self._radios: set[int] = set()
        self._is_full = False
        self._name, self._roster = context.model.robot.name, context.roster
        self.inbox: list[PriorCutMessage] = []
        self.on_range: Callable[[Range], None] | None = None  # Of each that ends on this robot

    def read(self, timeline: range, latest: Belief) -> None:
        """Empty the inbox. `latest` is the most recent local prior."""
        self._robots = {self._nodes.numbers[name] for name in latest.lives_ns}
        self._is_full = len(self._robots) > self._settings.nodes
        # A prior travels apart from the ranges that would admit it, so a new partner counts too.
        self._robots.update(np.flatnonzero(latest.clustered[: len(self._nodes.models)]).tolist())
        self._radios = {radio for robot in self._robots for radio in self._nodes.radios[robot]}
        for message in self.inbox:
            if (message.swarm_digest, message.step_ns) != self._agreement:
                self._dropped[drops.OTHER_SWARM_FILE] += 1
            elif len(message.instants) > 2 * self._settings.instants:
                self._dropped[drops.WRONG_SIZE] += 1
            else:
                self._read_parts(message, timeline)
        self.inbox.clear()

    def _read_parts(self, message: PriorCutMessage, timeline: range) -> None:
        """Each instant of a message stands or falls on its own."""
        for part in message.instants:
            try:
                if part.number > timeline.stop:
                    raise Dropped(drops.CLOCK_AHEAD)
                if part.number >= timeline.start:
                    self._take(part, message.envelope.origin)
                elif part is message.instants[-1] and timeline.start > self._database.first:
                    raise Dropped(_TOO_OLD)
            except Dropped as cause:
                self._dropped[cause.drop] += 1

    def _take(self, part: PriorCutInstant, sender: str) -> None:
        database, nodes, prior = self._database, self._nodes, None
        instant = database[part.number]
        if part.robots:
            limit = KEPT_PER_GENERATING * self._settings.nodes
            prior = codec.read_prior(part, nodes.numbers[sender], nodes, instant.time_ns, limit)
        ranges = codec.read_ranges(part, instant, nodes, database.step_ns)
        new = Measurements(ranges, codec.read_fixes(part, instant, nodes, database.step_ns))
        if not (prior or any(new)) or not self._admits(part):
            return
        offered = instant.consider(prior) if prior else []
        if self.on_range is not None:
            for offset_ns, near, far, distance, sigma in sorted(ranges - instant.ranges):
                if nodes.owners[far] == self._name:
                    turned = offset_ns, far, near, distance, sigma
                    self.on_range(codec.as_range(turned, self._roster, instant.time_ns))
        if not instant.merge(new, own=False):
            self._dropped[NO_ROOM] += len(new.ranges) + len(new.fixes)
            new = Measurements.none()
        for fix in new.fixes:
            self._updater.mobile_anchors.note(fix, instant.time_ns)
        if part.number < database.stale and self._bears_on(instant, offered, new):
            database.outdate(part.number)

    def _admits(self, part: PriorCutInstant) -> bool:
        """Whether a part meets any of the three conditions of section V-F."""
        robots, radios = self._robots, self._radios
        return not (
            radios.isdisjoint(part.near_radios)
            and radios.isdisjoint(part.far_radios)
            and robots.isdisjoint(part.robots)
            and robots.isdisjoint(part.fix_robots)
            and self._is_full
        )

    def _bears_on(self, instant: Instant, offered: list[str], new: Measurements) -> bool:
        """Whether the instant's last update would have used any of these."""
        if instant.prior is None:
            return True
        nodes, (_, held, clustered) = self._nodes, instant.prior
        for name in offered:
            if name in held and name in instant.variances:
                if self._updater.beats(instant, name, held):
                    return True
            elif clustered[nodes.numbers[name]] or len(held) < self._settings.nodes:
                return True
        for row in new.ranges:
            near, far = nodes.owners[row[1]], nodes.owners[row[2]]
            if near in instant.generating or far in instant.generating:
                return True
            if near in held and (far in held or far not in nodes.models):
                return True
        return any(nodes.names[int(row[NODE])] in held for row in new.fixes)
