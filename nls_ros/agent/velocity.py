"""Tell the estimator what is known of velocity: that it is zero, or of a typical size."""

from collections import deque

from nls_ros.agent.rest import RestDetector
from nls_ros.estimators.base import Estimator
from nls_ros.estimators.resets import Doubt
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.sensors.base import PositionEvidence
from nls_ros.sensors.rest import Rest, SpeedPrior
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY
from nls_ros.swarm.samples import SECOND, ImuBatch, Range

PERIOD_NS = SECOND // 10


class VelocityPriors:
    def __init__(self, model: MotionModel, inputs: Inputs, window_ns: int, has_moved: bool) -> None:
        detects_rest = model.batch is ImuBatch and model.robot.imu.detect_rest
        self._detector = RestDetector(model, inputs, has_moved) if detects_rest else None
        self._rests: deque[Rest] = deque(maxlen=window_ns // PERIOD_NS - 1)
        self._window_ns = window_ns
        self._bounds_speed = model.robot.typical_speed is not None and VELOCITY in model.states
        self.active = detects_rest or self._bounds_speed

    @property
    def resting(self) -> bool:
        return self._detector is not None and self._detector.resting

    def note(self, measurement: Range | PositionEvidence) -> None:
        """Take a measurement that does not change while the robot stands still."""
        if self._detector is not None:
            self._detector.note(measurement)

    def contradict(self) -> None:
        """The estimate has gone astray, perhaps because the robot is not at rest after all."""
        if self._detector is not None:
            self._detector.contradict()

    def apply(
        self, estimator: Estimator | None, belief: Body | None, time_ns: int, period_ns: int
    ) -> None:
        """Judge the period that ended at `time_ns`. `belief` is a recent one, once there is any."""
        verdict = self._detector.check(time_ns, period_ns, belief) if self._detector else None
        if estimator is None or belief is None:
            return
        if isinstance(verdict, Rest):
            self._rests.append(verdict)
            estimator.add(verdict)
            return
        if isinstance(verdict, Doubt):
            while self._rests and self._rests[0].time_ns <= time_ns - self._window_ns:
                self._rests.popleft()  # After a stall
            # Motion is noticed some time after it begins, so the last of the rest is taken back.
            estimator.add(Doubt(self._rests[0].time_ns if self._rests else time_ns, verdict.sigmas))
            while self._rests:
                estimator.withdraw(self._rests.pop())
        if self._bounds_speed:
            estimator.add(SpeedPrior(time_ns, period_ns / SECOND))
