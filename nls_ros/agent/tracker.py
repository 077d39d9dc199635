"""Start and feed one robot's estimator."""

from dataclasses import replace

from nls_ros.agent.health.monitor import Health
from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.learning.learner import Learner
from nls_ros.agent.output import Output, relative_poses
from nls_ros.agent.reach import Reach
from nls_ros.agent.rest import PERIOD_NS, RestDetector, VelocityPriors
from nls_ros.agent.startup.claim import Claim
from nls_ros.agent.startup.finder import VETERAN_MESSAGES, Finder
from nls_ros.agent.startup.recovery import relocation
from nls_ros.agent.startup.restart import offer_copies
from nls_ros.agent.startup.startup import LEVELLING_NS, Startup
from nls_ros.agent.supervisor import Supervisor
from nls_ros.estimators.base import NOBODY, Context, Cooperative, Estimator, SeesNeighbours
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.timings import Comparison
from nls_ros.sensors.pressure import Pressure
from nls_ros.sensors.tdoa.round import Round
from nls_ros.state.body import Body
from nls_ros.swarm import drops
from nls_ros.swarm.estimate import Estimate, Neighbour
from nls_ros.swarm.messages import PeerMessage, StartMessage
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import SECOND, Fix, InitialPose, Measurement, Range

_BRIDGED_NS = 5 * SECOND  # The longest gap between ranges over which a learnt speed is relied on


class Tracker:
    """Starts an estimator once there is a pose, and has its `Supervisor` review it.

    Attributes:
        estimator: None until the start.
        cooperative: The same, if it exchanges messages.
    """

    def __init__(
        self, kind: type[Estimator], context: Context, sources: Sources, now_ns: int
    ) -> None:
        roster, model, inputs = context.roster, context.model, context.inputs
        self._kind, self._model = kind, model
        self._window_ns = roster.late_ns
        self._belief: Body | None = None  # At the last step, once it has been asked for
        self._estimate: Estimate | None = None  # Likewise
        self._now_ns = self._started_ns = self._checked_ns = now_ns
        self._period_ns = 0  # From the last supervision to this step's; 0 if it has none
        self.context = context
        self.startup = Startup(roster, model, inputs, now_ns)
        self._reach = Reach(roster)
        self.finder = Finder(context, self._reach, now_ns)
        self.health = Health(roster, model, sources)
        self.output = Output(model)
        self.learner = Learner(context, kind.holds_pairs) if roster.swarm.learn else None
        speed, travel = (self.learner.speed, self.learner.travel) if self.learner else (None, None)
        self.rest = RestDetector(model, inputs, self._reach, travel)
        self.velocity = VelocityPriors(model, self.rest, speed, self._window_ns)
        parts = self.health, self.startup, self.finder, self.rest, self._reach, self.learner
        self.supervisor = Supervisor(context, *parts)
        self.estimator: Estimator | None = None
        self.cooperative: Cooperative | None = None

    def add_motion(self, times_ns: Integers, values: Floats) -> None:
        """Take readings of the IMU or the odometry."""
        is_first = self.context.inputs.latest_ns == NEVER
        changed_ns, repeats = self.context.inputs.add(times_ns, values)
        if repeats:
            self.context.dropped[drops.REPEAT.of(drops.MOTION)] += repeats
        if self.estimator is not None:
            self.estimator.inputs_changed(changed_ns)
            if is_first and self.finder.has_yaw and (belief := self.belief()):
                self._restate_heading(self.estimator, belief)

    def add(self, item: Measurement | InitialPose) -> None:
        """Take what has passed the intake: to start-up first, and then to the estimator."""
        if isinstance(item, InitialPose):
            self._tell(item)
            return
        plain = self.learner.corrected(item, self.supervisor.belief) if self.learner else item
        evidence, steady = self._model.sensors.evidence(plain), plain
        if isinstance(plain, Range) and isinstance(item, Range):
            # Those that compare ranges over time would take a correction's change for motion.
            steady = replace(plain, distance=item.distance)
        if isinstance(item, Range) and item.to_id in self.context.roster.anchors:
            assert isinstance(plain, Range)
            assert isinstance(steady, Range)
            self.startup.note_range(plain)
            if self.supervisor.claim is not None:
                self.supervisor.claim.note_range(plain.time_ns)
            self.rest.note(steady)
        elif isinstance(steady, Range):
            self.rest.note(steady)
        elif evidence is not None:
            self.startup.note_position(evidence)
            self.rest.note(evidence)
            sensor = self._model.sensors.of(item).name
            self.health.confirmation.note_evidence(sensor, evidence, self.supervisor.belief)
            self.supervisor.mirror.settle(evidence.covariance[-1, -1])
        elif isinstance(item, Pressure):
            self.supervisor.mirror.settle()
        elif isinstance(plain, Round):
            self.supervisor.listening.note(plain)
        elif isinstance(plain, Bearing) and self.estimator is None:
            self.startup.sightings.note(plain)
        self._reach.note(item)
        self.finder.note(steady, evidence)
        if self.estimator is None:
            self.startup.backlog.append(item)
        else:
            self._fuse(self.estimator, item)

    def sized(self, fix: Fix) -> Fix:
        """A fix with its learnt errors, which the screen and start-up need too."""
        if self.learner is None:
            return fix
        belief = None if self.finder.is_searching else self.supervisor.belief
        return self.learner.sized(fix, belief, is_anchored=self._reach.is_anchored(fix.time_ns))

    def resume(self, pose: InitialPose, *, has_moved: bool) -> None:
        """Start from what is left of an earlier estimate."""
        self.rest.has_moved |= has_moved
        self.startup.tell(pose, independent=False)
        self.finder.tell(pose)

    def receive(self, message: PeerMessage, now_ns: int) -> None:
        if isinstance(message, StartMessage):
            self.finder.search.receive(message, now_ns)
        elif issubclass(self._kind, Cooperative) and type(message) is self._kind.message_type:
            if self.cooperative is not None:
                self.cooperative.receive(message)
            if message.envelope.sequence > VETERAN_MESSAGES:
                self.finder.hear_veteran(message.envelope.origin, now_ns, self.rest.resting)

    def forget_peer(self, name: str) -> None:
        if self.cooperative is not None:
            self.cooperative.forget_peer(name)

    def begin_step(self, now_ns: int) -> None:
        """Apply what is known of the velocity, and start the estimator if that can be done now."""
        # Priors and supervision run at a fixed rate, whatever the driver's.
        self._period_ns = max(now_ns - now_ns % PERIOD_NS - self._checked_ns, 0)
        if self._period_ns:
            self._checked_ns += self._period_ns
            self._apply_priors(self._checked_ns, self._period_ns)
            self.finder.note_restless(now_ns, self.rest.restless or 0)
        if self.estimator is None:
            prior = self.startup.prior(now_ns, at_rest=self.rest.resting)
            self.finder.has_yaw |= self.startup.has_sighted
            self.finder.starting(now_ns, told=self.startup.has_pose, located=prior is not None)
            if prior is not None:
                self._start(prior, self.startup.independent, stated=self.startup.has_pose)

    def advance(self, now_ns: int) -> tuple[list[PeerMessage], list[PeerMessage]]:
        """Finish a step. Returns the estimator's messages, and the search's."""
        last_belief = self._belief
        self.skip_to(now_ns)
        searching = self._search(now_ns) if self.finder.search.active else []
        beliefs, needed_ns = [], now_ns - self._window_ns - LEVELLING_NS
        if self.estimator is not None:
            beliefs = self.estimator.advance(now_ns)
            if self._period_ns:
                # The last step's belief serves if the driver asked for it: a new one costs more.
                belief = last_belief or self.estimator.belief(now_ns)
                self.supervisor.review(self.estimator, belief, now_ns, self._period_ns)
            needed_ns = self.estimator.horizon.oldest_input_ns
        needed_ns = min(needed_ns, self.finder.search.oldest_input_ns(now_ns))
        self.context.inputs.forget(min(needed_ns, now_ns - self._window_ns))
        return beliefs, searching

    def skip_to(self, now_ns: int) -> None:
        """Make this the time of `belief`."""
        self._now_ns, self._belief, self._estimate = now_ns, None, None

    def belief(self) -> Body | None:
        """The robot's state at the last step."""
        if self._belief is None and self.estimator is not None:
            self._belief = self.estimator.belief(self._now_ns)
        return self._belief

    def estimate(self) -> Estimate | None:
        """What is published of the belief: it is widened by all that the filter leaves out."""
        if self._estimate is None and (belief := self.belief()) is not None:
            assert self.estimator is not None
            belief = self.finder.published(self.estimator.vouched(belief))
            judge = self.supervisor
            estimate = self.output.estimate(belief, judge.astray_metres, judge.fault_radius(belief))
            self._estimate = judge.mirror.widen(self.finder.folds.widen(estimate))
        return self._estimate

    def neighbours(self) -> list[Neighbour]:
        """The other robots in the estimator's state, as seen from this one at the last step."""
        if not isinstance(self.estimator, SeesNeighbours):
            return []
        return relative_poses(self.estimator.neighbourhood(self._now_ns))

    @property
    def resets(self) -> int:
        return self.supervisor.resets

    @property
    def wanted(self) -> frozenset[str]:
        """The robots that the estimator wants followed."""
        return NOBODY if self.cooperative is None else self.cooperative.wanted

    @property
    def counts_twice(self) -> bool:
        return self.cooperative is not None and self.cooperative.counts_twice

    def _apply_priors(self, time_ns: int, period_ns: int) -> None:
        estimator, learner = self.estimator, self.learner
        aided = self.health.aided_ns > max(time_ns - _BRIDGED_NS, self._started_ns)
        aided &= self.context.roster.is_anchored  # Or the whole swarm may keep its course unseen.
        belief = self.supervisor.belief
        doubted = self.velocity.apply(estimator, belief, time_ns, period_ns, aided=aided)
        if learner is None or estimator is None:
            return
        if doubted:
            learner.motion.abandon()
        if noise := learner.motion.news(time_ns, period_ns):
            estimator.add(replace(noise, time_ns=max(noise.time_ns, self._started_ns)))

    def _restate_heading(self, estimator: Estimator, belief: Body) -> None:
        """A robot that has waited on its spot for its motion sensor still faces as was stated."""
        if pose := self.startup.restated_heading(belief):
            estimator.add(pose)

    def _tell(self, pose: InitialPose) -> None:
        self.startup.tell(pose, independent=True)
        self.supervisor.mirror.settle(pose.covariance[2, 2])
        self.finder.tell(pose)
        if self.estimator is not None and pose.time_ns >= self._started_ns:
            self.estimator.add(pose)
            # What was measured at the same instant has been fused before it.
            self.supervisor.count_reset(pose.time_ns + 1, stated=True)
            self.supervisor.claim = Claim(self._model, pose) if self.learner else None

    def _fuse(self, estimator: Estimator, sample: Measurement) -> None:
        if sample.time_ns < self._started_ns:
            return
        sensor, dropped = self._model.sensors.of(sample), self.context.dropped
        if sensor.name not in estimator.supports:
            if not isinstance(sample, Comparison):  # The agent's own clocks have used that.
                method = self.context.roster.swarm.estimator
                dropped[drops.expected(f"{method} does not use {sensor.label}")] += 1
            return
        if self.learner is None:
            estimator.add(sample)
            return
        for item in self.learner.weigh(sample, self.supervisor.belief):
            estimator.add(item)
            if isinstance(item, Range):
                self.supervisor.note_range(item)

    def _start(self, prior: Body, independent: bool, *, stated: bool) -> None:
        estimator = self.estimator = self._kind(self.context, prior, independent)
        self.cooperative = estimator if isinstance(estimator, Cooperative) else None
        self._started_ns, self.startup.first = prior.time_ns, prior
        self.health.restart(prior.time_ns, stated=stated)
        if stated and self.learner is not None:
            self.supervisor.claim = Claim(self._model, prior)
            for sample in self.startup.ranges.values():
                self.supervisor.claim.note_range(sample.time_ns)
        while self.startup.backlog:
            self._fuse(estimator, self.startup.backlog.popleft())

    def _search(self, now_ns: int) -> list[PeerMessage]:
        """Take part in a search, and start or correct the estimator if that finds this robot."""
        startup, finder = self.startup, self.finder
        trusted = startup.mirror_z is None and not self.health.window.astray
        belief = self.supervisor.belief if trusted else None
        if trusted and not finder.is_searching and isinstance(self.estimator, SeesNeighbours):
            offer_copies(finder.search, self.estimator, self.context, now_ns)
        outgoing = finder.search.advance(now_ns, self.rest.resting, belief)
        is_test = finder.is_testing
        if startup.level and (placement := finder.placement(now_ns)):
            startup.mirror_z = None
            self.supervisor.mirror.settle()  # The search has tried both sides.
            if self.estimator is not None:
                for change in relocation(placement.as_pose(), self._model, far_off=False):
                    self.estimator.add(change)
                self.supervisor.resets += is_test  # Any other search follows a counted one.
                self.supervisor.judge_afresh(now_ns, stated=False)
            else:
                startup.backlog.clear()  # The search has used it.
                prior = placement.belief
                if not placement.has_heading and self._model.robot.initial.yaw is not None:
                    prior = startup.with_stated_yaw(prior)
                # The search has widened it enough to pass for independent.
                self._start(prior, independent=True, stated=False)
            return outgoing
        confirmed = None if self.health.confirmation.pending else belief
        if taken := finder.take_back(now_ns, startup, confirmed, has_moved=self.rest.has_moved):
            # A new filter, since the copy shares its errors with the neighbours in the old one.
            prior, stated = taken
            startup.backlog.clear()
            startup.mirror_z, startup.side_in_doubt = None, False
            self.supervisor.belief = None
            self.supervisor.judge_afresh(now_ns, stated=stated)
            self._start(prior, independent=False, stated=stated)
        return outgoing
