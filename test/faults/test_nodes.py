"""The rows of the table that need real nodes. They run on simulated time, which the test keeps."""

import math
import subprocess
import sys
from itertools import dropwhile

import numpy as np

from nls_ros.api import Agent
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.messages import Beacon
from nls_ros.swarm.samples import SECOND
from room import HERE, THERE, room
from support import NLS

STEP_NS, YEAR = SECOND // 10, 365 * 86400
PLACES = (HERE, THERE)


def standing(count=1, **keys):
    robots = [{"initial": {"position": [x + 0.3, y, z]}} | keys for x, y, z in PLACES[:count]]
    return room(*robots)


class Site:
    """Robots that stand in the room, each with a localizer, and with exact ranges at 10 Hz."""

    def __init__(self, rig, swarm, running=1):
        from diagnostic_msgs.msg import DiagnosticArray
        from geometry_msgs.msg import PoseWithCovarianceStamped

        from nls_ros import msg
        from nls_ros.ros import conversions, topics

        self.rig, self.swarm, self.msg, self.convert = rig, swarm, msg, conversions
        self.stamp_ns, self.ranging, rig.step_ns = lambda: rig.now_ns, True, STEP_NS
        self.diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
        self.poses, self.statuses, self.ranges = [], [], []
        for i in range(running):
            self.poses.append(rig.listen(PoseWithCovarianceStamped, f"/robot{i}/nls/pose"))
            self.statuses.append(rig.listen(msg.Status, f"/robot{i}/nls/status"))
            # Another quality of service than the localizer's, in every way that there is a choice
            quality = (topics.LATCHED, topics.BEST_EFFORT)[i]
            self.ranges.append(
                rig.node.create_publisher(msg.Range, f"/robot{i}/uwb/range", quality)
            )
        for i in range(running):
            self.start(i)
        self.await_nodes()

    def start(self, i):
        self.statuses[i].clear()
        self.poses[i].clear()
        self.rig.start(self.swarm, f"robot{i}", rate=10)  # A whole number for a real one

    def await_nodes(self):
        self.rig.until(lambda: all(len(own) > 1 for own in self.statuses))
        self.rig.until(lambda: all(own.get_subscription_count() for own in self.ranges))

    def run(self, seconds, extra=lambda: None):
        for _ in range(round(10 * seconds)):
            self.rig.step(lambda: (self._send_ranges(), extra()))

    def _send_ranges(self):
        for i, publisher in enumerate(self.ranges if self.ranging else ()):
            self._range(i, publisher)

    def reported(self):
        """The robots' statuses at the present time, which stands still for them."""
        counts = [len(own) for own in self.statuses]
        pairs = list(zip(self.statuses, counts, strict=True))
        self.rig.until(lambda: all(len(own) > count + 1 for own, count in pairs))
        return [own[-1] for own in self.statuses]

    def error(self, i=0):
        return math.dist(self.convert.xyz(self.poses[i][-1].pose.pose.position), PLACES[i])

    def longest_gap_ms(self, i=0):
        return np.diff([self.convert.stamp_ns(pose) for pose in self.poses[i]]).max() / 1e6

    def _range(self, i, publisher):
        ends = {anchor.id: anchor.position for anchor in self.swarm.anchors}
        ends |= {f"r{j}": PLACES[j] for j in range(len(self.swarm.robots)) if j != i}
        for radio, place in ends.items():
            # No two are equal, or they would pass for one exchange that both robots were given.
            distance = math.dist(PLACES[i], place) + 1e-3 * math.sin(self.rig.now_ns + i)
            message = self.msg.Range(from_id=f"r{i}", to_id=radio, range=distance)
            self.convert.set_time(message.header.stamp, self.stamp_ns())
            publisher.publish(message)


def fused(status, radio):
    return sum(source.fused for source in status.sources if source.name == f"range to {radio}")


def test_time_jumps_back_and_then_forward(rig, estimator):
    site = Site(rig, standing())
    site.run(1)
    for resets, leap_s in enumerate((-30, 50 * YEAR), 1):
        rig.now_ns += leap_s * SECOND
        site.run(2)
        (status,) = site.reported()
        assert (status.resets, status.state) == (resets, "ready")
        assert [fault.kind for fault in status.faults] == ["time jump"]
        assert site.convert.stamp_ns(site.poses[0][-1]) == rig.now_ns
        assert site.error() < 0.1


def test_a_topic_has_another_qos_or_another_type_or_falls_silent(rig):
    from std_msgs.msg import String

    site = Site(rig, standing(motion="imu"))
    rig.node.create_publisher(String, "/robot0/imu", 1)
    site.run(3.4)
    rig.until(lambda: site.diagnostics and "String" in site.diagnostics[-1].status[0].message)
    site.reported()
    report = site.diagnostics[-1].status[0]
    assert (
        "nothing has come on /robot0/imu; it is published as std_msgs/msg/String" in report.message
    )
    assert float({pair.key: pair.value for pair in report.values}["anchor ranges NIS"]) < 1
    site.ranging = False
    site.run(2.9)
    site.reported()
    assert "nothing has come on /robot0/uwb/range for 3 s" in site.diagnostics[-1].status[0].message


def test_stamps_are_zero_or_in_device_time(rig):
    site = Site(rig, standing())
    site.stamp_ns = lambda: 0
    site.run(1)  # The first tick spreads its ranges over a second, so some are late.
    dropped = list(site.reported()[0].dropped)
    for stamp_ns in (lambda: 0, lambda: rig.now_ns - 900 * SECOND):
        site.stamp_ns = stamp_ns
        site.run(2)
        (status,) = site.reported()
        assert [(f.kind, f.subject) for f in status.faults] == [("stamps", "/robot0/uwb/range")]
        assert (status.state, list(status.dropped), site.error() < 0.1) == ("ready", dropped, True)
    assert rig.processes.output("robot0/localizer").count("receive times are used") == 1


def test_a_peer_sends_a_flood(rig, estimator):
    import psutil
    from rclpy.serialization import serialize_message

    from nls_ros.ros.topics import BEST_EFFORT

    site, peer = Site(rig, standing(2)), Agent(standing(2), "robot1")
    sent = [m for tick in range(-3, 1) for m in peer.step(rig.now_ns + tick * STEP_NS)]
    belief = site.convert.to_ros([m for m in sent if not isinstance(m, Beacon)][-1])
    topic = f"/robot1/nls/belief/{estimator}"
    publisher = rig.node.create_publisher(type(belief), topic, BEST_EFFORT)
    site.run(0.5)
    rig.until(publisher.get_subscription_count)

    def flood():
        for _ in range(600):
            belief.envelope.sequence += 1
            publisher.publish(serialize_message(belief))

    node, sizes = psutil.Process(rig.processes.running["robot0/localizer"].pid), []
    for _ in range(2):
        site.run(1, flood)
        sizes.append(node.memory_info().rss)
    (status,) = site.reported()
    assert ("invalid", "message is part of a flood") in [(f.kind, f.subject) for f in status.faults]
    assert sizes[1] < 1.02 * sizes[0]
    assert (status.state, site.error() < 0.1, site.longest_gap_ms() <= 200) == ("ready", True, True)


def test_a_peer_is_killed_and_restarts(rig, estimator):
    site = Site(rig, standing(2), running=2)
    site.run(2)
    assert site.reported()[0].state == "ready"
    rig.kill("robot1")
    site.run(4)
    site.start(1)
    site.await_nodes()
    before = fused(site.statuses[0][-1], "r1")
    site.run(1)
    rig.until(lambda: all(own[-1].following for own in site.statuses))
    site.reported()  # Time stands while DDS connects them.
    site.run(4)
    survivor, restarted = site.reported()
    assert min(fused(survivor, "r1") - before, fused(restarted, "r0")) > 10
    states = (status.state for status in site.statuses[0])
    assert set(dropwhile(lambda state: state == "starting", states)) == {"ready"}
    assert (restarted.state, max(site.error(0), site.error(1)) < 0.1) == ("ready", True)
    assert site.longest_gap_ms() <= 200


def test_the_node_is_renamed_and_a_whole_number_stands_for_a_real_one(rig):
    """A key that is misspelt is in test/ros/test_localizer.py, with the other refusals."""
    from geometry_msgs.msg import PoseWithCovarianceStamped

    (rig.folder / "swarm.yaml").write_text(dump_swarm(standing()))
    command = [sys.executable, "-m", "nls_ros.ros.nodes.localizer", "--ros-args"]
    command += ["-r", "__node:=other", "-r", "__ns:=/robot0", "-p", "floor_z:=1"]
    command += ["-p", f"swarm_file:={rig.folder / 'swarm.yaml'}", "--disable-external-lib-logs"]
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
    rig.processes.running["renamed"] = subprocess.Popen(command)
    rig.until(lambda: poses and "other" in rig.node.get_node_names())
    assert poses[0].pose.pose.position.y == HERE[1]


def test_a_running_swarm_is_checked_and_reset(rig):
    from std_srvs.srv import Trigger

    def check(*options):
        command = [*NLS, "check", "--live", "--seconds", "2", *map(str, options)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return done.returncode, done.stdout

    site = Site(rig, standing())
    site.run(2)
    status, said = check()
    assert (status, said.splitlines()[-1]) == (0, "Nothing is wrong.")
    assert "robot0, ready" in said

    client = rig.node.create_client(Trigger, "/robot0/nls/reset")
    rig.until(client.service_is_ready)
    answer = client.call_async(Trigger.Request())
    rig.until(answer.done)
    stranger = site.msg.Range(from_id="r0", to_id="zz", range=1.0)
    site.convert.set_time(stranger.header.stamp, rig.now_ns)
    site.run(0.3, lambda: site.ranges[0].publish(stranger))
    assert (answer.result().success, site.reported()[0].resets) == (True, 1)

    (rig.folder / "two.yaml").write_text(dump_swarm(standing(2)))
    status, said = check("--swarm", rig.folder / "two.yaml")
    assert status == 1
    assert "robot1 publishes no status" in said
    assert "no radio 'zz'" in said
