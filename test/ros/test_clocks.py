"""Raw stamps in and network time out, over DDS."""

import csv
import math
import subprocess
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from air import METRE, RATE, Air, Radio, wrapped
from nls_ros.api import Clock
from support import NLS, make_swarm, read_summary

HERE = (2.0, 3.0, 1.0)


def test_exchanges_alone_give_a_pose_and_network_time(rig):
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped

    from nls_ros import msg
    from nls_ros.ros.conversions import set_time, xyz
    from nls_ros.ros.inputs.stamps import fill_stamps

    swarm, own = make_swarm({}), Radio(0, -RATE, 12)
    anchors = {
        anchor.id: Radio(math.dist(HERE, anchor.position), i * 10**11, 3 * i - 7)
        for i, anchor in enumerate(swarm.anchors)
    }
    airs = {name: Air(own, radio) for name, radio in anchors.items()}
    rig.start(swarm, range_latency=0.25)
    poses = rig.listen(PoseWithCovarianceStamped, "/robot0/nls/pose")
    clocks = rig.listen(msg.Clock, "/robot0/nls/clock")
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    publisher, began_ns = rig.talk(msg.Exchange, "/robot0/uwb/exchange"), rig.now_ns
    rig.step_ns = 50_000_000

    def publish(name, ago_ms, **changes):
        since_ns, message = rig.now_ns - ago_ms * 10**6 - began_ns, msg.Exchange()
        exchange = airs[name].exchange(Fraction(since_ns, 10**9))
        fill_stamps(message, replace(exchange, from_id="r0", to_id=name, **changes))
        set_time(message.header.stamp, began_ns + since_ns + 250_000_000)
        publisher.publish(message)

    def send():
        for i, name in enumerate(anchors):
            publish(name, 35 - 5 * i)
        publish("a1", 5, rx2=2**50)

    def dropped():
        values = diagnostics[-1].status[0].values if diagnostics else []
        return [pair.key for pair in values if pair.key.startswith("dropped: exchange")]

    rig.until(lambda: len(clocks) >= 20 and poses and dropped(), send)
    np.testing.assert_allclose(xyz(poses[-1].pose.pose.position), HERE, atol=0.05)
    assert any("ranging.counter_bits" in cause for cause in dropped())
    assert "nothing has come" not in diagnostics[-1].status[0].message
    assert len(clocks) <= 10 * (rig.now_ns - began_ns) / 1e9 + 1

    clock = Clock.from_message(clocks[-1])
    assert (clock.radio, clock.master, clock.keeper) == ("r0", "a0", "")
    assert clock.skew_ppm == pytest.approx(19, abs=0.01)
    host_ns = clock.time_ns + 50_000_000
    seconds = Fraction(host_ns - began_ns, 10**9)
    ticks, network = (round(radio.reading(seconds)) % 2**40 for radio in (own, anchors["a0"]))
    assert abs(wrapped(clock.network_from_ticks(ticks) - network, 2**40)) < 0.3 * METRE
    assert abs(clock.host_from_network(network) - host_ns) < 5_000_000


@pytest.mark.usefixtures("ros")
def test_network_time_is_passed_down_a_chain_of_nodes(tmp_path):
    """The last node's small neighbourhood leaves out the master, so it needs clock beliefs."""
    world = "chain --set count=3 --set starts=[[10,0,0],[20,0,0],[30,0,0]] --set duration=8"
    options = [*world.split(), "--set", "joint.neighbours=1", "--link", "ranging", "--no-report"]
    subprocess.run([*NLS, "swarm", *options, "--out", tmp_path], check=True, timeout=300)
    with (tmp_path / "clocks.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len({(row["radio"], row["ticks"]) for row in rows}) == len(rows)
    for radio in ("r0", "r1", "r2"):
        assert {int(float(row["t"])) for row in rows if row["radio"] == radio} >= {4, 5, 6, 7}
    summary = read_summary(tmp_path)
    assert summary["clock_rmse_ns"] < 1.0
    assert summary["clock_nees"] < 4.0


@pytest.mark.usefixtures("ros")
def test_nodes_that_only_broadcast_find_position_and_time_together(tmp_path):
    world = "one_way --set count=2 --set scatter=[] --set starts=[[15,4,0],[25,16,0]]"
    options = [*world.split(), "--set", "duration=5", "--set", "settling_time=3", "--no-report"]
    subprocess.run([*NLS, "swarm", *options, "--out", tmp_path], check=True, timeout=300)
    summary = read_summary(tmp_path)
    assert summary["rmse"] < 0.4
    assert summary["clock_rmse_ns"] < 1.5
    assert max(summary["nees"], summary["clock_nees"]) < 4.0
