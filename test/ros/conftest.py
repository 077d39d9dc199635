import time

import pytest

from nls_ros.ros.launch.plan import Process
from nls_ros.swarm.file import dump_swarm


class Rig:
    """Real localizer processes, and a node in this process that talks to them over DDS."""

    def __init__(self, node, spin, processes, folder):
        self.node, self.spin, self.processes, self.folder = node, spin, processes, folder

    def start(self, swarm, **parameters):
        (self.folder / "swarm.yaml").write_text(dump_swarm(swarm))
        parameters = {"swarm_file": str(self.folder / "swarm.yaml")} | parameters
        return self.processes.start(Process("localizer", "robot0", parameters))

    def listen(self, kind, topic, quality=100):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, quality)
        return heard

    def talk(self, kind, topic, send=lambda: None):
        """A publisher, once a localizer has subscribed to it."""
        publisher = self.node.create_publisher(kind, topic, 100)
        self.until(publisher.get_subscription_count, send)
        return publisher

    def until(self, condition, send=lambda: None, seconds=60):
        """Keep sending until the condition holds. No process may end meanwhile."""
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            self.processes.check()
            send()
            self.spin(0.02)

    def now(self):
        return self.node.get_clock().now().to_msg()


@pytest.fixture
def rig(ros, tmp_path):
    from nls_ros.ros.launch.processes import Processes
    from nls_ros.ros.launch.recorder import observer

    with observer("rig") as (node, spin), Processes(tmp_path) as processes:
        yield Rig(node, spin, processes, tmp_path)
