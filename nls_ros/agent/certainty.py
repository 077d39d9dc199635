"""How well a belief knows the errors that it estimates."""

import math
from typing import NamedTuple

from nls_ros.motion.base import MotionModel
from nls_ros.state import layout
from nls_ros.state.body import Body
from nls_ros.state.layout import VELOCITY_GAIN, YAW_RATE_BIAS, YAW_RATE_GAIN

_OF_RANGES = {
    "ranging.offset": layout.RANGE_OFFSET,
    "ranging.scale": layout.RANGE_SCALE,
    "range_delay": layout.RANGE_DELAY,
}
_OF_MOTION = {
    "imu": {
        **{f"imu.accel_bias.{axis}": layout.ACCEL_BIAS + i for i, axis in enumerate("xyz")},
        **{f"imu.gyro_bias.{axis}": layout.GYRO_BIAS + i for i, axis in enumerate("xyz")},
        "imu.tilt.roll": layout.MOUNTING,
        "imu.tilt.pitch": layout.MOUNTING + 1,
    },
    "odometry": {
        "odometry.scale": VELOCITY_GAIN,
        "odometry.yaw_rate_scale": YAW_RATE_GAIN,
        "odometry.yaw_rate_bias": YAW_RATE_BIAS,
    },
    "pose": {"pose.scale": VELOCITY_GAIN},
}


class Certainty(NamedTuple):
    sigma: float
    prior_sigma: float


def certainties(model: MotionModel, belief: Body) -> dict[str, Certainty]:
    """Of each estimated error, by the name of its learnt figure."""
    robot, now, before = model.robot, belief.covariance, model.constants.covariance
    radios = {f"bias.{radio.id}": c for c, radio in enumerate(robot.radios, layout.RADIO_BIAS)}
    return {
        name: Certainty(math.sqrt(max(now[c, c], 0.0)), math.sqrt(before[c, c]))
        for name, c in (_OF_RANGES | radios | _OF_MOTION.get(robot.motion, {})).items()
        if c in model.states
    }
