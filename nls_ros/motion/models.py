"""The motion models, by the name that a swarm file gives them."""

from nls_ros.motion.base import MotionModel
from nls_ros.motion.drifting import Drifting
from nls_ros.motion.free import Brownian, ConstantVelocity, Static
from nls_ros.motion.imu import Inertial
from nls_ros.motion.odometry import BodyOdometry, VisualOdometry
from nls_ros.sensors.table import SensorSet
from nls_ros.swarm.config import Robot
from nls_ros.swarm.roster import Roster

MODELS: dict[str, type[MotionModel]] = {
    "imu": Inertial,
    "odometry": BodyOdometry,
    "pose": VisualOdometry,
    "constant_velocity": ConstantVelocity,
    "brownian": Brownian,
    "static": Static,
    "drift": Drifting,
}


def motion_model(roster: Roster, robot: Robot) -> MotionModel:
    return MODELS[robot.motion](SensorSet(roster, robot))


def peer_model(roster: Roster, name: str) -> MotionModel:
    """Another robot's model. It holds no estimate, so the agents of one roster share it."""
    if name not in roster.models:
        roster.models[name] = motion_model(roster, roster.robots[name])
    return roster.models[name]
