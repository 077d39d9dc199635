"""Turn the localizer's sensor topics into the agent's samples."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from nls_ros import msg
from nls_ros.logs.mapping.drivers import INPUTS
from nls_ros.ros import topics
from nls_ros.ros.conversions import xyz
from nls_ros.ros.inputs.device import Arrived
from nls_ros.ros.inputs.inbox import SensorInbox
from nls_ros.ros.inputs.initial import read_initial_pose
from nls_ros.ros.inputs.messages import DEVICE_INPUTS, MESSAGES
from nls_ros.ros.inputs.stamps import STAMP_TYPES, read_stamps
from nls_ros.ros.parameters import Parameters
from nls_ros.swarm import drops
from nls_ros.swarm.config import Robot
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.mountings import MOUNTED, frame_of
from nls_ros.swarm.radio_samples import RADIO_KINDS
from nls_ros.swarm.samples import ImuBatch, OdometryBatch, PoseBatch, Range, Sample
from nls_ros.swarm.stamps import Stamped

_IMU_LACKS = drops.invalid("IMU message lacks acceleration or angular velocity")
_RADIO_TOPICS = {kind.topic: kind for kind in RADIO_KINDS.values()}
_MOUNTED_TOPICS = {INPUTS[name]: name for name in MOUNTED}


def _poses(timed: list[tuple[int, Any]]) -> PoseBatch:
    """The twist and the covariance are not read, since systems mean different things by them."""
    poses = (message.pose.pose for _, message in timed)
    rows = [(*xyz(own.position), *xyz(own.orientation), own.orientation.w) for own in poses]
    return PoseBatch(np.array([t for t, _ in timed], np.int64), np.array(rows))


class Sensors:
    def __init__(
        self, node: Any, parameters: Parameters, robot: Robot, dropped: Counter[Drop]
    ) -> None:
        self._parameters = parameters
        self._robot = robot
        self._dropped = dropped
        self.odometry_pose: Any = None  # The latest, of the node that owns the odom frame
        self.frames: dict[str, str] = {}  # By sensor: the frame that its messages last named
        kinds: dict[str, Any] = {topics.RANGE: msg.Range}
        kinds |= {name: device.message_type for name, device in DEVICE_INPUTS.items()}
        kinds |= {topics.INITIAL_POSE: PoseWithCovarianceStamped, **STAMP_TYPES}
        kinds |= {topic: MESSAGES[own.name][0] for topic, own in _RADIO_TOPICS.items()}
        kinds |= {topics.IMU: Imu, topics.ODOMETRY_IN: Odometry, topics.VISUAL_ODOMETRY: Odometry}
        self.inboxes = {k: SensorInbox(node, kind, k, dropped) for k, kind in kinds.items()}
        self.inboxes[topics.ODOMETRY_IN].is_awaited = parameters.tf == "odom"

    def take(self, last_tick_ns: int, now_ns: int, estimate: Estimate | None) -> list[Sample]:
        """Return the samples that have arrived. `estimate` gives the robot's height."""
        samples: list[Sample] = []
        stamps: list[Stamped] = []
        for topic, inbox in self.inboxes.items():
            if not (timed := inbox.take_timed(last_tick_ns, now_ns)):
                continue
            if name := _MOUNTED_TOPICS.get(topic):
                self.frames[name] = frame_of(timed[-1][1])
            if topic == topics.RANGE:
                samples += [Range(t, m.from_id, m.to_id, m.range, m.sigma) for t, m in timed]
            elif topic in STAMP_TYPES:
                stamps += (read_stamps(t, m) for t, m in timed)
            elif kind := _RADIO_TOPICS.get(topic):
                samples += [kind.sample_type(t, *kind.row(m)) for t, m in timed]
            elif topic == topics.IMU:
                samples += self._imu(timed)
            elif topic == topics.ODOMETRY_IN:
                samples.append(self._odometry(timed))
            elif topic == topics.VISUAL_ODOMETRY:
                samples.append(_poses(timed))
            else:
                if topic == topics.INITIAL_POSE:
                    # A person's click holds from when it arrives, whatever their computer's clock.
                    timed = [(now_ns, message) for _, message in timed]
                arrivals = (Arrived(*own, self._parameters) for own in timed)
                samples += self._samples(topic, arrivals, estimate)
        # One counter may be read on several topics, and is best followed in order.
        samples += sorted(stamps, key=lambda sample: sample.time_ns)
        return samples

    def _imu(self, timed: list[tuple[int, Any]]) -> list[ImuBatch]:
        times_ns, rows = [], []
        for time_ns, message in timed:
            lacks_acceleration = message.linear_acceleration_covariance[0] == -1
            if lacks_acceleration or message.angular_velocity_covariance[0] == -1:
                self._dropped[_IMU_LACKS] += 1
            else:
                times_ns.append(time_ns)
                rows.append(xyz(message.linear_acceleration) + xyz(message.angular_velocity))
        return [ImuBatch(np.array(times_ns, np.int64), np.array(rows))] if rows else []

    def _odometry(self, timed: list[tuple[int, Any]]) -> OdometryBatch:
        self.odometry_pose = timed[-1][1].pose.pose
        rows = [(*xyz(m.twist.twist.linear), m.twist.twist.angular.z) for _, m in timed]
        return OdometryBatch(np.array([t for t, _ in timed], np.int64), np.array(rows))

    def _samples(
        self, topic: str, arrivals: Iterable[Arrived], estimate: Estimate | None
    ) -> Iterator[Sample]:
        for arrived in arrivals:
            sample: Sample | Drop
            if topic == topics.INITIAL_POSE:
                sample = read_initial_pose(arrived, self._robot, estimate)
            else:
                sample = DEVICE_INPUTS[topic].read(arrived)
            if isinstance(sample, Drop):
                self._dropped[sample] += 1
            else:
                yield sample
