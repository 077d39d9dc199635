"""Judge a running estimator by its innovations, and correct it when they cannot."""

import math

from nls_ros.agent.health.exposure import fault_radius
from nls_ros.agent.health.mirror import Mirror
from nls_ros.agent.health.monitor import Health
from nls_ros.agent.health.separation import Separation
from nls_ros.agent.learning.learner import Learner
from nls_ros.agent.reach import Reach
from nls_ros.agent.rest import RestDetector
from nls_ros.agent.startup.claim import Claim
from nls_ros.agent.startup.finder import Finder
from nls_ros.agent.startup.listening import Listening
from nls_ros.agent.startup.recovery import misdirection, relocation, remedies, side_found
from nls_ros.agent.startup.startup import Startup
from nls_ros.estimators.base import Context, Cooperative, Estimator, SeesNetwork
from nls_ros.estimators.resets import Doubt, Reset
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.motion.inputs import NEVER
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, VELOCITY, YAW
from nls_ros.swarm.samples import SECOND, InitialPose, Range

_EXPOSURE_NS = SECOND // 2
_WIDE_EXPOSURE = 3.0  # m. One that is wider, or grows, is worked out at every review.


class Supervisor:
    """Reviews the belief at a fixed rate, for health, learning and recovery.

    Attributes:
        belief: As at the last review.
        claim: The stated position that the estimate rests on, until ranges have judged it.
        resets: How often the estimate has been replaced or widened.
        astray_ns: When that last happened because most measurements misfitted.
        disputed_metres: How far the fixes are from where the ranges alone put the robot.
    """

    def __init__(
        self,
        context: Context,
        health: Health,
        startup: Startup,
        finder: Finder,
        rest: RestDetector,
        reach: Reach,
        learner: Learner | None,
    ) -> None:
        self._context, self._model, self._health = context, context.model, health
        self._startup, self._finder, self._rest, self._learner = startup, finder, rest, learner
        self._reach = reach
        self.mirror = Mirror(context)
        self.separation = Separation(context.roster)
        self.listening = Listening(context.model, startup, finder, rest)
        self.belief: Body | None = None
        self.claim: Claim | None = None
        self._radius, self._exposed_ns = 0.0, NEVER
        self.resets, self.disputed_metres = 0, 0.0
        self.astray_ns = self._jumped_ns = NEVER

    @property
    def astray_metres(self) -> float:
        """How far a wrong motion model, a slope or the fixes may have led the belief."""
        sloped = self._learner.heights.sloped_metres if self._learner else 0.0
        late = self._learner.late_metres(self.belief) if self._learner and self.belief else 0.0
        unseen = self._finder.unseen_metres, self.listening.blockage.metres
        return max(self.separation.metres, *unseen, sloped, late, self.disputed_metres)

    def fault_radius(self, belief: Body) -> float:
        """How far off one faulty anchor may have put a belief. It falls at once if that narrows."""
        reviewed = (self.belief or belief).widest_variance or 1.0
        return self._radius * min(2.0 * math.sqrt(belief.widest_variance / reviewed), 1.0)

    def note_range(self, sample: Range) -> None:
        """Take a range as the estimator gets it, with its learnt sigmas."""
        if self.belief is not None and self.belief.time_ns > self._jumped_ns:
            self.separation.note(sample, self.belief)

    def review(self, estimator: Estimator, belief: Body, now_ns: int, period_ns: int) -> None:
        self._take_innovations()
        self.belief = belief
        is_anchored = self._reach.is_anchored(now_ns)
        peers = None
        if isinstance(estimator, SeesNetwork) and self._context.roster.is_anchored:
            peers = None if is_anchored else estimator.network().stack
        self.separation.review(belief, peers)
        health, finder, learner = self._health, self._finder, self._learner
        finder.test_shape(estimator, belief, now_ns)
        if learner is not None:
            self._expose(estimator, now_ns)
            trusted = not (health.window.astray or finder.is_searching)
            resting, frail = self._rest.resting, self.mirror.is_near and bool(self._startup.ranges)
            for reopening in learner.review(
                belief, trusted=trusted, resting=resting, is_frail=frail
            ):
                estimator.add(reopening)
                # A wrong heading passes for a shifted bias. Anchors' ranges would tell them apart.
                if VELOCITY in reopening.sigmas and not is_anchored:
                    finder.refute_heading()
        if changes := self._corrections(estimator, belief, now_ns):
            for change in changes:
                estimator.add(change)
            self.astray_ns = now_ns if health.window.astray else self.astray_ns
            located = any(isinstance(change, InitialPose) for change in changes)
            self.count_reset(now_ns, stated=health.confirmation.pending and not located)
        elif not self._rest.resting and (doubt := finder.doubt(belief, now_ns, period_ns)):
            estimator.add(doubt)
            if learner is not None:
                learner.motion.abandon()

    def count_reset(self, time_ns: int, *, stated: bool) -> None:
        self.resets += 1
        self.judge_afresh(time_ns, stated=stated)

    def judge_afresh(self, time_ns: int, *, stated: bool) -> None:
        """The estimate has jumped. A position that was only `stated` must be confirmed."""
        self._health.restart(time_ns, stated=stated)
        self.claim, self._jumped_ns = None, time_ns
        self.separation.restart()
        if self._learner is not None:
            self._learner.restart()

    def _take_innovations(self) -> None:
        context, health, learner = self._context, self._health, self._learner
        for innovation in context.innovations:
            if innovation.drop is not None:
                context.dropped[innovation.drop] += 1
            elif learner is None:
                health.note(innovation)
            else:
                is_fresh = innovation.time_ns >= health.judged_from_ns
                health.note(learner.judged(innovation, learn=is_fresh))
        context.innovations.clear()
        health.confirmation.review(health.window.is_sound)

    def _expose(self, estimator: Estimator, now_ns: int) -> None:
        if now_ns - self._exposed_ns >= _EXPOSURE_NS:
            stack, before = estimator.with_anchors(now_ns), self._radius
            self._radius = fault_radius(stack, self._model.robot.name, self._context.roster)
            is_steady = self._radius <= min(1.05 * before, _WIDE_EXPOSURE)
            self._exposed_ns = now_ns if is_steady else NEVER

    def _corrections(self, estimator: Estimator, belief: Body, now_ns: int) -> list[Reset]:
        """What to do to a belief that has gone wrong. Mostly nothing."""
        health, finder, separation = self._health, self._finder, self.separation
        if health.window.astray:
            self._rest.contradict()
        changes = self._refute(belief, now_ns)
        changes = changes or remedies(now_ns, belief, self._model, health, self._startup)
        if any(isinstance(change, InitialPose) for change in changes):
            self.mirror.settle()
        if not changes:
            self._try_other_side(estimator, belief)
        counts_twice = isinstance(estimator, Cooperative) and estimator.counts_twice
        finder.review(now_ns, belief, health, changes, counts_twice)
        turned = any(isinstance(own, Doubt) and YAW in own.sigmas for own in changes)
        if finder.try_heading(now_ns, belief, separation.level_squares, astray=turned):
            return changes or misdirection(now_ns, self._model, separation.metres)
        return changes

    def _try_other_side(self, estimator: Estimator, belief: Body) -> None:
        if belief.time_ns <= self._jumped_ns:
            return
        startup, resting = self._startup, self._rest.resting
        either = startup.mirror_z is not None
        learnt = self._learner and self._learner.speed
        speed = learnt.allowed if learnt else self._model.speed
        listened = self.listening.squared_height
        was_lost = not self.mirror.home and self.mirror.in_doubt
        other = self.mirror.review(
            belief,
            lambda height: self.separation.squared_height(height) or listened(belief, height),
            speed,
            resting=resting,
            either_side=either,
            lacks_heading=self._finder.lacks_heading,
        )
        if was_lost and self.mirror.home:
            estimator.add(side_found(belief.time_ns, self._model))
        if self.mirror.is_decided:
            startup.mirror_z = None
        if other is not None:
            estimator.add(other)
            self._jumped_ns = belief.time_ns
            if self._learner is not None:
                self._learner.motion.abandon()
            jump = 2.0 * (belief.row[POSITION + 2] - other.plane_z)
            if jump**2 > OUTLIER_SIGMAS**2 * belief.widest_variance:
                self.resets += 1
                estimator.add(side_found(belief.time_ns, self._model))

    def _refute(self, belief: Body, now_ns: int) -> list[Reset]:
        """What to do if differences alone contradict the belief, or ranges a stated position."""
        if pose := self.listening.review(belief, now_ns):
            self._rest.contradict()
            self.astray_ns = now_ns
            return relocation(pose, self._model, far_off=True)
        if (claim := self.claim) is None:
            return []
        claim.follow(belief)
        if (pose := claim.refutation(now_ns, self._startup, belief)) is None:
            return []
        # One that is under way has restarted in flight, and faces any way.
        far_off = claim.far_off or self._rest.has_moved
        self._rest.contradict()
        self.astray_ns = now_ns
        return relocation(pose, self._model, far_off=far_off)
