"""Make strides of the motion sensors that do not drive, and give the tracker those that agree."""

import math
from dataclasses import replace
from typing import Any, cast

from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.learning.motion import MotionLearner
from nls_ros.agent.learning.strides import Drift
from nls_ros.agent.screening import retraction
from nls_ros.agent.screening.aid import Aid
from nls_ros.agent.screening.blend import Blend
from nls_ros.agent.screening.coasting import Misfit
from nls_ros.agent.screening.reckoning import Reckoning
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators.resets import Doubt
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.stride.sensor import UNPLACED, UNUSED, Stride, StrideSensor
from nls_ros.state.body import Body
from nls_ros.state.layout import POSITION, UNKNOWN_YAW_SIGMA, YAW, axes
from nls_ros.swarm import drops
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.samples import SECOND

_PATIENCE_NS = SECOND // 4  # For the driving sensor's readings
_PULLED = 16.0  # Squared sigmas
_UNSURE = 0.5  # √s. Times a disputed velocity, it is the density that is added to the position.
_SET_ASIDE = drops.expected("is set aside")


class Aiding:
    """It costs nothing until a reading of such a sensor comes."""

    def __init__(self, tracker: Tracker, sources: Sources, reckoning: Reckoning) -> None:
        model = self._model = tracker.context.model
        self.tracker, self._sources, self._reckoning = tracker, sources, reckoning
        self.aids: dict[str, Aid] = {}
        self._blend, self._drift = Blend(model, self.aids), Drift(model)
        self._blamed_ns = [NEVER, NEVER]  # When the driving sensor was last wrong, by part
        self._resets = self._breaks = 0

    def add(self, name: str, times_ns: Integers, values: Floats) -> None:
        """Take rows that end in a rate of turn, and begin with a velocity if the sensor has one."""
        if (aid := self.aids.get(name)) is None:
            sensor = cast(StrideSensor[Any], self._model.sensors.by_name[name])
            aid = self.aids[name] = Aid(self._model, sensor)
        spans, repeats = aid.spans.add(times_ns, values)
        aid.waiting += spans
        if repeats:
            self.tracker.context.dropped[drops.REPEAT.of(name)] += repeats

    def advance(self, now_ns: int) -> None:
        """Call it once the step's samples have been taken."""
        tracker, blend = self.tracker, self._blend
        inputs, late_ns = tracker.context.inputs, tracker.context.roster.late_ns
        known_ns = max(inputs.latest_ns, now_ns - min(_PATIENCE_NS, late_ns // 2))
        if (belief := tracker.supervisor.belief) is not None:
            self._review(belief, now_ns)
        for name, aid in self.aids.items():
            while aid.waiting and (aid.waiting[0].end_ns <= known_ns or not self._model.batch):
                stride = blend.stride(aid, aid.waiting.popleft(), inputs, self._drift.factor)
                if stride.time_ns < now_ns - late_ns:
                    self._drop(name, drops.LATE)
                else:
                    self._take(aid, stride, belief, now_ns)
        if tracker.learner:
            self._tell(tracker.learner.motion, now_ns)

    def hand_over(self, tracker: Tracker) -> None:
        """Go on with a new tracker. What the old one believed is nothing to go back to."""
        self.tracker, self._resets = tracker, tracker.resets
        self._drift.abandon()
        for aid in self.aids.values():
            aid.coasts.forget()

    def faults(self, now_ns: int) -> list[Fault]:
        blamed_ns = max(self._blamed_ns)
        return [own for aid in self.aids.values() for own in aid.faults(now_ns, blamed_ns)]

    def figures(self, belief: Body) -> dict[str, float]:
        """What has been learnt of these sensors, on top of what was stated."""
        found = (aid.figures(belief, self._drift.factor) for aid in self.aids.values())
        return {name: value for own in found for name, value in own.items()}

    def _tell(self, motion: MotionLearner, now_ns: int) -> None:
        """Bring the noise of the motion model into line with these sensors'."""
        blend, is_in_use = self._blend, self._is_in_use(now_ns)
        if blend.reckons:
            densities = [self._drift.factor * blend.density(0, now_ns), blend.density(1, now_ns)]
            motion.blended = densities if is_in_use else None
        elif not self._model.batch:
            motion.sense_turns(blend.density(1, now_ns))
        else:
            blend.gyro_noise = motion.densities[1]
            if is_in_use:  # An IMU that seemed better than it is would convict a sound sensor.
                motion.hold_up()

    def _is_in_use(self, now_ns: int) -> bool:
        return any(aid.is_live(part, now_ns) for aid in self.aids.values() for part in range(2))

    def _take(self, aid: Aid, stride: Stride, belief: Body | None, now_ns: int) -> None:
        tracker, name, misfits = self.tracker, aid.sensor.name, None
        aid.note(stride)
        if not self._model.batch:  # Such a model is no judge, and finds its heading by them.
            misfits = [Misfit(), Misfit()]
        elif belief is not None and self._is_placed:
            misfits = aid.coasts.compare(stride, belief, tracker.context.inputs)
        else:
            aid.coasts.forget()
        is_compared = misfits is not None and not stride.turn.share
        if self._model.learns and (is_compared or not self._blend.reckons):
            aid.learn(aid.coasts.residuals if is_compared else None)
        if belief is None or misfits is None:
            if not any(own.is_aside for own in aid.standings):
                tracker.finder.search.note(stride)
            self._drop(name, UNPLACED)
            return
        usable = [self._judge(aid, stride, part, misfits[part], belief) for part in range(2)]
        if not usable[0 if aid.sensor.free else 1]:
            self._drop(name, _SET_ASIDE)
            return
        parts = [own._replace(sigma=UNUSED, share=0.0) for own in stride.parts]
        for part in (own for own in range(2) if usable[own]):
            aid.used_ns[part], is_blamed = now_ns, now_ns - self._blamed_ns[part] < SECOND // 2
            own = stride.parts[part]
            parts[part] = self._blend.shared(aid, own, part, now_ns, is_blamed=is_blamed)
        tracker.add(stride := replace(stride, velocity=parts[0], turn=parts[1]))
        if tracker.learner:
            self._drift.note(stride, now_ns)

    @property
    def _is_placed(self) -> bool:
        """A velocity would lead a robot with a wrong heading astray all the faster."""
        finder = self.tracker.finder
        return not finder.is_searching and (self._blend.reckons or not finder.lacks_heading)

    def _judge(self, aid: Aid, stride: Stride, part: int, misfit: Misfit, belief: Body) -> bool:
        """Whether a part is to be used: it agrees, or else the driving sensor is the wrong one."""
        own, standing, dispute = stride.parts[part], aid.standings[part], aid.disputes[part]
        if not own.sensed or own.share:  # There is nothing to compare.
            return bool(own.sensed) and not standing.is_aside
        was_aside = standing.is_aside
        if standing.agrees(stride, misfit, belief):
            dispute.settle(own)
            return True
        if not self._blend.reckons:
            if standing.is_aside and not was_aside and not part:
                coast = aid.coasts.at(belief.time_ns, self.tracker.context.inputs)
                retraction.back_to_coast(self.tracker, belief, coast)
            return False
        dispute.note(own, stride.seconds, belief, is_frozen=aid.is_frozen)
        if dispute.is_open:
            sigmas = dict.fromkeys(axes(POSITION), _UNSURE * misfit.size * stride.seconds**0.5)
            retraction.apply(self.tracker, [Doubt(stride.time_ns, sigmas)])
        if dispute.blames_driver:
            self._blamed_ns[part] = stride.time_ns
        return dispute.blames_driver

    def _review(self, belief: Body, now_ns: int) -> None:
        """Have the ranges judge the sensors, whose errors may grow too slowly for an IMU to see."""
        tracker, learner, model = self.tracker, self.tracker.learner, self._model
        if tracker.resets != self._resets:
            self._resets = tracker.resets
            if tracker.context.roster.is_anchored:  # They may be the cause of the reset.
                self._suspend(now_ns, 0.0)
            for aid in self.aids.values():
                aid.coasts.forget()
        if learner is None:
            return
        is_silent = model.batch and now_ns - tracker.context.inputs.latest_ns > model.max_gap_ns
        is_broken = learner.motion.breaks != self._breaks
        if is_broken or is_silent or not self._is_in_use(now_ns - SECOND):
            self._breaks = learner.motion.breaks
            self._drift.abandon()
        elif self._drift.is_due(belief):
            pull = self._drift.review(belief, self._reckoning.inputs)
            if pull and pull.squares > _PULLED and self._suspend(now_ns, math.hypot(*pull.moved)):
                retraction.follow_pull(tracker, belief.time_ns, pull.moved)

    def _suspend(self, now_ns: int, speed: float) -> bool:
        """Set aside the velocities that a model could do without. Returns whether there are any."""
        used = [own for own in self.aids.values() if own.is_live(0, now_ns)]
        if self._blend.reckons:
            return False
        for aid in used:
            aid.standings[0].set_aside(now_ns, speed)
            aid.coasts.forget()
        if used and not self._model.batch:  # Its heading rests on these sensors alone.
            retraction.apply(self.tracker, [Doubt(now_ns, {YAW: UNKNOWN_YAW_SIGMA})])
        return bool(used)

    def _drop(self, name: str, cause: drops.Drop) -> None:
        self.tracker.context.dropped[cause.of(name)] += 1
        self._sources.of(name).rejected += 1
