"""Say what to do where ROS is missing, in place of an ImportError."""

from importlib.util import find_spec

from nls_ros.swarm.errors import InputError


def has_ros() -> bool:
    return all(find_spec(name) for name in ("rclpy", "nls_ros.msg"))


def require_ros() -> None:
    if not has_ros():
        raise InputError(
            "this needs ROS 2 and the built package: run it through scripts/in-env, "
            "or source a colcon workspace that has nls_ros"
        )
