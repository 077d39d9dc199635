"""Test a compass against the turns that the robot senses, and the heading that its motion shows.

The angle from east to the map's x is a hypothesis, as `initial.yaw` is. A heading that rests on it
goes on the same trial. If that fails, or if no angle is stated, the compass waits until motion has
shown the heading, and the angle is estimated from then on.
"""

import math

from nls_ros.agent.learning.compass import CompassErrors, Means, wrapped
from nls_ros.agent.startup.search.frame import has_no_frame
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators.resets import Doubt
from nls_ros.maths.rotations import rotate, vector_at, yaw_of
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.fix import FixSensor
from nls_ros.sensors.heading import LOST_SIGMA, Heading, HeadingSensor, is_set
from nls_ros.state.attitude import body_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import ANGULAR_VELOCITY, VELOCITY, YAW, axes
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND

_NAME = HeadingSensor.name
_SIGMAS, _LEAST_MISS = 3.5, 0.15  # Beyond both, the second in rad, a heading is set aside.
_BACK = 0.7  # Of that limit, within which it is let in again
_NAMED_NS = _AGREED_NS = _SETTLING_NS = SECOND // 2
_PATIENCE_NS = 20 * SECOND  # After which a disturbance is taken to stay
_HEARD_NS = 3 * SECOND
_KNOWN, _OPEN = 0.3, 0.5  # rad: the deviation of a yaw that is known, and of an offset that is not
_STEADY, _USELESS = 0.25, 0.4  # rad, of roughness and of noise
_NO_RADIANS = 10.0  # A first heading is not so large, even if later ones are not wrapped.
_REFUTED = 2.5  # Sigmas
_WRONG = 0.25  # rad
_DELAY_SIGMA = 0.04  # s
SET_ASIDE = drops.expected("is set aside")
_WAITING = drops.expected("waits for the robot's position, or for the map's yaw")
_OUT_OF_ORDER = drops.unusable("is older than one that was fused", Remedy.ONCE)
_CONVENTION = "Give the yaw in radians, anticlockwise from east, with z up."
_DISTURBED = "Keep the compass from steel and currents, and check `map_yaw` and `initial.yaw`."
_MAP_YAW = "Correct `map_yaw` or `datum.yaw`, as `nls calibrate` does, or the compass's mounting."


class CompassTrial:
    """Gives the tracker the headings that are fit to be fused.

    Attributes:
        tracker: The present one. What is known of the compass outlasts it.
    """

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, model = tracker, tracker.context.model
        swarm, sensor = model.sensors.roster.swarm, model.sensors.by_name[_NAME]
        assert isinstance(sensor, HeadingSensor)
        self._column, self._stated = sensor.columns[0], swarm.stated_map_yaw
        self._least_sigma = model.robot.heading.bias_sigma
        self._means, self._errors = Means(), CompassErrors(model.robot.heading, swarm.learn)
        self._reference = self._stated  # What is taken out of the headings, with the mean below
        self._offset, self._sigma = 0.0, self._least_sigma  # The filter's latest
        self._prior_sigma = self._least_sigma  # From which the filter's has started
        self._failures = tracker.finder.heading_failures
        self._is_refuted = False  # A heading that it agreed with has failed.
        self._heard_ns = self._judged_ns = self._missed_ns = NEVER
        self._aside_ns: int | None = None  # Since when
        self._miss = self._largest_miss = 0.0
        self._verdict: Drop | None = _WAITING

    def take(self, sample: Heading) -> Drop | None:
        """Returns why the latest headings are not fused, if they are not."""
        if self._means.is_late(sample):
            return _OUT_OF_ORDER
        self._is_refuted |= self._heard_ns == NEVER and abs(sample.yaw) > _NO_RADIANS
        self._heard_ns = sample.time_ns
        if mean := self._means.add(sample):
            self._verdict = self._judge(mean)
            is_disputed = self._aside_ns is not None and self.tracker.finder.is_heading_on_trial
            self.tracker.finder.dispute_heading(self._miss * is_disputed)
        return self._verdict

    def faults(self, now_ns: int) -> list[Fault]:
        if now_ns - self._heard_ns > _HEARD_NS:
            return []
        if cause := self._uselessness:
            return [fault("at odds", _NAME, f"heading {cause}; it is set aside", _CONVENTION)]
        if self._aside_ns is not None and self._missed_ns - self._aside_ns >= _NAMED_NS:
            text = (
                f"the compass's heading is {_degrees(self._miss)} off the robot's; it is set aside"
            )
            return [fault("at odds", _NAME, text, _DISTURBED)]
        if self._stated is not None and self._reference is not None and self._has_frame:
            apart = wrapped(self._reference + self._offset - self._stated)
            if abs(apart) > max(_WRONG, 3.0 * self._sigma):
                text = (
                    f"the compass or the map's stated yaw is {_degrees(apart)} off, by its motion"
                )
                return [fault("heading", "map_yaw", f"{text}; that angle is estimated", _MAP_YAW)]
        return []

    def figures(self) -> dict[str, float]:
        found = {"heading.sigma": self._errors.noise, "heading.drift_sigma": self._errors.drift}
        if self._reference is not None and not self._uselessness:
            found["map_yaw"] = wrapped(self._reference + self._offset)
            found["map_yaw_sigma"] = self._sigma
        return found

    @property
    def _uselessness(self) -> str:
        if self._errors.noise > _USELESS:
            return f"scatters by {_degrees(self._errors.noise)}, as if it were in degrees"
        return "turns the wrong way, as if it were clockwise from north" * self._errors.is_reversed

    @property
    def _has_frame(self) -> bool:
        """Whether the map is the user's, and not one that the swarm has given itself."""
        roster, sources = self.tracker.context.roster, self.tracker.health.sources
        return FixSensor.name in sources or not has_no_frame(roster)

    def _judge(self, mean: Heading) -> Drop | None:
        tracker, finder, belief = self.tracker, self.tracker.finder, self.tracker.belief()
        rate = speed = 0.0
        if belief is not None:
            rate = rotate(body_orientation(belief.row), vector_at(belief.row, ANGULAR_VELOCITY))[2]
            speed = math.hypot(*belief.row[axes(VELOCITY)])
        seconds = self._errors.note(mean, rate, speed)
        self._is_refuted |= finder.heading_failures > self._failures and self._verdict is None
        self._failures = finder.heading_failures
        if self._uselessness:
            finder.withdraw_compass(mean.time_ns)
            self._is_refuted, self._aside_ns = True, None
            return SET_ASIDE
        first = tracker.startup.first
        if belief is None or first is None or mean.time_ns <= first.time_ns or finder.is_searching:
            return _WAITING
        if mean.time_ns < self._judged_ns:  # The belief may not show the last change yet.
            return self._verdict
        if finder.lacks_heading or not 0.0 < belief.covariance[YAW, YAW] < LOST_SIGMA**2:
            return self._give_heading(mean, belief, rate)
        yaw = yaw_of(body_orientation(belief.row)) + rate * (mean.time_ns - belief.time_ns) / SECOND
        if self._reference is None or (self._verdict is _WAITING and not self._has_frame):
            if belief.covariance[YAW, YAW] > _KNOWN**2:
                return _WAITING
            return self._estimate_afresh(mean, belief, wrapped(mean.yaw - yaw), rate)
        return self._compare(mean, belief, wrapped(mean.yaw - yaw), rate, seconds)

    def _give_heading(self, mean: Heading, belief: Body, rate: float) -> Drop | None:
        """Give a robot that has no heading the compass's, if that can be believed."""
        self._aside_ns = None
        if self._reference is None or self._is_refuted or self._sigma > _KNOWN:
            return _WAITING
        if self._errors.roughness > _STEADY or not self._has_frame:
            return _WAITING
        self._take_in_offset()
        self.tracker.finder.take_compass(belief)
        self._doubt(mean, {YAW: 1.0})
        return self._fuse(mean, rate)

    def _compare(
        self, mean: Heading, belief: Body, angle: float, rate: float, seconds: float
    ) -> Drop | None:
        """Fuse a heading or set it aside. `angle` is the map's yaw, by this heading alone."""
        errors, covariance, column = self._errors, belief.covariance, self._column
        if not is_set(covariance[column, column]):
            self._take_in_offset()
            variance = covariance[YAW, YAW] + self._prior_sigma**2
        else:
            self._offset, self._sigma = belief.row.item(column), covariance[column, column] ** 0.5
            variance = covariance[YAW, YAW] + 2.0 * covariance[YAW, column] + self._sigma**2
        self._miss = miss = wrapped(angle - (self._reference or 0.0) - self._offset)
        senses_turns = self.tracker.context.inputs.latest_ns > mean.time_ns - SECOND
        variance += (_DELAY_SIGMA * rate) ** 2
        limit = max(_SIGMAS * math.sqrt(variance + errors.drift**2 + errors.noise**2), _LEAST_MISS)
        if self._aside_ns is not None:
            # The belief widens meanwhile, which is no reason to let the same error in.
            limit = min(_BACK * limit, self._largest_miss / 2.0 if senses_turns else math.inf)
        if abs(miss) > limit:
            if self._aside_ns is None:
                self._aside_ns, self._largest_miss = mean.time_ns, 0.0
            self._missed_ns, self._largest_miss = mean.time_ns, max(self._largest_miss, abs(miss))
        elif mean.time_ns - self._missed_ns >= _AGREED_NS * senses_turns:
            self._aside_ns = None
        errors.note_miss(miss, variance, seconds, is_fused=self._aside_ns is None)
        if self._aside_ns is None:
            self._is_refuted = False
            self._test_prior(mean)
            return self._fuse(mean, rate)
        if self._is_lasting(mean.time_ns - self._aside_ns, angle, belief):
            return self._estimate_afresh(mean, belief, angle, rate)
        return SET_ASIDE

    def _is_lasting(self, aside_ns: int, angle: float, belief: Body) -> bool:
        """Whether a miss is to be put down to the offset. That takes a heading that is proved."""
        if self.tracker.finder.is_heading_on_trial or belief.covariance[YAW, YAW] > _KNOWN**2:
            return False
        as_stated = self._stated is not None and abs(wrapped(angle - self._stated)) < _LEAST_MISS
        return aside_ns > (2 * _NAMED_NS if self._is_refuted or as_stated else _PATIENCE_NS)

    def _test_prior(self, mean: Heading) -> None:
        """Open the offset and the yaw, if motion has drawn the offset too far from its prior."""
        explained = self._prior_sigma**2 - self._sigma**2
        is_tested = self._prior_sigma < _OPEN and explained > 0.1 * self._prior_sigma**2
        if is_tested and self._offset**2 > _REFUTED**2 * explained:
            self._prior_sigma = _OPEN
            self._doubt(mean, {YAW: _OPEN, self._column: _OPEN})

    def _estimate_afresh(
        self, mean: Heading, belief: Body, angle: float, rate: float
    ) -> Drop | None:
        self._reference = wrapped(angle - self._offset)
        self._prior_sigma = self._sigma = _OPEN
        self._aside_ns, self._is_refuted = None, False
        if is_set(belief.covariance[self._column, self._column]):
            self._doubt(mean, {self._column: _OPEN})
        return self._fuse(mean, rate)

    def _take_in_offset(self) -> None:
        """The filter's offset is to start again from 0, with what it has found as the reference."""
        self._reference, self._offset = wrapped((self._reference or 0.0) + self._offset), 0.0
        self._prior_sigma = self._sigma = max(self._sigma, self._least_sigma)

    def _doubt(self, mean: Heading, sigmas: dict[int, float]) -> None:
        assert self.tracker.estimator is not None
        self.tracker.estimator.add(Doubt(mean.time_ns - 1000, sigmas))
        self._judged_ns = mean.time_ns + _SETTLING_NS

    def _fuse(self, mean: Heading, rate: float) -> Drop | None:
        errors, yaw = self._errors, wrapped(mean.yaw - (self._reference or 0.0))
        sigmas = math.hypot(errors.noise, _DELAY_SIGMA * rate), self._prior_sigma, errors.drift
        self.tracker.add(Heading(mean.time_ns, yaw, *sigmas, errors.take_decay()))
        return None


def _degrees(angle: float) -> str:
    return f"{abs(math.degrees(angle)):.0f}°"
