"""The agent: all that one robot computes, with no I/O, clock or thread of its own."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from nls_ros.agent.health.faults import Inspector
from nls_ros.agent.health.shadows import Shadows
from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.health.status import Health
from nls_ros.agent.intake import Intake
from nls_ros.agent.output import Output
from nls_ros.agent.peers import Peers
from nls_ros.agent.relative import relative_poses
from nls_ros.agent.startup.finder import VETERAN_MESSAGES, Finder
from nls_ros.agent.startup.recovery import remedies
from nls_ros.agent.startup.startup import LEVELLING_NS, Startup
from nls_ros.agent.timekeeping import Timekeeping
from nls_ros.agent.velocity import PERIOD_NS, VelocityPriors
from nls_ros.estimators import estimator_of
from nls_ros.estimators.base import Context, Estimator
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import FOREVER, Inputs
from nls_ros.motion.models import motion_model
from nls_ros.operation.candidates import Adverts
from nls_ros.operation.central import refuse_central
from nls_ros.operation.scheduler import Scheduler
from nls_ros.radio.clock import Clock
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.state.stack import Body
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.estimate import Estimate, Neighbour, RangingRequest, Status
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.messages import Advert, ClockBelief, PeerMessage, Sender, StartMessage
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import (
    SECOND,
    ImuBatch,
    InitialPose,
    Measurement,
    OdometryBatch,
    Range,
    Sample,
    nanoseconds,
)
from nls_ros.swarm.stamps import Stamped

# Time that leaps farther than this between two steps is a new clock, not motion to integrate.
_LEAP_BACK_NS, _LEAP_FORWARD_NS = SECOND, 10 * SECOND


class Agent:
    """One robot's estimator, with its intake, start-up and health.

    Call `step` at 10 Hz or more, send what it returns to the other robots, and read `estimate`
    and `status`. `boot_id` must differ each time the robot's process starts. An agent that is
    `alone` ranges with and listens to no robots but mobile anchors, and only those send anything.
    """

    _estimator: Estimator | None
    _belief: Body | None  # At the last step, once it has been asked for
    _supervised: Body | None  # At the last supervision
    _checked_ns: int

    def __init__(
        self,
        swarm: Swarm | Roster,
        robot: str,
        *,
        boot_id: int = 0,
        alone: bool = False,
        _shared: dict[str, Any] | None = None,
    ) -> None:
        self._roster = swarm if isinstance(swarm, Roster) else Roster(swarm)
        swarm = self._roster.swarm
        self._kind = estimator_of(swarm, central_allowed=_shared is not None)
        if _shared is None:
            refuse_central(swarm)
        self._shared = _shared if self._kind.central else None
        self._model = motion_model(swarm, self._roster.robot(robot))
        self._output = Output(self._model)
        self._shadows = Shadows(self._roster, self._model) if swarm.agent.expect_walls else None
        self._sender = Sender(robot, boot_id)
        self._alone = alone
        self._talks = self._kind.message_type is not None and (
            not alone or robot in self._roster.mobile_anchors
        )
        self._window_ns = nanoseconds(swarm.agent.late_window)
        self._now_ns: int | None = None
        self.name = robot
        self.dropped: Counter[str] = Counter()
        self.sources = Sources()
        self.resets = 0
        self._begin(0)

    def step(
        self,
        now_ns: int,
        samples: Iterable[Sample] = (),
        messages: Iterable[PeerMessage] = (),
        *,
        _adverts: Adverts | None = None,
    ) -> list[PeerMessage]:
        """Take what has arrived, and advance to `now_ns`. Returns the messages to send."""
        now_ns = self._keep_time(now_ns)
        self._intake.advance(now_ns)
        # A range comes before the stamps of its exchange, since a driver may have calibrated it.
        for sample in sorted(samples, key=lambda sample: isinstance(sample, Stamped)):
            self._take(sample, now_ns)
        # Priors and supervision run at a fixed rate, whatever the driver's.
        period_ns = now_ns - now_ns % PERIOD_NS - self._checked_ns
        if period_ns > 0:
            self._checked_ns += period_ns
            self._velocity.apply(self._estimator, self._supervised, self._checked_ns, period_ns)
        if self._estimator is None:
            self._try_to_start(now_ns)
        for message in messages:
            if self._kind.message_type is None and not isinstance(message, StartMessage | Advert):
                continue
            if self._alone and message.envelope.origin not in self._roster.mobile_anchors:
                continue
            if not self._peers.accept(message, now_ns):
                continue
            if isinstance(message, ClockBelief):
                self._time.receive(message, now_ns)
            elif isinstance(message, StartMessage):
                self._finder.search.receive(message, now_ns)
            elif isinstance(message, Advert):
                if self._scheduler is not None:
                    self._scheduler.hear(message)
            elif self._estimator and type(message) is self._kind.message_type:
                self._estimator.receive(message)
                if message.envelope.sequence > VETERAN_MESSAGES:
                    self._finder.hear_veteran(now_ns, self._velocity.resting)
        last_belief, self._belief = self._belief, None
        searching = self._search(now_ns) if self._finder.search.active else []
        outgoing, needed_ns = [], now_ns - self._window_ns - LEVELLING_NS
        if self._estimator is not None:
            outgoing = self._estimator.advance(now_ns)
            self._peers.want(self._estimator.wanted)
            if period_ns > 0:
                self._supervise(self._estimator, last_belief, now_ns, period_ns)
            needed_ns = self._estimator.oldest_input_ns
        needed_ns = min(needed_ns, self._finder.search.oldest_input_ns(now_ns))
        self._inputs.forget(min(needed_ns, now_ns - self._window_ns))
        if self._scheduler is not None:
            searching += self._schedule(self._scheduler, now_ns, _adverts)
        if not self._talks:
            return searching
        if not self._follows:
            return outgoing + searching + self._peers.beacon(self._sender, now_ns, always=False)
        outgoing += searching + self._time.announce(self._estimator, self._sender, now_ns)
        return outgoing + self._peers.beacon(self._sender, now_ns)

    def estimate(self) -> Estimate | None:
        """The estimate at the time of the last step, or None until there is a position."""
        belief = self._current_belief()
        return None if belief is None else self._output.estimate(self._finder.published(belief))

    def neighbours(self) -> list[Neighbour]:
        """The other robots that it estimates, as seen from it now. Only `joint` has any."""
        if self._estimator is None or self._now_ns is None:
            return []
        together = self._estimator.neighbourhood(self._now_ns)
        return [] if together is None else relative_poses(together)

    def clocks(self) -> list[Clock]:
        """The latest reading of each of its radios that has network time."""
        if self._now_ns is None or not self._time.active:
            return []
        self._current_belief()
        return self._time.readings(self._estimator, self._now_ns)

    def status(self) -> Status:
        belief = self._current_belief()
        if belief is None or self._estimator is None:
            status = Status("starting", self._startup.reason)
            return self._finder.qualify(status) if self._startup.level else status
        status = self._health.status(belief, self._estimator.lag_ns, self._startup)
        status = self._finder.qualify(status)
        if (warning := self._health.overconfidence) and self._estimator.counts_twice:
            return replace(status, warning=warning)
        return status

    def faults(self) -> list[Fault]:
        """What is wrong with its set-up. Call it each second, to have the anchors judged."""
        if self._now_ns is None:
            return []
        found = self._inspector.faults(self._now_ns, self.status(), self.estimate())
        return found + self._peers.faults(self._now_ns, listens=self._talks and self._follows)

    def reset(self) -> None:
        """Forget the estimate, and start up as at power-up. It counts as a reset."""
        self.resets += 1
        self._begin(self._now_ns or 0)

    @property
    def ranging_request(self) -> RangingRequest | None:
        """What the scheduler has asked of the radio in the last step, if anything."""
        return None if self._scheduler is None else self._scheduler.request

    @property
    def _turn_ns(self) -> int:
        """From when a step reads adverts."""
        return FOREVER if self._scheduler is None else self._scheduler.turn_ns

    @property
    def _due_ns(self) -> int:
        """Until when a driver may leave it alone, if nothing but motion readings comes."""
        now_ns, estimator, scheduler = self._now_ns or 0, self._estimator, self._scheduler
        busy = self._finder.search.active or self._velocity.active or self._time.active
        if busy or estimator is None or scheduler is None:
            return now_ns
        return min(estimator.due_ns(now_ns), scheduler.due_ns)

    def _coast(self, readings: Iterable[Sample], times_ns: Integers) -> Floats:
        """Take the motion since the last step. Returns a mark of the estimate at each time.

        The times are after that step, and up to `_due_ns`. The last of them is now the present.
        """
        assert self._estimator is not None
        self._now_ns = end_ns = int(times_ns[-1])
        self._belief = None
        self._intake.advance(end_ns)
        for batch in readings:
            self._take(batch, end_ns)
        return self._output.trail(self._estimator, times_ns)

    def _reply(self, questions: Iterable[PeerMessage]) -> list[PeerMessage]:
        """Answer questions, which is all that a step before `_due_ns` would do."""
        assert self._estimator is not None
        now_ns = self._now_ns or 0
        for question in questions:
            if self._peers.accept(question, now_ns):
                self._estimator.receive(question)
        return self._estimator.answers(now_ns)

    @property
    def _follows(self) -> bool:
        return self._kind.follows_peers or self._time.active

    @property
    def following(self) -> frozenset[str]:
        """The robots whose beliefs this agent wants. It wants every robot's beacon."""
        return self._peers.following

    @property
    def keeps_time(self) -> bool:
        """Whether it has had raw stamps, and so wants its peers' clock beliefs too."""
        return self._time.active

    def _begin(self, now_ns: int, has_moved: bool = False) -> None:
        """Forget everything but the counters, and start up from the swarm file."""
        roster, model = self._roster, self._model
        self._inputs = Inputs(len(model.input_limits), model.stepwise)
        self._intake = Intake(roster, model, self.dropped, self.sources, alone=self._alone)
        self._startup = Startup(roster, model, self._inputs, now_ns)
        self._health = Health(roster, model, self._inputs, self.sources)
        self._inspector = Inspector(
            roster, model, self._intake, self._startup, self.sources, self.dropped, now_ns
        )
        self._time = Timekeeping(roster, model.robot, self.dropped)
        self._peers = Peers(roster, self.name, self.dropped, self._forget_peer)
        self._velocity = VelocityPriors(model, self._inputs, self._window_ns, has_moved)
        self._context = Context(
            roster, model, self._inputs, self._sender, self.dropped, shared=self._shared
        )
        self._finder = Finder(self._context, self._alone)
        self._scheduler: Scheduler | None = None
        if roster.swarm.scheduler.activation != "none":
            self._scheduler = Scheduler(roster, model, self._sender, self.dropped)
        self._estimator = self._belief = self._supervised = None
        self._started_ns = self._checked_ns = now_ns

    def _keep_time(self, now_ns: int) -> int:
        last_ns = self._now_ns
        if last_ns is None:
            self._begin(now_ns)
        elif not last_ns - _LEAP_BACK_NS <= now_ns <= last_ns + _LEAP_FORWARD_NS:
            # Going back is a recording that starts over; going forward leaves the robot in place.
            estimate = self.estimate() if now_ns > last_ns else None
            self.resets += self._estimator is not None
            self._begin(now_ns, has_moved=estimate is not None and not self._velocity.resting)
            if estimate is not None:
                pose = self._output.as_initial(estimate, now_ns)
                self._startup.resume(pose)
                self._finder.note(pose)
            self._inspector.note_leap(now_ns - last_ns, now_ns)
        elif now_ns < last_ns:
            return last_ns
        elif self._startup.refuses_late_imu():
            self.reset()
        self._now_ns = now_ns
        return now_ns

    def _take(self, sample: Sample, now_ns: int) -> None:
        if isinstance(sample, ImuBatch | OdometryBatch):
            if readings := self._intake.readings(sample, now_ns):
                changed_ns, repeats = self._inputs.add(*readings)
                if repeats:
                    self.dropped["motion reading is a repeat"] += repeats
                if self._estimator is not None:
                    self._estimator.inputs_changed(changed_ns)
        elif isinstance(sample, Stamped):
            self._time.active = True
            for part in self._intake.stamps(sample, now_ns):
                self._use(part, now_ns)
        elif measurement := self._intake.measurement(sample, now_ns):
            self._use(measurement, now_ns)

    def _use(self, measurement: Measurement | Timing, now_ns: int) -> None:
        if isinstance(measurement, Timing):
            for peer in map(self._roster.robot_of, measurement.radios):
                if peer is not None and peer != self.name:
                    self._peers.ranged_with(peer, now_ns)
            if isinstance(measurement, Comparison):
                fused = self._estimator is not None and self._kind.keeps_clocks
                self._time.compare(measurement, counted_elsewhere=fused)
        else:
            self._startup.note(measurement)
            self._finder.note(measurement)
            if self._scheduler is not None and isinstance(measurement, Range):
                self._scheduler.note_range(measurement.to_id)
            if isinstance(measurement, Range) and (
                peer := self._roster.robot_of(measurement.to_id)
            ):
                if self._follows:
                    self._peers.ranged_with(peer, now_ns)
            else:
                self._velocity.note(measurement)
        if self._estimator is not None:
            self._fuse(self._estimator, measurement)
        elif not isinstance(measurement, InitialPose):
            self._startup.backlog.append(measurement)

    def _fuse(self, estimator: Estimator, measurement: Measurement | Timing) -> None:
        if measurement.time_ns < self._started_ns:
            return
        if isinstance(measurement, Timing):
            estimator.add_timing(measurement)
            return
        if isinstance(measurement, Range):
            shadows = self._shadows
            if vetted := shadows.vet(measurement, self._supervised) if shadows else measurement:
                estimator.add_range(vetted)
            else:
                self.dropped["range is to an anchor behind a wall"] += 1
            return
        estimator.add_own(measurement)
        if isinstance(measurement, InitialPose):
            # What was measured at the same instant has been fused before it.
            self._count_reset(measurement.time_ns + 1, stated=True)

    def _try_to_start(self, now_ns: int) -> None:
        prior = self._startup.prior(now_ns, at_rest=self._velocity.resting)
        self._finder.starting(now_ns, told=self._startup.has_pose, located=prior is not None)
        if prior is not None:
            self._start(prior, self._startup.independent, stated=self._startup.has_pose)

    def _start(self, prior: Body, independent: bool, *, stated: bool) -> None:
        self._estimator = self._kind(self._context, prior, independent)
        self._started_ns = prior.time_ns
        self._health.restart(prior.time_ns, stated=stated)
        while self._startup.backlog:
            self._fuse(self._estimator, self._startup.backlog.popleft())

    def _search(self, now_ns: int) -> list[PeerMessage]:
        """Take part in a search, and start or correct the estimator if that finds this robot."""
        trusted = self._startup.mirror_z is None and not self._health.astray
        belief = self._supervised if trusted else None
        outgoing = self._finder.search.advance(now_ns, self._velocity.resting, belief)
        if self._startup.level and (placement := self._finder.placement(now_ns)):
            self._startup.mirror_z = None
            if self._estimator is not None:
                self._estimator.add_own(placement.as_pose())
                self._health.restart(now_ns, stated=False)
            else:
                self._startup.backlog.clear()  # It has been used.
                prior = placement.belief
                if not placement.has_heading and self._model.robot.initial.yaw is not None:
                    prior = self._startup.with_stated_yaw(prior)
                # It has been widened to pass for independent.
                self._start(prior, independent=True, stated=False)
        return outgoing

    def _schedule(
        self, scheduler: Scheduler, now_ns: int, adverts: Adverts | None
    ) -> list[PeerMessage]:
        scheduler.request = None
        if now_ns < scheduler.due_ns:
            return []
        belief = None if self._finder.is_searching else self._current_belief()
        settled = self._estimator is None or self._estimator.settled
        advert = scheduler.advance(now_ns, belief, settled, adverts)
        return advert if not self._alone or self.name in self._roster.mobile_anchors else []

    def _supervise(
        self, estimator: Estimator, last_belief: Body | None, now_ns: int, period_ns: int
    ) -> None:
        """Judge the belief of the last step, if the driver asked for it: a new one costs more."""
        for innovation in self._context.innovations:
            if innovation.cause:
                self.dropped[innovation.cause] += 1
            else:
                self._health.note(innovation)
        self._context.innovations.clear()
        self._health.review()
        belief = self._supervised = last_belief or estimator.belief(now_ns)
        if self._health.astray:
            self._velocity.contradict()
        range_sigma = self._roster.swarm.ranging.sigma
        changes = remedies(now_ns, belief, self._model, self._health, self._startup, range_sigma)
        self._finder.review(now_ns, belief, self._health, changes, estimator.counts_twice)
        if changes:
            for change in changes:
                estimator.add_own(change)
            self._inspector.note_recovery(self._health.astray, now_ns)
            located = any(isinstance(change, InitialPose) for change in changes)
            self._count_reset(now_ns, stated=self._health.confirmation.pending and not located)
        elif not self._velocity.resting and (
            doubt := self._finder.doubt(belief, now_ns, period_ns)
        ):
            estimator.add_own(doubt)

    def _count_reset(self, time_ns: int, *, stated: bool) -> None:
        self.resets += 1
        self._health.restart(time_ns, stated=stated)

    def _current_belief(self) -> Body | None:
        if self._belief is None and self._estimator is not None and self._now_ns is not None:
            self._belief = self._estimator.belief(self._now_ns)
        return self._belief

    def _forget_peer(self, name: str) -> None:
        if self._estimator is not None:
            self._estimator.forget_peer(name)
