"""One robot's part in a search: it reports, solves if nobody else does, and takes its placement."""

from collections import deque
from typing import NamedTuple

import numpy as np

from nls_ros.agent.startup.search.archive import LARGEST_GROUP, SLOT_NS, History, Need
from nls_ros.agent.startup.search.exchange import OLDEST_PLACEMENT_NS, Exchange
from nls_ros.agent.startup.search.solver import Solver
from nls_ros.estimators.base import Context
from nls_ros.estimators.joint import codec
from nls_ros.estimators.joint.reporter import Reporter
from nls_ros.estimators.resets import Replacement
from nls_ros.maths.rotations import yaw_of
from nls_ros.motion.inputs import FOREVER, NEVER
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.sensors.rest import Rest
from nls_ros.sensors.stride.sensor import Stride
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import UNKNOWN_YAW_SIGMA, YAW
from nls_ros.state.stack import Stack
from nls_ros.swarm.drops import Dropped
from nls_ros.swarm.messages import JointBelief, JointReport, PeerMessage, StartMessage
from nls_ros.swarm.samples import SECOND, Fix, ImuBatch, Measurement, Range

_ROUND_DELAY_NS = SECOND // 5  # After a slot's end, by when the group's reports should be in
_MOST_RANGES = _MOST_STRIDES = 128  # In one report


class Placement(NamedTuple):
    """Where a search has found this robot."""

    belief: Body
    has_heading: bool

    def as_pose(self) -> Replacement:
        belief = self.belief
        x, y, z = belief.row[:3].tolist()
        yaw, sigma = yaw_of(orientation(belief.row)), float(belief.covariance[YAW, YAW]) ** 0.5
        covariance = belief.covariance[:3, :3]
        return Replacement(belief.time_ns, (x, y, z), covariance, yaw, sigma, belief=belief)


class Search:
    """One robot's search. It is idle unless this robot or a neighbour needs something."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._name = context.model.robot.name
        self._exchange = Exchange(context)
        self._reporter: Reporter | None = None
        self._solver: Solver | None = None
        self._latest: dict[type, Measurement] = {}
        self._strides: deque[Stride] = deque(maxlen=_MOST_STRIDES)
        self._moved_ns = NEVER
        self._life_ns = NEVER
        self.need = Need.NOTHING

    @property
    def active(self) -> bool:
        return self._reporter is not None

    @property
    def doubt(self) -> str:
        """Why it has not been found, if there is more to say than that it lacks anchors."""
        if leader := self._exchange.leader:
            return f"{leader} is searching for its group"
        return self._solver.doubt if self._solver else ""

    @property
    def askers(self) -> dict[str, int]:
        """The robots that ask this one for what they lack, with when each began to search."""
        histories = self._exchange.archive.histories
        names = sorted(self._exchange.askers.intersection(histories))
        return {
            name: histories[name].life_ns for name in names if histories[name].need != Need.SHAPE
        }

    def ask_also(self, name: str) -> None:
        """Address a robot in any search, though this one may have no range of its own to it."""
        self._exchange.witnesses.add(name)

    def offer(self, copy: JointBelief, now_ns: int) -> None:
        """Send an asker this robot's copy of it, unless that has been done."""
        try:
            self._exchange.place(copy, now_ns)
        except Dropped as cause:
            self._context.dropped[cause.drop] += 1

    def own_copies(self) -> list[JointBelief]:
        """The neighbours' copies of this robot that have come since the last call."""
        copies, self._exchange.own_copies = self._exchange.own_copies, []
        return copies

    def oldest_input_ns(self, now_ns: int) -> int:
        return now_ns - OLDEST_PLACEMENT_NS if self.active else FOREVER

    def seek(self, need: Need, now_ns: int, afresh: bool = False) -> None:
        """Say what this robot needs. `afresh` is for one whose past says nothing of its present."""
        if need and (afresh or not self.need):
            self._begin(now_ns)
        if not need:
            self._solver = None
        self.need = need

    def note(self, measurement: Measurement) -> None:
        if self._reporter is None:
            return
        if isinstance(measurement, Range):
            link = BodyRange.of(self._context.roster, measurement)
            # Its other ranges are in its estimate, if it has one, and would count twice.
            if self.need or link.far in self._exchange.askers:
                self._reporter.links.append(link)
        elif isinstance(measurement, Stride):
            if self.need and self._context.model.batch is ImuBatch:  # Odometry's track needs none.
                self._strides.append(measurement)
        elif self.need and self._context.model.sensors.evidence(measurement):
            self._latest[type(measurement)] = measurement

    def receive(self, message: StartMessage, now_ns: int) -> None:
        self._exchange.receive(message, now_ns)
        if self._reporter is None and self._exchange.askers:
            self._begin(now_ns)

    def advance(self, now_ns: int, resting: bool, belief: Body | None) -> list[PeerMessage]:
        """Returns the messages to send. `belief` is a recent one, if others may rely on it."""
        exchange = self._exchange
        if self._reporter is None:
            return []
        if not resting:
            self._moved_ns = now_ns
        try:
            reports = self._report(self._reporter, now_ns, belief)
            if self.need:
                self._solve(now_ns)
        except Dropped as cause:  # Its own results pass the checks that its peers' do.
            self._context.dropped[cause.drop] += 1
            return []
        if not (reports or exchange.has_placements) or self._name not in exchange.archive.histories:
            return []
        group = exchange.archive.group(self._name, now_ns) if self.need else []
        message = exchange.compose(reports, self.need, group, self._solver is not None, now_ns)
        if not self.need and not exchange.askers:
            self._reporter = None
        return [] if message is None or self._context.alone else [message]

    def placement(self, now_ns: int) -> Placement | None:
        """What has been found of this robot since the last call, carried on to the present."""
        context, model = self._context, self._context.model
        found = self._exchange.placements.pop(context.roster.robot_numbers[self._name], None)
        if found is None or not self.need or found.life_ns != self._life_ns:
            return None
        body = codec.from_belief(found, model, min(found.step * SLOT_NS, now_ns))
        has_heading = bool(0.0 < body.covariance[YAW, YAW] < 0.9 * UNKNOWN_YAW_SIGMA**2)
        if self.need == Need.HEADING and not has_heading:
            return None
        stack = Stack.empty()
        stack.add(self._name, body, model.states)
        model.predict(stack, 0, context.inputs, now_ns)
        return Placement(stack.body(self._name), has_heading)

    def _begin(self, now_ns: int) -> None:
        self._life_ns = max(now_ns, self._life_ns + 1)
        self._reporter = Reporter(self._context, SLOT_NS, self._life_ns, now_ns // SLOT_NS)
        self._solver, self._latest = None, {}
        self._strides.clear()

    def _report(self, reporter: Reporter, now_ns: int, belief: Body | None) -> list[JointReport]:
        end_ns = (reporter.latest.step + 1) * SLOT_NS
        if now_ns < end_ns:
            return []
        reporter.links = reporter.links[:: len(reporter.links) // _MOST_RANGES + 1]
        reporter.readings = [*self._latest.values(), *self._strides]
        if self._context.model.batch is ImuBatch and self._moved_ns <= end_ns - SLOT_NS:
            count, mean, _ = self._context.inputs.moments(end_ns - SLOT_NS, end_ns)
            reporter.readings += [Rest(end_ns, SLOT_NS / SECOND, mean[3:])] if count else []
        if not self.need and belief is not None:
            x, y, z = belief.row[:3].tolist()
            covariance = belief.covariance[:3, :3] + 1e-6 * np.eye(3)
            reporter.readings = [r for r in reporter.readings if isinstance(r, Rest)]
            reporter.readings.append(Fix(belief.time_ns, (x, y, z), covariance))
        if reports := reporter.due(now_ns):
            self._latest = {}
            self._strides.clear()
            reporter.forget(reporter.latest.step)
            self._exchange.forget(now_ns)
            self._exchange.archive.add(reports[-1], self.need, now_ns)
        return reports

    def _solve(self, now_ns: int) -> None:
        exchange = self._exchange
        if exchange.leader is not None:
            self._solver = None
            return
        if self._solver is None:
            self._solver = Solver(self._context.roster, self._name, now_ns)
        if self._solver.is_due(now_ns) and now_ns % SLOT_NS >= _ROUND_DELAY_NS:
            present = exchange.archive.present(now_ns)
            names = exchange.archive.group(self._name, now_ns)
            group = [present[name] for name in names if name in present][:LARGEST_GROUP]
            if any(map(_may_be_found, group)):
                self._solver.begin(group, now_ns // SLOT_NS, now_ns)
        for placement in self._solver.work(now_ns):
            exchange.place(placement, now_ns)


def _may_be_found(history: History) -> bool:
    """Whether a robot needs what a search can find. One radio at rest shows no heading."""
    resting = any(isinstance(r, Rest) for r in history.slots[history.latest].readings)
    hopeless = history.need == Need.HEADING and resting and len(history.model.robot.radios) < 2
    return bool(history.need) and not hopeless
