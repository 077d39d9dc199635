"""The localizer's ROS parameters. docs/reference/ros.md explains them."""

from typing import Literal

from nls_ros.maths.arrays import Vector
from nls_ros.swarm.schema import Section, number


class Parameters(Section, frozen=True):
    swarm_file: str
    robot: str = ""  # By default the last part of the namespace
    estimator: str = ""  # By default the swarm file's
    set: tuple[str, ...] = ()
    alone: bool = False
    rate: float = number(50.0, 10, 1000)  # Hz
    autopilot: bool = False  # Send to the one that the swarm file gives this robot
    neighbour_rate: float = number(10.0, 0.1, 1000)  # Hz

    map_frame: str = "map"
    base_frame: str = ""  # By default ROBOT/base_link
    odom_frame: str = ""  # By default ROBOT/odom
    tf: Literal["base_link", "odom", "none"] = "base_link"

    # These and the latencies are written into the swarm file's keys, as the node has read them.
    imu_position: Vector = (0.0, 0.0, 0.0)  # m, body frame
    imu_rpy: Vector = (0.0, 0.0, 0.0)  # rad, body from IMU
    height_position: Vector = (0.0, 0.0, 0.0)  # m, body frame
    height_tilts: bool = True
    floor_z: float = number(0.0, -1e4, 1e4)  # m

    imu_latency: float = number(0.0, -10, 10)  # s, from the measurement to its stamp
    odom_latency: float = number(0.0, -10, 10)
    visual_odom_latency: float = number(0.0, -10, 10)
    range_latency: float = number(0.0, -10, 10)
    height_latency: float = number(0.0, -10, 10)
    fix_latency: float = number(0.0, -10, 10)
    pressure_latency: float = number(0.0, -10, 10)
    heading_latency: float = number(0.0, -10, 10)
    bearing_latency: float = number(0.0, -10, 10)

    # A worse link than the real one, for trials
    loss: float = number(0.0, 0, 1)
    delay: float = number(0.0, 0, 60)  # s
    link: Literal["shared", "ranging"] = "shared"
    seed: int = number(0, 0, 2**63 - 1)

    def body_frame(self, robot: str) -> str:
        return self.base_frame or f"{robot}/base_link"
