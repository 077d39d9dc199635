import os
import subprocess
import time
from contextlib import contextmanager

import psutil
import pytest

from nls_ros.ros.epoch import START_NS
from nls_ros.ros.launch.plan import Process
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.samples import SECOND
from support import NLS


class Rig:
    """Real localizer processes, and a node in this process that talks to them over DDS.

    It keeps their simulated time, which moves only as the test sends, and waits for their ticks.
    """

    def __init__(self, node, spin, processes, folder):
        self.node, self.spin, self.processes, self.folder = node, spin, processes, folder
        self.now_ns, self.step_ns = START_NS, SECOND // 50
        self._ticks, self._clock = {}, None

    def start(self, swarm, name="robot0", **parameters):
        path = self.folder / "swarm.yaml"
        if not self.processes.running:  # Or another node may be reading it.
            path.write_text(dump_swarm(swarm))
        parameters = {"swarm_file": str(path), "use_sim_time": True} | parameters
        return self.launch(Process("localizer", name, parameters))

    def launch(self, localizer):
        from rosgraph_msgs.msg import Clock

        from nls_ros.ros.topics import LATCHED, NEXT_TICK

        if localizer.parameters["use_sim_time"]:
            name = localizer.namespace
            self._clock = self._clock or self.node.create_publisher(Clock, "/clock", 10)
            self._ticks[name] = self.listen(Clock, f"/{name}/{NEXT_TICK}", LATCHED)
        return self.processes.start(localizer)

    def kill(self, name):
        del self._ticks[name]
        child = self.processes.running.pop(f"{name}/localizer")
        child.kill()
        child.wait()

    def listen(self, kind, topic, quality=100):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, quality)
        return heard

    def talk(self, kind, topic, send=None):
        """A publisher, once a localizer has subscribed to it."""
        publisher = self.node.create_publisher(kind, topic, 100)
        self.until(publisher.get_subscription_count, send)
        return publisher

    def until(self, condition, send=None, seconds=120):
        """Keep sending until the condition holds. No process may end meanwhile."""
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            self.processes.check()
            if send and self._ticks:
                self.step(send)
                continue
            if send:
                send()
            self.spin(0.02)

    def step(self, send):
        """Move the time on, send what belongs to it, and let every localizer do its tick."""
        from rclpy.time import Time
        from rosgraph_msgs.msg import Clock

        def have_ticked():
            self._clock.publish(Clock(clock=self.now()))  # Nodes take it best effort.
            self.spin(0.005)
            due = (Time.from_msg(own[-1].clock).nanoseconds for own in self._ticks.values())
            return all(0 < due_ns - self.now_ns < SECOND for due_ns in due)

        self.until(lambda: all(self._ticks.values()))
        self.now_ns += self.step_ns
        send()
        self.until(have_ticked)

    def now(self):
        from rclpy.time import Time

        now = Time(nanoseconds=self.now_ns) if self._ticks else self.node.get_clock().now()
        return now.to_msg()

    @contextmanager
    def swarm(self, *arguments):
        """`nls swarm`, in the rig's domain, writing to the folder `out`."""
        from rosgraph_msgs.msg import Clock

        command = [*NLS, "swarm", *map(str, arguments), "--no-report", "--out", self.folder / "out"]
        command += ["--domain", os.environ["ROS_DOMAIN_ID"]]
        environment = os.environ | {"TMPDIR": str(self.folder)}
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as parent:
            try:
                yield Swarm(self, parent, self.listen(Clock, "/clock"))
            finally:
                if parent.poll() is None:
                    parent.kill()


class Swarm:
    """A running `nls swarm`."""

    def __init__(self, rig, parent, clocks):
        self.rig, self.parent, self._clocks = rig, parent, clocks

    def child(self, words):
        return next(own for own in self.parent.children(True) if words in " ".join(own.cmdline()))

    def fly_until(self, seconds):
        self._until(lambda: self._clocks and self._clocks[-1].clock.sec >= 1000 + seconds)

    @contextmanager
    def frozen(self, words):
        """Stops a process, and waits until time stands: /clock then repeats itself."""
        (process := self.child(words)).suspend()
        self._clocks.clear()
        try:
            self._until(lambda: len(self._clocks) > 5 and self._clocks[-6] == self._clocks[-1])
            yield
        finally:
            process.resume()

    def finish(self):
        self.rig.until(lambda: self.parent.poll() is not None, seconds=1200)
        assert self.parent.returncode == 0, self.parent.stderr.read()

    def end_by(self, victim, number):
        """Signals a process, after which none may be left. Returns the children and the stderr."""
        children = self.parent.children(recursive=True)
        victim.send_signal(number)
        said = self.parent.communicate(timeout=120)[1]
        alive = psutil.wait_procs(children, timeout=60)[1]
        assert [own for own in alive if own.status() != psutil.STATUS_ZOMBIE] == []
        assert self.parent.returncode != 0
        assert "Traceback" not in said
        assert not (self.rig.folder / "out").exists()
        return children, said

    def _until(self, condition):
        self.rig.until(lambda: self.parent.poll() is not None or condition(), seconds=600)
        assert self.parent.poll() is None, self.parent.stderr.read()


@pytest.fixture
def rig(ros, tmp_path):
    from nls_ros.ros.launch.processes import Processes
    from nls_ros.ros.launch.recorder import observer

    with observer("rig") as (node, spin), Processes(tmp_path) as processes:
        yield Rig(node, spin, processes, tmp_path)
