"""One motion sensor that does not drive the prediction, with all that is known of it."""

import math
from collections import deque
from operator import attrgetter
from typing import Any

import numpy as np

from nls_ros.agent.learning.strides import Scatter
from nls_ros.agent.screening.coasting import Coasts
from nls_ros.agent.screening.dispute import Dispute
from nls_ros.agent.screening.standing import Standing
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.motion.spans import Span, Spans
from nls_ros.sensors.stride.sensor import Stride, StrideSensor
from nls_ros.state.body import Body
from nls_ros.swarm.config import Robot
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import MOTION_LABELS, SECOND, nanoseconds

LEAST_NOISE = 0.006, 0.002  # Densities of the two parts, however smooth the readings are
_NOISE_KEYS = {
    "odometry": ("odometry.velocity_noise", "odometry.yaw_rate_noise"),
    "pose": ("pose.velocity_noise", "pose.yaw_rate_noise"),
    "imu": ("", "imu.gyro_noise"),
}
_SYMPTOMS = {"odometry": ", as when a wheel slips", "pose": ", as when it diverges", "imu": ""}
_REMEDIES = {
    "odometry": "Check the wheels' grip, and the twist's frame, its units and odometry.delay.",
    "pose": "Check what its camera or lidar sees, and pose.mounting and pose.delay.",
    "imu": "Check imu.gyro_unit, imu.axes and imu.delay.",
}
_NAMED_NS = 3 * SECOND  # For which a fault outlasts its cause
_LIVE_NS = SECOND // 2


class Aid:
    """Lists go by part: the velocity, and then the turn."""

    def __init__(self, model: MotionModel, sensor: StrideSensor[Any]) -> None:
        robot, swarm = model.robot, model.sensors.roster.swarm
        self.sensor, self._motion = sensor, robot.motion
        stepwise = sensor.name == "pose" or (sensor.name == "imu" and robot.imu.integrating)
        self.spans = Spans(nanoseconds(swarm.joint.step), stepwise=stepwise)
        self.waiting: deque[Span] = deque()  # For the driving sensor's readings of that time
        self.coasts = Coasts(model, sensor)
        self._noise_keys = _NOISE_KEYS[sensor.name]
        stated = [attrgetter(key)(robot) if key else 0.0 for key in self._noise_keys]
        self.scatters = [
            Scatter(*own, learns=swarm.learn) for own in zip(stated, LEAST_NOISE, strict=True)
        ]
        self.standings = [Standing(needs_proof=robot.motion == "imu"), Standing(needs_proof=False)]
        drives = robot.motion == "pose"  # Visual odometry is the likelier to go wrong slowly.
        self.disputes = [Dispute(suspects_driver=drives), Dispute(suspects_driver=False)]
        self.used_ns = [NEVER, NEVER]
        self._recent: deque[Stride] = deque(maxlen=3)
        self._frozen_ns = NEVER

    @property
    def is_frozen(self) -> bool:
        """Whether its last strides are all the same."""
        first, *others = map(_sensed, self._recent)
        return len(others) == 2 and all(abs(own - first).max() < 1e-9 for own in others)

    def is_live(self, part: int, time_ns: int) -> bool:
        return time_ns - self.used_ns[part] < _LIVE_NS

    def note(self, stride: Stride) -> None:
        self._recent.append(stride)
        if self.is_frozen:
            self._frozen_ns = stride.time_ns

    def learn(self, residuals: list[Floats] | None) -> None:
        """From the latest residuals. With None, all that bends in the motion counts as noise."""
        sensed = list(map(_sensed, self._recent))
        if len(sensed) < 3 or len(series := sensed if residuals is None else residuals) < 3:
            return
        first, second, third = (own.seconds for own in self._recent)
        weights = np.array([1.0, -2.0, 1.0]) / math.sqrt(1 / first + 4 / second + 1 / third)
        of_residual, of_sensed, free = weights @ series[-3:], weights @ sensed, self.sensor.free
        if free:
            self.scatters[0].note(of_residual[:free], of_sensed[:free])
        self.scatters[1].note(of_residual[free:], of_sensed[free:])

    def figures(self, belief: Body, factor: float) -> dict[str, float]:
        """`factor` is on the velocity's noise."""
        robot, found = self.sensor.robot, {}
        for key, scatter, times in zip(self._noise_keys, self.scatters, (factor, 1.0), strict=True):
            if key:
                found[key] = times * math.sqrt(
                    scatter.own if self.sensor.reckons else scatter.total
                )
        for name, column in self.sensor.columns.items():
            stated, error = _stated(robot, name), float(belief.row[column])
            found[name] = stated * (1.0 + error) if name.endswith("scale") else stated + error
        return found

    def faults(self, now_ns: int, blamed_ns: int) -> list[Fault]:
        """`blamed_ns` is when the driving sensor was last found to be the wrong one of the two."""
        for standing, dispute, unit in zip(
            self.standings, self.disputes, ("m/s", "rad/s"), strict=True
        ):
            named_ns, size = standing.named
            if now_ns - named_ns > _NAMED_NS or dispute.is_young:
                continue
            name = self._motion if blamed_ns >= named_ns else self.sensor.name
            if name != self._motion and self._frozen_ns >= named_ns:
                text = f"{name} stays the same while the robot's motion changes; it is set aside"
                return [fault("frozen", name, text)]
            text = f"{name}: {MOTION_LABELS[name]} is {size:.1f} {unit} off the other sensors"
            text += f"{_SYMPTOMS[name]}; it is set aside"
            return [fault("at odds", name, text, _REMEDIES[name])]
        return []


def _stated(robot: Robot, name: str) -> float:
    """The figure that the swarm file states for one of a sensor's errors."""
    if name.startswith("imu."):
        return (robot.imu.gyro_bias or (0.0, 0.0, 0.0))[2]
    section, key = name.split(".")
    return float(getattr(getattr(robot, section), key, 0.0))


def _sensed(stride: Stride) -> Floats:
    return np.array([*stride.velocity.sensed, *stride.turn.sensed])
