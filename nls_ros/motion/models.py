"""The motion models, by the name that a swarm file gives them."""

from nls_ros.motion.base import MotionModel
from nls_ros.motion.drifting import Drifting
from nls_ros.motion.free import Brownian, ConstantVelocity, Static
from nls_ros.motion.imu import Inertial
from nls_ros.motion.odometry import BodyOdometry
from nls_ros.swarm.config import Robot, Swarm

MODELS: dict[str, type[MotionModel]] = {
    "imu": Inertial,
    "odometry": BodyOdometry,
    "constant_velocity": ConstantVelocity,
    "brownian": Brownian,
    "static": Static,
    "drift": Drifting,
}


def motion_model(swarm: Swarm, robot: Robot) -> MotionModel:
    return MODELS[robot.motion](swarm, robot)
