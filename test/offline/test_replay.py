from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Channel, read_log, replay
from nls_ros.logs.log import Series
from nls_ros.offline.replay.channel import Receiver
from nls_ros.swarm.messages import Beacon, Envelope
from nls_ros.swarm.samples import SECOND


@pytest.mark.parametrize("estimator", ["joint", "spbp", "centralized"])
def test_a_replay_needs_neither_the_future_nor_the_truth(short_log, estimator):
    log, cut_ns = read_log(short_log, [f"estimator={estimator}"]), 4 * SECOND

    def cut(series):
        return Series(*(part[series.times_ns <= cut_ns] for part in series))

    sensors = {name: {kind: cut(own[kind]) for kind in own} for name, own in log.sensors.items()}
    past = replace(
        log, ranges=[r for r in log.ranges if r.time_ns <= cut_ns], sensors=sensors, truth={}
    )
    whole, part = (replay(own, Channel(0.2, 0.03)).tracks["uav1"] for own in (log, past))
    assert len(part.poses) == 41
    np.testing.assert_array_equal(part.poses, whole.poses[:41])


@pytest.mark.parametrize("learn", [False, True])
def test_with_every_message_lost_robots_are_as_if_alone(short_log, learn):
    log = read_log(short_log, [f"learn={learn}"])
    deaf, alone, together = replay(log, Channel(loss=1.0)), replay(log, alone=True), replay(log)
    np.testing.assert_allclose(deaf.tracks["uav0"].poses, alone.tracks["uav0"].poses, atol=1e-9)
    assert np.nanmax(np.abs(together.tracks["uav0"].poses - alone.tracks["uav0"].poses)) > 1e-3


def test_the_channel_loses_delays_and_limits():
    beacon = Beacon(Envelope("peer", 0, 0, 0), ())
    lossy, ranging = Receiver(Channel(0.25, 0.05), "me"), Receiver(Channel(link="ranging"), "me")
    for _ in range(2000):
        lossy.offer(beacon, 0)
    assert lossy.arrived(SECOND // 20 - 1) == []
    assert len(lossy.arrived(SECOND // 20)) == pytest.approx(1500, abs=80)
    ranging.offer(beacon, 0)
    ranging.ranged_with("peer", 0)
    for seconds in (1, 3):
        ranging.offer(beacon, seconds * SECOND)
    assert len(ranging.arrived(9 * SECOND)) == 1
