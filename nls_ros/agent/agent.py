"""The agent: all that one robot computes, with no I/O, clock or thread of its own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, cast

from nls_ros.agent.certainty import Certainty, certainties
from nls_ros.agent.corrections import Corrections
from nls_ros.agent.health.faults import Inspector
from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.health.status import decide_status
from nls_ros.agent.intake import Intake
from nls_ros.agent.peers import Peers
from nls_ros.agent.screening.screen import Screen
from nls_ros.agent.timekeeping import Timekeeping
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators import CENTRAL, estimator_of
from nls_ros.estimators.base import Context, Cooperative, KeepsClocks
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.operation.candidates import Adverts
from nls_ros.operation.central import refuse_central
from nls_ros.operation.scheduler import Scheduler
from nls_ros.radio.clock import Clock
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.sensors.between import Between
from nls_ros.sensors.tdoa.round import Round, merged
from nls_ros.state.body import Body
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.drops import Drop, by_text
from nls_ros.swarm.estimate import Estimate, Neighbour, RangingRequest, Status
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.messages import Advert, ClockBelief, PeerMessage, Sender, StartMessage
from nls_ros.swarm.mountings import pose_of
from nls_ros.swarm.radio_samples import Tdoa
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import (
    BATCHES,
    SECOND,
    Batch,
    Fix,
    InitialPose,
    Measurement,
    Range,
    Sample,
)
from nls_ros.swarm.stamps import Stamped

# Time that leaps farther than this between two steps is a new clock, not motion to integrate.
_LEAP_BACK_NS, _LEAP_FORWARD_NS = SECOND, 10 * SECOND
_WAITED_NS = 3 * SECOND  # Longer than start-up waits for an IMU
_OF_RADIOS = Range | Timing | Between
_SENSOR_OF = {batch: name for name, batch in BATCHES.items()}


class Agent:
    """One robot's estimator, with its intake, start-up and health.

    Call `step` at 10 Hz or more, send what it returns to the other robots, and read `estimate`
    and `status`. `boot_id` must differ each time the robot's process starts. An agent that is
    `alone` ranges with and listens to no robots but mobile anchors, and only those send anything.
    """

    def __init__(
        self,
        swarm: Swarm | Roster,
        robot: str,
        *,
        boot_id: int = 0,
        alone: bool = False,
        _shared: dict[str, Any] | None = None,
    ) -> None:
        roster = self._roster = swarm if isinstance(swarm, Roster) else Roster(swarm)
        kind = self._kind = estimator_of(roster.swarm, central_allowed=_shared is not None)
        if _shared is None:
            refuse_central(roster.swarm)
        self._shared = _shared if roster.swarm.estimator == CENTRAL else None
        self._model = motion_model(roster, roster.robot(robot))
        self._sender = Sender(robot, boot_id)
        self._alone = alone
        self._may_send = not alone or robot in roster.mobile_anchors
        self._cooperates = issubclass(kind, Cooperative)
        self._always_follows = not issubclass(kind, Cooperative) or kind.follows_peers
        self._now_ns: int | None = None
        self._earlier_resets = 0
        self.name = robot
        self.drops: Counter[Drop] = Counter()
        self.sources = Sources()
        self._begin(0)

    def step(
        self, now_ns: int, samples: Iterable[Sample] = (), messages: Iterable[PeerMessage] = ()
    ) -> list[PeerMessage]:
        """Take what has arrived, and advance to `now_ns`. Returns the messages to send.

        Raises `TypeError` for a sample of a type that no sensor takes.
        """
        now_ns = self._keep_time(now_ns)
        self._take_samples(samples, now_ns)
        if self._screen.is_due(now_ns) and (pose := self._screen.review(now_ns)):
            self._start_again(pose)
        if self._screen.aiding.aids:
            self._screen.aiding.advance(now_ns)
        self._tracker.begin_step(now_ns)
        self._take_messages(messages, now_ns)
        beliefs, searching = self._tracker.advance(now_ns)
        self._peers.want(self._tracker.wanted)
        adverts = self._schedule(now_ns)
        return self._outgoing(beliefs, searching + adverts, now_ns)

    def estimate(self) -> Estimate | None:
        """The estimate at the time of the last step, or None until there is a position."""
        return self._tracker.estimate()

    def neighbours(self) -> list[Neighbour]:
        """The other robots that it estimates, as seen from it now. Only `joint` has any."""
        return self._tracker.neighbours()

    def clocks(self) -> list[Clock]:
        """The latest reading of each of its radios that has network time."""
        if self._now_ns is None or not self._time.active:
            return []
        self._tracker.belief()  # Which brings the estimator's clocks up to date
        return self._time.readings(self._tracker.estimator, self._now_ns)

    def learnt(self) -> dict[str, float]:
        """What it now takes its sensors' errors to be, by name. Empty until there is a position."""
        learner, belief = self._tracker.learner, self._tracker.belief()
        if learner is None or belief is None:
            return {}
        compass, found = self._screen.compass, learner.figures(belief)
        return found | self._screen.aiding.figures(belief) | (compass.figures() if compass else {})

    def certainties(self) -> dict[str, Certainty]:
        """How well it knows those figures of `learnt` that are states of its filter."""
        belief = self._tracker.belief()
        return {} if belief is None else certainties(self._model, belief)

    def status(self) -> Status:
        """How far the estimate can be trusted, and why."""
        return decide_status(self._tracker, self._screen.motion_aside_ns, self._screen.doubt())

    def faults(self) -> list[Fault]:
        """What is wrong with its set-up. Call it each second, to have the anchors judged."""
        if self._now_ns is None:
            return []
        found = self._inspector.faults(self._now_ns, self.status(), self.estimate())
        listens = self._cooperates and self._may_send and self._follows
        found += self._tracker.learner.faults() if self._tracker.learner else []
        return found + self._peers.faults(self._now_ns, listens=listens)

    def reset(self) -> None:
        """Forget the estimate, and start up as at power-up. It counts as a reset."""
        self._earlier_resets = self.resets + 1
        self._begin(self._now_ns or 0)

    def remount(self, swarm: Swarm) -> None:
        """Take the mountings and the radios' offsets of a swarm that differs in nothing else.

        It starts again if its estimate rests on one that has changed.
        """
        roster, name, tracker = self._roster, self.name, self._tracker
        before = roster.robots[name]
        is_laid_out = roster.swarm.estimator == "prior_cut"  # With all robots, when it starts
        modelled = set(roster.robots) if is_laid_out else {name, *roster.models}
        moved, robot = roster.remount(swarm), roster.robots[name]
        self._intake.stated = Corrections(roster, robot, self._belief)
        fed = self._intake.pulses.keys() & BATCHES.keys()
        is_turned = any(pose_of(before, own) != pose_of(robot, own) for own in fed)
        if is_turned or not modelled.isdisjoint(moved):
            self._model = motion_model(roster, robot)
            resumes = tracker.rest.has_moved and not tracker.health.confirmation.pending
            self._begin_anew(self._now_ns or 0, resumes=resumes and not is_turned)

    @property
    def resets(self) -> int:
        """How often the estimate has jumped or started again."""
        return self._earlier_resets + self._tracker.resets

    @property
    def dropped(self) -> Counter[str]:
        """How many samples and messages it has dropped, by cause."""
        return by_text(self.drops)

    @property
    def ranging_request(self) -> RangingRequest | None:
        """What the scheduler has asked of the radio in the last step, if anything."""
        return None if self._scheduler is None else self._scheduler.request

    @property
    def following(self) -> frozenset[str]:
        """The robots whose beliefs this agent wants. It wants every robot's beacon."""
        return self._peers.following

    @property
    def keeps_time(self) -> bool:
        """Whether it has had raw stamps, and so wants its peers' clock beliefs too."""
        return self._time.active

    @property
    def _follows(self) -> bool:
        return self._always_follows or self._time.active

    def _begin(self, now_ns: int, screen: Screen | None = None) -> None:
        """Forget everything but the counters and a given screen; start up from the swarm file."""
        roster, model, drops = self._roster, self._model, self.drops
        inputs = Inputs(len(model.input_limits), model.stepwise)
        context = Context(roster, model, inputs, self._sender, drops, [], self._shared, self._alone)
        stated = Corrections(roster, roster.robots[self.name], self._belief)
        self._intake = Intake(context, self.sources, self._kind.relates_robots, stated)
        # A screen knows already whether motion readings will come, so none are waited for.
        self._tracker = self._new_tracker(context, now_ns - _WAITED_NS * bool(screen))
        self._screen: Screen = screen or Screen(self._tracker, self.sources, now_ns)
        self._inspector = Inspector(self._intake, self._screen, self._tracker, self.sources, now_ns)
        self._time = Timekeeping(context)
        self._peers = Peers(context, self._tracker.forget_peer, self._tracker.health.confirmation)
        self._scheduler: Scheduler | None = None
        if roster.swarm.scheduler.activation != "none":
            self._scheduler = Scheduler(roster, model, self._sender, drops)

    def _new_tracker(self, context: Context, now_ns: int) -> Tracker:
        return Tracker(self._kind, context, self.sources, now_ns)

    def _belief(self) -> Body | None:
        return self._tracker.belief()

    def _start_again(self, pose: InitialPose) -> None:
        """Forget all that a bad sensor may have taught, but not that it is bad."""
        self._earlier_resets = self.resets + 1
        self._begin(pose.time_ns, self._screen)
        self._screen.hand_over(self._tracker, pose)

    def _keep_time(self, now_ns: int) -> int:
        """The time to step to, which never goes back. Starts again if the clock has leapt."""
        last_ns = self._now_ns
        if last_ns is None:
            self._begin(now_ns)
        elif not last_ns - _LEAP_BACK_NS <= now_ns <= last_ns + _LEAP_FORWARD_NS:
            self._leap(last_ns, now_ns)
        elif now_ns < last_ns:
            return last_ns
        elif self._tracker.startup.refuses_late_imu():
            self.reset()
        self._now_ns = now_ns
        return now_ns

    def _leap(self, last_ns: int, now_ns: int) -> None:
        """Going back is a recording that starts over. Going forward leaves the robot in place."""
        self._begin_anew(now_ns, resumes=now_ns > last_ns)
        self._inspector.note_leap(now_ns - last_ns)

    def _begin_anew(self, now_ns: int, *, resumes: bool) -> None:
        """Start again from the swarm file, or from the last estimate if it `resumes`."""
        estimate, before = self.estimate() if resumes else None, self._tracker
        self._earlier_resets = self.resets + (before.estimator is not None)
        self._begin(now_ns)
        if estimate is not None:
            pose = before.output.as_initial(estimate, now_ns)
            self._tracker.resume(pose, has_moved=not before.rest.resting)

    def _take_samples(self, samples: Iterable[Sample], now_ns: int) -> None:
        self._intake.advance(now_ns)
        stamps: list[Stamped] = []
        rounds: list[Any] = []
        for sample in samples:
            if isinstance(sample, Batch):
                name = _SENSOR_OF[type(sample)]
                readings = self._intake.readings(name, sample, now_ns)
                if readings and name != self._model.robot.motion:
                    self._screen.aiding.add(name, *readings)
                elif readings and self._screen.admits_motion(*readings):
                    self._tracker.add_motion(*readings)
                    if name == "pose" and self._intake.poses:
                        self._tracker.add(self._intake.poses.tilt())
            elif isinstance(sample, Stamped):
                stamps.append(sample)
            elif isinstance(sample, Tdoa):
                rounds += self._intake.items(sample, now_ns)
            elif isinstance(sample, Fix):
                fixes = cast(Sequence[Fix], self._intake.items(sample, now_ns))
                self._take_items(map(self._tracker.sized, fixes), now_ns)
            else:
                self._take_items(self._intake.items(sample, now_ns), now_ns)
        if rounds:
            self._take_rounds(rounds, now_ns)
        # A range comes before the stamps of its exchange, since a driver may have calibrated it.
        for stamped in stamps:
            self._time.active = True
            self._take_items(self._intake.items(stamped, now_ns), now_ns)

    def _take_items(self, items: Iterable[Measurement], now_ns: int) -> None:
        for item in items:
            if isinstance(item, _OF_RADIOS):
                self._note_radios(item, now_ns)
            if self._screen.admits(item):
                self._tracker.add(item)

    def _take_rounds(self, rounds: list[Round], now_ns: int) -> None:
        """Each difference is screened alone. Those of one instant are then fused as one."""
        for own in rounds:
            self._note_radios(own, now_ns)
        for own in merged(filter(self._screen.admits, rounds)):
            self._tracker.add(own)

    def _note_radios(self, item: Range | Timing | Between, now_ns: int) -> None:
        """Tell the peers, the scheduler and the clocks which radios have been heard."""
        if isinstance(item, Range):
            radios: tuple[str, ...] = (item.to_id,) if self._follows else ()
            if self._scheduler is not None:
                self._scheduler.note_range(item.to_id)
        else:
            radios = item.radios
            if isinstance(item, Comparison):
                fused = isinstance(self._tracker.estimator, KeepsClocks)
                self._time.compare(item, counted_elsewhere=fused)
        for peer in map(self._roster.robot_of, radios):
            if peer is not None and peer != self.name:
                self._peers.ranged_with(peer, now_ns)

    def _take_messages(self, messages: Iterable[PeerMessage], now_ns: int) -> None:
        for message in messages:
            if not self._cooperates and not isinstance(message, StartMessage | Advert):
                continue
            if self._alone and message.envelope.origin not in self._roster.mobile_anchors:
                continue
            if not self._peers.accept(message, now_ns):
                continue
            if isinstance(message, ClockBelief):
                self._time.receive(message, now_ns)
            elif not isinstance(message, Advert):
                self._tracker.receive(message, now_ns)
            elif self._scheduler is not None:
                self._scheduler.hear(message)

    def _schedule(self, now_ns: int, heard: Adverts | None = None) -> list[PeerMessage]:
        """Let the scheduler take its turn, on the adverts `heard` or else on those received."""
        if (scheduler := self._scheduler) is None:
            return []
        scheduler.request = None
        if now_ns < scheduler.due_ns:
            return []
        tracker = self._tracker
        belief = None if tracker.finder.is_searching else tracker.belief()
        settled = tracker.cooperative is None or tracker.cooperative.settled
        adverts = scheduler.advance(now_ns, belief, settled, heard)
        return adverts if self._may_send else []

    def _outgoing(
        self, beliefs: list[PeerMessage], others: list[PeerMessage], now_ns: int
    ) -> list[PeerMessage]:
        """The step's messages. An agent that shares its beliefs adds its clocks and its beacon."""
        if not (self._cooperates and self._may_send):
            return others
        clocks = self._time.announce(self._tracker.estimator, now_ns)
        beacon = self._peers.beacon(now_ns, always=self._follows)
        return beliefs + others + clocks + beacon
