"""For tests with real nodes: play a flight in the room to them, and ask `nls check --live`."""

import math
import subprocess

import pytest
from hovering import HOVER

from nls_ros.api import ImuBatch
from nls_ros.maths.rotations import yaw_of
from nls_ros.offline.replay.feed import Feed
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from support import NLS


class Flight:
    """Plays a log to a localizer for each robot. robot0 serves a PX4, if `autopilot`."""

    def __init__(self, rig, log, autopilot=True):
        from driver_msgs.msg import VehicleOdometry
        from sensor_msgs.msg import Imu

        from nls_ros import msg

        self.rig, self.swarm, self._feed = rig, log.swarm, Feed(log, Roster(log.swarm))
        self._autopilot = autopilot
        self._epoch_ns, rig.step_ns = rig.now_ns, SECOND // 10
        names = [robot.name for robot in log.swarm.robots]
        self.statuses = {name: rig.listen(msg.Status, f"/{name}/nls/status") for name in names}
        self.served = rig.listen(VehicleOdometry, "/robot0/fmu/in/vehicle_visual_odometry")
        for name in names:
            self.start(name)
        self._ranges = {name: rig.talk(msg.Range, f"/{name}/uwb/range") for name in names}
        self._imu = rig.talk(Imu, "/robot0/imu")
        self.connect()

    def start(self, name):
        self.rig.start(self.swarm, name, rate=10, autopilot=self._autopilot and name == "robot0")

    def connect(self):
        """Time stands until each node hears, and is heard by, all that it should."""
        node = self.rig.node
        self.reported()
        self.rig.until(self._imu.get_subscription_count)
        self.rig.until(lambda: all(own.get_subscription_count() for own in self._ranges.values()))
        self.rig.until(lambda: node.count_subscribers("/nls/start") >= len(self.statuses))
        self.reported()

    def run(self, seconds):
        for _ in range(round(10 * seconds)):
            following = [own[-1].following for own in self.statuses.values()]
            self.rig.step(self._send)
            if following != [own[-1].following for own in self.statuses.values()]:
                self.reported()  # Time stands while DDS connects them.

    def reported(self):
        """robot0's status at the present time, once every node has reported twice more."""
        counts = [(own, len(own)) for own in self.statuses.values()]
        self.rig.until(lambda: all(len(own) > count + 1 for own, count in counts))
        return self.statuses["robot0"][-1]

    def served_since(self, time_ns):
        """The times of the poses that PX4 has had since then. Each must be that of the hover."""
        self.rig.until(lambda: self.served and 1000 * self.served[-1].timestamp_sample > time_ns)
        poses = [own for own in self.served if 1000 * own.timestamp_sample > time_ns]
        for pose in poses:  # PX4's axes are forward, right and down.
            (x, y, z), (w, *vector) = pose.position.tolist(), pose.q.tolist()
            assert math.dist((x, -y, -z), HOVER[:3]) < 0.6
            assert -yaw_of((*vector, w)) == pytest.approx(HOVER[3], abs=0.25)
        return [1000 * pose.timestamp_sample for pose in poses]

    def _send(self):
        from nls_ros.ros.conversions import set_time, set_xyz

        def publish(publisher, message, time_ns):
            set_time(message.header.stamp, self._epoch_ns + time_ns)
            publisher.publish(message)

        for name, samples in self._feed.until(self.rig.now_ns - self._epoch_ns).items():
            for sample in samples:
                if not isinstance(sample, ImuBatch):
                    fields = {"from_id": sample.from_id, "to_id": sample.to_id}
                    message = self._ranges[name].msg_type(range=sample.distance, **fields)
                    publish(self._ranges[name], message, sample.time_ns)
                    continue
                for time_ns, row in zip(sample.times_ns.tolist(), sample.values, strict=True):
                    reading = self._imu.msg_type()
                    set_xyz(reading.linear_acceleration, row[:3].tolist())
                    set_xyz(reading.angular_velocity, row[3:].tolist())
                    publish(self._imu, reading, time_ns)


def check(rig, send=lambda: None):
    command = [*NLS, "check", "--live", "--seconds", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as checking:
        rig.until(lambda: send() or checking.poll() is not None)
        return checking.returncode, checking.stdout.read()
