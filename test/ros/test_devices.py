"""Every onboard sensor's topic, from a log's row through a real localizer to its status."""

import pytest

from nls_ros.sensors.onboard import DEVICES
from support import make_swarm

HERE = [2.0, 3.0, 1.0]
ROWS = {"height": [1.0], "fix": [*HERE, 0.1], "pressure": [97_000.0], "heading": [2.0]}


def test_a_node_fuses_every_device(rig):
    from nls_ros import msg
    from nls_ros.ros.inputs.messages import MESSAGES

    rig.start(make_swarm({"initial": {"position": HERE}}, map_yaw=0.5))
    statuses = rig.listen(msg.Status, "/robot0/nls/status")
    publishers = {name: rig.talk(MESSAGES[name][0], f"/robot0/{name}") for name in DEVICES}

    def send():
        for name, publisher in publishers.items():
            kind, fill = MESSAGES[name]
            fill(message := kind(), ROWS[name])
            message.header.stamp = rig.now()
            publisher.publish(message)

    def fused():
        return {own.name: own for s in statuses[-1:] for own in s.sources if own.fused > 10}

    rig.until(lambda: fused().keys() == DEVICES.keys() and statuses[-1].state == "ready", send)
    for source in fused().values():
        assert (source.outliers, source.innovation) == (0, pytest.approx(0, abs=0.1))
