"""The topics `fix` and `initialpose`: a position in the map frame."""

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped

from nls_ros.ros.conversions import set_xyz, xyz
from nls_ros.ros.inputs.device import Arrived, Device
from nls_ros.sensors.fix import FixSensor
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, Remedy
from nls_ros.swarm.samples import Fix

_OTHER_FRAME = drops.invalid("is not in the map frame", Remedy.MAP_FRAME)


def read_position(arrived: Arrived, topic: str = "fix") -> Fix | Drop:
    time_ns, message, parameters = arrived
    if message.header.frame_id not in ("", parameters.map_frame):
        return _OTHER_FRAME.of(topic)
    covariance = message.pose.covariance.reshape(6, 6)[:3, :3]
    return Fix(time_ns, xyz(message.pose.pose.position), covariance)


def _fill(message: Any, row: Sequence[float]) -> None:
    set_xyz(message.pose.pose.position, row[:3])
    message.pose.covariance.reshape(6, 6)[:3, :3] = FixSensor.from_row(0, row).covariance


DEVICE = Device(PoseWithCovarianceStamped, read_position, _fill)
