"""One robot's learning: what it adds to each sample, and what it has found."""

import math
from dataclasses import replace

from nls_ros.agent.learning.bearings import BearingLearner
from nls_ros.agent.learning.fixes import FixLearner
from nls_ros.agent.learning.heights import HeightLearner
from nls_ros.agent.learning.motion import MotionLearner
from nls_ros.agent.learning.ranges import RangeLearner
from nls_ros.agent.learning.shifts import BiasShifts
from nls_ros.agent.learning.speed import TypicalSpeed
from nls_ros.agent.learning.tdoa import TdoaLearner
from nls_ros.agent.learning.travel import Travel
from nls_ros.estimators.base import Context
from nls_ros.estimators.resets import Doubt
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.timings import Arrival, Difference
from nls_ros.sensors import bearing
from nls_ros.sensors.base import BearingFit, Innovation, TdoaFit
from nls_ros.sensors.height import TERRAIN
from nls_ros.sensors.tdoa.round import Round
from nls_ros.state import layout
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY_GAIN, YAW_RATE_BIAS, YAW_RATE_GAIN
from nls_ros.swarm.faults import Fault
from nls_ros.swarm.radio_samples import Bearing
from nls_ros.swarm.samples import SECOND, Fix, Height, Measurement, Range

_REVIEW_NS = 3 * SECOND // 10
_LONGEST_DELAY = 0.2  # s; `nls check` finds longer ones.
_SKIDDING = 0.12, 0.25, 0.2  # Of a turn, as in `Learner._unusual`
_REOPENING = 1.5  # A delay is reopened at so many deviations, and as it grows by this factor.
_SETTLED_NS = 2 * SECOND  # For which an estimate is trusted before start-up relies on it


class Learner:
    """Learns the sizes of errors. Errors that last, such as biases, are the filter's states."""

    def __init__(self, context: Context, holds_pairs: bool) -> None:
        model = self._model = context.model
        self._inputs = context.inputs
        self._ranging = context.roster.swarm.ranging
        self.ranges = RangeLearner(self._ranging, holds_pairs)
        self.travel = Travel(model.robot.motion)
        self.motion = MotionLearner(model, context.inputs, self.travel)
        self.heights = HeightLearner(model)
        self._shifts = BiasShifts(model.robot.imu) if model.robot.motion == "imu" else None
        self.has_shifted = False  # Whether the IMU's bias has ever had to be reopened
        self._bearings = BearingLearner()
        self._holds_pairs = holds_pairs
        self._tdoa: TdoaLearner | None = None  # From the first difference on
        self._fixes: FixLearner | None = None  # Likewise
        has_velocity = layout.VELOCITY in model.states and model.noise_keys
        self.speed = TypicalSpeed(model) if has_velocity else None
        self._terrain = model.layout.columns(TERRAIN).start
        # By state: the size at which it is next reopened, the largest such, and the doubt to add
        delay = self._ranging.delay_sigma
        self._unusual = {layout.RANGE_DELAY: (_REOPENING * delay, _LONGEST_DELAY, 2.0 * delay)}
        if model.robot.motion == "odometry":
            self._unusual[YAW_RATE_GAIN] = _SKIDDING
        self._reviewed_ns = NEVER
        self._trusted_ns: int | None = None  # Since when
        self._settled = self._candidate = model.constants.row

    def sized(self, sample: Fix, belief: Body | None, *, is_anchored: bool) -> Fix:
        """A fix with its learnt errors. `is_anchored` says that anchors hold the belief."""
        self._fixes = self._fixes or FixLearner(self._model, self._inputs)
        return self._fixes.sized(sample, belief, is_anchored=is_anchored)

    def late_metres(self, belief: Body) -> float:
        return self._fixes.late_metres(belief) if self._fixes else 0.0

    def weigh(self, sample: Measurement, belief: Body | None) -> list[Measurement | Doubt]:
        """What the estimator is to get of a sample."""
        if isinstance(sample, Range):
            return [self.ranges.weigh(sample)]
        if isinstance(sample, Height):
            height, doubt = self.heights.weigh(sample, belief)
            return [doubt, height] if doubt else [height]
        if isinstance(sample, Arrival | Difference):
            return [sample._replace(sigma=math.hypot(sample.sigma, self.ranges.unstated(sample)))]
        if isinstance(sample, Bearing):
            return [self._bearings.weigh(sample)]
        if isinstance(sample, Round):
            self._tdoa = self._tdoa or TdoaLearner(self._ranging, self._holds_pairs)
            return [self._tdoa.weigh(sample)]
        return [sample]

    def judged(self, innovation: Innovation, *, learn: bool) -> Innovation:
        """An innovation as health is to judge it. Its sensor's errors are learnt, if to `learn`."""
        if (fit := innovation.fit) is not None:
            judged = self.ranges.judged(innovation, fit)
            if learn:
                self.ranges.note(innovation, fit)
            return judged
        if isinstance(detail := innovation.detail, BearingFit):
            if learn:
                self._bearings.note(innovation, detail)
            return self._bearings.judged(innovation, detail)
        if isinstance(detail, TdoaFit) and self._tdoa is not None:
            if learn:
                self._tdoa.note(innovation, detail)
            return self._tdoa.links.judged(innovation, detail.of_second)
        return innovation

    def faults(self) -> list[Fault]:
        """The sensors that it has found to be of no use."""
        return self._bearings.faults()

    def corrected(self, sample: Measurement, belief: Body | None) -> Measurement:
        """A sample with its settled errors taken out, for start-up, which estimates none."""
        if isinstance(sample, Height) and belief is not None and belief.row[self._terrain]:
            return replace(sample, z=sample.z + float(belief.row[self._terrain]))
        if isinstance(sample, Round) and self._tdoa is not None:
            return self._tdoa.with_least_noise(sample)
        if not isinstance(sample, Range):
            return sample
        offset, scale = self._settled[layout.RANGE_OFFSET : layout.RANGE_SCALE + 1].tolist()
        distance = max((sample.distance - offset) / (1.0 + scale), 0.0)
        sigma = max(sample.sigma, self.ranges.white.typical)
        return Range(sample.time_ns, sample.from_id, sample.to_id, distance, sigma)

    def restart(self) -> None:
        """The estimate has been replaced or widened."""
        self._trusted_ns = None
        self.travel.restart()
        self.ranges.restart()
        self.motion.restart()
        if self._tdoa is not None:
            self._tdoa.links.restart()
        if self._shifts is not None:
            self._shifts.restart()

    def review(self, belief: Body, *, trusted: bool, resting: bool, is_frail: bool) -> list[Doubt]:
        """Learn from the latest belief, and return what to doubt of it.

        One that is not `trusted` teaches only the white noise. `is_frail` is as in `Travel`.
        """
        now_ns = belief.time_ns
        if now_ns - self._reviewed_ns < _REVIEW_NS:
            return []
        seconds, self._reviewed_ns = min((now_ns - self._reviewed_ns) / SECOND, 1.0), now_ns
        self.travel.note(belief, is_frail=is_frail)
        self.ranges.review(now_ns, seconds, self.travel, trusted=trusted)
        self._bearings.review()
        if self._tdoa is not None:
            self._tdoa.links.review(now_ns, seconds, self.travel, trusted=trusted)
        if not trusted:
            self._trusted_ns = None
            self.motion.abandon()
            return []
        self.motion.follow(belief)
        if self.speed is not None and not resting:
            self.speed.note(belief, seconds)
        if self._trusted_ns is None or now_ns - self._trusted_ns >= _SETTLED_NS:
            self._settled = self._settled if self._trusted_ns is None else self._candidate
            self._trusted_ns, self._candidate = now_ns, belief.row
        slope = (
            self.heights.slope(belief, self.ranges.misses(now_ns)) if self.heights.sigma else None
        )
        if shift := self._shifts and self._shifts.review(belief):
            self.motion.abandon()
            self.has_shifted = True
        return [doubt for doubt in (slope, shift, self._reopen(belief)) if doubt]

    def _reopen(self, belief: Body) -> Doubt | None:
        """Reopen a delay or a gain that has left its prior, which would hold it back for long."""
        sigmas = {}
        for state, (usual, largest, sigma) in self._unusual.items():
            if 0.0 < usual < min(abs(belief.row[state]), largest):
                self._unusual[state], sigmas[state] = (_REOPENING * usual, largest, sigma), sigma
        return Doubt(belief.time_ns, sigmas) if sigmas else None

    def figures(self, belief: Body) -> dict[str, float]:
        """All that has been learnt, on top of what was stated. Most names are keys of the file."""
        robot, row, ranging = self._model.robot, belief.row.tolist(), self._ranging
        found = self.ranges.figures() | (self._tdoa.figures() if self._tdoa else {})
        found |= self._fixes.figures() if self._fixes else {}
        found["ranging.offset"] = ranging.offset + ranging.scale * row[layout.RANGE_OFFSET]
        found["ranging.scale"] = ranging.scale * (1.0 + row[layout.RANGE_SCALE])
        for column, radio in enumerate(robot.radios, layout.RADIO_BIAS):
            found[f"bias.{radio.id}"] = row[column] + found["ranging.offset"] / 2.0
        found |= zip(self._model.noise_keys, self.motion.densities, strict=True)
        if self._model.batch is not None:
            found["range_delay"] = robot.range_delay + row[layout.RANGE_DELAY]
            found |= self._of_imu(row) if robot.motion == "imu" else self._of_odometry(row)
        if self.speed is not None:
            found["typical_speed"] = self.speed.value
        if self.heights.sigma:
            found |= {"height.sigma": self.heights.sigma, TERRAIN: row[self._terrain]}
        if sizes := self._bearings.figures():
            states = {name: self._model.layout.columns(name).start for name in bearing.PARAMETERS}
            found |= sizes | {name: row[c] for name, c in states.items() if belief.covariance[c, c]}
        return found

    def _of_imu(self, row: list[float]) -> dict[str, float]:
        imu = self._model.robot.imu
        found: dict[str, float] = {}
        for key, first in (("accel_bias", layout.ACCEL_BIAS), ("gyro_bias", layout.GYRO_BIAS)):
            stated = getattr(imu, key) or (0.0, 0.0, 0.0)
            found |= {
                f"imu.{key}.{axis}": stated[i] + row[first + i] for i, axis in enumerate("xyz")
            }
        if layout.MOUNTING in self._model.states:
            for i, angle in enumerate(("roll", "pitch")):
                found[f"imu.tilt.{angle}"] = imu.tilt[i] - row[layout.MOUNTING + i]
        return found

    def _of_odometry(self, row: list[float]) -> dict[str, float]:
        if (robot := self._model.robot).motion == "pose":
            scale = robot.pose.scale / (1.0 + row[VELOCITY_GAIN])
            return {"pose.scale": scale, "pose.yaw_rate_bias": row[YAW_RATE_BIAS]}
        stated = robot.odometry
        return {
            "odometry.scale": stated.scale / (1.0 + row[VELOCITY_GAIN]),
            "odometry.yaw_rate_scale": stated.yaw_rate_scale / (1.0 + row[YAW_RATE_GAIN]),
            "odometry.yaw_rate_bias": stated.yaw_rate_bias
            + stated.yaw_rate_scale * row[YAW_RATE_BIAS],
        }
