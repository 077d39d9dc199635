"""One robot's sensors and a listener, beside its localizer: `onboard.py ROBOT LOG`.

It prints a line once the localizer is up, reads the time to start at, and saves the poses.
"""

import sys
import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from nls_ros.logs.folder import read_log
from nls_ros.ros.conversions import stamp_ns, xyz
from nls_ros.ros.launch.recorder import observer
from nls_ros.ros.nodes.playback import _Stream

name, folder = sys.argv[1:]
log, poses = read_log(folder), []
imu, own = log.sensors[name]["imu"], [r for r in log.ranges if r.from_id[-1] == name[-1]]
rows = [(r.from_id, r.to_id, r.distance, r.sigma) for r in own]
with observer(f"{name}_sensors") as (node, spin):
    node.create_subscription(PoseWithCovarianceStamped, f"/{name}/nls/pose", poses.append, 100)
    if name == "uav0":  # A reliable reader that goes unheard must not hold the others up.
        node.create_subscription(TFMessage, "/tf", lambda raw: None, 100, raw=True)
    streams = [
        _Stream(node, name, "imu", imu.times_ns.tolist(), imu.values.tolist()),
        _Stream(node, name, "range", [r.time_ns for r in own], rows),
    ]
    reset, deadline = node.create_client(Trigger, f"/{name}/nls/reset"), time.monotonic() + 120
    while not (poses and reset.service_is_ready()):
        assert time.monotonic() < deadline, "the localizer never came up"
        spin(0.1)
    print(flush=True)
    start_ns = int(input())
    reset.call_async(Trigger.Request())  # It has been waiting with no sensors.
    while (elapsed_ns := time.time_ns() - start_ns) < log.duration_ns:
        for stream in streams:
            stream.publish(elapsed_ns, start_ns)
        spin(0.02)
np.savez(
    f"{folder}/{name}.npz",
    [stamp_ns(pose) - start_ns for pose in poses],
    [xyz(pose.pose.pose.position) for pose in poses],
    [pose.pose.covariance.reshape(6, 6)[:3, :3] for pose in poses],
)
