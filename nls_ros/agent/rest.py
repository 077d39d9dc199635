"""Tell from the IMU when a robot stands still, and so what is known of its velocity.

A quiet IMU does not prove it: smooth flight at constant velocity reads the same. So rest is taken
for granted only from power-up to the first sign of motion. Later it needs the vibration to have
died down, as when motors stop, and a velocity estimate that allows for zero. A robot that was only
bumped rests again once it has stayed on its spot, as quiet as before. In every case, ranges to
anchors, heights or fixes that begin to change overrule the IMU.

A robot that reaches few anchors has only its peers to show that it came up moving, and their ranges
do not say which end moves. So its first rest is on trial: the estimator is told of it only while
those ranges stand still, or once the IMU has been steady for longer than flight would leave it.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from nls_ros.agent.learning.speed import TypicalSpeed
from nls_ros.agent.learning.travel import Travel
from nls_ros.agent.reach import Reach
from nls_ros.estimators.base import Estimator
from nls_ros.estimators.resets import Doubt
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.imu import TILT_SIGMA
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.base import PositionEvidence
from nls_ros.sensors.rest import Rest, SpeedPrior
from nls_ros.state.body import Body
from nls_ros.state.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, axes
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.samples import SECOND, ImuBatch, Range

PERIOD_NS = SECOND // 10
_BOUND_NS = 4 * PERIOD_NS  # Between uses of a learnt speed, each of which costs an update
_WINDOW_NS = SECOND // 4
_FEWEST_READINGS = 5
_SETTLE_NS = SECOND  # Of quiet, before a robot that has moved is taken to rest
_SIGMAS = 4.0  # The margin of each test
_CLIP = 5.0  # Sigmas
_QUIETER = 3.0  # Times than in motion, both as stated and as seen
_AS_QUIET = 1.3  # Times the scatter at the last rest
_VIBRATION_MEMORY = 30  # Checks
_DRIFT = np.array([0.02] * 3 + [0.002] * 3)  # m/s² and rad/s that a resting IMU may wander by
_CREEP = 0.1  # m/s
_SHORTEST_TRIAL_NS, _LONGEST_TRIAL_NS = SECOND, 5 * SECOND
_TRIAL_SIGMAS = 2.0  # A false alarm only delays a rest.
# A lasting error of the fixes makes trends as noise of so many times its size would. A small one,
# in m, may as well be a slow flight.
_WANDER, _SMALL_WANDER = 10.0, 0.15


@dataclass(slots=True)
class _Trend:
    """The regression of one measured length on time."""

    count: int = 0
    mean_s: float = 0.0
    mean_m: float = 0.0
    squares_s: float = 0.0
    product: float = 0.0

    def add(self, seconds: float, metres: float, sigma: float) -> None:
        if self.count:  # Clipped, so that one wild reading is not taken for motion
            metres = min(max(metres, self.mean_m - _CLIP * sigma), self.mean_m + _CLIP * sigma)
        self.count += 1
        step_s = seconds - self.mean_s
        self.mean_s += step_s / self.count
        self.mean_m += (metres - self.mean_m) / self.count
        self.squares_s += step_s * (seconds - self.mean_s)
        self.product += step_s * (metres - self.mean_m) / sigma


class RestDetector:
    def __init__(
        self, model: MotionModel, inputs: Inputs, reach: Reach, travel: Travel | None
    ) -> None:
        self._model, self._inputs, self._reach, self._travel = model, inputs, reach, travel
        biases = model.constants.covariance.diagonal()[[ACCEL_BIAS, GYRO_BIAS]] ** 0.5
        self._accel_bias, self._gyro_bias = biases.tolist()
        self._vibration = 0.0  # m/s², the accelerometer's scatter in recent motion
        self._quiet_since_ns: int | None = None
        self._windows = 0
        self._level = np.zeros(6)  # The mean reading since it became quiet
        # By radio and anchor, or by "" and the axis
        self._trends: dict[tuple[str, str], _Trend] = {}
        self._peer_trends: dict[tuple[str, str], _Trend] = {}  # By both radios
        self._contradicted = False
        self._resting_scatter = 0.0  # m/s², the accelerometer's at the last rest
        self.has_moved = any(model.robot.initial.velocity)
        self.resting = False
        self.restless: int | None = 0  # Checks since power-up; None once one has found it quiet

    def note(self, sample: Range | PositionEvidence) -> None:
        """Take a measurement that does not change while the robot, and any peer, stands still."""
        if self._quiet_since_ns is None:
            return
        trends = self._trends
        if isinstance(sample, Range):
            if sample.to_id not in self._model.sensors.roster.anchors:
                trends = self._peer_trends
            lengths = [((sample.from_id, sample.to_id), sample.distance, sample.sigma)]
        else:
            wander = _WANDER * max(sample.bias_sigma - _SMALL_WANDER, 0.0) * (len(sample.axes) == 3)
            sigmas = np.sqrt(sample.covariance.diagonal() + wander**2).tolist()
            lengths = [
                (("", f"{axis} of {sample.axes}"), sample.values[i], sigmas[i])
                for i, axis in enumerate(sample.axes)
            ]
        seconds = (sample.time_ns - self._quiet_since_ns) / SECOND
        for key, metres, sigma in lengths:
            trends.setdefault(key, _Trend()).add(seconds, metres, sigma)

    def contradict(self) -> None:
        """The estimate has gone astray, perhaps because the robot is not at rest after all."""
        self._contradicted = self.resting

    def check(self, time_ns: int, period_ns: int, belief: Body | None) -> Rest | Doubt | None:
        """Judge the period that has just ended. A `Doubt` says that a rest is over."""
        count, mean, scatter = self._inputs.moments(time_ns - _WINDOW_NS, time_ns)
        if count < _FEWEST_READINGS:
            return self._end(time_ns) if self.resting else None
        is_quiet = self._is_quiet(count, mean, scatter)
        self.restless = None if is_quiet or self.restless is None else self.restless + 1
        if not is_quiet or (
            self.has_moved and not self.resting and not self._has_stopped(count, scatter, belief)
        ):
            self._vibration += (_size(scatter[:3]) - self._vibration) / _VIBRATION_MEMORY
            return self._end(time_ns)
        if self._contradicted or self._lengths_change():
            # Quiet is no sign of rest until there has been new vibration.
            self._vibration = self._resting_scatter = 0.0
            return self._end(time_ns, overruled=True)

        if self._quiet_since_ns is None:
            self._quiet_since_ns = time_ns
        self._windows += 1
        self._level += (mean - self._level) / self._windows
        self.resting = not self.has_moved or time_ns - self._quiet_since_ns >= _SETTLE_NS
        if self.resting:
            seen = _size(scatter[:3])
            self._resting_scatter += (seen - self._resting_scatter) / _VIBRATION_MEMORY
        if self._is_on_trial(time_ns, time_ns - self._quiet_since_ns):
            return None
        count, mean, _ = self._inputs.moments(time_ns - period_ns, time_ns)
        return Rest(time_ns, period_ns / SECOND, mean[3:]) if self.resting and count else None

    def _is_on_trial(self, now_ns: int, rested_ns: int) -> bool:
        if self.has_moved or rested_ns > _LONGEST_TRIAL_NS:
            return False
        if self._reach.is_anchored(now_ns) or len(self._model.sensors.roster.robots) == 1:
            return False
        terms = _slopes(self._peer_trends).values()
        changing = sum(terms) > len(terms) + _TRIAL_SIGMAS * math.sqrt(2.0 * len(terms))
        return changing or rested_ns < _SHORTEST_TRIAL_NS

    def _is_quiet(self, count: int, mean: Floats, scatter: Floats) -> bool:
        imu = self._model.robot.imu
        if _size(scatter[:3]) > imu.rest_accel or _size(scatter[3:]) > imu.rest_gyro:
            return False
        noise = np.repeat([_size(scatter[:3]), _size(scatter[3:])], 3) / math.sqrt(count)
        excess_force = abs(math.hypot(*mean[:3].tolist()) - GRAVITY)
        if excess_force > _SIGMAS * math.hypot(self._accel_bias, noise[0]) + _DRIFT[0]:
            return False
        if abs(mean[3:]).max() > _SIGMAS * math.hypot(self._gyro_bias, noise[3]) + _DRIFT[3]:
            return False
        return not self._windows or bool((abs(mean - self._level) < _SIGMAS * noise + _DRIFT).all())

    def _has_stopped(self, count: int, scatter: Floats, belief: Body | None) -> bool:
        stated = self._model.robot.imu.accel_noise * math.sqrt(count * SECOND / _WINDOW_NS)
        died_down = _QUIETER * _size(scatter[:3]) < min(stated, self._vibration)
        settled = self._travel is not None and self._travel.settled
        as_before = settled and self._vibration < _AS_QUIET * self._resting_scatter
        if belief is None or not (died_down or as_before):
            return False
        velocity = slice(VELOCITY, VELOCITY + 3)
        sigmas = np.sqrt(belief.covariance.diagonal()[velocity])
        return bool((abs(belief.row[velocity]) < 3.0 * sigmas + _CREEP).all())

    def _lengths_change(self) -> bool:
        """A χ² test of all the slopes, set so that it is seldom wrong in hours."""
        terms = _slopes(self._trends)
        links = [key for key in terms if key[0]]
        if len({anchor for _, anchor in links}) > 2:  # One anchor alone may just be blocked.
            _, worst = max(links, key=terms.__getitem__)
            terms = {key: terms[key] for key in terms if key not in links or key[1] != worst}
        return sum(terms.values()) > len(terms) + _SIGMAS * math.sqrt(2.0 * len(terms)) + 15.0

    def _end(self, time_ns: int, overruled: bool = False) -> Doubt | None:
        was_resting = self.resting
        self.resting, self.has_moved, self._contradicted = False, True, False
        self._quiet_since_ns, self._windows, self._trends = None, 0, {}
        self._peer_trends = {}
        if not was_resting:
            return None
        if not overruled:
            return Doubt(time_ns, dict.fromkeys(axes(VELOCITY), _CREEP))
        # It was moving all along, so what was learnt of position, velocity and tilt is wrong.
        sigmas = dict.fromkeys(axes(POSITION) + axes(VELOCITY), self._model.speed)
        sigmas |= dict.fromkeys(axes(GYRO_BIAS), self._gyro_bias * self._model.learns)
        return Doubt(time_ns, sigmas | dict.fromkeys(axes(ATTITUDE, 2), TILT_SIGMA))


class VelocityPriors:
    """Tells the estimator that the velocity is zero, or else that it is of a typical size."""

    def __init__(
        self,
        model: MotionModel,
        detector: RestDetector,
        learnt: TypicalSpeed | None,
        window_ns: int,
    ) -> None:
        detects_rest = model.batch is ImuBatch and model.robot.imu.detect_rest
        self._detector = detector if detects_rest else None
        self._rests: deque[Rest] = deque(maxlen=window_ns // PERIOD_NS - 1)
        self._window_ns = window_ns
        self._stated_speed = model.robot.typical_speed if VELOCITY in model.states else None
        self._learnt_speed = learnt
        self.verdicts: list[Rest | Doubt] | None = None  # Set a list to have them all kept.
        self.active = detects_rest or self._stated_speed is not None or model.learns

    def apply(
        self,
        estimator: Estimator | None,
        belief: Body | None,
        time_ns: int,
        period_ns: int,
        *,
        aided: bool,
    ) -> bool:
        """Judge the period that ended at `time_ns`. Returns whether a rest has ended.

        `belief` is a recent one, once there is any. It is `aided` if a range or a fix has lately
        fitted. Without those a robot that keeps its course would be held back for ever, so only a
        stated speed is then relied on.
        """
        verdict = self._detector.check(time_ns, period_ns, belief) if self._detector else None
        if verdict is not None and self.verdicts is not None:
            self.verdicts.append(verdict)
        if estimator is None or belief is None:
            return False
        if isinstance(verdict, Rest):
            self._rests.append(verdict)
            estimator.add(verdict)
            return False
        if isinstance(verdict, Doubt):
            while self._rests and self._rests[0].time_ns <= time_ns - self._window_ns:
                self._rests.popleft()  # After a stall
            # Motion is noticed some time after it begins, so the last of the rest is taken back.
            estimator.add(Doubt(self._rests[0].time_ns if self._rests else time_ns, verdict.sigmas))
            while self._rests:
                estimator.withdraw(self._rests.pop())
        speed = self._stated_speed
        if self._learnt_speed is not None and aided:
            is_due = time_ns // _BOUND_NS > (time_ns - period_ns) // _BOUND_NS
            speed = self._learnt_speed.bound(belief) if is_due else None
            period_ns = max(period_ns, _BOUND_NS)
        if speed is not None:
            estimator.add(SpeedPrior(time_ns, period_ns / SECOND, speed))
        return verdict is not None


def _slopes(trends: dict[tuple[str, str], _Trend]) -> dict[tuple[str, str], float]:
    """Each slope in squared sigmas."""
    return {key: t.product**2 / t.squares_s for key, t in trends.items() if t.squares_s > 0}


def _size(scatter: Floats) -> float:
    """The root mean square of three axes."""
    return math.hypot(*scatter.tolist()) / math.sqrt(3.0)
