"""Test the IMU or the odometry against a reference, and against the usual ways to get it wrong.

Each reading of the sensor gives a path, which may be turned by any heading. The sensor is at odds
if another reading of it, or no sensor at all, makes the lengths far likelier than the stated one.
"""

import math
from typing import NamedTuple

import numpy as np

from nls_ros.agent.screening.reckoning import KNOT, Path, Reckoning
from nls_ros.agent.screening.reference import (
    ANY_LINE,
    ANY_PLACE,
    DRIFT,
    SECONDS,
    SWERVE,
    WALK,
    Reference,
)
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER, NEVER
from nls_ros.swarm.config import GRAVITY
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import MOTION_LABELS, SECOND, ImuBatch

# These are logarithms of odds. What a window adds to a rival's is first lessened by the handicap.
_SUSPECTED, _CONVICTED, _ACQUITTED, _HANDICAP, _MOST_CREDIT = 5.0, 10.0, -6.0, 1.0, 15.0
_SLACK, _OCCAM = 2.0, 20.0
_ILL_FITTING, _UNEXPLAINED = 20.0, 35.0  # Halves of the squared sigmas that the sensor adds
_TRAVEL = 0.5  # m. At rest, any sensor agrees.
_MISFIT_NS = SECOND  # Until then it may be an outlier, which the end of a smooth path can follow.
_AGREED_NS = 3 * SECOND  # It doubles with each relapse.
_BLOCK_NS = SECOND // 6  # Longer than an IMU's low-pass, and shorter than a manoeuvre
_TUMBLING, _UPRIGHT = 0.85, 0.3  # The most lift, and the share of its lack that a rival may keep
_ROUGH, _FEWEST_READINGS = 0.04, 15  # rad/s/√Hz, which is ten times that of a poor gyroscope

_HEADINGS = np.linspace(-math.pi, math.pi, 180, endpoint=False)
_COS, _SIN = np.cos(_HEADINGS), np.sin(_HEADINGS)
_SQUARES = np.array([_COS**2, 2.0 * _COS * _SIN, _SIN**2])
_BRISK_TURN = 1.5  # rad/s
_SCALE_SIGMA, _SLIP = 0.1, 0.1  # Of the whole path, and of its pieces
_BOW, _BEND = np.outer(SECONDS**2, SECONDS**2) / 4.0, np.outer(SECONDS**3, SECONDS**3) / 36.0
_LEVELLING, _ACCEL_BIAS, _GYRO_BIAS = (
    1.5,
    0.4,
    (0.03, 0.005),
)  # m/s², and rad/s until and after a rest
_LEAST_ACCEL_NOISE, _GYRO_NOISE = 0.03, (0.002, 0.03)  # Densities; the least and the most
_LEAST_TURN_NOISE, _MOST_ROUGHNESS = 0.03, 0.3  # Densities, of odometry
_LEAST_DRIFT = 0.03  # Likewise, of visual odometry
_MIRRORED = np.array([1.0, -1.0, 1.0])


class _Rival(NamedTuple):
    """Another way to read the sensor."""

    fault: Fault
    rate_factor: float = 1.0
    mirrored: bool = False
    inverted: bool = False


def _rivals(model: MotionModel) -> list[_Rival]:
    name, label = model.robot.motion, MOTION_LABELS[model.robot.motion]

    def of_sensor(text: str, remedy: str, rate_factor: float) -> _Rival:
        return _Rival(fault(name, "", f"{text}; {label} is set aside", remedy), rate_factor)

    def of_frame(text: str, mirrored: bool, inverted: bool) -> _Rival:
        said = f"the anchors' frame {text}, or else the axes of {label} do; {label} is set aside"
        return _Rival(fault("anchor frame", "", said), 1.0, mirrored, inverted)

    found = [of_frame("turns the wrong way, as a left-handed one does", True, False)]
    if name == "pose":
        return found
    if name == "odometry":
        world = "the odometry's velocity is in a fixed frame, and not the body's"
        degrees = "the odometry's yaw rate fits only if it is in deg/s"
        return [
            *found,
            of_sensor(world, "Give the twist in the child frame: x forward and y left.", 0.0),
            of_sensor(degrees, "Give the yaw rate in rad/s.", math.radians(1.0)),
        ]
    in_degrees = model.robot.imu.gyro_unit == "deg/s"
    unit, factor = ("rad/s", math.degrees(1.0)) if in_degrees else ("deg/s", math.radians(1.0))
    text = f"the gyroscope's rates fit the robot's motion only if they are in {unit}"
    return [
        *found,
        of_frame("has z down", True, True),
        of_frame("has z down and is left-handed", False, True),
        of_sensor(text, f"Set imu.gyro_unit: {unit}.", factor),
    ]


class MotionTrial:
    """Weighs the evidence of window after window.

    Attributes:
        fault: Why the sensor is to be set aside, if it is.
        suspected_ns: When the evidence last leant against it.
        awaits_turns: It is odometry, and no turn has yet shown that its frame is the body's.
        leans_away: Meanwhile another reading has fitted better, and no window has since said no.
    """

    def __init__(self, model: MotionModel, reckoning: Reckoning) -> None:
        self._model, self._reckoning = model, reckoning
        self._inertial = model.batch is ImuBatch
        self._rivals = _rivals(model)
        self._credits = np.zeros(len(self._rivals))
        self._cause: int | None = None
        self._judged_ns = NEVER
        self._disagreed_ns, self._patience_ns = 0, _AGREED_NS // 2
        self._misfit_ns = FOREVER  # Since when it has been at odds for no known cause
        self._travel = 0.0
        self.fault: Fault | None = None
        self.suspected_ns = NEVER
        self.awaits_turns, self.leans_away = model.robot.motion == "odometry", False

    def judge(self, reference: Reference) -> None:
        stated, free = self._reckoning.path(reference.start_ns, reference.knots), reference.cost()
        price, (cost, *costs) = self._weigh(reference, stated)
        excess = (cost - price - 0.5 * reference.misfit) / reference.roughness
        # A rival that fits worse than no sensor does explains nothing.
        explains, gains = np.array(costs) < free + _SLACK, cost - np.array(costs)
        if self._inertial and cost < free:  # A gyroscope that is all but ignored fits any hover.
            explains[-1] = False
        gains = np.where(explains, gains, np.minimum(gains, 0.0)) / reference.roughness
        odds = np.where(explains, gains + np.maximum(self._credits, 0.0), -np.inf)
        self._credit(gains, reference)
        self.awaits_turns &= bool(gains.max() > _ACQUITTED)
        self.leans_away = self.awaits_turns and gains.max() > (0.0 if self.leans_away else _SLACK)
        if excess < _UNEXPLAINED or cost < free - _OCCAM:
            self._misfit_ns = FOREVER
        else:
            self._misfit_ns = min(self._misfit_ns, reference.end_ns)
        self._travel = float(np.ptp(reference.path, axis=0).max())
        best = int((odds + self._preferences(reference)).argmax())
        if odds[best] > _SUSPECTED or excess > _ILL_FITTING:
            self.suspected_ns = reference.end_ns
        if odds[best] > _CONVICTED and gains[best] > _SLACK:
            self._convict(best, reference.end_ns)
        elif reference.end_ns - self._misfit_ns >= _MISFIT_NS and self._cause is None:
            self._convict(None, reference.end_ns)
        elif self.fault is not None:
            self._reconsider(reference.end_ns, cost < free and excess < _ILL_FITTING, gains)

    def judge_alone(self, start_ns: int, knots: int, end_ns: int) -> None:
        """With no reference: an IMU that has the robot tumble for seconds would have it fall."""
        if not self._inertial:
            return
        lift = self._reckoning.path(start_ns, knots).lift
        if lift < _TUMBLING:
            rival = self._reckoning.path(start_ns, knots, self._rivals[-1].rate_factor)
            if abs(rival.lift - 1.0) < _UPRIGHT * (1.0 - lift):
                self._convict(len(self._rivals) - 1, end_ns)

    def judge_noise(self, now_ns: int) -> None:
        """No gyroscope shakes that much beside a quiet accelerometer, if it is read in rad/s."""
        imu, inputs = self._model.robot.imu, self._reckoning.inputs
        if not self._inertial or imu.gyro_unit != "rad/s":
            return
        count, roughness = inputs.roughness(now_ns - SECOND, now_ns)
        if count < _FEWEST_READINGS or roughness[3:].min() < max(_ROUGH, 5 * imu.gyro_noise) ** 2:
            return
        if inputs.moments(now_ns - SECOND, now_ns)[2][:3].max() < imu.rest_accel:
            self._convict(len(self._rivals) - 1, now_ns)

    def _preferences(self, reference: Reference) -> Floats:
        """Odometry in a fixed frame and a yaw rate in deg/s both take the turns out of a path.

        While the robot hardly turns, only the size of the rates tells them apart.
        """
        preferences = np.zeros(len(self._rivals))
        if self._model.robot.motion == "odometry":
            _, mean, scatter = self._reckoning.inputs.moments(reference.start_ns, reference.end_ns)
            is_brisk = math.hypot(mean[3], scatter[3]) > _BRISK_TURN
            preferences[-1] = _SUSPECTED if is_brisk else -_SUSPECTED
        return preferences

    def _credit(self, gains: Floats, reference: Reference) -> None:
        """Keep the share of a window's evidence that the last window did not have."""
        share = (reference.end_ns - self._judged_ns) / (reference.end_ns - reference.start_ns)
        handicaps = _HANDICAP * (self._credits > 0.0) * (self.fault is None)
        self._credits += min(share, 1.0) * (gains - handicaps)
        self._credits = self._credits.clip(-_MOST_CREDIT, _MOST_CREDIT)
        self._judged_ns = reference.end_ns

    def _convict(self, cause: int | None, now_ns: int) -> None:
        self._patience_ns *= 2 if self.fault is None else 1
        self._cause, self._disagreed_ns = cause, now_ns
        if cause is not None:
            self._credits[cause] = max(self._credits[cause], _CONVICTED)
            self.fault = self._rivals[cause].fault
            return
        name, label = self._model.robot.motion, MOTION_LABELS[self._model.robot.motion]
        text = f"{label} is at odds with the robot's path, for no cause that stands out"
        keys = "imu.gyro_unit, imu.axes and imu.delay" if self._inertial else f"{name}.delay"
        remedy = f"Check its units, its frame and its stamps, and {keys}."
        self.fault = fault(name, "", f"{text}; it is set aside", remedy)

    def _reconsider(self, now_ns: int, fits: bool, gains: Floats) -> None:
        cause = self._cause
        is_cleared = cause is None or gains[cause] + self._credits[cause] < _ACQUITTED
        if not (fits and is_cleared and self._travel > _TRAVEL):
            self._disagreed_ns = now_ns
        elif now_ns - self._disagreed_ns >= self._patience_ns:
            self.fault = self._cause = None
            self._credits[:] = 0.0

    def _weigh(self, reference: Reference, stated: Path) -> tuple[float, list[float]]:
        """The fit's price, and the negative log likelihood of each reading, the stated first."""
        paths, signs = [stated.places], [1.0]
        for rival in self._rivals:
            places = stated.places
            if rival.rate_factor != 1.0:
                span = reference.start_ns, reference.knots
                places = self._reckoning.path(*span, rival.rate_factor).places
            paths.append(places * _MIRRORED if rival.mirrored else places)
            signs.append(-1.0 if rival.inverted else 1.0)
        stack = np.array(paths)
        stack[..., 2] *= np.array(signs)[:, None] * reference.sees_height
        turned = stack[..., [1, 0, 2]] * [-1.0, 1.0, 0.0]
        along, across = reference.columns(stack), reference.columns(turned).sum(axis=2)
        columns = np.concatenate([along[..., 0] + along[..., 1], across, along[..., 2]]).T
        level, upright = self._errors(reference)
        gram, price = reference.fit(level, upright, columns)
        # By reading and heading. The horizontal scale is integrated out.
        x, y, z = np.arange(1, len(gram)).reshape(3, -1)
        rest = gram[0, 0] - 2.0 * gram[0, z] + gram[z, z]
        pull = np.outer(gram[0, x] - gram[z, x], _COS) + np.outer(gram[0, y] - gram[z, y], _SIN)
        size = np.array([gram[x, x], gram[x, y], gram[y, y]]).T @ _SQUARES
        misfit = rest[:, None] - 2.0 * pull + size - (pull - size) ** 2 / (size + _SCALE_SIGMA**-2)
        return price, (0.5 * misfit.min(axis=1) + price).tolist()

    def _errors(self, reference: Reference) -> tuple[Floats, Floats]:
        """The covariances of a sound sensor's path, along a level axis and upward."""
        robot, inputs = self._model.robot, self._reckoning.inputs
        steps = np.diff(reference.path[::2], 2 if self._inertial else 1, axis=0)
        motion = math.sqrt((steps**2).sum(axis=1).mean()) / (2.0 * KNOT) ** (1 + self._inertial)
        span = reference.start_ns, reference.end_ns
        roughness = inputs.roughness(*span)[1]
        if self._inertial:
            roughness = np.maximum(roughness, inputs.coarse_roughness(*span, _BLOCK_NS))
        linear = max(max(roughness[:3]), (_SLIP * motion) ** 2)
        if self._inertial:
            noise = (linear + max(robot.imu.accel_noise, _LEAST_ACCEL_NOISE) ** 2) * DRIFT
            gyro = max(math.sqrt(max(roughness[3:])), robot.imu.gyro_noise, _GYRO_NOISE[0])
            tilts = min(gyro, _GYRO_NOISE[1]) ** 2 * SWERVE
            tilts += _GYRO_BIAS[self._reckoning.knows_bias] ** 2 * _BEND
            level = ANY_LINE + noise + _LEVELLING**2 * _BOW + GRAVITY**2 * tilts
            upright = ANY_LINE + noise + _ACCEL_BIAS**2 * _BOW
        else:
            linear = min(linear, max(_MOST_ROUGHNESS, _SLIP * motion) ** 2)
            stated, stated_turning = self._model.stated_noise
            upright = (
                ANY_PLACE
                + (linear + max(stated, _LEAST_DRIFT * (robot.motion == "pose")) ** 2) * WALK
            )
            turning = max(stated_turning, _LEAST_TURN_NOISE)
            level = upright + (motion * turning) ** 2 * DRIFT
        return level, upright if reference.sees_height else reference.smooth
