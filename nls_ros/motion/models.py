"""The motion models, by the name that a swarm file gives them."""

from collections.abc import Callable
from functools import cache, lru_cache

from nls_ros.motion.base import MotionModel
from nls_ros.motion.drifting import Drifting
from nls_ros.motion.free import Brownian, ConstantVelocity, Static
from nls_ros.motion.imu import Inertial
from nls_ros.motion.odometry import BodyOdometry
from nls_ros.sensors.table import SensorSet
from nls_ros.swarm.config import Robot
from nls_ros.swarm.roster import Roster

MODELS: dict[str, type[MotionModel]] = {
    "imu": Inertial,
    "odometry": BodyOdometry,
    "constant_velocity": ConstantVelocity,
    "brownian": Brownian,
    "static": Static,
    "drift": Drifting,
}


def motion_model(roster: Roster, robot: Robot) -> MotionModel:
    return MODELS[robot.motion](SensorSet(roster, robot))


def peer_model(roster: Roster, name: str) -> MotionModel:
    """Another robot's model. It holds no estimate, so the agents of one process share it."""
    return _shared_models(roster)(name)


@lru_cache(maxsize=1)
def _shared_models(roster: Roster) -> Callable[[str], MotionModel]:
    return cache(lambda name: motion_model(roster, roster.robots[name]))
