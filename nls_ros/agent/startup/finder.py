"""Decide when a robot must search for its position or its heading, or test its shape."""

from nls_ros.agent.health.monitor import Health
from nls_ros.agent.health.settling import Settling
from nls_ros.agent.reach import Reach
from nls_ros.agent.startup.folds.watch import FoldWatch
from nls_ros.agent.startup.heading import (
    StatedHeading,
    UnknownHeading,
    WrongHeading,
    agrees,
    without_heading,
)
from nls_ros.agent.startup.restart import Restart
from nls_ros.agent.startup.search.archive import Need
from nls_ros.agent.startup.search.frame import has_no_frame
from nls_ros.agent.startup.search.search import Placement, Search
from nls_ros.agent.startup.startup import Startup
from nls_ros.estimators.base import Context, Estimator, SeesNetwork
from nls_ros.estimators.resets import Doubt, Reset
from nls_ros.maths.rotations import yaw_of
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import PositionEvidence
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.samples import SECOND, InitialPose, Measurement

_LOST_NS = 10 * SECOND  # For which a filter may be too wide before the robot searches
VETERAN_MESSAGES = 100  # A peer that has sent so many began seconds before this robot.
# A robot that is at rest knows it between these times after its start.
_REST_SEEN_NS, _TAKE_OFF_NS = SECOND // 2, 3 * SECOND // 2
_MOST_RESTLESS = 10  # Checks of the IMU from power-up, none of which finds it quiet
_NARROW = 1.0  # m
_PROBATION_NS = 3 * SECOND  # Of a pose that the robot was told, or that a remedy gave it


class Finder:
    """Starts and ends a robot's search, by what it is told and how its estimate fares."""

    def __init__(self, context: Context, reach: Reach, now_ns: int) -> None:
        self._model, self._reach = context.model, reach
        settings = context.roster.swarm.agent
        self._lost_sigma = settings.lost_sigma
        self.settling = Settling(context.model, settings.degraded_sigma)
        self._window_ns = context.roster.late_ns
        self._drifts = has_no_frame(context.roster)
        self._heading = UnknownHeading(context.model)
        self._told_ns: int | None = None  # When it started from a stated pose that still stands
        self.has_yaw = context.model.robot.initial.yaw is not None  # Until it has gone astray
        self._stated = self._on_trial(context.model.robot.initial.yaw)
        self._wrong_yaw: WrongHeading | None = None
        self._by_compass = False  # Whether that is where the heading has come from
        self._disputed = 0.0  # rad, by which a compass contradicts a heading that is on trial
        self._tested: Body | None = None  # The latest belief, while a search tests its heading
        self.heading_failures = 0
        self._alone = context.alone
        robot = context.model.robot  # From a wide prior, ranges misfit for a while in any case.
        self._is_doubted = robot.initial.position_sigma <= _NARROW and not robot.mobile_anchor
        senses_rest = robot.motion == "imu" and robot.imu.detect_rest
        self._starts_at_rest = senses_rest and not any(robot.initial.velocity)
        self._may_be_off_pad = False
        self.doubts_frame = False  # Of its odometry. In a fixed frame, that shows no heading.
        self._misfit_ns = NEVER
        self._began_ns = now_ns
        self._narrow_ns = NEVER  # When its belief was last narrow enough, or new
        self.search = Search(context)
        self.folds = FoldWatch(context, reach)
        self._restart = Restart(context, now_ns)

    @property
    def is_searching(self) -> bool:
        """Whether it searches for its position, so that no estimate is to be trusted."""
        return self.search.need == Need.POSITION

    def starting(self, now_ns: int, *, told: bool, located: bool) -> None:
        """Note a step with no estimator. One is about to start if the robot is `located`."""
        self._narrow_ns = now_ns
        if told:
            self._told_ns = now_ns
        self.search.seek(self._without_heading if located or told else Need.POSITION, now_ns)

    @property
    def lacks_heading(self) -> bool:
        return self.search.need == Need.HEADING and self._tested is None

    @property
    def is_testing(self) -> bool:
        """Whether it searches only to test its estimate against a fold."""
        return self.search.need == Need.SHAPE

    def tell(self, pose: InitialPose) -> None:
        """Search no more for what the robot has been told."""
        self.settling.excuse(pose.time_ns + self._window_ns)
        self._told_ns, self._starts_at_rest = pose.time_ns, False
        if pose.yaw is not None:
            self._restart.close()
            self.has_yaw, self._stated = True, self._on_trial(pose.yaw)
            self._by_compass = False
        self._tested = None
        self.folds.restart(pose.time_ns)
        still = self._without_heading if self._lacks else Need.NOTHING
        self.search.seek(still, pose.time_ns, afresh=True)

    def note(self, sample: Measurement, evidence: PositionEvidence | None) -> None:
        if evidence is not None and len(evidence.axes) == 3:
            self.settling.excuse(sample.time_ns + self._window_ns)
        self.folds.links.note(sample, evidence)
        self.search.note(sample)

    def hear_veteran(self, name: str, now_ns: int, resting: bool) -> None:
        """A peer has been running for long. If this robot has come up moving, it has restarted."""
        if self._restart.is_open(now_ns):
            self.search.ask_also(name)
        if resting or not self._starts_at_rest:
            return
        since_ns = self._began_ns if self._told_ns is None else self._told_ns
        if not _REST_SEEN_NS <= now_ns - since_ns <= _TAKE_OFF_NS:
            return
        if self._told_ns is not None:
            self._distrust(Need.POSITION, now_ns)
        elif self._faces_as_on_pad and not self.is_searching:  # Only the heading was stated.
            self._distrust(Need.HEADING, now_ns)

    def note_restless(self, now_ns: int, checks: int) -> None:
        """The swarm file's yaw is that on the pad. One that comes up moving may face any way."""
        is_moving = bool(checks) and self._starts_at_rest and self._faces_as_on_pad
        self._may_be_off_pad = is_moving or (self._may_be_off_pad and self.lacks_heading)
        if is_moving and checks >= _MOST_RESTLESS:
            self.forget_heading()
            if not self._lacks:
                self.search.seek(Need.HEADING, now_ns, afresh=True)

    def placement(self, now_ns: int) -> Placement | None:
        found = self.search.placement(now_ns)
        if found and self.is_testing:
            if not self.folds.is_refuted_by(found.belief):
                return None
            self.has_yaw = False
        if found and self._tested is not None:
            if not self._refutes_heading(found.belief, self._tested):
                return None
            self.heading_failures += 1
        if found:
            self._tested = None
            self.folds.restart(now_ns)
            self._narrow_ns = now_ns
            self.settling.excuse(now_ns)
            if found.has_heading:
                self._restart.close()
            if found.has_heading and (stated := self._stated) is not None:
                wrong = stated.compare(found.belief, now_ns)  # A compass names its own faults.
                self._stated, self._wrong_yaw = None, None if self._by_compass else wrong
            self.search.seek(Need.NOTHING if found.has_heading else self._without_heading, now_ns)
        return found

    def take_back(
        self, now_ns: int, startup: Startup, belief: Body | None, *, has_moved: bool
    ) -> tuple[Body, bool] | None:
        """A start from a neighbour's copy of this robot, and whether its position is unconfirmed.

        `belief` is a recent one, if measurements have confirmed its position.
        """
        if not self._restart.hear(self.search.own_copies(), now_ns) or not self._lacks:
            return None
        if not startup.level or (self._told_ns is not None and not has_moved):
            return None  # One that stands where it was told starts as at power-up.
        located = None
        if belief is not None and self.lacks_heading:
            located = belief.row[:3], self.published(belief).covariance[:3, :3]
        z = None if belief is None else float(belief.row[POSITION + 2])
        fit = startup.fit(now_ns, self._model.speed, z, since_ns=now_ns - SECOND)
        if fit is not None and fit.mirror is None:
            located = fit.mean, fit.covariance
        if (prior := self._restart.belief(now_ns, located)) is None:
            return None
        self.settling.excuse(now_ns)
        self._narrow_ns, self._told_ns = now_ns, now_ns if located is None else None
        self._starts_at_rest, self.has_yaw = False, True
        self._stated = self._on_trial(yaw_of(orientation(prior.row)))
        self.search.seek(Need.NOTHING, now_ns)
        return prior, located is None

    def review(
        self, now_ns: int, belief: Body, health: Health, remedies: list[Reset], counts_twice: bool
    ) -> None:
        """Search again if the robot has been carried, was told a wrong pose, or is lost."""
        relocated = any(isinstance(remedy, InitialPose) for remedy in remedies)
        told = self._told_ns is not None
        if health.confirmation.is_disputed:
            self.folds.contest()
        if relocated:
            self.settling.excuse(now_ns + 1)
        elif self._model.speed:
            self.settling.note(belief, is_anchored=self._reach.is_anchored(now_ns))
        if self.search.need == Need.POSITION:
            if relocated:
                self.search.seek(self._without_heading, now_ns)
        elif self._was_misinformed(now_ns, health) or (
            health.window.displaced and self._is_elsewhere(now_ns, health, remedies, counts_twice)
        ):
            self.has_yaw = False
            self._distrust(self._without_heading if relocated else Need.POSITION, now_ns)
        elif told or self._drifts or belief.widest_variance <= self._lost_sigma**2:
            self._narrow_ns = now_ns
        elif now_ns - self._narrow_ns > _LOST_NS:
            self.has_yaw, self._tested = False, None
            self.search.seek(Need.POSITION, now_ns)

    def test_shape(self, estimator: Estimator, belief: Body, now_ns: int) -> None:
        """Watch for a fold, and search beside the running filter while one is to be tested."""
        if not isinstance(estimator, SeesNetwork):
            return
        self.folds.review(estimator.network(), belief)
        if not self._lacks and self._tested is None:
            self.search.seek(Need.SHAPE if self.folds.wants_test(now_ns) else Need.NOTHING, now_ns)

    def try_heading(self, now_ns: int, belief: Body, squares: float, *, astray: bool) -> bool:
        """Search for the heading if the estimate has gone `astray`, or a stated one fails.

        `squares` is how far the ranges put the robot from the belief, in squared sigmas. Returns
        whether a search has begun.
        """
        if not self._model.learns:  # Frozen figures may be too narrow for such a test.
            return False
        if (stated := self._stated) is not None:
            stated.note(belief, squares)
            self._stated = stated if stated.is_on_trial or self._lacks else None
        self._test_heading(now_ns, belief)
        failed = stated is not None and stated.has_failed and self.has_yaw
        if not (astray or failed) or self._model.batch is None or self._lacks:
            return False
        self.heading_failures += 1
        self._distrust(Need.HEADING, now_ns, afresh=self._tested is None)
        return True

    @property
    def is_heading_on_trial(self) -> bool:
        return self._stated is not None

    def take_compass(self, belief: Body) -> None:
        """A compass gives a belief its heading. Unlike a stated yaw, that holds off the pad too."""
        self.has_yaw, self._stated, self._by_compass = True, self._on_trial(0.0), True
        self._may_be_off_pad = False
        if self.lacks_heading and self._model.learns:
            self._tested = belief
        elif self.lacks_heading:
            self.search.seek(Need.NOTHING, belief.time_ns)

    def withdraw_compass(self, now_ns: int) -> None:
        """The compass is of no use, and neither is a heading that still rests on it."""
        if self._by_compass and self.is_heading_on_trial and not self._lacks:
            self._distrust(Need.HEADING, now_ns, afresh=False)

    def dispute_heading(self, angle: float) -> None:
        """A compass misses the heading by an angle, and nothing has shown yet which is right."""
        self._disputed = angle

    def refute_heading(self) -> None:
        """The filter has had to correct the sensed motion too much, for a heading on trial."""
        if self._stated is not None:
            self._stated.fail()

    def forget_heading(self) -> None:
        """The motion sensor has failed, so a stated heading can be neither kept nor judged."""
        self.has_yaw, self._stated, self._tested = False, None, None

    def faults(self, now_ns: int) -> list[Fault]:
        return self._wrong_yaw.faults(now_ns) if self._wrong_yaw else []

    def doubt(self, belief: Body, now_ns: int, period_ns: int) -> Doubt | None:
        """What to add to the belief of a robot that is not at rest."""
        if not self.lacks_heading:
            return None
        if self._heading.given_up:
            self.search.seek(Need.NOTHING, now_ns)
        return self._heading.doubt(belief, now_ns, period_ns)

    def published(self, belief: Body) -> Body:
        if self._may_be_off_pad or self.doubts_frame:
            belief = without_heading(belief)
        elif self._disputed and self.is_heading_on_trial:
            belief = without_heading(belief, abs(self._disputed))
        elif self._wrong_yaw:
            belief = self._wrong_yaw.widen(belief)
        return self._heading.widen(belief) if self.lacks_heading else belief

    @property
    def unseen_metres(self) -> float:
        """What the bound needs for a stated heading that motion has not yet borne out."""
        if (stated := self._stated) is None:
            return 0.0
        return stated.unseen_metres + stated.swerve_metres * (self._tested is not None)

    @property
    def _faces_as_on_pad(self) -> bool:
        return self.has_yaw and not self._by_compass

    def _on_trial(self, yaw: float | None) -> StatedHeading | None:
        return None if yaw is None or self._model.batch is None else StatedHeading(self._model, yaw)

    def _test_heading(self, now_ns: int, belief: Body) -> None:
        """While a heading on trial is a compass's, or at odds with one, a search runs beside it."""
        if self._lacks:
            return
        if self.is_heading_on_trial and (self._by_compass or self._disputed):
            self._tested = belief
            self.search.seek(Need.HEADING, now_ns)
        elif self._tested is not None:
            self._tested = None
            self.search.seek(Need.NOTHING, now_ns)

    def _refutes_heading(self, found: Body, tested: Body) -> bool:
        """A narrow finding that bears the heading out ends its trial."""
        verdict = agrees(found, tested)
        self._stated = None if verdict else self._stated
        return verdict is False

    def _distrust(self, need: Need, now_ns: int, *, afresh: bool = True) -> None:
        self._tested = None
        self._told_ns, self.has_yaw, self._starts_at_rest = None, False, False
        self._heading = UnknownHeading(self._model)
        self.search.seek(need, now_ns, afresh=afresh)

    def _was_misinformed(self, now_ns: int, health: Health) -> bool:
        """Whether the first ranges expose a stated pose. Later, the filter has bent to it."""
        if self._told_ns is None or not self._is_doubted:
            return False
        if now_ns - self._told_ns > _PROBATION_NS and not health.confirmation.pending:
            return False
        return len(health.too_near) > (0 if health.window.displaced else 1)

    def _is_elsewhere(
        self, now_ns: int, health: Health, remedies: list[Reset], counts_twice: bool
    ) -> bool:
        """Whether a gross misfit is best explained by the robot's being somewhere else."""
        again, self._misfit_ns = now_ns - self._misfit_ns < _PROBATION_NS, now_ns
        # In time, a filter that counts twice or has no neighbours does this of its own accord.
        if self._told_ns is not None and (counts_twice or self._alone):
            return False
        # From so wide a doubt it may settle in a wrong place, and learn errors that fit there.
        doubts = (own.sigmas.get(POSITION, 0.0) for own in remedies if isinstance(own, Doubt))
        lost = self._model.learns and max(doubts, default=0.0) > self._lost_sigma
        return again or lost or health.window.has_short_ranges

    @property
    def _lacks(self) -> bool:
        """Whether it searches for something that it does not have."""
        return self.is_searching or self.lacks_heading

    @property
    def _without_heading(self) -> Need:
        """What a robot with a position still needs: a heading, if it has an IMU or odometry."""
        return Need.NOTHING if self._model.batch is None or self.has_yaw else Need.HEADING
