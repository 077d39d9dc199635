"""Stand between the intake and the tracker, and keep back the samples of a sensor that is wrong."""

import math

from nls_ros.agent.health.statistics import UWB, Sources
from nls_ros.agent.screening import retraction
from nls_ros.agent.screening.frozen import Frozen
from nls_ros.agent.screening.motion import MotionTrial
from nls_ros.agent.screening.places import PlaceTrial
from nls_ros.agent.screening.reckoning import KNOT_NS, MOST_KNOTS, Reckoning
from nls_ros.agent.screening.reference import Reference
from nls_ros.agent.screening.witnesses import Witnesses
from nls_ros.agent.tracker import Tracker
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.rotations import yaw_of
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import Aids
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.onboard import DEVICES
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.state.attitude import orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import YAW
from nls_ros.swarm import drops
from nls_ros.swarm.estimate import Status
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.samples import SECOND, Measurement, Range

_REVIEW_NS = SECOND // 5
# Between trials: at first or while a sensor is in doubt, and else. Ranges that miss bring one on.
_WATCHFUL_NS, _CALM_NS = SECOND, 4 * SECOND
_FIRST_NS, _SUSPICION_NS = 3 * SECOND, 3 * SECOND // 2
_HASTY_TRIALS, _EARNED_NS = 15, 3 * SECOND  # That may be saved up, and the time that earns one
_FEWEST_KNOTS, _KNOTS_ALONE = 7, 13
_DOUBTED_NS = SECOND // 2
_DEVICE_NAMES = {sensor.sample_type: name for name, sensor in DEVICES.items()}
_SET_ASIDE = drops.expected("is set aside")


class Screen:
    """Every sample is watched, also while it is kept back, so that a mended sensor is let in."""

    def __init__(self, tracker: Tracker, sources: Sources, now_ns: int) -> None:
        model = self._model = tracker.context.model
        self._tracker, self._sources = tracker, sources
        self._reckoning = Reckoning(model)
        self._frozen = Frozen(tracker, self._reckoning)
        self._witnesses = Witnesses(tracker)
        self._motion = MotionTrial(model, self._reckoning) if model.batch else None
        self._places: dict[str, PlaceTrial] = {}
        self._trials: dict[str, MotionTrial | PlaceTrial] = {}  # Both kinds, by sensor
        if self._motion is not None:
            self._trials[model.robot.motion] = self._motion
        self._is_cut_off = False  # The tracker has lost its motion readings.
        self._began_ns = self._reviewed_ns = self._tried_ns = now_ns
        self._doubted_ns = NEVER
        self._haste: float = _HASTY_TRIALS

    def admits_motion(self, times_ns: Integers, values: Floats) -> bool:
        """Whether the tracker is to get some readings of the IMU or the odometry."""
        if not self._frozen.holds_motion(times_ns, values):
            self._reckoning.inputs.add(times_ns, values)
            if self._motion is None or self._motion.fault is None:
                return True
        return self._keep_back(drops.MOTION, self._model.robot.motion, len(times_ns))

    def admits(self, item: Measurement) -> bool:
        """Likewise for anything else that has passed the intake."""
        if isinstance(item, Range):
            if self._frozen.holds_range(item):
                source = self._model.sensors.by_name[RangeSensor.name].source(item.to_id)
                return self._keep_back(RangeSensor.name, source)
            self._witnesses.note_range(item)
            return True
        if (name := _DEVICE_NAMES.get(type(item))) is None:
            return True
        if self._frozen.holds_sample(name, item):
            return self._keep_back(name, name)
        sensor = self._model.sensors.by_name[name]
        if (trial := self._places.get(name)) is None:
            trial = self._places[name] = self._trials[name] = PlaceTrial(sensor)
        trial.note(item)
        if sensor.aids is Aids.POSITION and (fix := sensor.position_evidence(item)):
            self._witnesses.note_fix(fix, is_fused=trial.fault is None)
        return trial.fault is None or self._keep_back(name, name)

    def is_due(self, now_ns: int) -> bool:
        return now_ns // _REVIEW_NS > self._reviewed_ns // _REVIEW_NS

    def review(self, now_ns: int, belief: Body | None) -> None:
        """Judge the sensors, and take back what a bad one has done. `belief` is a recent one."""
        period_ns, self._reviewed_ns = now_ns - self._reviewed_ns, now_ns
        self._reckoning.forget(now_ns)
        self._witnesses.follow(now_ns, belief)
        for name, seconds in self._frozen.review(now_ns, period_ns, belief).items():
            of_motion = name == self._model.robot.motion
            if of_motion:
                self._cut_off()
            elif name in (UWB, FixSensor.name):
                self._witnesses.forget(now_ns - round(seconds * SECOND), fixes=name != UWB)
            retraction.doubt_since(self._tracker, now_ns, seconds, of_motion=of_motion)
        if self._is_cut_off and self._tracker.context.inputs.latest_ns != NEVER:
            self._is_cut_off = False
            retraction.take_up_motion(self._tracker, now_ns)
        if self._tracker.rest.resting:
            self._reckoning.note_rest(now_ns, period_ns)
        if self._motion and not self._motion.fault and now_ns - self._began_ns <= _FIRST_NS:
            self._motion.judge_noise(now_ns)
            if self._motion.fault:
                self._retract_motion(now_ns, belief, None)
        self._haste = min(self._haste + period_ns / _EARNED_NS, _HASTY_TRIALS)
        if belief is not None and self._trials and self._is_trial_due(now_ns):
            self._tried_ns = now_ns
            self._try(now_ns, belief)

    def faults(self, now_ns: int) -> list[Fault]:
        return self._frozen.faults(now_ns) + [
            own.fault for own in self._trials.values() if own.fault
        ]

    def suspect(self) -> str:
        """The name of a sensor that is still fused, though the evidence leans against it."""
        since_ns = self._reviewed_ns - _SUSPICION_NS
        trials = self._trials.items()
        return next((name for name, t in trials if t.suspected_ns > since_ns and not t.fault), "")

    def qualified(self, status: Status) -> Status:
        """A robot that suspects a sensor cannot vouch for its bound."""
        if status.state == "ready" and (name := self.suspect()):
            return Status(
                "degraded", f"{name} may be at odds with the other sensors", status.warning
            )
        return status

    def _keep_back(self, subject: str, source: str, count: int = 1) -> bool:
        self._tracker.context.dropped[_SET_ASIDE.of(subject)] += count
        self._sources.of(source).rejected += count
        return False

    def _is_trial_due(self, now_ns: int) -> bool:
        suspect = self.suspect()
        is_watchful = suspect or now_ns - self._began_ns <= _FIRST_NS
        is_watchful = is_watchful or any(trial.fault for trial in self._trials.values())
        if now_ns - self._tried_ns >= (_WATCHFUL_NS if is_watchful else _CALM_NS):
            return True
        is_aside = self._motion is not None and self._motion.fault is not None
        is_urgent = suspect or (self._witnesses.is_uneasy and not is_aside)
        is_urgent = is_urgent or any(own.is_untried for own in self._places.values())
        if is_urgent and self._haste >= 1.0 and now_ns - self._began_ns > _FIRST_NS // 2:
            self._haste -= 1.0
            return True
        return False

    def _try(self, now_ns: int, belief: Body) -> None:
        sensed = min((now_ns - self._reckoning.unbroken_since(now_ns)) // KNOT_NS + 1, MOST_KNOTS)
        is_sensed = sensed >= _FEWEST_KNOTS
        knots = sensed if is_sensed else min((now_ns - self._began_ns) // KNOT_NS + 1, MOST_KNOTS)
        if knots < _FEWEST_KNOTS or not (is_sensed or self._places):
            return
        start_ns = now_ns - (knots - 1) * KNOT_NS
        reference = self._witnesses.reference(start_ns, knots)
        self._try_places(now_ns, belief, reference)
        if is_sensed and self._motion is not None:
            reference = reference or self._witnesses.reference(start_ns, knots, of_fixes=True)
            self._try_motion(self._motion, now_ns, belief, reference, knots)

    def _try_places(self, now_ns: int, belief: Body, reference: Reference | None) -> None:
        for name, trial in self._places.items():
            was_fused = trial.fault is None
            trial.judge(reference)
            if was_fused and trial.fault is not None and reference is not None:
                if name == FixSensor.name:
                    self._witnesses.forget(NEVER, fixes=True)
                paths = [reference, *self._witnesses.rivals(reference)]
                retraction.start_over(self._tracker, now_ns, belief, paths, of_motion=False)

    def _try_motion(
        self, trial: MotionTrial, now_ns: int, belief: Body, reference: Reference | None, knots: int
    ) -> None:
        was_fused = trial.fault is None
        if reference is not None:
            trial.judge(reference)
        elif knots >= _KNOTS_ALONE:
            trial.judge_alone(now_ns - (knots - 1) * KNOT_NS, knots, now_ns)
        if trial.fault is not None:
            if was_fused:
                self._retract_motion(now_ns, belief, reference)
        elif reference is not None and now_ns - self._doubted_ns >= _DOUBTED_NS:
            # Until the robot has turned, a velocity in the wrong frame looks like a wrong heading.
            yaw, sigma = yaw_of(orientation(belief.row)), math.sqrt(belief.covariance[YAW, YAW])
            if metres := trial.judge_heading(yaw, sigma):
                self._doubted_ns = now_ns
                retraction.doubt_heading(self._tracker, now_ns, metres)

    def _retract_motion(
        self, now_ns: int, belief: Body | None, reference: Reference | None
    ) -> None:
        self._cut_off()
        if belief is not None:
            paths = [reference, *self._witnesses.rivals(reference)] if reference else []
            retraction.start_over(self._tracker, now_ns, belief, paths, of_motion=True)

    def _cut_off(self) -> None:
        self._is_cut_off = True
        retraction.cut_off_motion(self._tracker)
