"""`joint`: the central filter, run by every robot over itself and a bounded neighbourhood.

Robots share what they measure, not what they believe: ranges, heights, fixes, and running totals of
their motion. Each report has an identity and is used once, so nothing is counted twice, and the
filter keeps every correlation within the neighbourhood. Beliefs travel for two purposes only: to
bring a robot in, and to carry what is known beyond. Both go by covariance intersection.
"""

from collections.abc import Iterable

from nls_ros.estimators.base import (
    Context,
    Cooperative,
    Copy,
    Horizon,
    Neighbourhood,
    SeesNeighbours,
)
from nls_ros.estimators.joint import codec
from nls_ros.estimators.joint.choice import Choice
from nls_ros.estimators.joint.codec import Knot, NoRest, Shared
from nls_ros.estimators.joint.gossip import Gossip, Source
from nls_ros.estimators.joint.members import Members
from nls_ros.estimators.joint.offer import Offer
from nls_ros.estimators.joint.outside import compare
from nls_ros.estimators.joint.reporter import Reporter
from nls_ros.estimators.resets import Reset
from nls_ros.estimators.stepped.estimator import SteppedEstimator
from nls_ros.estimators.stepped.step import Step, Stepper
from nls_ros.estimators.stepped.window import Window
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.motion.models import peer_model
from nls_ros.radio.timings import Timing
from nls_ros.sensors.between import Between
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.sensors.tdoa.round import Round
from nls_ros.state.anchors import ANCHORS_PER_OWN
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, axes
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Dropped, Remedy
from nls_ros.swarm.messages import JointBelief, JointMessage, JointReport, PeerMessage
from nls_ros.swarm.samples import SECOND, InitialPose, Measurement, Range, nanoseconds

_MOST_PAIRS = 192
_MOST_PARTS = 512  # In any list of one message
_AHEAD_NS = SECOND  # How far a sender's clock may be ahead

_UNASKED_BELIEF_NS = 3 * SECOND  # For a listener that this robot cannot hear
_OLDEST_BELIEF_NS = 3 * SECOND

_COMPARISON_NS = SECOND // 2
_MISMATCH = 30.0  # Squared sigmas; a member whose own belief is this far off, twice, enters anew
_WORTH_INTERSECTING = 0.8  # The most of its position variance that this may leave a robot
_TOO_OLD = drops.unusable("report is older than joint.window", Remedy.FASTER_LINK)
_OUTSIDE_WINDOW = drops.unusable(
    "neighbour's measurement is outside joint.window", Remedy.FASTER_LINK
)
_NO_MEMBER = drops.expected("range to a robot that is not in the neighbourhood")


class Joint(SteppedEstimator, Cooperative, SeesNeighbours):
    message_type = JointMessage

    def __init__(self, context: Context, prior: Body, independent: bool) -> None:
        roster, swarm = context.roster, context.roster.swarm
        step_ns, window_ns = nanoseconds(swarm.joint.step), nanoseconds(swarm.joint.window)
        anchors = ANCHORS_PER_OWN * swarm.agent.max_anchors
        stepper = Stepper(roster, anchors, _MOST_PAIRS, anchors + 2 * swarm.joint.neighbours + 8)
        window = Window(stepper, step_ns, prior.time_ns - window_ns)
        super().__init__(context, prior, window, window_ns)
        self._number = roster.robot_numbers[self._name]
        self._reporter = Reporter(context, step_ns, prior.time_ns, window.step_of(prior.time_ns))
        self._gossip = Gossip(self._number, step_ns)
        self._choice = Choice(self._number, swarm.joint.neighbours)
        self._members = Members(window, self._name, independent)
        self._inbox: list[JointMessage] = []
        solo = self._start.copy() if independent else None
        self._offer = Offer(context, window, self._reporter, solo)
        self._offered_ns = self._compared_ns = self._ran_ns = NEVER

    @property
    def horizon(self) -> Horizon:
        lag_ns, oldest_ns = super().horizon
        return Horizon(lag_ns, min(oldest_ns, self._reporter.latest.step * self._window.step_ns))

    def add(self, item: Measurement | Reset) -> None:
        super().add(item)
        if isinstance(item, InitialPose):
            self._reporter.restart(item.time_ns)
            self._offer.solo = None
        elif not isinstance(item, Range):
            self._note_timings(self._name, [item])
            # Differences are many, and a tag that only listens has nobody to tell them to.
            if self._gossip.talkers or not isinstance(item, Round):
                self._reporter.readings.append(item)
        if isinstance(item, Reset):
            self._ran_ns = NEVER

    def withdraw(self, item: Measurement) -> None:
        super().withdraw(item)
        self._reporter.readings.append(NoRest(item.time_ns))

    def receive(self, message: JointMessage) -> None:
        self._inbox.append(message)

    def advance(self, now_ns: int) -> list[PeerMessage]:
        for message in self._inbox:
            try:
                self._read(message, now_ns)
            except Dropped as cause:
                self._context.dropped[cause.drop] += 1
        self._inbox.clear()
        reports = self._reporter.due(now_ns)
        if reports:
            self._gossip.forget(now_ns)
            self._review_members(now_ns)
            if now_ns - self._compared_ns >= _COMPARISON_NS:
                self._compare_with_neighbours(now_ns)
        self._offer.advance(now_ns)
        super().advance(now_ns)
        return [self._compose(reports, now_ns)] if reports else []

    def neighbourhood(self, now_ns: int) -> Neighbourhood:
        state = self._head_at(now_ns).state
        others = [m for name, m in state.members.items() if name in self._members.present]
        members = [state.members[self._name], *others]
        stack = state.stack.select([member.name for member in members])
        self._catch_up(stack, now_ns)
        ages_s = [max(now_ns - member.known_ns, 0) / SECOND for member in members]
        for body, member in enumerate(members):
            if stack.times_ns[body] < now_ns:
                member.model.predict(stack, body, member.inputs, now_ns)
            if member.model.batch is not None:  # Its last reading was held as if it were true.
                places = stack.places(member.name, axes(POSITION))
                stack.covariance[places, places] += member.model.wander(ages_s[body])
        return Neighbourhood(stack, [member.model for member in members], ages_s)

    def copy_of(self, name: str) -> Copy | None:
        return self._members.copy_of(name)

    def _add_link(self, link: BodyRange) -> None:
        super()._add_link(link)
        self._reporter.links.append(link)
        self._note_links([link])

    def _note_links(self, links: list[BodyRange]) -> None:
        numbers = self._roster.robot_numbers
        for link in links:
            if link.far in numbers:
                self._choice.note(numbers[link.near], numbers[link.far], link.time_ns)

    def _note_timings(self, name: str, readings: Iterable[Shared]) -> None:
        numbers = self._roster.robot_numbers
        for timing in readings:
            for radio in timing.radios if isinstance(timing, Timing | Between) else ():
                if (other := self._roster.robot_of(radio)) not in (None, name):
                    self._choice.note(numbers[name], numbers[other], timing.time_ns)

    def _model(self, number: int) -> MotionModel:
        return peer_model(self._roster, self._roster.robot_names[number])

    def _read(self, message: JointMessage, now_ns: int) -> None:
        if message.swarm_digest != self._roster.digest:
            raise Dropped(drops.OTHER_SWARM_FILE)
        lists = (message.sources, message.report_requests, message.belief_requests)
        longest = max(map(len, (*lists, message.reports, message.beliefs)))
        if len(message.hops) != len(message.sources) or longest > _MOST_PARTS:
            raise Dropped(drops.WRONG_SIZE)
        if max(message.sources, default=0) >= len(self._roster.robots):
            raise Dropped(drops.UNKNOWN_ROBOT)
        sender = self._roster.robot_numbers[message.envelope.origin]
        self._gossip.hear(sender, message, now_ns)
        for report in message.reports:
            if (source := self._source(report, sender, now_ns)) and source.is_new(report.step):
                self._take_report(report, source, now_ns)
        for belief in message.beliefs:
            if source := self._source(belief, sender, now_ns):
                self._take_belief(belief, source, now_ns)

    def _source(self, part: JointReport | JointBelief, sender: int, now_ns: int) -> Source | None:
        if part.robot != sender and part.robot not in self._choice.chosen:
            return None
        if max(part.step * self._window.step_ns, part.life_ns) > now_ns + _AHEAD_NS:
            raise Dropped(drops.CLOCK_AHEAD)
        return self._gossip.source(part.robot, part.life_ns, now_ns)

    def _take_report(self, report: JointReport, source: Source, now_ns: int) -> None:
        model, members = self._model(report.robot), self._members
        name, end_ns = model.robot.name, report.step * self._window.step_ns
        if report.step <= self._window.closed:
            self._context.dropped[_TOO_OLD] += 1
            return
        links, readings = codec.from_report(report, model, end_ns)
        if name in members.present and members.present[name].life_ns != report.life_ns:
            members.dismiss(name)
        if name in members.present:
            members.extend(name, Knot(report.step, report.silences, report.motion))
        source.add(report, now_ns)
        self._note_links(links)
        self._note_timings(name, readings)
        if lost := members.file(name, report.step, links, readings):
            self._context.dropped[_OUTSIDE_WINDOW] += lost

    def _take_belief(self, belief: JointBelief, source: Source, now_ns: int) -> None:
        if source.belief is not None and belief.step <= source.belief.step:
            return
        model, members = self._model(belief.robot), self._members
        name, time_ns = model.robot.name, belief.step * self._window.step_ns
        body = codec.from_belief(belief, model, time_ns)
        source.belief, source.belief_ns = belief, now_ns
        if name in members.present:
            members.note_belief(name, belief, body)
        if name in members.present or belief.robot not in self._choice.chosen:
            return
        if not source.reports or time_ns < now_ns - _OLDEST_BELIEF_NS:
            return
        members.admit(model, belief, body, now_ns)
        for step, report in sorted(source.reports.items()):
            if name in members.present:
                members.extend(name, Knot(step, report.silences, report.motion))

    def _review_members(self, now_ns: int) -> None:
        names, sources, before = self._roster.robot_names, self._gossip.sources, self._choice.chosen
        self._choice.review(self._gossip.reachable(), now_ns)
        if self._choice.chosen is not before:
            self.wanted = frozenset(names[number] for number in self._choice.chosen)
        for name, neighbour in list(self._members.present.items()):
            source = sources.get(self._roster.robot_numbers[name])
            if name not in self.wanted or source is None or source.life_ns != neighbour.life_ns:
                self._members.dismiss(name)

    def _compare_with_neighbours(self, now_ns: int) -> None:
        """Drop a member that has gone astray here, and take the best belief if it is worth it."""
        self._compared_ns = now_ns
        window, members, size = self._window, self._members, self._roster.swarm.dimensions
        self._members.forget_motion(window.state_at(window.closed))
        best, least = None, _WORTH_INTERSECTING
        for _, message in self._gossip.talkers.values():
            name, step = message.envelope.origin, message.position_step
            neighbour, state = members.present.get(name), window.last_run(step)
            if neighbour is None or state is None or not message.position_root:
                continue
            if state.members.get(name) is not neighbour.member or self._name not in state.members:
                continue
            if state.stack.times_ns[state.stack.bodies[name]] != step * window.step_ns:
                continue
            try:
                position, covariance = codec.from_position(message, size)
            except Dropped as cause:
                self._context.dropped[cause.drop] += 1
                continue
            found = compare(state.stack, self._name, name, position, covariance)
            agrees = found.mismatch < _MISMATCH
            neighbour.disagreements = 0 if agrees else neighbour.disagreements + 1
            if neighbour.disagreements > 1:
                members.dismiss(name)
            elif agrees and found.remaining < least:
                best, least = (name, step, position, covariance, found.weight), found.remaining
        if best is not None:
            members.intersect(*best, now_ns)

    def _compose(self, reports: list[JointReport], now_ns: int) -> JointMessage:
        chosen, numbers = self._choice.chosen, self._roster.robot_numbers
        strangers = chosen.difference(numbers[name] for name in self._members.present)
        out = self._gossip.compose(chosen, strangers, now_ns)
        beliefs = out.beliefs
        due = out.own_belief_wanted or now_ns - self._offered_ns >= _UNASKED_BELIEF_NS
        if due and (own := self._offer.belief(self._number)):
            beliefs, self._offered_ns = [own, *beliefs], now_ns
        head, size = self._head, self._roster.swarm.dimensions
        x, y, z = head.own.rows[0, :3].tolist()
        current = head.number * self._window.step_ns >= self._reporter.life_ns
        return JointMessage(
            self._context.sender.envelope(now_ns),
            head.number,
            (x, y, z),
            codec.to_root(head.own.covariance[:size, :size]) if current else (),
            self._roster.digest,
            out.sources,
            out.hops,
            out.report_requests,
            out.belief_requests,
            (*reports, *out.reports),
            tuple(beliefs),
        )

    def _close(self, step: Step) -> None:
        if unplaced := sum(link.near == self._name for link in step.unplaced):
            self._context.dropped[_NO_MEMBER] += unplaced

    def _worth_running(self, number: int, now_ns: int) -> bool:
        """Once a step, or as soon as the neighbours that can be heard have all reported."""
        present = self._members.present
        complete = all(
            present[name].knot.step >= number
            for _, message in self._gossip.talkers.values()
            if (name := message.envelope.origin) in present
        )
        if complete or now_ns - self._ran_ns >= self._window.step_ns:
            self._ran_ns = now_ns
            return True
        return False
