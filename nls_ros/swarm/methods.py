"""Refuse settings of a swarm file that cannot work together."""

from nls_ros.swarm.config import Swarm
from nls_ros.swarm.document import Document

_LINEAR = ("constant_velocity", "brownian", "static")


def check_methods(swarm: Swarm, document: Document) -> None:
    if swarm.spbp.broadcast == "asked" and swarm.spbp.passes > 1:
        raise document.error(("spbp", "passes"), "with 'broadcast: asked' there is one pass")
    for index, robot in enumerate(swarm.robots):
        key = ("robots", index, "filter")
        if robot.motion == "imu" and not swarm.gravity and robot.initial.tilt_sigma is None:
            cause = f"with none, {robot.name} cannot level itself; give its initial.tilt_sigma"
            raise document.error(("gravity",), cause)
        if robot.filter == "kalman" and robot.motion not in _LINEAR:
            cause = f"'kalman' needs a linear motion ({', '.join(_LINEAR)}), not '{robot.motion}'"
            raise document.error(key, cause)
        if robot.filter == "particle" and robot.motion == "imu":
            raise document.error(key, "an IMU's 15 states are too many for 'particle'")
        if robot.filter == "particle" and swarm.spbp.fusion == "conservative":
            raise document.error(key, "'particle' cannot do spbp.fusion: conservative")
