"""Stand between the intake and the tracker, and keep back the samples of a sensor that is wrong."""

from nls_ros.agent.health.statistics import UWB, Sources
from nls_ros.agent.screening import retraction
from nls_ros.agent.screening.aiding import Aiding
from nls_ros.agent.screening.compass import SET_ASIDE, CompassTrial
from nls_ros.agent.screening.frozen import Frozen
from nls_ros.agent.screening.motion import MotionTrial
from nls_ros.agent.screening.pads import Pads
from nls_ros.agent.screening.places import PlaceTrial
from nls_ros.agent.screening.reckoning import KNOT_NS, MOST_KNOTS, Reckoning
from nls_ros.agent.screening.reference import Reference
from nls_ros.agent.screening.witnesses import Witnesses
from nls_ros.agent.startup.startup import LEVELLING_NS
from nls_ros.agent.tracker import Tracker
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import Aids
from nls_ros.sensors.bearing import BearingSensor
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.heading import Heading
from nls_ros.sensors.onboard import DEVICES
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.sensors.tdoa.round import Round
from nls_ros.sensors.tdoa.sensor import TdoaSensor
from nls_ros.state.body import Body
from nls_ros.state.layout import ANGULAR_VELOCITY
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import SECOND, InitialPose, Measurement, Range, nanoseconds

_REVIEW_NS = SECOND // 5
# Between trials: at first or while a sensor is in doubt, and else. Ranges that miss bring one on.
_WATCHFUL_NS, _CALM_NS = SECOND, 7 * SECOND
_FIRST_NS, _SUSPICION_NS = 3 * SECOND, 3 * SECOND // 2
_HASTY_TRIALS, _EARNED_NS = 15, 4 * SECOND  # That may be saved up, and the time that earns one
_FEWEST_KNOTS, _KNOTS_ALONE = 7, 13
_TELLING_TURN = 0.25  # rad, that brings on a trial of odometry whose frame is not yet proved
_DEVICE_NAMES = {sensor.sample_type: name for name, sensor in DEVICES.items()}


class Screen:
    """Every sample is watched, also while it is kept back, so that a mended sensor is let in."""

    def __init__(self, tracker: Tracker, sources: Sources, now_ns: int) -> None:
        model = self._model = tracker.context.model
        self._tracker, self._sources = tracker, sources
        self._reckoning = Reckoning(model)
        self._frozen = Frozen(tracker, self._reckoning)
        self.aiding = Aiding(tracker, sources, self._reckoning)
        self._witnesses = Witnesses(tracker)
        self._motion = MotionTrial(model, self._reckoning) if model.batch else None
        self._places: dict[str, PlaceTrial] = {}
        self._trials: dict[str, MotionTrial | PlaceTrial] = {}  # Both kinds, by sensor
        if self._motion is not None:
            self._trials[model.robot.motion] = self._motion
        self.compass: CompassTrial | None = None  # From the first heading on
        self._pads = Pads(tracker, now_ns)
        self._may_lack_heading = False
        self._began_ns = self._reviewed_ns = self._tried_ns = now_ns
        self.motion_aside_ns = NEVER  # The time of the last motion reading that was kept back
        self._haste: float = _HASTY_TRIALS
        self._turned = 0.0  # rad, since the last trial

    def admits_motion(self, times_ns: Integers, values: Floats) -> bool:
        """Whether the tracker is to get some readings of the IMU or the odometry."""
        if not len(times_ns):  # The intake has dropped them all.
            return False
        if not self._frozen.holds_motion(times_ns, values):
            self._reckoning.add(times_ns, values)
            if self._motion is None or self._motion.fault is None:
                return True
        self.motion_aside_ns = int(times_ns[-1])
        return self._keep_back(drops.MOTION, self._model.robot.motion, len(times_ns))

    def admits(self, item: Measurement) -> bool:
        """Likewise for anything else that has passed the intake."""
        if isinstance(item, Range):
            if self._frozen.holds_range(item):
                source = self._model.sensors.by_name[RangeSensor.name].source(item.to_id)
                return self._keep_back(RangeSensor.name, source)
            self._witnesses.note_range(item)
            return True
        if isinstance(item, Bearing) and self._frozen.holds_bearing(item):
            return self._keep_back(BearingSensor.name, BearingSensor.name)
        if isinstance(item, Round) and self._frozen.holds_round(item):
            return self._keep_back(TdoaSensor.name, TdoaSensor.name)
        if (name := _DEVICE_NAMES.get(type(item))) is None:
            return True
        if self._frozen.holds_sample(name, item):
            return self._keep_back(name, name)
        if isinstance(item, Heading):  # The trial itself gives the tracker their means.
            self.compass = self.compass or CompassTrial(self._tracker)
            cause = self.compass.take(item)
            return cause is not None and self._keep_back(name, name, cause=cause)
        sensor = self._model.sensors.by_name[name]
        if (trial := self._places.get(name)) is None:
            trial = self._places[name] = self._trials[name] = PlaceTrial(sensor)
        trial.note(item)
        if sensor.aids is Aids.POSITION and (fix := sensor.position_evidence(item)):
            self._witnesses.note_fix(fix, is_fused=trial.fault is None)
        return trial.fault is None or self._keep_back(name, name)

    def is_due(self, now_ns: int) -> bool:
        return now_ns // _REVIEW_NS > self._reviewed_ns // _REVIEW_NS

    def review(self, now_ns: int) -> InitialPose | None:
        """Judge the sensors. Returns the pose to start again from, if a bad one has misled it.

        Call it before the tracker advances: the last step's belief has mostly been worked out.
        """
        tracker, belief, motion = self._tracker, self._tracker.belief(), self._motion
        period_ns, self._reviewed_ns = now_ns - self._reviewed_ns, now_ns
        self._witnesses.follow(now_ns, belief)
        if tracker.rest.resting:
            self._reckoning.note_rest(now_ns, period_ns)
        for name, seconds in self._frozen.review(now_ns, period_ns, belief).items():
            self._retract_frozen(name, now_ns, seconds)
        is_aside = motion is not None and motion.fault is not None
        self._pads.review(now_ns, period_ns, is_suspect=bool(self._suspect), is_aside=is_aside)
        if belief is None:
            return None
        if self._may_lack_heading and tracker.context.inputs.latest_ns != NEVER:
            self._may_lack_heading = False
            if pose := retraction.take_up_motion(tracker, now_ns, belief):
                return pose
        if motion and not motion.fault and now_ns - self._began_ns <= _FIRST_NS:
            motion.judge_noise(now_ns)
            if motion.fault:
                return retraction.fresh_start(tracker, now_ns, belief, [], of_motion=True)
        self._haste = min(self._haste + period_ns / _EARNED_NS, _HASTY_TRIALS)
        if self.awaits_turns:
            self._turned += belief.row.item(ANGULAR_VELOCITY + 2) * period_ns / SECOND
        if not self._trials or not self._is_trial_due(now_ns):
            return None
        self._tried_ns, self._turned = now_ns, 0.0
        return self._try(now_ns, belief)

    def hand_over(self, tracker: Tracker, pose: InitialPose) -> None:
        """Start a new tracker from a pose that `review` has given."""
        tracker.resume(pose, has_moved=not self._tracker.rest.resting)
        self._tracker = self._frozen.tracker = self._witnesses.tracker = tracker
        self.aiding.hand_over(tracker)
        self._pads.tracker = tracker
        if self.compass:
            self.compass.tracker = tracker
        self._may_lack_heading = True
        tracker.finder.forget_heading()
        times_ns, values, _ = self._reckoning.inputs.signal
        recent = times_ns > pose.time_ns - 2 * LEVELLING_NS
        if self._motion is not None and self._motion.fault is None and recent.any():
            tracker.add_motion(times_ns[recent], values[recent])

    def faults(self, now_ns: int) -> list[Fault]:
        # With another robot's ranges, any sensor seems to be at odds.
        at_odds = self._pads.faults or [own.fault for own in self._trials.values() if own.fault]
        of_compass = self.compass.faults(now_ns) if self.compass else []
        return self._frozen.faults(now_ns) + at_odds + of_compass + self.aiding.faults(now_ns)

    def doubt(self) -> str:
        """Why its sensors are not to be flown on, although they are still fused. Mostly empty."""
        if swapped := self._pads.faults:
            return swapped[0].text
        return (name := self._suspect) and f"{name} may be at odds with the other sensors"

    @property
    def _suspect(self) -> str:
        """The name of a sensor that is still fused, though the evidence leans against it."""
        since_ns = self._reviewed_ns - _SUSPICION_NS
        trials = self._trials.items()
        return next((name for name, t in trials if t.suspected_ns > since_ns and not t.fault), "")

    @property
    def awaits_turns(self) -> bool:
        """Whether it has odometry, and no turn has yet shown that its frame is the body's."""
        return self._motion is not None and self._motion.awaits_turns

    def _keep_back(
        self, subject: str, source: str, count: int = 1, cause: Drop = SET_ASIDE
    ) -> bool:
        self._tracker.context.dropped[cause.of(subject)] += count
        self._sources.of(source).rejected += count
        return False

    def _is_trial_due(self, now_ns: int) -> bool:
        suspect = self._suspect
        is_watchful = suspect or now_ns - self._began_ns <= _FIRST_NS
        is_watchful = is_watchful or any(trial.fault for trial in self._trials.values())
        is_watchful = is_watchful or (self._motion is not None and self._motion.leans_away)
        if now_ns - self._tried_ns >= (_WATCHFUL_NS if is_watchful else _CALM_NS):
            return True
        is_aside = self._motion is not None and self._motion.fault is not None
        is_urgent = suspect or (self._witnesses.is_uneasy and not is_aside)
        is_urgent = is_urgent or abs(self._turned) > _TELLING_TURN
        is_urgent = is_urgent or any(own.is_untried for own in self._places.values())
        if is_urgent and self._haste >= 1.0 and now_ns - self._began_ns > _FIRST_NS // 2:
            self._haste -= 1.0
            return True
        return False

    def _retract_frozen(self, name: str, now_ns: int, seconds: float) -> None:
        of_motion = name == self._model.robot.motion
        if of_motion:
            self._may_lack_heading = True
            retraction.cut_off_motion(self._tracker)
        elif name in (UWB, FixSensor.name):
            self._witnesses.forget(now_ns - nanoseconds(seconds), fixes=name != UWB)
        retraction.doubt_since(self._tracker, now_ns, seconds, of_motion=of_motion)

    def _try(self, now_ns: int, belief: Body) -> InitialPose | None:
        """Test each sensor on the longest window that the motion sensor has covered."""
        sensed = (now_ns - self._reckoning.unbroken_since(now_ns)) // KNOT_NS + 1
        motion = self._motion if sensed >= _FEWEST_KNOTS else None
        knots = min(sensed if motion else (now_ns - self._began_ns) // KNOT_NS + 1, MOST_KNOTS)
        if knots < _FEWEST_KNOTS or not (motion or self._places):
            return None
        start_ns = now_ns - (knots - 1) * KNOT_NS
        reference = self._witnesses.reference(start_ns, knots)
        of_place, of_motion = self._convicts_a_place(reference), False
        if motion is not None:
            reference = reference or self._witnesses.reference(start_ns, knots, of_fixes=True)
            was_fused = motion.fault is None
            if reference is not None:
                motion.judge(reference)
                self._tracker.finder.doubts_frame = motion.leans_away
            elif knots >= _KNOTS_ALONE:
                motion.judge_alone(start_ns, knots, now_ns)
            of_motion = was_fused and motion.fault is not None
        if not (of_place or of_motion):
            return None
        paths = [reference, *self._witnesses.rivals(reference)] if reference else []
        return retraction.fresh_start(self._tracker, now_ns, belief, paths, of_motion=of_motion)

    def _convicts_a_place(self, reference: Reference | None) -> bool:
        fused = {name: trial for name, trial in self._places.items() if trial.fault is None}
        for trial in self._places.values():
            trial.judge(reference)
        self._tracker.supervisor.disputed_metres = max(
            (own.apart for own in self._places.values()), default=0.0
        )
        convicted = [name for name, trial in fused.items() if trial.fault]
        if FixSensor.name in convicted:
            self._witnesses.forget(NEVER, fixes=True)
        return bool(convicted)
